"""What breaks during a flight, as a scenario or `--fail` states it."""

import math
import re
from typing import Literal, Self, TypeAlias

from pydantic import Field, model_validator

from aerocell import fields
from aerocell.errors import InputError, validated
from aerocell.fields import Document, Number

Kind: TypeAlias = Literal[
    "oru_down",
    "oru_dark",
    "oru_weak",
    "oru_jammed",
    "uav_shadowed",
    "sinr_missing",
    "sinr_stuck",
    "position_frozen",
    "controls_lost",
]

_LOSSES = ("oru_weak", "oru_jammed", "uav_shadowed")
_FLAG = re.compile(
    r"(?P<kind>\w+)(:(?P<target>[^=@]+))?(=(?P<db>-?\d+\.?\d*))?"
    r"(@(?P<start_s>\d+\.?\d*)(-(?P<end_s>\d+\.?\d*))?)?"
)


class Failure(Document):
    """One part that breaks for a time.

    Attributes:
        target: the id of an O-RU or a UAV. `sinr_missing` with none is of every UAV.
        db: what a weak O-RU or a shadowed UAV loses, by default 20; a jammer's noise rise, by
            default 40; the SINR under which none is measured, by default any; the SINR that is
            stuck, by default the last one.
        end_s: None lasts to the end of the flight.
    """

    kind: Kind
    target: fields.Id | None = None
    db: Number | None = Field(None, ge=-100, le=100)
    start_s: Number = Field(0.0, ge=0, le=1e9)
    end_s: Number | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.target is None and self.kind not in ("sinr_missing", "controls_lost"):
            whose = "an O-RU" if self.is_of_an_oru else "a UAV"
            raise ValueError(f"{self.kind} needs a target, the id of {whose}")
        if self.target is not None and self.kind == "controls_lost":
            raise ValueError("controls_lost takes no target: a control is for all UAVs")
        if self.db is not None and self.kind not in (*_LOSSES, "sinr_missing", "sinr_stuck"):
            raise ValueError(f"{self.kind} takes no level in dB")
        if self.kind in _LOSSES and self.db is not None and self.db <= 0:
            raise ValueError(f"{self.kind} takes the harm in dB, which is more than 0")
        if self.end_s is not None and self.end_s <= self.start_s:
            raise ValueError(f"ends at {self.end_s:g} s, which is not after its start")
        return self

    @classmethod
    def parse(cls, text: str) -> "Failure":
        """From KIND[:TARGET][=DB][@START[-END]]."""
        try:
            if not (match := _FLAG.fullmatch(text.strip())):
                raise InputError("write KIND[:TARGET][=DB][@START[-END]], as in oru_dark:ru-3@5-15")
            given = {name: part for name, part in match.groupdict().items() if part is not None}
            numbers = {n: float(given[n]) for n in given.keys() & {"db", "start_s", "end_s"}}
            return validated(cls, given | numbers)
        except InputError as error:
            raise InputError(f"--fail {text[:80]}: {error}") from None

    @property
    def is_of_an_oru(self) -> bool:
        return self.kind.startswith("oru_")

    def lasts_at(self, time_s: float) -> bool:
        return self.start_s <= time_s < (self.end_s or math.inf)
