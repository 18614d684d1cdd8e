"""Each way of doing less work gives what the plain way gives."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerocell import numerics
from aerocell.numerics import threads
from aerocell.radio import Channel, Orus, Radio, infer_csi
from aerocell.radio.approx.candidates import Candidates, Far
from aerocell.radio.approx.mean_field import mean_field_sinr
from aerocell.radio.approx.mean_gain import mean_gains
from aerocell.radio.csi import InferredCsi, model_gains
from aerocell.radio.receivers.moments import Transmission
from aerocell.rrm import SCHEMES
from aerocell.rrm.problem import fidelity_of, uplink_on
from tests.networks import assert_valid, drop
from tests.radio import reference


def candidates_and_far(problem, links, places):
    gain = (10 ** ((problem.csi.gain_db.T - problem.radio.noise_dbm) / 10)).astype(np.float32)
    chosen = links, places, np.zeros(len(links), int)
    candidates = Candidates.loudest(np.ascontiguousarray(gain), problem.csi.sine(), *chosen)
    channel = Channel.from_csi(problem.csi.of_uavs(candidates.uav.T), problem.radio)
    return channel, Far.beside(channel, candidates, np.ones(len(gain)))


@given(st.integers(0, 1000), st.integers(17, 140))
def test_every_link_is_a_candidate_or_far_and_a_wanted_one_is_a_candidate(seed, uavs):
    rng = np.random.default_rng(seed)
    gain = rng.choice(np.float32([1e-6, 1, 1, 30]), (5, uavs))  # full of ties
    links = np.zeros((uavs, 5), bool)
    links[rng.integers(uavs, size=10), rng.integers(5, size=10)] = True
    candidates = Candidates.loudest(gain, 0 * gain, links, 16, np.zeros(uavs, int))
    assert candidates.take(links).sum() == links.sum()
    assert (np.diff(candidates.uav) > 0).all()
    np.testing.assert_array_equal(
        candidates.spread(candidates.take(gain.T)) + candidates.far_gain.T, gain.T
    )


def test_the_far_sum_is_the_covariance_of_the_far_links():
    problem = drop(300, 40)
    alike = {name: np.full((300, 40), 8.0) for name in ("k_factor", "spread_deg")}
    problem = replace(problem, csi=replace(problem.csi, **alike))
    _, far = candidates_and_far(problem, np.zeros((300, 40), bool), 32)
    power_mw = np.random.default_rng(0).uniform(1, 200, 300)
    ours = far.sum(Transmission(power_mw, power_mw, np.arange(300) % 10))

    mean, covariance = reference.link_statistics(problem.csi, problem.radio)
    lags = covariance[..., 0] + mean * mean[..., :1].conj()
    plain = np.einsum("k,kl,kln->ln", power_mw, far.candidates.far_gain.T > 0, lags)
    np.testing.assert_allclose(ours.data, plain[:, 0].real, rtol=1e-4)
    np.testing.assert_allclose(ours.shape, plain / plain[:, :1], atol=0.02)


def test_candidates_and_a_far_sum_predict_the_sinr_of_all_links():
    problem = drop(200, 200)
    decision = SCHEMES["joint"](problem)
    channel, far = candidates_and_far(problem, decision.serving, 48)
    plan = decision.power_mw, decision.serving, "lsfd"
    fine = fidelity_of(problem).for_the_promise()
    dense = problem.uplink(decision.pilot, fine).sinr(*plan)
    sparse = replace(uplink_on(channel, problem, decision.pilot, fine), far=far.sum)
    error_db = 10 * np.log10(sparse.sinr(*plan) / dense)
    assert abs(error_db.mean()) < 0.1 and error_db.std() < 0.15


def test_any_number_of_threads_gives_the_same_decision(monkeypatch):
    problem, decisions = drop(400, 400), []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        decisions.append(SCHEMES["joint"](replace(problem)))
    assert_valid(problem, decisions[0])
    np.testing.assert_array_equal(decisions[0].power_mw, decisions[1].power_mw)
    np.testing.assert_array_equal(decisions[0].serving, decisions[1].serving)


def test_a_fault_in_a_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    with pytest.raises(ZeroDivisionError):
        threads.in_parts(lambda first, end: 1 / (10 - end), 10, 1)


@pytest.mark.parametrize("east_m", [0, 5e6])
def test_csi_inferred_on_demand_is_that_inferred_at_once(east_m):
    rng, radio = np.random.default_rng(0), Radio()
    sites_m = rng.uniform([east_m, 0, 10], [east_m + 900, 900, 40], (9, 3))
    orus = replace(Orus.at(sites_m), bearing_deg=rng.uniform(0, 360, 9))
    position_m = rng.uniform([east_m, 0, 5], [east_m + 900, 900, 150], (30, 3))
    plain = infer_csi(orus, position_m, radio)
    lazy = InferredCsi(
        orus, position_m, radio, model_gains(orus, position_m, radio)[0], plain.std_db
    )
    uav = rng.integers(30, size=(4, 9))
    np.testing.assert_allclose(lazy.sine(), plain.sine(), atol=1e-3)
    for name, expected in vars(plain.of_uavs(uav)).items():
        np.testing.assert_allclose(getattr(lazy.of_uavs(uav), name), expected, 2e-3, 2e-3)
        np.testing.assert_allclose(getattr(lazy, name), getattr(plain, name), 2e-3, 0.02)


def test_the_cache_notices_a_change_in_a_file_that_kernels_share(tmp_path):
    copy, root = tmp_path / "aerocell", Path(numerics.__file__).parents[1]
    for name in ("numerics", "radio"):
        shutil.copytree(root / name, copy / name, ignore=shutil.ignore_patterns("__py*"))
    (tmp_path / "kernel.py").write_text(
        "from aerocell.numerics import algebra, jit\n"
        "@jit.compiled\n"
        "def usual(): return algebra.USUAL_ANTENNAS\n"
        "print(usual(), len(usual.stats.cache_hits))\n"
    )

    def run():
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, tmp_path / "kernel.py"], env=environment)

    assert (run(), run()) == (b"4 0\n", b"4 1\n")
    with (copy / "numerics/algebra.py").open("a") as file:
        file.write("USUAL_ANTENNAS = 5\n")
    assert run() == b"5 0\n"


@pytest.mark.parametrize(("k_factor", "most_db"), [(1e6, 0.02), (10, 1), (0, 2)])
def test_mean_field_scores_are_near_the_sampled_ones(k_factor, most_db):
    problem = drop(30, 8)
    problem = replace(problem, csi=replace(problem.csi, k_factor=np.full((30, 8), k_factor)))
    power_mw = np.random.default_rng(0).uniform(0.1, 2, 30)
    exact = replace(fidelity_of(problem).of_every_link(), samples=2048)
    uplink = replace(problem.uplink(np.arange(30), exact), pilot_energy=np.full(30, 1e6))
    sampled = uplink.moments(power_mw, np.ones((30, 8), bool)).solo_sinr
    ours = mean_field_sinr(
        problem.channel, Candidates.everyone(8, np.zeros(30, int)), None, power_mw
    )
    assert np.sqrt(np.mean((10 * np.log10(ours / sampled)) ** 2)) < most_db


@given(st.integers(0, 1000), st.integers(1, 40), st.integers(1, 40))
def test_mean_gains_are_those_of_one_deviation_up_or_down(seed, uavs, orus):
    rng = np.random.default_rng(seed)
    gain_db, std_db = rng.uniform(-230, 0, (uavs, orus)), rng.uniform(0, 20, (uavs, orus))
    level_db, spread_db = np.clip(gain_db + 105, -120, 100), np.minimum(std_db, 15)
    plain = (10 ** ((level_db + spread_db) / 10) + 10 ** ((level_db - spread_db) / 10)) / 2
    np.testing.assert_allclose(mean_gains(gain_db, std_db, -105.0), plain.T, rtol=4e-4)


def test_links_that_are_added_to_a_pass_give_what_one_pass_gives():
    problem = drop(30, 20)  # so few are all sampled
    before, after = (SCHEMES[name](problem) for name in ("ba+fp", "joint"))
    uplink = problem.uplink(after.pilot)
    added = uplink.moments(after.power_mw, before.serving).with_links(after.serving)
    plain = uplink.moments(after.power_mw, after.serving)
    assert (after.serving & ~before.serving).any()
    for ours, theirs in zip(
        *(moments.coupling(after.serving, "lsfd") for moments in (added, plain)), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=2e-3)


def test_a_forked_process_gets_threads_of_its_own():
    script = """
import os, threading
from aerocell.numerics import threads
threads.cores = lambda: 2
both = threading.Barrier(2, timeout=20)
threads.in_parts(lambda first, end: both.wait(), 2, 1)
if os.fork() == 0:
    threads.in_parts(lambda first, end: both.wait(), 2, 1)
    print("met", flush=True)
    os._exit(0)
os.wait()
"""
    assert subprocess.check_output([sys.executable, "-c", script]) == b"met\n"
