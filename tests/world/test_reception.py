"""Sub-bands and the flaw `hardware`, against the plain receiver on a network made by hand."""

from dataclasses import replace

import numpy as np
import pytest

from aerocell.radio import Channel, Fading, Radio
from aerocell.rrm import SCHEMES
from aerocell.rrm.joint import Joint
from aerocell.world.flaws import IDEAL, hardware_of
from aerocell.world.reception import receive
from aerocell.world.truth import TrueLinks
from tests.networks import delivered_se, drop, of_uavs

REAL = hardware_of(["hardware"])


def received(problem, decision, hardware=IDEAL, **links):
    fading = Fading.draw(np.random.default_rng(0), 512, len(decision.se), problem.radio)
    truth = TrueLinks(problem.csi, **links)
    return receive(truth, decision, problem.radio, problem.demands.p_max_mw, fading, hardware)


@pytest.mark.parametrize(("subbands", "needed_db"), [(1, 0.3), (2, 5.2), (4, 12.4)])
def test_a_floor_of_one_needs_more_sinr_in_more_sub_bands(subbands, needed_db):
    sinr = Radio().required_sinr(1.0, subbands)
    assert 10 * np.log10(sinr) == pytest.approx(needed_db, abs=0.06)


@pytest.mark.parametrize("combining", ["lsfd", "central"])
def test_a_sub_band_is_a_network_of_its_own_on_a_narrower_carrier(combining):
    problem = drop(24, 8, combining=combining, max_subbands=3)
    decision = Joint(subbands=3)(problem)
    own = np.flatnonzero(decision.subband == 1)
    alone = replace(of_uavs(problem, own), radio=Radio(bandwidth_mhz=20 / 3))
    parts = {name: getattr(decision, name)[own] for name in ("serving", "power_mw", "pilot", "se")}
    narrow = replace(decision, subbands=1, subband=None, **parts)
    expected = delivered_se(alone, narrow, 2048) / 3
    assert delivered_se(problem, decision, 2048)[own] == pytest.approx(expected, rel=0.03)


def test_a_uav_leaks_a_thousandth_into_each_other_sub_band():
    problem = drop(6, 4, max_subbands=3)
    decision = Joint(subbands=3)(problem)
    heard = decision.power_mw @ 10 ** ((problem.csi.gain_db - problem.radio.noise_dbm) / 10)
    rise_db = received(problem, decision, REAL).noise_rise_db
    assert 10 ** (rise_db / 10) == pytest.approx(1 + 2e-3 * heard, rel=1e-4)
    assert received(problem, decision).noise_rise_db == pytest.approx(0, abs=1e-9)


def test_distortion_adds_to_the_inverse_sinr():
    problem = drop(2, 30, combining="central")
    decision = SCHEMES["joint"](problem)
    ideal = received(problem, decision).sinr
    distorted = received(problem, decision, IDEAL._replace(distortion=REAL.distortion)).sinr
    assert 1 / distorted - 1 / ideal == pytest.approx(10**-2.5)


def test_a_phase_error_costs_a_line_of_sight_but_none_of_its_power():
    problem = drop(30, 10, combining="central")
    assert REAL.known_share == pytest.approx(np.exp(-(np.radians(10) ** 2)))
    sharp, blurred = (Channel.from_csi(problem.csi, problem.radio, s) for s in (1, 0.9))
    assert blurred.gain == pytest.approx(sharp.gain, rel=1e-4)
    decision = SCHEMES["joint"](problem)
    blurring = IDEAL._replace(known_share=REAL.known_share)
    assert received(problem, decision, blurring).se.mean() < received(problem, decision).se.mean()
