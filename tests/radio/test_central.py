from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aerocell.radio import Radio
from aerocell.radio.approx.evaluation import evaluate
from aerocell.rrm import SCHEMES, Alternating, baseline_association, bg_fppc, decide
from tests.networks import assert_valid, delivered_se, drop, with_gains
from tests.radio import reference
from tests.radio.test_sinr import GOLDEN, load_golden, uplink_of
from tests.rrm.test_lifeline import two_uavs

joint = SCHEMES["joint"]


def random_control(problem, links, seed=0):
    rng, (uavs, orus) = np.random.default_rng(seed), problem.csi.gain_db.shape
    serving = np.argsort(rng.random((uavs, orus))) < rng.integers(1, links + 1, (uavs, 1))
    return serving, rng.uniform(5, 200, uavs), rng.integers(problem.radio.tau_p, size=uavs)


def sampling(problem, pilot, samples):
    return uplink_of(problem.channel, problem.radio, pilot, problem.demands.p_max_mw, samples)


@pytest.mark.parametrize(
    ("uavs", "orus", "antennas"),
    [(20, 5, 4), (5, 6, 4), (17, 8, 1), (9, 3, 7)],
    ids=["more UAVs than antennas", "fewer", "one antenna", "seven"],
)
def test_the_kernel_agrees_with_plain_numpy(uavs, orus, antennas):
    problem = drop(uavs, orus, radio=Radio(antennas, tau_p=4))
    problem = with_gains(problem, problem.csi.gain_db - 25)
    serving, power, pilot = random_control(problem, orus)
    mean, covariance = reference.link_statistics(problem.csi, problem.radio)
    energy, rng = 4 * problem.demands.p_max_mw, np.random.default_rng(3)
    expected = reference.sinr(mean, covariance, pilot, energy, power, serving, "central", 8000, rng)
    sinr = sampling(problem, pilot, 8000).sinr(power, serving, "central")
    np.testing.assert_allclose(np.log2(1 + sinr), np.log2(1 + expected), rtol=0.03, atol=0.01)


def test_on_one_oru_it_is_the_local_combiner():
    problem = drop(12, 4)
    serving, power, pilot = random_control(problem, 1)
    central, local = (
        sampling(problem, pilot, 16_000).sinr(power, serving, c) for c in ("central", "lsfd")
    )
    np.testing.assert_allclose(central, local, rtol=0.06)


@settings(max_examples=25)
@given(st.integers(1, 30), st.integers(3, 10), st.integers(0, 99), st.floats(-40, 20))
def test_it_is_never_worse_than_lsfd_on_the_same_links(uavs, orus, seed, shift_db):
    problem = drop(uavs, orus, seed)
    problem = with_gains(problem, problem.csi.gain_db + shift_db)
    serving, power, pilot = random_control(problem, orus, seed)
    uplink = sampling(problem, pilot, 2000)
    central, local = (np.log2(1 + uplink.sinr(power, serving, c)) for c in ("central", "lsfd"))
    assert np.all(central >= 0.95 * local - 0.01)


@pytest.mark.parametrize("name", GOLDEN)
def test_it_beats_the_published_lsfd(data, name):
    radio, uplink, power, serving, outputs = load_golden(data, name)
    se = radio.spectral_efficiency(uplink.sinr(power, serving, "central"))
    assert np.all(se > 0.98 * np.array(outputs["se_lmmse_opt_lsfd"]))


@pytest.mark.parametrize(
    ("uavs", "orus", "k_scale"), [(60, 50, 1), (100, 40, 1), (40, 40, 0), (4, 2, 1)]
)
def test_the_model_that_decides_is_within_half_a_decibel_or_so(uavs, orus, k_scale):
    problem = drop(uavs, orus, when_infeasible="max_min")
    problem = replace(problem, csi=replace(problem.csi, k_factor=k_scale * problem.csi.k_factor))
    decision = joint(problem)
    uplink, control = sampling(problem, decision.pilot, 1000), (decision.power_mw, decision.serving)
    model = evaluate(problem.uplink(decision.pilot), *control, "central", True).coupling()
    error_db = 10 * np.log10(model.sinr(decision.power_mw) / uplink.sinr(*control, "central"))
    assert abs(error_db.mean()) < 0.3
    assert error_db.std() < 0.3


@pytest.mark.slow
def test_joint_more_than_doubles_the_papers_worst_rate_and_keeps_its_promise():
    figures = []
    for seed in range(11, 17):
        problem = drop(100, seed=seed, combining="central")
        decision = joint(problem)
        assert_valid(problem, decision)
        paper = delivered_se(problem, SCHEMES["pa+pp"](problem))
        figures.append((decision.se.min(), delivered_se(problem, decision).min(), paper.min()))
    promised, delivered, paper = np.mean(figures, axis=0)
    assert delivered > 2 * paper
    assert promised < 1.05 * delivered


@settings(max_examples=25)
@given(st.integers(1, 40), st.integers(4, 24), st.integers(0, 99), st.sampled_from([1, 2, 4, 8]))
def test_links_of_any_strength_give_a_valid_decision(uavs, orus, seed, antennas):
    problem = drop(uavs, orus, seed, radio=Radio(antennas), combining="central")
    shift_db = np.random.default_rng(seed).choice([40, 0, 0, -40, -300], (uavs, 1))
    problem = with_gains(problem, problem.csi.gain_db + shift_db)
    decision = joint(problem)
    assert_valid(problem, decision)
    assert np.all(np.isfinite(delivered_se(problem, decision, 32)))


def test_a_request_gets_it_only_by_asking_and_the_papers_schemes_never():
    asked = two_uavs() | {"combining": "central"}
    assert decide(two_uavs()).combining == "lsfd"
    assert decide(asked).combining == "central"
    assert decide(asked).min_se > decide(two_uavs()).min_se
    assert decide(asked | {"scheme": "pa+pp"}).combining == "sqrt_gain"


def test_a_researchers_own_pairing_can_use_it():
    problem = drop(30, 30)
    central, local = (Alternating(baseline_association, bg_fppc, 2, c) for c in ("central", "lsfd"))
    assert (
        delivered_se(problem, central(problem)).min() > delivered_se(problem, local(problem)).min()
    )
