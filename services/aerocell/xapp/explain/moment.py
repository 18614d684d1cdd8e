"""The time that `--at` names, and the stretch of a recording around it."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time

from aerocell.errors import InputError
from aerocell.xapp.e2.recording import Recorded

_AROUND_S = 15.0  # either side of a second; a whole minute gets as much too
_DAY_S = 86_400
_FORMS = "write 14:03, 14:03:20 or 2026-05-04T14:03:20Z, or seconds on the node's clock"


@dataclass(frozen=True)
class Moment:
    """In seconds since the epoch, since midnight UTC, or on the node's clock."""

    clock: str
    start_s: float
    length_s: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Moment":
        text = text.strip()
        if re.fullmatch(r"-?\d+\.?\d* ?s?", text):
            return cls("node", float(text.rstrip(" s")))
        length_s = 60.0 * bool(re.search(r"(^|[T ])\d?\d:\d\d($|Z|[+-])", text))
        try:
            if is_daily := bool(re.match(r"\d?\d:", text)):
                at = datetime.combine(
                    date(1970, 1, 2), time.fromisoformat(text.zfill(len(text) + (text[1] == ":")))
                )
            elif ":" in text:
                at = datetime.fromisoformat(text)
            else:
                raise ValueError
        except ValueError:
            raise InputError(f"--at {text[:80]}: {_FORMS}") from None
        start_s = at.replace(tzinfo=at.tzinfo or UTC).timestamp()
        return (
            cls("day", start_s % _DAY_S, length_s) if is_daily else cls("epoch", start_s, length_s)
        )

    def offset_s(self, period: Recorded) -> float | None:
        """How long after it a period was; None if the recording does not say."""
        if self.clock == "node":
            return period.indication.time_s - self.start_s
        if (at_s := period.beside.get("at")) is None:
            return None
        offset_s = float(at_s) - self.start_s
        return (offset_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2 if self.clock == "day" else offset_s

    def covers(self, offset_s: float, lead_s: float = 0.0) -> bool:
        return -_AROUND_S - lead_s <= offset_s <= self.length_s + _AROUND_S
