"""What each ingredient of a decision from nothing adds: delivered minimum SE with one left out."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from aerocell.rrm import Alternating, baseline_association, bg_fppc
from aerocell.rrm.joint import Joint
from aerocell.rrm.schemes import Scheme
from aerocell.scenario import Scenario
from aerocell.study.drops import make_drop

SEED = 3000
PAPER = Scenario(seed=SEED)
SMALL = PAPER.changed(area_m=(500, 500), radio={"tau_p": 2}, orus={"count": 3})
RAYLEIGH = PAPER.changed(propagation={"k_factor_db": (-30, -30)})


def on_drops(scheme: Scheme, scenario: Scenario, uavs: int, drops: int = 20) -> float:
    made = (make_drop(scenario, uavs, number) for number in range(drops))
    fair = ((d, replace(d.problem, when_infeasible="max_min")) for d in made)
    return float(np.mean([drop.delivered_se(scheme(problem)).min() for drop, problem in fair]))


threadpool_limits(1)
for name, scheme in {
    "joint": Joint(),
    "the baseline's links": Alternating(baseline_association, bg_fppc, 3, "lsfd"),
    "sqrt_gain weights": lambda problem: Joint()(replace(problem, combining="sqrt_gain")),
    "one coarse round": Joint(rounds=1),
    "random pilots": Joint(choose_pilots=False),
    "no local search": Joint(search_small=False),
}.items():
    figures = (
        on_drops(scheme, PAPER, 100),
        on_drops(scheme, RAYLEIGH, 100),
        on_drops(scheme, SMALL, 4, 50),
    )
    print(
        "{}: K = 100 {:.3f}, Rayleigh {:.3f}, 4 UAVs on 3 O-RUs {:.3f}".format(name, *figures),
        flush=True,
    )
