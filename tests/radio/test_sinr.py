import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerocell.radio import Channel, Fading, Radio, Uplink
from aerocell.rrm.power import bg_fppc, max_min_margin
from tests.networks import drop
from tests.radio import reference

GOLDEN = ["book_uplink_a", "book_uplink_b", "book_uplink_d", "rician_uplink_a"]


def uplink_of(channel, radio, pilot, pilot_mw, samples, sampled_uavs=None):
    fading = Fading.draw(np.random.default_rng(1), samples, len(pilot), radio)
    return Uplink(channel, fading, pilot, radio.tau_p * pilot_mw, sampled_uavs)


def load_golden(data, name):
    case = json.loads((data / "golden" / f"{name}.json").read_text())
    given = {key: np.array(value) for key, value in case["inputs"].items()}
    covariance = given["R_real"] + 1j * given["R_imag"]
    mean = (
        np.zeros(covariance.shape[:3]) + given.get("hbar_real", 0) + 1j * given.get("hbar_imag", 0)
    )
    radio = Radio(int(given["N"]), int(given["tau_c"]), int(given["tau_p"]))
    power = np.full(len(mean), float(given["p"]))
    channel = Channel.from_matrices(mean, covariance)
    uplink = uplink_of(channel, radio, given["pilot_index"], power, 20_000)
    return radio, uplink, power, given["D"] > 0, case["outputs"]


@pytest.mark.parametrize("name", GOLDEN)
@pytest.mark.parametrize(("combining", "key"), [("lsfd", "opt_lsfd"), ("sqrt_gain", "sqrt_beta")])
def test_se_agrees_with_published_code(data, name, combining, key):
    radio, uplink, power, serving, outputs = load_golden(data, name)
    se = radio.spectral_efficiency(uplink.sinr(power, serving, combining))
    np.testing.assert_allclose(se, outputs[f"se_lmmse_{key}"], rtol=0.02)


@pytest.mark.parametrize("name", GOLDEN[:3])
@pytest.mark.parametrize(("combining", "key"), [("lsfd", "opt_lsfd"), ("sqrt_gain", "sqrt_beta")])
def test_max_min_se_agrees_with_published_code(data, name, combining, key):
    radio, uplink, p_max, serving, outputs = load_golden(data, name)
    coupling, floors = uplink.moments(p_max, serving).coupling(serving, combining), 0 * p_max
    for power in bg_fppc(coupling, p_max, floors), max_min_margin(coupling, p_max, floors).power_mw:
        se = radio.spectral_efficiency(coupling.sinr(power))
        assert se.min() == pytest.approx(min(outputs["maxmin"][key]["se"]), rel=0.02)


def compare_with_reference(csi, radio, combining):
    rng = np.random.default_rng(2)
    uavs, orus = csi.gain_db.shape
    pilot, pilot_mw = np.arange(uavs) % radio.tau_p, rng.uniform(100, 200, uavs)
    power = rng.uniform(5, 200, uavs)
    serving = (rng.random((uavs, orus)) < 0.7) | np.eye(uavs, orus, dtype=bool)
    serving[:, 0] = True
    statistics = reference.link_statistics(csi, radio)
    expected = reference.sinr(
        *statistics, pilot, radio.tau_p * pilot_mw, power, serving, combining, 12_000, rng
    )
    for channel in Channel.from_csi(csi, radio), Channel.from_matrices(*statistics):
        sinr = uplink_of(channel, radio, pilot, pilot_mw, 8192).sinr(power, serving, combining)
        np.testing.assert_allclose(10 * np.log10(sinr), 10 * np.log10(expected), atol=0.25)


@pytest.mark.parametrize("antennas", [1, 2, 3, 4, 7, 16])
@pytest.mark.parametrize("combining", ["lsfd", "sqrt_gain"])
def test_kernel_agrees_with_float64_reference(antennas, combining):
    radio = Radio(antennas=antennas, tau_p=2)
    csi = drop(5, 3, seed=antennas, side_m=500, radio=radio).csi
    compare_with_reference(replace(csi, k_factor=csi.k_factor / 10), radio, combining)


def test_kernel_agrees_with_reference_beyond_one_vector_of_uavs():
    radio = Radio(tau_p=10)
    compare_with_reference(drop(19, 2, side_m=300, radio=radio).csi, radio, "lsfd")


@pytest.mark.parametrize(("k_factor", "spread_deg"), [(0.0, 8.0), (10.0, 5.0), (1e4, 0.0)])
def test_kernel_agrees_with_reference_on_links_100_db_apart(k_factor, spread_deg):
    radio = Radio(tau_p=3)
    csi = drop(3, 2, side_m=300, radio=radio).csi
    csi = replace(
        csi,
        gain_db=np.array([[-20.0, -120.0], [-120.0, -20.0], [-115.0, -120.0]]),
        k_factor=np.full((3, 2), k_factor),
        spread_deg=np.full((3, 2), spread_deg),
        angle_deg=np.array([[-40.0, 10.0], [5.0, 50.0], [45.0, -30.0]]),
    )
    compare_with_reference(csi, radio, "lsfd")


def test_sampling_only_near_uavs_changes_sinr_little():
    problem = drop(100)
    serving = np.argsort(np.argsort(-problem.csi.gain_db, axis=1), axis=1) < 5
    pilot, power = np.arange(100) % 10, problem.demands.p_max_mw
    dense, sparse = (
        uplink_of(problem.channel, problem.radio, pilot, power, 256, n).sinr(power, serving, "lsfd")
        for n in (None, 24)
    )
    np.testing.assert_allclose(sparse, dense, rtol=0.03)


@given(st.integers(1, 20), st.integers(2, 6), st.integers(1, 6), st.integers(0, 99))
def test_lsfd_is_never_worse_than_other_weights_or_fewer_links(uavs, orus, antennas, seed):
    problem = drop(uavs, orus, seed, radio=Radio(antennas=antennas))
    pilot, power = np.arange(uavs) % 3, problem.demands.p_max_mw
    links = np.ones((uavs, orus), bool)
    moments = problem.uplink(pilot).moments(power, links)
    best = moments.coupling(links, "lsfd").sinr(power) * (1 + 1e-4)
    assert np.all(best >= moments.coupling(links, "sqrt_gain").sinr(power))
    assert np.all(best >= moments.coupling(links & (np.arange(orus) > 0), "lsfd").sinr(power))


def test_solo_sinr_is_the_sinr_of_one_link():
    problem = drop(8, 3)
    pilot, power = np.arange(8) % 3, problem.demands.p_max_mw
    uplink = uplink_of(problem.channel, problem.radio, pilot, power, 4096)
    first_oru = np.zeros((8, 3), bool) | (np.arange(3) == 0)
    ranked = uplink.moments(power, np.zeros((8, 3), bool), rank=True).solo_sinr
    np.testing.assert_allclose(ranked[0], uplink.sinr(power, first_oru, "lsfd"), rtol=1e-2)
