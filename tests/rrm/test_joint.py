import itertools
from dataclasses import replace

import numpy as np
import pytest

from aerocell.radio import Radio
from aerocell.rrm import SCHEMES, power
from aerocell.rrm.power import max_min_margin
from aerocell.rrm.problem import Observation
from tests.networks import assert_valid, delivered_se, demanding, drop, with_gains

joint = SCHEMES["joint"]


def fly(truth, belief, periods, noise_db=0.5):
    """Decisions and delivered SE of hovering UAVs, when `joint` plans on a wrong map."""
    rng, observed, history = np.random.default_rng(5), None, []
    for _ in range(periods):
        decision = joint(replace(belief, observed=observed))
        assert_valid(belief, decision)
        se = delivered_se(truth, decision, 64)
        sinr_db = 10 * np.log10(truth.radio.required_sinr(se)) + rng.normal(0, noise_db, len(se))
        observed = Observation(
            decision.serving, decision.power_mw, "lsfd", sinr_db, noise_db, decision.memory
        )
        belief = demanding(belief, pilot=decision.pilot)
        history.append((decision, se))
    return history


def misjudged(problem, error_db):
    error = np.random.default_rng(9).normal(0, error_db, problem.csi.gain_db.shape)
    csi = replace(problem.csi, gain_db=problem.csi.gain_db + error, std_db=error * 0 + error_db)
    return replace(problem, csi=csi)


def test_beats_the_paper_and_keeps_its_promise():
    problem = drop(100, seed=11)
    ours, paper = joint(problem), SCHEMES["pa+pp"](problem)
    se = delivered_se(problem, ours)
    assert se.min() > 1.3 * delivered_se(problem, paper).min()
    np.testing.assert_allclose(se, ours.se, rtol=0.06)
    assert ours.serving.sum() == 1000


def test_unequal_floors_get_equal_margins():
    floors = np.where(np.arange(30) % 3 == 0, 2.5, 0.5)
    margin = joint(demanding(drop(30, 36), se_min=floors)).se - floors
    assert margin.min() > 0
    assert np.ptp(margin) < 0.03


def test_overload_protects_most_and_high_priority_first():
    problem = demanding(drop(100, 30), priority=(np.arange(100) % 4 == 0).astype(int))
    decision = joint(problem)
    assert_valid(problem, decision)
    assert decision.admitted[::4].all()
    assert 45 < decision.admitted.sum() < 100
    assert np.mean(delivered_se(problem, decision)[decision.admitted] >= 1) > 0.97
    assert delivered_se(problem, decision)[~decision.admitted].min() > 0.09


def test_max_min_shares_an_overload_equally():
    decision = joint(drop(100, 30, when_infeasible="max_min"))
    assert decision.admitted.all()
    assert decision.se.max() < 1
    assert np.ptp(decision.se) < 0.01


@pytest.mark.parametrize("priority", [0, 5])
@pytest.mark.parametrize("loss_db", [50, 300])
def test_a_uav_in_a_dead_spot_does_not_pull_the_fleet_down(priority, loss_db):
    healthy, first = drop(30, 30), np.arange(30) == 0
    problem = with_gains(healthy, healthy.csi.gain_db - loss_db * first[:, None])
    decision = joint(demanding(problem, priority=priority * first))
    assert decision.admitted.tolist() == (~first).tolist()
    if loss_db == 50:  # its lifeline is in reach, for some of the fleet's surplus
        assert 0.1 <= decision.se[0] < 0.12
        assert decision.se[1:].min() > 0.8 * joint(healthy).se.min()
    else:
        assert decision.se[1:].min() > 0.97 * joint(healthy).se.min()


def test_a_lone_uav_that_cannot_reach_its_floor_still_sends_at_full_power():
    problem = demanding(drop(1, 2), se_min=np.array([19.0]))
    decision = joint(problem)
    assert not decision.admitted[0]
    assert decision.power_mw[0] == pytest.approx(problem.demands.p_max_mw[0])


