"""On both sides of each threshold, what `Fidelity` chooses does nearly as well as the plain way."""

from dataclasses import replace

import numpy as np
import pytest

from aerocell.bench.versions import dense_scenario
from aerocell.emulator.world import build_world
from aerocell.lockstep import Lockstep
from aerocell.radio import Radio
from aerocell.rrm import SCHEMES
from aerocell.rrm.fidelity import Fidelity
from aerocell.rrm.problem import fidelity_of
from tests.networks import delivered_se, drop

joint = SCHEMES["joint"]


def plainly(problem, **changes):
    return replace(problem, fidelity=replace(fidelity_of(problem).of_every_link(), **changes))


@pytest.mark.parametrize(
    ("field", "under", "over", "options", "plain"),
    [
        ("corrected", (24, 16), (24, 17), {"combining": "central"}, {"corrected": True}),
        ("samples", (30, 32), (30, 33), {}, {"samples": 256}),
        (None, (64, 50), (65, 50), {}, {}),
        ("searches", (10, 10), (11, 10), {"radio": Radio(tau_p=4)}, {"searches": True}),
    ],
)
def test_a_cold_start_gives_away_under_two_percent(field, under, over, options, plain):
    small, large = (fidelity_of(drop(*size, **options)) for size in (under, over))
    assert getattr(small, field) != getattr(large, field) if field else small.in_full == under[0]
    for size in (under, over):
        problems = [drop(*size, seed, when_infeasible="max_min", **options) for seed in range(4)]
        ours, theirs = (
            np.mean([delivered_se(p, joint(way(p))).min() for p in problems])
            for way in (lambda p: p, lambda p: plainly(p, **plain))
        )
        assert ours > 0.98 * theirs


def test_the_far_sum_costs_the_central_combiner_under_three_percent():
    problems = [drop(129, 100, s, when_infeasible="max_min", combining="central") for s in range(4)]
    assert fidelity_of(problems[0]).in_full == 128
    ours, plain = (
        np.mean([delivered_se(p, joint(way(p))).min() for p in problems])
        for way in (lambda p: p, plainly)
    )
    assert 0.97 * plain < ours != plain


def test_dense_means_every_link():
    fidelity = fidelity_of(drop(300, 300, dense=True))
    assert (fidelity.candidates, fidelity.sampled_uavs, fidelity.reuses_samples) == (
        None,
        None,
        False,
    )


@pytest.mark.slow
@pytest.mark.parametrize("uavs", [200, 201])
def test_a_flight_gives_away_under_three_percent(uavs):
    assert Fidelity.choose(Radio(), uavs, 200).reuses_samples == (uavs > 200)
    scenario = dense_scenario(uavs, 200).changed(
        flaws="all", measurements={"earlier_traffic_s": 10}
    )
    ours, plain = (
        np.quantile([p.se for p in Lockstep(build_world(scenario), scheme).fly(5)][15:], 0.05)
        for scheme in (joint, lambda problem: joint(plainly(problem)))
    )
    assert 0.97 * plain < ours != plain
