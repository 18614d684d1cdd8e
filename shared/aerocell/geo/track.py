"""A flight as a function of time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aerocell.geo.terrain import FLAT, Terrain
from aerocell.numerics.arrays import BoolArray, FloatArray

_CLIMB_MPS = 3.0  # a multirotor's usual rate


@dataclass(frozen=True)
class Track:
    """Straight legs between points.

    Attributes:
        time_s: when each point is reached, from 0, [point].
        position_m: [point, 3].
        loop_from_s: if the flight never ends, the time that it returns to after its last point.
    """

    time_s: FloatArray
    position_m: FloatArray
    loop_from_s: float | None = None

    @classmethod
    def through(
        cls,
        position_m: FloatArray,
        speed_mps: ArrayLike,
        wait_s: ArrayLike = 0.0,
        loop_from: int | None = None,
    ) -> "Track":
        """A track through points, [point, 3].

        Args:
            speed_mps: over the ground, on each leg. A steep leg is flown at the rate of climb.
            wait_s: the least time for each leg; a leg of no length is a hover.
            loop_from: the point that the last one repeats.
        """
        leg_m = np.diff(position_m, axis=0)
        flat_s = np.hypot(leg_m[:, 0], leg_m[:, 1]) / np.asarray(speed_mps)
        leg_s = np.maximum(np.maximum(flat_s, np.abs(leg_m[:, 2]) / _CLIMB_MPS), wait_s)
        time_s = np.concatenate([[0], np.cumsum(np.maximum(leg_s, 1e-3))])
        return cls(time_s, position_m, None if loop_from is None else float(time_s[loop_from]))

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def at(self, time_s: ArrayLike) -> FloatArray:
        """Positions, [..., 3]. A flight that has ended stays at its last point. One that never
        ends was on its loop before time 0 too, as earlier traffic."""
        time_s = np.asarray(time_s, np.float64)
        if self.loop_from_s is not None and self.duration_s > self.loop_from_s:
            lap_s = (time_s - self.loop_from_s) % (self.duration_s - self.loop_from_s)
            is_outside = (time_s < 0) | (time_s > self.duration_s)
            time_s = np.where(is_outside, self.loop_from_s + lap_s, time_s)
        return np.stack(
            [np.interp(time_s, self.time_s, axis) for axis in self.position_m.T], axis=-1
        )


def reached_m(corners_m: FloatArray) -> FloatArray:
    """The distance along a path, [corner, 3], at each corner."""
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(corners_m, axis=0), axis=1))])


def along(
    corners_m: FloatArray, step_m: float, most: int, terrain: Terrain = FLAT
) -> tuple[FloatArray, FloatArray]:
    """At most so many distances and positions at even steps along a path, with both ends."""
    known_m = reached_m(terrain.lifted(corners_m))
    distance_m = np.linspace(0, known_m[-1], min(int(known_m[-1] / step_m) + 2, most))
    return distance_m, np.column_stack([np.interp(distance_m, known_m, a) for a in corners_m.T])


def runs(flags: BoolArray) -> list[tuple[int, int]]:
    """The first and the end of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
