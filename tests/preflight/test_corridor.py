"""Sites, capacity, traffic and the report, on routes of a kilometre or two."""

import hashlib
import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from aerocell.ckm import Samples, fit_map, load_map, save_map
from aerocell.ckm.gain_map import ModelMap
from aerocell.ckm.live import LiveMap, gain_map
from aerocell.ckm.surroundings import with_orus
from aerocell.cli.checking import CheckFlags
from aerocell.errors import InputError
from aerocell.geo import read_mission
from aerocell.lockstep.capacity import Trial, capacity
from aerocell.preflight.check import check_mission
from aerocell.preflight.forecast import Forecast
from aerocell.preflight.siting import choose_sites, plan_of
from aerocell.preflight.verdict import as_json, as_text
from aerocell.radio import Orus, Radio
from aerocell.scenario import load_scenario
from aerocell.trace.allowance import with_allowance
from aerocell.world.cityfile import load_city
from tests.cities import ORIGIN, TOWN, waypoints
from tests.processes import cli

FILE = waypoints((0, 0, 80), (1500, 0, 80))
MISSION = read_mission(FILE)


def candidates(seed, count=7, **terms):
    position_m = np.random.default_rng(seed).uniform([-100, -300, 25], [1600, 300, 25], (count, 3))
    return Forecast(ModelMap(Orus.at(position_m), Radio(), ORIGIN), **terms)


@pytest.fixture
def folder(tmp_path):
    lat, lon = ORIGIN.to_geodetic(np.array([[-200.0, 100], [500, -200], [1000, 200], [1700, -100]]))
    rows = zip(("<b>a", "b", "c", "d"), lat, lon, (95, 30, 220, 275), strict=True)
    lines = [f"{name},{a},{o},25,{azimuth},-10" for name, a, o, azimuth in rows]
    (tmp_path / "sites.csv").write_text("\n".join(["id,lat,lon,height_m,azimuth,downtilt", *lines]))
    (tmp_path / "m.waypoints").write_bytes(FILE.content)
    return tmp_path


@pytest.mark.parametrize("seed", range(3))
def test_the_chosen_sites_are_the_fewest_of_all_subsets(seed):
    forecast = candidates(seed, se_min=4)
    plan = choose_sites([MISSION], forecast, tilts_deg=())
    fewer = itertools.combinations(range(7), len(plan.orus) - 1)
    assert (plan.holds, len(plan.orus) > 1) == (True, True)
    assert not any(
        plan_of(forecast.network.orus[np.array(each)], [MISSION], forecast, False).holds
        for each in fewer
    )


def test_aimed_antennas_need_fewer_sites_and_none_can_be_left_out():
    forecast = candidates(0, 20, se_min=7)
    aimed, plain = (choose_sites([MISSION], forecast, **way) for way in ({}, {"tilts_deg": ()}))
    assert aimed.holds
    assert 1 < len(aimed.orus) < len(plain.orus)
    for others in itertools.combinations(range(len(aimed.orus)), len(aimed.orus) - 1):
        assert not plan_of(aimed.orus[np.array(others)], [MISSION], forecast, False).holds


def test_with_any_one_site_down_the_lifeline_holds():
    forecast = candidates(0, se_min=0.5, se_lifeline=0.4)
    one, spare = (choose_sites([MISSION], forecast, survives) for survives in (False, True))
    lost_m = [
        max(each["under_lifeline_m"] for each in as_json(p.checks[0])["site_loss"])
        for p in (one, spare)
    ]
    assert (lost_m[0] > 0, lost_m[1]) == (True, 0)


def test_a_traced_maps_antennas_turn_as_the_emulators_do_and_a_moved_site_is_refused(tmp_path):
    city = load_city(TOWN / "town.npz")
    save_map(
        LiveMap.from_trace(with_allowance(city, "sector"), Radio(), {}).channel_map,
        tmp_path / "a.map",
    )
    up = replace(city.orus, bearing_deg=np.arange(12.0) * 30, tilt_deg=np.full(12, 20.0))
    network, flown_m = gain_map(load_map(tmp_path / "a.map"), None, Radio()), city.position_m[:600]
    true_db, in_sight = city.links(flown_m, up, 1).gain_db, city.los_share[:600] == 1
    before, after = (
        np.abs(each.gains(flown_m)[0] - true_db)[in_sight]
        for each in (network, with_orus(network, up))
    )
    assert np.median(after) < 1 < 5 < np.median(before)
    (tmp_path / "moved.csv").write_text(
        (TOWN / "sites.csv").read_text().replace("7.996056", "7.999")
    )
    with pytest.raises(InputError, match=r"site 'roof-1' is 22\d m from where it was traced"):
        CheckFlags(map=tmp_path / "a.map").read([TOWN / "delivery.plan"], tmp_path / "moved.csv")