def test_an_exhausted_budget_gives_a_valid_decision_after_one_round():
    problem = drop(100, 30, out_of_time=lambda: True)
    decision = joint(problem)
    assert_valid(problem, decision)
    assert decision.iterations == 1
    assert decision.se[decision.admitted].min() >= 1


def test_feedback_repairs_a_wrong_map_and_then_holds_still():
    truth = drop(40, 40, seed=3)
    history = fly(truth, misjudged(truth, 4.0), 30)
    least = np.array([se.min() for _, se in history])
    assert least[10:].mean() > 1.3 * least[0]
    assert least[10:].std() < 0.05 * least[10:].mean()
    late = [decision for decision, _ in history[15:]]
    assert sum((a.serving != b.serving).sum() for a, b in itertools.pairwise(late)) < 60
    assert all(np.array_equal(decision.pilot, late[0].pilot) for decision in late)
    steps_db = np.diff([10 * np.log10(d.power_mw / np.median(d.power_mw)) for d in late], axis=0)
    assert steps_db.std() < 0.5  # less than the noise of the measurements


def test_a_dead_spot_that_the_map_does_not_know_is_found_by_measurement():
    belief, first = drop(30, 30), np.arange(30) == 0
    truth = with_gains(belief, belief.csi.gain_db - 55 * first[:, None])
    history = fly(truth, belief, 35)
    assert min(se[1:].min() for _, se in history) > 1.3
    assert not any(decision.admitted[0] for decision, _ in history[25:])


def test_a_refused_uav_is_admitted_again_when_it_leaves_the_dead_spot():
    healthy, first = drop(30, 30), np.arange(30) == 0
    decision = joint(with_gains(healthy, healthy.csi.gain_db - 60 * first[:, None]))
    assert not decision.admitted[0]
    for _ in range(10):
        sinr_db = 10 * np.log10(healthy.radio.required_sinr(delivered_se(healthy, decision, 64)))
        observed = Observation(
            decision.serving, decision.power_mw, "lsfd", sinr_db, memory=decision.memory
        )
        decision = joint(replace(demanding(healthy, pilot=decision.pilot), observed=observed))
    assert decision.admitted.all()
    assert delivered_se(healthy, decision).min() > 1.5


def exhaustive_optimum(problem, pilot):
    """The best of all associations. Under `lsfd` a link never hurts, so only full O-RUs count."""
    uavs, orus = problem.csi.gain_db.shape
    p_max, uplink, found = problem.demands.p_max_mw, problem.uplink(pilot), []
    choices = list(itertools.combinations(range(uavs), problem.radio.tau_p))
    for chosen in itertools.product(choices, repeat=orus):
        serving = np.array([[k in served for served in chosen] for k in range(uavs)])
        if serving.any(axis=1).all():
            power_mw = p_max
            for _ in range(3):
                coupling = uplink.moments(power_mw, serving).coupling(serving, "lsfd")
                power_mw, headroom = max_min_margin(coupling, p_max, problem.floor_sinr, power_mw)
            found.append((headroom, serving, power_mw))
    return max(found, key=lambda candidate: candidate[0])[1:]


def test_small_networks_get_99_percent_of_the_optimum_on_average_and_89_at_worst():
    ratios = []
    for seed in range(100, 130):
        problem = drop(4, 3, seed, 500, Radio(tau_p=2), when_infeasible="max_min")
        decision = joint(problem)
        serving, power_mw = exhaustive_optimum(problem, decision.pilot)
        best = replace(decision, serving=serving, power_mw=power_mw)
        ratios.append(
            delivered_se(problem, decision, 2048).min() / delivered_se(problem, best, 2048).min()
        )
    assert np.mean(ratios) > 0.99
    assert min(ratios) > 0.89


def test_a_spent_budget_bounds_the_work_of_the_first_round_under_overload(monkeypatch):
    solves, solve = [], power._equalise
    monkeypatch.setattr(power, "_equalise", lambda *given: solves.append(1) or solve(*given))
    problem = demanding(drop(600, 70, out_of_time=lambda: True), priority=np.arange(600) % 50)
    decision = joint(problem)
    assert_valid(problem, decision)
    assert len(solves) <= 15
    assert np.all(decision.se[decision.admitted] >= 1)
