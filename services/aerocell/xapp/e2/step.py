"""One period of a node's loop, as the rest of the xApp sees it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from aerocell.e2.v1 import e2_pb2
from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.oran import e2
from aerocell.rrm.problem import Decision, Demands
from aerocell.xapp.e2.demands import Rulings, Verdicts
from aerocell.xapp.e2.fleet import Fleet

Fault: TypeAlias = Literal[
    "oru_down", "oru_suspect", "unmeasured", "stuck_reading", "frozen_position", "no_position"
]
Shortfall: TypeAlias = Literal[
    "unmeasured", "under_lifeline", "given_up", "under_floor", "stuck_reading"
]


@dataclass(frozen=True)
class Step:
    """What was reported, and what was decided.

    Attributes:
        demands: in the sub-bands of the measurements.
        configs: what the control asks of each UAV, by its id.
        smoothed_db: the measured SINR, averaged over a few periods; NaN if there is none to
            believe, [uav].
        se: the SE that this stands for, [uav].
        csi_age_s: None when the 3GPP model stood in for the map.
        link_changes: links added or removed.
        faults: who has each: [oru] for the first two, and [uav] for the rest.
        gain_db: by the CSI, as if no O-RU had failed, [uav, oru].
        ignored: the UAVs for which the node has applied none of the last few controls, [uav].
    """

    fleet: Fleet
    rulings: Rulings
    demands: Demands
    decision: Decision
    control: e2_pb2.Control
    configs: dict[str, e2.Config]
    smoothed_db: FloatArray
    se: FloatArray
    verdicts: Verdicts
    csi_age_s: float | None
    link_changes: int
    faults: dict[Fault, BoolArray]
    gain_db: FloatArray
    ignored: BoolArray

    @property
    def time_s(self) -> float:
        return self.fleet.time_s

    @property
    def failed_orus(self) -> BoolArray:
        return self.faults["oru_down"] | self.faults["oru_suspect"]

    @property
    def measured(self) -> BoolArray:
        return np.isfinite(self.se)

    @property
    def under_floor(self) -> BoolArray:
        """A UAV whose measurement has stopped counts too, here and in `under_lifeline`."""
        return (self.se < self.demands.se_min) | self.faults["unmeasured"]

    @property
    def under_lifeline(self) -> BoolArray:
        return (self.se < self.demands.lifeline) | self.faults["unmeasured"]

    def shortfalls(self) -> dict[int, Shortfall]:
        """The gravest of each UAV that has one, by its row, the gravest first."""
        found: dict[int, Shortfall] = {}
        in_order: tuple[tuple[Shortfall, BoolArray], ...] = (
            ("unmeasured", self.faults["unmeasured"]),
            ("under_lifeline", self.under_lifeline),
            ("given_up", ~self.decision.admitted),
            ("under_floor", self.under_floor),
            ("stuck_reading", self.faults["stuck_reading"]),
        )
        for kind, has_it in in_order:
            found |= {k: kind for k in np.flatnonzero(has_it).tolist() if k not in found}
        return found
