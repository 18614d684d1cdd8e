"""What each shortcut of `Fidelity` is worth: the choice for a network, beside the other way."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from aerocell.bench.decisions import afresh, joint
from aerocell.bench.timing import Figures, mean_of, median_ms
from aerocell.bench.versions import dense_scenario
from aerocell.emulator.world import build_world
from aerocell.lockstep import Lockstep
from aerocell.rrm import Decision, Problem
from aerocell.rrm.problem import fidelity_of
from aerocell.scenario import Scenario
from aerocell.study.drops import make_drop


def _with(problem: Problem, **changes: Any) -> Problem:
    return replace(problem, fidelity=replace(fidelity_of(problem), **changes))


def _cold(scenario: Scenario, drops: int, **changes: Any) -> Figures:
    rows = []
    for number in range(drops):
        drop = make_drop(scenario.changed(seed=3000), scenario.uavs.count, number)
        chosen = replace(drop.problem, when_infeasible="max_min")
        ways = {"": chosen, "other_": _with(chosen, **changes)}
        rows.append(median_ms(3, **{f"{way}ms": afresh(joint, p) for way, p in ways.items()}))
        for way, problem in ways.items():
            se = drop.delivered_se(decision := joint(problem)).min()
            rows[-1] |= {f"{way}min_se": se, f"{way}promised": decision.se.min()}
    return mean_of(rows)


def _in_flight(scenario: Scenario, **changes: Any) -> Figures:
    rows = []

    def timed(problem: Problem, way: str) -> Decision:
        problem = _with(problem, **changes) if way else problem
        ms, decision = median_ms(1, **{f"{way}ms": afresh(joint, problem)}), joint(problem)
        rows.append(ms | {f"{way}promised": decision.se.min()})
        return decision

    figures: Figures = {}
    for way in ("", "other_"):
        flown = list(Lockstep(build_world(scenario), partial(timed, way=way)).fly(6))[-40:]
        figures |= mean_of(rows[-40:]) | {f"{way}min_se": np.mean([p.se.min() for p in flown])}
    return figures


def fidelity() -> Figures:
    """Time and minimum SE as `Fidelity` chooses, and with one of its choices made the other way."""
    tiny, large = dense_scenario(4, 3), dense_scenario(1000, 1000)
    sizes = (4, 3), (24, 24), (300, 300)
    central = [dense_scenario(*size).changed(combining="central") for size in sizes]
    flown = dense_scenario(300, 300).changed(flaws="all", measurements={"earlier_traffic_s": 20})
    every_link = {"candidates": None, "sampled_uavs": None}
    rows = {
        "4 x 3, fewer samples": _cold(tiny, 40, samples=16),
        "4 x 3, central, not corrected": _cold(central[0], 40, corrected=False),
        "24 x 24, central, corrected": _cold(central[1], 20, corrected=True),
        "4 x 3, 2 slots, no search": _cold(tiny.changed(radio={"tau_p": 2}), 40, searches=False),
        "48 x 32, a far sum": _cold(dense_scenario(48, 32), 20, in_full=32),
        "100 x 100, every link": _cold(dense_scenario(100, 100), 10, **every_link),
        "1,000 x 1,000, every link": _cold(large, 4, **every_link),
        "300 x 300, central, every link": _cold(central[2], 4, **every_link),
        "300 x 300 in flight, sampled twice": _in_flight(flown, reuses_samples=False),
    }
    return {name: dict(sorted(row.items())) for name, row in rows.items()}
