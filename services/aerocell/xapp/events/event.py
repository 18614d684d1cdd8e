"""One event, and the words for it."""

from datetime import UTC, datetime
from typing import Literal, TypeAlias

from pydantic import AwareDatetime, BaseModel, Field

Kind: TypeAlias = Literal[
    "under_lifeline",
    "lost",
    "under_floor",
    "given_up",
    "unmeasured",
    "stuck_reading",
    "frozen_position",
    "no_position",
    "claimed_twice",
    "oru_down",
    "oru_suspect",
    "node_lost",
    "map_lost",
    "weak_ahead",
    "storm",
]
Cause: TypeAlias = Literal[
    "unknown", "shadow", "interference", "overload", "failed_oru", "controls_not_applied"
]

KINDS: dict[Kind, str] = {
    "node_lost": "not reporting",
    "under_lifeline": "under the lifeline",
    "lost": "lost in mid-air",
    "under_floor": "under the floor",
    "given_up": "given up",
    "oru_down": "down",
    "oru_suspect": "suspected to have failed",
    "unmeasured": "not measured",
    "stuck_reading": "reporting a stuck SINR",
    "frozen_position": "reporting a frozen position",
    "no_position": "reporting no position",
    "claimed_twice": "claimed by two nodes",
    "map_lost": "without the map",
    "weak_ahead": "nearing a weak stretch",
    "storm": "having more events than are listed",
}
"""What its subject is, the gravest first."""

CAUSES: dict[Cause, str] = {
    "unknown": "cause unknown",
    "shadow": "a shadow",
    "interference": "outside interference",
    "overload": "overload",
    "failed_oru": "a failed O-RU",
    "controls_not_applied": "controls not applied",
}
HAVE_CAUSES: tuple[Kind, ...] = ("under_lifeline", "under_floor", "given_up", "lost", "unmeasured")


class Event(BaseModel):
    """One spell, from its start to its end."""

    version: Literal[1] = 1
    id: str
    time: AwareDatetime = Field(description="Its start, in UTC")
    end: AwareDatetime | None = Field(None, description="Null while it lasts, or if no xApp saw it")
    lasts: bool = True
    kind: Kind
    cause: Cause = Field(description="The most likely one")
    node_id: str
    uav_id: str | None = None
    oru_id: str | None = Field(None, description="For a UAV, the failed one that it depended on")
    position_m: tuple[float, float, float] | None = Field(None, description="At its start")
    lat_deg: float | None = None
    lon_deg: float | None = None
    ahead_s: float | None = Field(None, description="Until the weak stretch, which is its place")
    unlisted: int | None = Field(None, description="The spells that a storm has left out")
    text: str = ""

    @property
    def subject(self) -> str:
        return self.uav_id or self.oru_id or self.node_id

    def worded(self) -> "Event":
        text = f"{self.subject} {'is' if self.end is None else 'was'} {KINDS[self.kind]}"
        if self.kind == "weak_ahead":
            text = f"{self.subject} reaches a weak stretch in {self.ahead_s or 0:.0f} s"
        elif self.kind in HAVE_CAUSES:
            text += f": {because(self.cause, self.oru_id)}"
        return self.model_copy(update={"text": text})


def because(cause: Cause, oru_id: str | None) -> str:
    return f"{oru_id} has failed" if cause == "failed_oru" and oru_id else CAUSES[cause]


def in_utc(time_s: float) -> datetime:
    return datetime.fromtimestamp(round(time_s, 3), UTC)
