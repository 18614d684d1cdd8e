"""Tables of flights in lockstep."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from aerocell.bench.timing import Figures, mean_of
from aerocell.ckm.gain_map import GainMap
from aerocell.emulator.report import Tally
from aerocell.emulator.world import World, build_world
from aerocell.lockstep import Lockstep
from aerocell.rrm.schemes import DEFAULT_SCHEME, SCHEMES, Scheme
from aerocell.scenario import Scenario
from aerocell.xapp.e2.actuation import Actuation

SEEDS = (101, 102, 103, 104)  # nothing is tuned on these
_FIRST_PERIODS, _START_S = 3, 10  # the first map comes after the first periods


@dataclass(frozen=True)
class Case:
    """One row of a table."""

    name: str
    scenario: Scenario
    scheme: Scheme = SCHEMES[DEFAULT_SCHEME]
    actuation: Callable[[], Actuation] = Actuation
    base: Callable[[World], GainMap] | None = None

    def figures(self, seed: int) -> dict[str, float]:
        threadpool_limits(1)
        world = build_world(self.scenario.changed(seed=seed))
        tally = Tally(world)
        loop, at_floor = Lockstep(world, self.scheme, self.base(world) if self.base else None), []
        loop.session.actuation = self.actuation()
        for period in loop.fly(self.scenario.duration_s):
            tally.on_delivered(period)
            at_floor.append(np.mean(period.se >= self.scenario.uavs.floor))
        start = at_floor[_FIRST_PERIODS : round(_START_S * 1000 / self.scenario.period_ms)]
        report = tally.report(0)
        delivered = {name: report["delivered"][key] for name, key in _COLUMNS.items()}
        changes = {name: report[f"{name}_per_uav_s"] for name in ("link_changes", "subband_moves")}
        return delivered | changes | {"subbands": report["subbands"], "first_10_s": np.mean(start)}


_COLUMNS = {
    "at_floor": "success_rate",
    "controlled": "success_rate_controlled",
    "min_se": "min_se",
    "min_kbps": "min_kbps",
    "lowest_permille": "lowest_permille_se",
    "once_controlled": "lowest_permille_controlled_se",
    "under_lifeline": "under_lifeline_rate",
    "longest_spell_s": "longest_under_floor_s",
    "mean_se": "mean_se",
}


def table(flights: Sequence[Case], seeds: Sequence[int] = SEEDS) -> Figures:
    """The mean of each figure over the seeds."""
    with ProcessPoolExecutor() as pool:
        started = {f.name: [pool.submit(f.figures, seed) for seed in seeds] for f in flights}
        return {name: mean_of([run.result() for run in runs]) for name, runs in started.items()}