def test_overload_and_too_few_sites_are_told_from_what_is_not_known_and_get_no_survey():
    far = Forecast(ModelMap(Orus.at(np.array([[750.0, 3000, 25]])), Radio(), ORIGIN), se_min=2)
    for forecast, cause in (
        (candidates(0, 3, se_min=2, traffic=20), "overload"),
        (far, "too_few_sites"),
    ):
        check = check_mission(MISSION, forecast)
        assert ({each.cause for each in check.stretches}, check.surveys) == ({cause}, [])
        assert "not known" not in as_text(check)
        assert min(each.risk for each in check.stretches) > 1 - forecast.confidence


def test_outside_interference_and_a_greater_confidence_lower_the_forecast():
    usual, noisy, sure = (
        check_mission(MISSION, candidates(0, **terms)).outlook.se
        for terms in ({}, {"interference_db": 20}, {"confidence": 0.999})
    )
    assert np.all(noisy < usual - 2)
    assert np.all(sure < usual)


def test_a_small_log_cannot_support_three_nines():
    flown_m = check_mission(MISSION, candidates(0)).position_m
    survey = {"a": Samples.of(flown_m, np.random.default_rng(0).normal(-80, 1, len(flown_m)))}
    network = gain_map(fit_map(survey, "kriging", frame=ORIGIN), None, Radio())
    assert check_mission(MISSION, Forecast(network)).ok
    assert (
        "cannot support"
        in check_mission(MISSION, Forecast(network, confidence=0.999)).not_understood[0]
    )


@pytest.mark.slow
def test_a_capacity_holds_on_other_seeds_a_quarter_more_does_not_and_traffic_clears_no_more(
    tmp_path,
):
    sites, town_map, patrol = tmp_path / "three.csv", tmp_path / "town.map", TOWN / "patrol.kml"
    header, *rows = (TOWN / "sites.csv").read_text().splitlines()
    aimed = [f"{rows[n]},{azimuth},-20" for n, azimuth in ((0, 60), (3, 320), (5, 100), (7, 280))]
    sites.write_text("\n".join([f"{header},azimuth,downtilt", *aimed]))
    scenario = load_scenario("corridor").changed(
        duration_s=4,
        city=str(TOWN / "town.npz"),
        orus={"sites": str(sites)},
        uavs={"missions": [str(patrol)], "count": 24, "se_min": 2},
    )
    with ThreadPoolExecutor(1) as pool:
        found = capacity(Trial(scenario, 0.99), pool, 1, lambda *_: None)
    other, more = Trial(scenario.changed(seed=50), 0.99), int(np.ceil(1.25 * found.uavs))
    held, overloaded = (
        np.mean([other.fly(n, k).share for k in range(3)]) for n in (found.uavs, more)
    )
    assert held >= 0.99 > overloaded

    traced = with_allowance(load_city(TOWN / "town.npz"))
    save_map(LiveMap.from_trace(traced, Radio(), {}).channel_map, town_map)
    inputs = CheckFlags(map=town_map, se_min=2).read([patrol], sites)
    fleets = (found.uavs // 3, more, 2 * more)
    loads = (
        check_mission(inputs.missions[0], replace(inputs.forecast, traffic=n - 1)).load
        for n in fleets
    )
    assert [load.is_safe.all() for load in loads] == [True, False, False]


@pytest.mark.slow
def test_the_report_stands_alone_and_keeps_text_as_text(folder):
    command = "mission check m.waypoints --sites sites.csv --se-min 6 --json --report r.html"
    found, page = (
        json.loads(cli(*command.split(), cwd=folder).stdout),
        (folder / "r.html").read_text(),
    )
    assert found["inputs"][0]["sha256"] == hashlib.sha256(FILE.content).hexdigest()
    assert found["longest_outage_s"] == pytest.approx(
        max(s["to_m"] - s["from_m"] for s in found["stretches"]) / 10, abs=1
    )
    for text in (
        *found["scope"],
        f"{found['availability']:.2%}",
        found["inputs"][1]["sha256"],
        "&lt;b&gt;a",
        "PX4",
    ):
        assert text in page
    assert ("<b>" in page, "http" in page.split("base64")[0], page.count("src=")) == (
        False,
        False,
        1,
    )
