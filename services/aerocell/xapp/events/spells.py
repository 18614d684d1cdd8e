"""From what is so in each period to events: a spell is one event, and a storm is bounded."""

import uuid
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from aerocell.numerics.arrays import FloatArray
from aerocell.oran.e2 import Node
from aerocell.xapp.events.event import KINDS, Cause, Event, Kind, in_utc

_GAP_S = 2.0  # a shorter one does not end a spell; and by then a dark O-RU is named
_SHORTEST: dict[Kind, int] = {"under_floor": 3, "given_up": 3}  # periods; fewer are a flicker
_FLICKER_S = 1.0  # after so long, a flicker is not the start of what follows
_BURST, _A_SECOND = 30.0, 2.0  # events of UAVs, and apart from them of O-RUs
_UNBOUNDED = ("node_lost", "map_lost", "storm")
_NONE: tuple[Cause, int] = ("unknown", 0)
_GRAVITY = {kind: rank for rank, kind in enumerate(KINDS)}


@dataclass(slots=True)
class Spell:
    """Something that is so, or was a moment ago.

    Attributes:
        votes: in how many periods each cause was the most likely.
        failed_oru: one that its UAV depended on. That outweighs all votes.
        details: further fields of its event.
    """

    start_s: float
    seen_s: float
    position_m: FloatArray | None
    votes: Counter[Cause] = field(default_factory=Counter)
    failed_oru: str | None = None
    details: dict[str, Any] = field(default_factory=dict)
    event: Event | None = None

    @property
    def cause(self) -> Cause:
        """Unknown unless one has a clear lead. A period that tells nothing counts little."""
        if self.failed_oru is not None:
            return "failed_oru"
        (cause, votes), *others = [v for v in self.votes.most_common() if v[0] != "unknown"] or [
            _NONE
        ]
        against = sum(count for _, count in others) + self.votes["unknown"] / 6
        return cause if votes > 2 * against else "unknown"


class Spells:
    """Of one node. Times are in seconds since the epoch.

    Attributes:
        open: by kind, and by the id of the UAV, the O-RU or the node.
    """

    def __init__(self, node: Node) -> None:
        self.node = node
        self.open: dict[tuple[Kind, str], Spell] = {}
        self._allowance = {True: _BURST, False: _BURST}  # by whether it is of an O-RU
        self._now_s: float | None = None

    def see(
        self,
        kind: Kind,
        subject: str,
        now_s: float,
        position_m: FloatArray | None = None,
        cause: Cause = "unknown",
    ) -> Spell:
        spell, apart_s = self.open.get((kind, subject)), max(_FLICKER_S, 3 * self.node.period_s)
        if spell is None or (
            spell.votes.total() < _SHORTEST.get(kind, 1) and now_s - spell.seen_s > apart_s
        ):
            spell = self.open[kind, subject] = Spell(now_s, now_s, position_m)
        spell.seen_s = now_s
        spell.votes[cause] += 1
        return spell

    def advance(self, now_s: float, is_last: bool = False) -> list[Event]:
        """The events that have begun, ended or found another cause."""
        passed_s, self._now_s = max(now_s - (self._now_s or now_s), 0), now_s
        for group, left in self._allowance.items():
            self._allowance[group] = min(left + _A_SECOND * passed_s, _BURST)
        gap_s, events, waiting, unlisted = max(_GAP_S, 3 * self.node.period_s), [], 0, 0
        for (kind, subject), spell in sorted(self.open.items(), key=lambda s: _GRAVITY[s[0][0]]):
            unseen_s = abs(now_s - spell.seen_s)
            if is_over := is_last or unseen_s > gap_s:
                del self.open[kind, subject]
            if spell.event is None and spell.votes.total() < _SHORTEST.get(kind, 1):
                continue
            if spell.event is None and not self._has_room(kind):
                waiting, unlisted = waiting + 1, unlisted + is_over
            elif spell.event is None or is_over or self._has_news(spell):
                has_ended = is_over and unseen_s > 3 * self.node.period_s
                spell.event = self._event(kind, subject, spell, has_ended, is_over)
                events.append(spell.event)
        if waiting and not is_last:
            storm = self.see("storm", self.node.id, now_s).details
            storm["unlisted"] = storm.get("unlisted", 0) + unlisted
        return events

    def _has_room(self, kind: Kind) -> bool:
        if kind in _UNBOUNDED:
            return True
        has_room = self._allowance[kind.startswith("oru_")] >= 1
        self._allowance[kind.startswith("oru_")] -= has_room
        return has_room

    def _has_news(self, spell: Spell) -> bool:
        assert spell.event is not None
        return spell.event.cause != spell.cause and self._has_room(spell.event.kind)

    def _event(
        self, kind: Kind, subject: str, spell: Spell, has_ended: bool, is_over: bool
    ) -> Event:
        said: dict[str, Any] = {"oru_id": spell.failed_oru} | spell.details
        if kind not in _UNBOUNDED:
            said["oru_id" if kind.startswith("oru_") else "uav_id"] = subject
        if spell.position_m is not None:
            said["position_m"] = spell.position_m.round(1).tolist()
            if self.node.frame is not None:
                (lat,), (lon,) = self.node.frame.to_geodetic(spell.position_m[None])
                said |= {"lat_deg": round(lat, 6), "lon_deg": round(lon, 6)}
        return Event(
            id=spell.event.id if spell.event else uuid.uuid4().hex,
            time=in_utc(spell.start_s),
            end=in_utc(spell.seen_s + self.node.period_s) if has_ended else None,
            lasts=not is_over,
            kind=kind,
            cause=spell.cause,
            node_id=self.node.id,
            **said,
        ).worded()
