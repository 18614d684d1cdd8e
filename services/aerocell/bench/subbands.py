"""What sub-bands are worth, each time beside one band."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from aerocell.bench.city import flight_over
from aerocell.bench.flights import SEEDS, Case, table
from aerocell.bench.timing import Figures, mean_of
from aerocell.radio.config import MAX_SUBBANDS
from aerocell.rrm import SCHEMES
from aerocell.rrm.joint import Joint
from aerocell.rrm.schemes import Scheme
from aerocell.scenario import Scenario
from aerocell.study.drops import Drop, make_drop

_DROPS = {10: 10, 25: 10, 50: 10, 100: 10, 150: 4, 200: 4, 275: 4, 350: 4, 400: 4}  # by fleet


def fleets(city: Path) -> Figures:
    """Larger fleets over a city, with all flaws and the central combiner."""
    used = flight_over(city).changed(combining="central")
    cases = [Case(f"{k} UAVs", used.changed(uavs={"count": k})) for k in (72, 84, 96, 120, 200)]
    one_band = Case("96 UAVs, one band", used.changed(uavs={"count": 96}, max_subbands=1))
    return table([one_band, *cases], SEEDS[:2])


def _compared(drop: Drop) -> dict[str, float]:
    def min_se(scheme: Scheme) -> float:
        return float(drop.delivered_se(scheme(drop.problem)).min())

    se = drop.delivered_se(decision := Joint()(drop.problem))
    near = range(max(decision.subbands - 2, 1), min(decision.subbands + 2, MAX_SUBBANDS) + 1)
    return {
        "subbands": decision.subbands,
        "min_se": se.min(),
        "promised": decision.se.min(),
        "at_floor": np.mean(se >= 1),
        "best_fixed": max(min_se(Joint(subbands=count)) for count in near),
        "one_band": min_se(Joint(subbands=1)),
        "pa+pp": min_se(SCHEMES["pa+pp"]),
    }


def subbands() -> Figures:
    """The minimum SE of a cold start on the paper's network, with the central combiner: in the
    chosen number of sub-bands, in each drop's best of the five numbers around it, and in one."""
    paper, rows = Scenario(seed=3000, combining="central", max_subbands=MAX_SUBBANDS), {}
    for uavs, drops in _DROPS.items():
        made = (make_drop(paper, uavs, number) for number in range(drops))
        fair = (d._replace(problem=replace(d.problem, when_infeasible="max_min")) for d in made)
        rows[f"{uavs} UAVs"] = mean_of([_compared(drop) for drop in fair])
    return rows
