"""Every kind of map, and the CSI that the rApp publishes, answers each link in full."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from aerocell import fields
from aerocell.ckm import Samples, fit_map, load_map, save_map
from aerocell.ckm.gain_map import ModelMap
from aerocell.ckm.kriging import Covariance, krige
from aerocell.ckm.live import LiveMap, gain_map
from aerocell.ckm.neighbours import Neighbours
from aerocell.oran.csi import CsiTracks
from aerocell.oran.o1 import MeasurementReport, Positions
from aerocell.preflight.forecast import Forecast
from aerocell.radio import Orus, Radio, infer_csi
from aerocell.rapp.node_map import NodeMap

LOW_M, HIGH_M = [-300, -300, 40], [3300, 300, 120]


def line_of(orus):
    east_m = np.linspace(0, 3000, orus)
    return Orus.at(np.column_stack([east_m, 80 * (-1) ** np.arange(orus), np.full(orus, 25)]))


def flown(orus, points=300, zone_db=50):
    """A track and its gains: shadowed, and all far down from 1,400 to 1,600 m."""
    flown_m = np.column_stack([np.linspace(0, 3000, points), np.zeros(points), np.full(points, 80)])
    gain_db = infer_csi(orus, flown_m, Radio()).gain_db
    gain_db += 4 * np.sin(flown_m[:, :1] / 30 + np.arange(len(orus)))
    return flown_m, gain_db - zone_db * (np.abs(flown_m[:, :1] - 1500) <= 100)


@cache
def maps():
    orus = line_of(30)
    flown_m, gain_db = flown(orus)
    survey = {oru: Samples.of(flown_m, gain_db[:, l]) for l, oru in enumerate(orus.ids[1:], 1)}
    sites_m = dict(zip(orus.ids, orus.position_m, strict=True))
    return {
        "model": ModelMap(orus, Radio()),
        "fitted": gain_map(fit_map(survey, "kriging", sites_m), None, Radio(), orus),
        "live": LiveMap(orus, Radio()).learn(survey),
    }


@pytest.mark.parametrize("kind", ["model", "fitted", "live"])
@settings(max_examples=15)
@given(st.integers(0, 10_000), st.integers(1, 5000))
def test_an_answer_does_not_depend_on_the_rest_of_its_batch(kind, seed, others):
    rng = np.random.default_rng(seed)
    position_m = rng.uniform(LOW_M, HIGH_M, (3 + others // (10 if kind == "fitted" else 1), 3))
    own = rng.choice(len(position_m), 3, replace=False)
    together = np.array(maps()[kind].gains(position_m))[:, own]
    alone = np.concatenate([maps()[kind].gains(position_m[[k]]) for k in own], axis=1)
    np.testing.assert_allclose(together, alone, atol=2e-3)


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from([1, 40, 600, 1400]))
def test_published_csi_is_the_maps_own_answer_in_a_fleet_of_any_size(seed, uavs):
    """Within the steps of its format: 0.01 dB, and 0.1 dB for a deviation."""
    rng, live = np.random.default_rng(seed), maps()["live"]
    position_m = rng.uniform([1200, -30, 60], [1800, 30, 100], (uavs, 3)).tolist()
    fleet = [
        {"id": str(k), "position_m": own_m, "velocity_mps": rng.uniform(-9, 9, 3).tolist()}
        for k, own_m in enumerate(position_m)
    ]
    known = NodeMap("du", live, Positions(time_s=0, uavs=fleet)).with_csi(None)
    published, k = CsiTracks.decode(known.tracks.encode()), rng.integers(uavs)
    gain_db, std_db = live.gains(known.tracks.position_m[k])
    np.testing.assert_allclose(published.gain_db[k], gain_db, atol=0.008)
    np.testing.assert_allclose(published.std_db[k], std_db, atol=0.052)


def test_links_that_a_large_network_does_not_keep_carry_nobody_through_a_dead_zone():
    orus = line_of(400)
    flown_m, gain_db = flown(orus, zone_db=70)
    uavs = [
        {
            "id": str(k),
            "position_m": own_m.tolist(),
            "gain_db": dict(zip(orus.ids, own_db, strict=True)),
        }
        for k, (own_m, own_db) in enumerate(zip(flown_m, gain_db.tolist(), strict=True))
    ]
    report = MeasurementReport(node_id="du", time_s=0, orus=fields.oru_specs(orus), uavs=uavs)
    live = NodeMap.first_seen(report, None).with_reports([report], "0-1").network
    assert sum(map(len, live.survey.values())) < gain_db.size / 5
    inside, outside = np.array([[1500.0, 0, 80]]), np.array([[500.0, 0, 80]])
    assert np.quantile(live.gains(inside)[0] - infer_csi(orus, inside, Radio()).gain_db, 0.99) < -45
    risk = Forecast(live).at(np.vstack([inside, outside])).risk
    assert risk == pytest.approx([1, 0], abs=0.05)


def test_a_live_map_answers_the_same_from_its_file(tmp_path):
    live, position_m = maps()["live"], np.random.default_rng(0).uniform(LOW_M, HIGH_M, (200, 3))
    save_map(live.channel_map, tmp_path / "a.map")
    stored = load_map(tmp_path / "a.map")
    assert stored.is_live and not maps()["fitted"].channel_map.is_live
    loaded = gain_map(replace(stored, labels={}), None, Radio(), live.orus)
    np.testing.assert_allclose(loaded.gains(position_m), live.gains(position_m), atol=5e-3)


@given(st.integers(0, 10_000), st.integers(1, 300), st.sampled_from([20.0, 200.0, 1e4]))
def test_the_sweep_finds_what_a_k_d_tree_finds(seed, rows, reach_m):
    rng = np.random.default_rng(seed)
    rows_m = rng.uniform(0, rng.choice([1, 300, 900], 3), (rows, 3))
    at_m = np.cumsum(rng.normal(0, rng.choice([0.0, 4, 100], (40, 1)), (40, 3)), axis=0)
    found = Neighbours.within(reach_m, 12, rows_m, at_m)
    distance_m, row = cKDTree(rows_m).query(at_m, 12, distance_upper_bound=reach_m)
    fade = (1 - (np.minimum(distance_m, reach_m) / reach_m) ** 2) ** 2
    np.testing.assert_allclose(found.fade, fade, atol=1e-9)
    np.testing.assert_array_equal(found.row[fade > 0], row[fade > 0])


@given(st.integers(0, 10_000), st.integers(1, 32), st.integers(1, 40))
def test_kriging_is_a_gaussian_process_on_the_neighbours(seed, rows, queries):
    rng, c = np.random.default_rng(seed), Covariance(2.0, 60.0, 20.0, 5.0, 90.0, 70.0, 0.8)
    known = Samples(rng.uniform(0, 200, (rows, 3)), rng.normal(0, 5, rows), rng.uniform(1, 9, rows))
    at_m = rng.uniform(0, 200, (queries, 3))

    def covariance(a_m, b_m):
        r, s = (
            np.linalg.norm((a_m[:, None] - b_m) / ranges_m, axis=2)
            for ranges_m in ([60, 60, 20], [90, 90, 70])
        )
        return 4 / (1 + r) ** 2 + 25 / (1 + s**2 / 2) ** 2

    among = covariance(known.position_m, known.position_m) + np.diag(0.64 / np.sqrt(known.count))
    across = covariance(at_m, known.position_m)
    weight = np.linalg.solve(among, across.T).T
    everyone = Neighbours.at_any_distance(np.tile(np.arange(rows), (queries, 1)))
    mean, variance = krige(known, at_m, everyone, c)
    np.testing.assert_allclose(mean, weight @ known.level_db, atol=1e-6)
    np.testing.assert_allclose(variance, 29.64 - np.sum(weight * across, axis=1), atol=1e-6)
