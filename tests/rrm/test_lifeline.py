"""What a UAV gets when its floor is given up."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aerocell.rrm import SCHEMES, Demands, decide
from tests.networks import assert_valid, delivered_se, demanding, drop, with_gains

joint = SCHEMES["joint"]


def two_uavs(**first):
    return {
        "orus": [{"id": f"ru-{n}", "position_m": [300 * n, 0, 25]} for n in range(2)],
        "uavs": [
            {"id": "a", "position_m": [120, 40, 90], **first},
            {"id": "b", "position_m": [260, -80, 60]},
        ],
    }


def test_260_uavs_on_the_papers_network_keep_most_floors_and_every_lifeline():
    problem = drop(260, seed=5)
    se = delivered_se(problem, joint(problem))
    assert np.mean(se >= 1) >= 0.6
    assert se.min() >= 0.08


def test_each_uav_keeps_its_own_lifeline():
    lifelines = np.where(np.arange(100) % 2, 0.4, 0.05)
    problem = demanding(drop(100, 30), se_lifeline=lifelines)
    decision = joint(problem)
    assert not decision.admitted[0::2].all() or not decision.admitted[1::2].all()
    assert np.all(decision.se >= lifelines)
    assert np.all(delivered_se(problem, decision) >= 0.85 * lifelines)


def test_a_lifeline_over_the_floor_counts_as_the_floor():
    answer = decide(two_uavs(se_min=0.02, se_lifeline=19))
    assert answer.qos_met
    assert answer.lifelines_met


@pytest.mark.parametrize("priority", [0, 1])
def test_a_uav_that_asks_too_much_does_as_well_as_its_neighbours(priority):
    modest, first = drop(10, 20), np.arange(10) == 0
    decision = joint(
        demanding(modest, se_min=np.where(first, 19.0, 1.0), priority=priority * first)
    )
    assert decision.admitted.tolist() == (~first).tolist()
    assert decision.se.min() > 0.93 * joint(modest).se.min()


def test_what_the_floors_leave_goes_to_the_uav_that_was_given_up():
    most = decide(two_uavs(se_min=0)).uavs[1].se
    request = two_uavs(se_min=most - 1, priority=1)
    request["uavs"][1]["se_min"] = most
    kept, given_up = decide(request).uavs
    assert (kept.admitted, given_up.admitted) == (True, False)
    assert kept.se >= most - 1
    assert given_up.se > 0.7 * kept.se


def test_the_answer_says_when_a_lifeline_cannot_be_met():
    request = two_uavs() | {"csi": {"gain_db": [[-200, -200], [-90, -80]]}}
    answer = decide(request)
    assert not answer.lifelines_met
    assert answer.uavs[1].admitted


def test_lifelines_that_do_not_all_fit_are_shared_and_nobody_is_cut_off():
    problem = demanding(drop(100, 30), se_min=np.full(100, 3.0), se_lifeline=np.full(100, 2.0))
    decision = joint(problem)
    assert not decision.admitted.any()
    assert 0.5 < decision.se.min() < 2
    assert np.ptp(decision.se) < 0.05


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 25), st.integers(3, 12), st.integers(0, 1000))
def test_any_demands_give_a_valid_decision_that_keeps_the_floors_it_admits(uavs, orus, seed):
    rng, healthy = np.random.default_rng(seed), drop(uavs, orus, seed)
    problem = demanding(
        with_gains(healthy, healthy.csi.gain_db - rng.choice([0, 0, 0, 30, 50, 200], (uavs, 1))),
        se_min=rng.choice([0, 0.05, 1, 1, 3, 12], uavs),
        se_lifeline=rng.choice([0, 0.1, 0.5], uavs),
        priority=rng.integers(3, size=uavs),
    )
    decision = joint(problem)
    assert_valid(problem, decision)
    assert np.all((decision.se >= problem.demands.se_min * 0.999)[decision.admitted])


def test_where_not_even_the_lifelines_fit_a_search_for_floors_would_find_none(monkeypatch):
    problem = replace(drop(100, 12), demands=Demands.alike(100, se_min=3, se_lifeline=0.5))
    quick = SCHEMES["joint"](problem)
    monkeypatch.setattr("aerocell.rrm.joint.admission._SWAMPED", 0)
    searched = SCHEMES["joint"](problem)
    assert not quick.admitted.any() and not searched.admitted.any()
    np.testing.assert_allclose(quick.se, searched.se, rtol=0.02)
