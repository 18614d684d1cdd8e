"""One node's events, from its session. No sockets and no clock."""

import numpy as np

from aerocell.ids import places
from aerocell.oran.e2 import Node
from aerocell.oran.outlook import WaysAhead
from aerocell.xapp.e2.session import NodeSession
from aerocell.xapp.e2.step import Step
from aerocell.xapp.events.ahead import Lookout
from aerocell.xapp.events.causes import Causes
from aerocell.xapp.events.event import HAVE_CAUSES, Cause, Kind, because
from aerocell.xapp.events.spells import Spells


class Watch:
    """Call `on_period` after each indication, and `spells.advance` every so often."""

    def __init__(self, node: Node) -> None:
        self.node, self.spells = node, Spells(node)
        self._causes, self._lookout = Causes(), Lookout(node.radio)
        self.heard_s, self._has_had_map = 0.0, False

    def on_period(
        self, session: NodeSession, now_s: float, is_refused: bool, ways: WaysAhead | None = None
    ) -> None:
        """Note what is so.

        Args:
            now_s: since the epoch.
            is_refused: whether the node refuses its controls, or does not answer them.
        """
        see, self.heard_s = self.spells.see, now_s
        for uav_id, lost in session.lost.items():
            if (before := self.spells.open.get(("under_floor", uav_id))) is None:
                see("lost", uav_id, now_s, lost.position_m)
            else:
                see(
                    "lost", uav_id, now_s, lost.position_m, before.cause
                ).failed_oru = before.failed_oru
        if (step := session.last) is None:
            return
        self._see_shortfalls(step, now_s, is_refused)
        for kind in ("oru_down", "oru_suspect"):
            for l in np.flatnonzero(step.faults[kind]):
                see(kind, self.node.orus.ids[l], now_s, self.node.orus.position_m[l], "failed_oru")
        for fault in ("stuck_reading", "frozen_position", "no_position"):
            for k in np.flatnonzero(step.faults[fault]):
                see(fault, step.fleet.ids[k], now_s, step.fleet.position_m[k])
        self._has_had_map |= step.csi_age_s is not None
        if self._has_had_map and step.csi_age_s is None:
            see("map_lost", self.node.id, now_s)
        self._lookout.learn(step)
        for uav_id, ahead_s, place_m in self._lookout.warnings(step, ways):
            details = see("weak_ahead", uav_id, now_s, place_m, "shadow").details
            details.setdefault("ahead_s", round(ahead_s, 1))

    def why(self, uav_id: str) -> str | None:
        """The cause of a UAV's gravest spell in words, if it has one."""
        for kind in HAVE_CAUSES:
            if spell := self.spells.open.get((kind, uav_id)):
                return because(spell.cause, spell.failed_oru)
        return None

    def _see_shortfalls(self, step: Step, now_s: float, is_refused: bool) -> None:
        fleet, unmeasured = step.fleet, step.faults["unmeasured"]
        is_so: dict[Kind, np.ndarray] = {
            "under_lifeline": step.under_lifeline & ~unmeasured,
            "under_floor": step.under_floor & ~unmeasured,
            "given_up": ~step.decision.admitted,
            "unmeasured": unmeasured,
        }
        short = step.under_floor | ~step.decision.admitted
        # An O-RU is often named only after the spell that it caused has ended.
        earlier = [k for k in self.spells.open if k[0] in is_so] if step.failed_orus.any() else []
        rows = places([uav_id for _, uav_id in earlier], fleet.ids)
        asked = np.union1d(np.flatnonzero(short), rows[rows >= 0])
        causes, failed_oru = self._causes.of(step, short, asked, is_refused)
        cause_of: dict[int, Cause] = dict(zip(asked.tolist(), causes, strict=True))
        for kind, holds in is_so.items():
            for k in np.flatnonzero(holds).tolist():
                self.spells.see(kind, fleet.ids[k], now_s, fleet.position_m[k], cause_of[k])
        for k, l in zip(asked[failed_oru >= 0], failed_oru[failed_oru >= 0], strict=True):
            for kind in is_so:
                if spell := self.spells.open.get((kind, fleet.ids[k])):
                    spell.failed_oru = self.node.orus.ids[l]
