"""Reported positions that have stopped following their UAVs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray, FloatArray

_ASTRAY_M = 10.0  # about the size of a voxel, and of a shadow's edge
_SLOWEST_FIX_S = 1.5  # a receiver gives at least one fix a second
_LONGEST_GUESS_S = 30.0  # by then a UAV has most likely turned


@dataclass(frozen=True)
class Fixes:
    """A UAV that claims a velocity and repeats its position is flying on with an old fix.

    Attributes:
        reported_m: [uav, 3], as is `velocity_mps`.
        age_s: for how long each position has been repeated, [uav].
    """

    time_s: float = 0.0
    ids: Sequence[str] = ()
    reported_m: FloatArray = field(default_factory=lambda: np.empty((0, 3)))
    velocity_mps: FloatArray = field(default_factory=lambda: np.empty((0, 3)))
    age_s: FloatArray = field(default_factory=lambda: np.empty(0))

    def after(
        self, time_s: float, ids: Sequence[str], position_m: FloatArray, velocity_mps: FloatArray
    ) -> "Fixes":
        row, age_s = places(ids, self.ids), np.zeros(len(ids))
        known = np.flatnonzero(row >= 0)
        is_same = np.all(position_m[known] == self.reported_m[row[known]], axis=1)
        is_same &= self.velocity_mps[row[known]].any(axis=1)  # one that hovered was right to
        age_s[known] = is_same * (self.age_s[row[known]] + max(time_s - self.time_s, 0))
        return Fixes(time_s, ids, position_m, velocity_mps, age_s)

    @property
    def position_m(self) -> FloatArray:
        """Where the UAVs are by dead reckoning, [uav, 3]."""
        flown_m = self.velocity_mps * np.minimum(self.age_s, _LONGEST_GUESS_S)[:, None]
        return np.asarray(self.reported_m + flown_m)

    @property
    def is_astray(self) -> BoolArray:
        """Whether the reported position is too far behind to learn at, [uav]."""
        return np.asarray(np.linalg.norm(self.velocity_mps, axis=1) * self.age_s > _ASTRAY_M)

    @property
    def is_frozen(self) -> BoolArray:
        return self.is_astray & (self.age_s > _SLOWEST_FIX_S)
