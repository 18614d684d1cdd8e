"""What is delivered on the paper's network."""

from dataclasses import replace

import numpy as np

from aerocell.bench.flights import Case, table
from aerocell.bench.timing import Figures
from aerocell.rrm import SCHEMES, Alternating, baseline_association, bg_fppc
from aerocell.rrm.joint import Joint
from aerocell.rrm.schemes import Scheme
from aerocell.scenario import Scenario, load_scenario
from aerocell.study.drops import make_drop


def paper_flights() -> Figures:
    """Flights with no flaw, on a map that starts empty."""
    paper = load_scenario("paper").changed(duration_s=60)
    pair = [Case(name, paper, SCHEMES[name]) for name in ("joint", "pa+pp")]
    crowded = Case("joint, 260 UAVs", paper.changed(duration_s=30, uavs={"count": 260}))
    return table([*pair, crowded])


def _on_drops(scheme: Scheme, scenario: Scenario) -> float:
    made = (make_drop(scenario, scenario.uavs.count, number) for number in range(20))
    fair = ((d, replace(d.problem, when_infeasible="max_min")) for d in made)
    return float(np.mean([drop.delivered_se(scheme(problem)).min() for drop, problem in fair]))


def ingredients() -> Figures:
    """The minimum SE of a cold start, with one ingredient left out at a time."""
    paper = Scenario(seed=3000)
    rayleigh = paper.changed(propagation={"k_factor_db": (-30, -30)})
    schemes: dict[str, Scheme] = {
        "joint": Joint(),
        "the baseline's links": Alternating(baseline_association, bg_fppc, 3, "lsfd"),
        "sqrt_gain weights": lambda problem: Joint()(replace(problem, combining="sqrt_gain")),
        "sampled rounds to initialise": Joint(initialise=False),
        "random pilots": Joint(choose_pilots=False),
    }
    networks = {"100_uavs": paper, "100_uavs_rayleigh": rayleigh}
    return {
        name: {n: _on_drops(scheme, s) for n, s in networks.items()}
        for name, scheme in schemes.items()
    }
