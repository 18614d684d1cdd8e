"""Who flies where. The fleet has a fixed number of slots: when a UAV leaves, another joins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aerocell.geo.track import Track
from aerocell.numerics.arrays import FloatArray
from aerocell.scenario.schema import UavPlan

_LEGS = 50  # twenty minutes or so before a UAV repeats itself


class Slot(NamedTuple):
    """A track that UAVs fly one after another. The first is already `lead_s` along it."""

    track: Track
    lead_s: float


class Motion(NamedTuple):
    """The fleet in one period; arrays are [uav, 3]."""

    ids: tuple[str, ...]
    start_m: FloatArray
    middle_m: FloatArray
    velocity_mps: FloatArray


def positions(slots: Sequence[Slot], time_s: float, period_s: float) -> Motion:
    ids, points = [], []
    for k, (track, lead_s) in enumerate(slots):
        flight, along_s = 0.0, time_s + lead_s
        if track.loop_from_s is None:
            flight, along_s = divmod(along_s, max(track.duration_s, 1.0))
        ids.append(f"uav-{k + 1 + int(flight) * len(slots)}")  # under 1 before the start
        points.append(track.at((along_s, along_s + period_s / 2)))
    start_m, middle_m = np.array(points).transpose(1, 0, 2)
    return Motion(tuple(ids), start_m, middle_m, (middle_m - start_m) / (period_s / 2))


def on_missions(tracks: Sequence[Track], uavs: int) -> list[Slot]:
    """The UAVs take the missions in turn, and those on one mission are evenly spaced in time."""
    return [
        Slot(tracks[n], tracks[n].duration_s * place / len(range(n, uavs, len(tracks))))
        for place, n in (divmod(k, len(tracks)) for k in range(uavs))
    ]


def _lanes(
    plan: UavPlan, low: FloatArray, high: FloatArray, rng: np.random.Generator
) -> list[Slot]:
    """Parallel lanes from west to east and back, each at its own height."""
    tracks = []
    for lane, height_m in enumerate(np.linspace(low[2], high[2], plan.lanes)):
        north_m = low[1] + (high[1] - low[1]) * (lane + 1) / (plan.lanes + 1)
        ends = np.array([[low[0], north_m, height_m], [high[0], north_m, height_m]])
        tracks.append(Track.through(ends[::-1] if lane % 2 else ends, plan.speed_mps))
    gap_s = tracks[0].duration_s / -(-plan.count // plan.lanes)
    return [
        Slot(t, lead_s + rng.uniform(0, gap_s / 2)) for t, lead_s in on_missions(tracks, plan.count)
    ]


def _random_legs(
    plan: UavPlan, low: FloatArray, high: FloatArray, rng: np.random.Generator
) -> list[Slot]:
    """Straight legs between random points of the volume."""
    corners = rng.uniform(low, high, (plan.count, _LEGS, 3))
    corners[:, -1] = corners[:, 0]
    return [Slot(Track.through(points, plan.speed_mps, loop_from=0), 0.0) for points in corners]


KINDS = {"lanes": _lanes, "random_legs": _random_legs}
