"""What each ingredient of `joint` adds: delivered minimum SE with one left out at a time."""

from dataclasses import replace

import numpy as np
from loop import Loop
from threadpoolctl import threadpool_limits

from aerocell.emulator.report import Tally
from aerocell.emulator.world import build_world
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


def in_flight(scheme: Scheme, uavs: int, duration_s: float) -> str:
    world = build_world(PAPER.changed(uavs={"count": uavs}))
    tally, held = Tally(uavs, len(world.orus), 0.1), []
    for period, se in Loop(world, scheme).fly(duration_s):
        tally.on_delivered(period, se, None)
        held.append(np.mean(se[period.config.admitted] >= 1))
    report = tally.report(0)
    return (
        f"minimum SE {report['delivered']['min_se']:.3f}, "
        f"at the floor {report['delivered']['success_rate']:.2%} "
        f"({np.mean(held[len(held) // 4 :]):.2%} of those admitted), "
        f"{report['link_changes_per_uav_s']:.1f} link changes per UAV per second"
    )


threadpool_limits(1)
for name, scheme in {
    "joint": Joint(),
    "the baseline's links": Alternating(baseline_association, bg_fppc, 3, "lsfd"),
    "sqrt_gain weights": Joint(combining="sqrt_gain"),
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
for name, scheme in {
    "joint": Joint(),
    "no measured SINR": Joint(use_measurements=False),
    "no uncertainty": Joint(caution=0),
    "no hysteresis": Joint(hysteresis=0),
}.items():
    print(f"{name}, K = 100: {in_flight(scheme, 100, 20)}", flush=True)
    print(f"{name}, K = 200: {in_flight(scheme, 200, 10)}", flush=True)
