"""A map that starts from a trace."""

import re
from dataclasses import replace

import numpy as np
import pytest

from aerocell.ckm import Samples, load_map, save_map
from aerocell.ckm.gain_map import ModelMap
from aerocell.ckm.live import LiveMap, gain_map
from aerocell.emulator.world import build_world
from aerocell.fields import oru_specs
from aerocell.files import Source
from aerocell.geo import read_mission
from aerocell.lockstep import Lockstep
from aerocell.oran.o1 import MeasurementReport
from aerocell.preflight.check import check_mission
from aerocell.preflight.forecast import Forecast
from aerocell.radio import Radio
from aerocell.radio.antenna import as_sectors
from aerocell.rapp.node_map import NodeMap
from aerocell.scenario import load_scenario
from aerocell.trace.allowance import with_allowance
from aerocell.world.cityfile import load_city
from tests.cities import TOWN, write_city
from tests.processes import cli

CITY = load_city(TOWN / "town.npz")
TRACED = LiveMap.from_trace(with_allowance(CITY, "isotropic"), Radio(), {})
FLOWN_M = CITY.position_m[: len(CITY.track)]


def true_db(position_m, orus=CITY.orus):
    return CITY.links(position_m, orus, 1).gain_db


def rmse(network, position_m, orus=CITY.orus):
    return np.sqrt(np.mean((network.gains(position_m)[0] - true_db(position_m, orus)) ** 2))


def test_it_knows_the_shadows_that_the_model_cannot_and_never_claims_to_be_exact():
    assert rmse(TRACED, FLOWN_M) < 0.4 * rmse(ModelMap(CITY.orus, Radio()), FLOWN_M)
    std_db, share = TRACED.gains(FLOWN_M)[1], CITY.los_share[: len(FLOWN_M)]
    assert std_db.min() > 2.5
    assert np.median(std_db[np.abs(share - 0.5) < 0.2]) > 2 * np.median(std_db[share == 1])


def test_away_from_what_was_traced_it_says_that_it_does_not_know():
    assert TRACED.gains(FLOWN_M[::50] + np.array([0, 0, 200]))[1].min() > 6


def test_a_check_says_how_much_of_a_route_was_not_traced():
    mission = read_mission(Source.read(TOWN / "delivery.plan"))
    lifted = replace(mission, route=tuple(p._replace(height_m=290) for p in mission.route))
    on, off = (" ".join(check_mission(m, Forecast(TRACED)).assumed) for m in (mission, lifted))
    assert "not traced" not in on
    assert re.search(r"1,[012]\d\d m of the route were not traced", off)


def test_the_rapp_says_how_many_orus_its_trace_lacks(caplog):
    moved_m = CITY.orus.position_m.copy()
    moved_m[:2, 0] += 200
    for position_m in CITY.orus.position_m, moved_m:
        orus = oru_specs(replace(CITY.orus, position_m=position_m))
        NodeMap.first_seen(MeasurementReport(node_id="du", time_s=0, orus=orus, uavs=[]), TRACED)
    (warning,) = caplog.messages
    assert f"for 2 of the node's {len(moved_m)}" in warning


def test_measurements_on_one_route_correct_it_for_the_antennas_on_another():
    measured_m, other_m = CITY.tracks_m()
    gain_db = true_db(measured_m[::5], as_sectors(CITY.orus))
    survey = {oru: Samples.of(measured_m[::5], gain_db[:, l]) for l, oru in enumerate(CITY.oru_ids)}
    corrected = TRACED.learn(survey)
    assert rmse(corrected, other_m, as_sectors(CITY.orus)) < 0.7 * rmse(
        TRACED, other_m, as_sectors(CITY.orus)
    )


def test_it_survives_its_file_with_its_buildings_and_goes_on_learning(tmp_path):
    learnt = TRACED.learn({"roof-1": Samples.of(FLOWN_M[:40], np.full(40, -99.0))})
    save_map(learnt.channel_map, tmp_path / "a.map")
    loaded = gain_map(load_map(tmp_path / "a.map"), None, Radio())
    np.testing.assert_allclose(loaded.gains(FLOWN_M[::9]), learnt.gains(FLOWN_M[::9]), atol=1e-3)
    assert loaded.traced.buildings.top_m == pytest.approx(CITY.buildings.top_m)
    assert loaded.learn({}).traced is not None


def test_an_oru_that_has_moved_is_not_given_the_trace_of_its_old_place():
    moved_m = CITY.oru_position_m + np.outer(np.arange(12) == 3, [80, 0, 0])
    columns = TRACED.traced.columns(replace(CITY.orus, position_m=moved_m))
    assert columns.tolist() == [0, 1, 2, -1, *range(4, 12)]


def test_a_flight_starts_better_on_it_than_on_an_empty_map():
    one_band = load_scenario("city").changed(flaws="none", uavs={"count": 40}, max_subbands=1)
    world = build_world(one_band)

    def least_se(loop):
        return np.mean([period.se.min() for period in loop.fly(2)][3:])

    no_map = Lockstep(world)
    no_map.learn = lambda reports: None
    traced = least_se(Lockstep(world, base=TRACED))
    assert traced > 1.05 * least_se(no_map)
    assert traced > 1.03 * least_se(Lockstep(world))


def test_map_fit_corrects_a_city_by_a_log_of_rsrp(tmp_path):
    lat, lon = CITY.frame.to_geodetic(FLOWN_M[::4])
    rsrp_dbm = true_db(FLOWN_M[::4])[:, 0] - 9 + 15
    rows = zip(lat, lon, FLOWN_M[::4, 2], rsrp_dbm, strict=True)
    text = "".join(f"{a},{o},{h},roof-1,{level:.1f}\n" for a, o, h, level in rows)
    (tmp_path / "log.csv").write_text("lat,lon,alt_m,cell,rsrp\n" + text)
    command = "map", "fit", TOWN / "town.npz", "log.csv", "--out", "a.map"
    assert "needs --reference-dbm" in cli(*command, cwd=tmp_path).stderr
    assert cli(*command, "--reference-dbm", 15, cwd=tmp_path).returncode == 0
    error_db = load_map(tmp_path / "a.map").predict("roof-1", FLOWN_M)[0] - true_db(FLOWN_M)[:, 0]
    assert np.median(error_db) == pytest.approx(-9, abs=1)


def test_a_city_with_no_buildings_and_no_origin_makes_a_map_too(tmp_path):
    assert cli("map", "fit", write_city(tmp_path), "--out", tmp_path / "a.map").returncode == 0
    places_m = np.array([[-40.0, -20, 70], [0, -20, 70], [40, -20, 70]])
    level_db, std_db = load_map(tmp_path / "a.map").predict("ru-1", places_m)
    assert level_db[0] > level_db[2] + 35
    assert std_db[1] > 2 * std_db[0]
