"""The largest fleet that holds its floors, found by flying the real controller."""

import contextlib
import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from threadpoolctl import threadpool_limits

from aerocell import fields
from aerocell.ckm import load_map
from aerocell.ckm.live import gain_map
from aerocell.emulator.world import build_world
from aerocell.errors import InputError
from aerocell.lockstep import Lockstep
from aerocell.numerics.arrays import FloatArray, from_db, to_db
from aerocell.rrm.problem import check_network
from aerocell.scenario import Scenario

FLIGHTS = 6
"""Of each size, on as many seeds. All of them must hold."""

_RESOLUTION = 0.08  # of the fleet: finer than other seeds would agree on
_HOPELESS, _LEAST_SHORT = (
    3,
    30,
)  # a flight ends with so many times the failures allowed, and so many
_NEAR_M = 100.0  # failures that are closer than this are at one place
_WEAK_DB = 6.0  # under the fleet's median: the place is to blame, and not the company


class Flown(NamedTuple):
    """The last three quarters of a flight, as its report counts them.

    Attributes:
        short_m: where a UAV was under its floor, [failure, 3], and `causes` why.
    """

    share: float
    short_m: FloatArray
    causes: list[str]


@dataclass(frozen=True)
class Trial:
    """A scenario's flights with any fleet, and the share of UAV-periods that must hold."""

    scenario: Scenario
    share: float
    map_file: Path | None = None
    reference_dbm: float | None = None
    start_map: Path | None = None

    def fly(self, uavs: int, number: int) -> Flown:
        threadpool_limits(1)
        scenario = self.scenario.changed(seed=self.scenario.seed + number, uavs={"count": uavs})
        world, base = build_world(scenario, self.map_file, self.reference_dbm), None
        if self.start_map is not None:
            base = gain_map(load_map(self.start_map), self.reference_dbm, world.radio, world.orus)
        periods = round(1000 * scenario.duration_s / scenario.period_ms)
        most = max(_HOPELESS * (1 - self.share) * uavs * periods, _LEAST_SHORT)
        counted, short_m, causes = 0, list[FloatArray]([np.empty((0, 3))]), list[str]()
        for period in Lockstep(world, base=base).fly(scenario.duration_s):
            if (sky := period.sky).number < periods // 4:
                continue
            is_short = period.se < period.in_force.demands.se_min
            gain = from_db(sky.truth.gain_db)
            rise_db = 0.0 if sky.truth.noise_rise_db is None else sky.truth.noise_rise_db
            quiet_db, heard_db = (to_db(g.sum(axis=1)) for g in (gain, gain * from_db(-rise_db)))
            fall_db = np.median(quiet_db) - quiet_db
            jammed_db = np.median(heard_db) - heard_db - fall_db
            cause = np.select(
                [~period.in_force.controlled, fall_db > _WEAK_DB, jammed_db > _WEAK_DB],
                ["joining", "weak_signal", "interference"],
                "overload" if uavs > 1 else "weak_signal",
            )
            counted, causes = counted + uavs, causes + cause[is_short].tolist()
            short_m.append(sky.fleet.middle_m[is_short])
            if len(causes) > most and counted > uavs * periods // 8:
                break
        return Flown(1 - len(causes) / counted, np.vstack(short_m), causes)

    def most_uavs(self) -> int:
        """That the network has slots and memory for."""
        world = build_world(
            self.scenario.changed(uavs={"count": 1}), self.map_file, self.reference_dbm
        )
        for uavs in range(fields.MAX_UAVS, 1, -1):
            with contextlib.suppress(InputError):
                check_network(uavs, len(world.orus), world.radio)
                return uavs
        return 1


class Capacity(NamedTuple):
    """What was flown, by the size of the fleet, and the largest that holds."""

    uavs: int
    flown: dict[int, list[Flown]]

    def share(self, uavs: int) -> float:
        return min(each.share for each in self.flown[uavs])

    def gives_way(self) -> tuple[int, FloatArray, float, Counter[str]] | None:
        """The least fleet that fails, the place of most failures, their share, and all causes."""
        uavs = min((count for count in self.flown if count > self.uavs), default=None)
        if uavs is None:
            return None
        short_m = np.vstack([each.short_m for each in self.flown[uavs]])
        near = cKDTree(short_m).query_ball_point(short_m, _NEAR_M, return_length=True)
        causes = Counter(cause for each in self.flown[uavs] for cause in each.causes)
        return uavs, short_m[near.argmax()], float(near.max() / len(near)), causes


def capacity(
    trial: Trial, pool: Executor, workers: int, on_size: Callable[[int, float, float], None]
) -> Capacity:
    """Doubles or halves the scenario's fleet, and then bisects.

    Args:
        on_size: is told each fleet, its worst share, and how much of the search is done.
    """
    most, flown = trial.most_uavs(), dict[int, list[Flown]]()
    holds, fails, uavs = 0, most + 1, min(trial.scenario.uavs.count, most)
    while fails - holds > max(1, _RESOLUTION * holds):
        flown[uavs] = own = list[Flown]()
        while len(own) < FLIGHTS and all(each.share >= trial.share for each in own):
            own += pool.map(partial(trial.fly, uavs), range(len(own), FLIGHTS)[:workers])
        worst = min(each.share for each in own)
        holds, fails = (uavs, fails) if worst >= trial.share else (holds, uavs)
        open_share = min((fails - holds) / max(holds, 1), 4)
        left = max(math.log2(open_share / _RESOLUTION), 0)
        on_size(uavs, worst, len(flown) / (len(flown) + left))
        uavs = min(2 * holds, most) if fails > most else (holds + fails) // 2
    return Capacity(holds, flown)
