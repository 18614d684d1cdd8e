import json
from dataclasses import replace

import numpy as np
import pytest

from aerocell.ckm import Samples, fit_map
from aerocell.ckm.gain_map import ModelMap
from aerocell.ckm.live import LiveMap, gain_map
from aerocell.files import Source
from aerocell.geo import read_mission
from aerocell.geo.missions.model import Zone
from aerocell.geo.tables.sites import read_sites
from aerocell.preflight.check import check_mission
from aerocell.preflight.forecast import Forecast
from aerocell.preflight.lattice import Bounds
from aerocell.preflight.reroute import reroute
from aerocell.preflight.verdict import as_text
from aerocell.radio import Channel, Csi, Fading, Orus, Propagation, Radio, Uplink, infer_csi
from aerocell.rrm import SCHEMES, Demands, Problem
from aerocell.world.propagation import ChannelField
from tests.cities import ORIGIN, waypoints
from tests.processes import ROOT, cli

PLAN, SITES = ROOT / "examples/missions/valley.plan", ROOT / "examples/missions/valley-sites.csv"
MISSION = read_mission(PLAN)
NETWORK = ModelMap(read_sites(Source.read(SITES)).orus(MISSION.frame, ""), Radio(), MISSION.frame)


def lone_se(csi):
    """Of one UAV at full power on all of its links, for each row of the CSI."""
    radio, power_mw, found = Radio(), np.array([10**2.3]), []
    fading = Fading.draw(np.random.default_rng(1), 128, 1, radio)
    for k in range(len(csi.gain_db)):
        channel = Channel.from_csi(Csi(*(own[k : k + 1] for own in vars(csi).values())), radio)
        uplink = Uplink(channel, fading, np.zeros(1, int), radio.tau_p * power_mw)
        found.append(uplink.sinr(power_mw, np.ones(channel.gain.T.shape, bool), "lsfd")[0])
    return radio.spectral_efficiency(found)


@pytest.mark.parametrize(
    ("confidence", "draws", "within"), [(0.5, 2000, 0.07), (0.9, 2000, 0.07), (None, 8000, 0.005)]
)
def test_the_forecast_is_reached_as_often_as_it_says(confidence, draws, within):
    forecast = Forecast(NETWORK, confidence=confidence) if confidence else Forecast(NETWORK)
    position_m, rng = np.array([[0.0, 0, 35]]), np.random.default_rng(0)
    se = lone_se(Propagation().draw(NETWORK.orus, position_m.repeat(draws, 0), Radio(), rng))
    reached = np.mean(se >= forecast.at(position_m).se[0])
    assert reached == pytest.approx(confidence or 0.99, abs=within)


@pytest.mark.slow
def test_on_a_learnt_map_the_default_forecast_is_reached_99_times_in_100():
    reached = []
    for rng in np.random.default_rng(0).spawn(20):
        field = ChannelField(NETWORK.orus, Radio(), Propagation(), rng)
        flown_m, asked_m = (
            rng.uniform([0, -200, 30], [1500, 200, 120], (n, 3)) for n in (3000, 400)
        )
        gain_db = rng.normal(field.at(flown_m).gain_db, 1)
        survey = {oru: Samples.of(flown_m, gain_db[:, l]) for l, oru in enumerate(NETWORK.orus.ids)}
        forecast = Forecast(LiveMap(NETWORK.orus, Radio()).learn(survey)).at(asked_m)
        reached.append(lone_se(field.at(asked_m)) >= forecast.se)
    assert np.mean(reached) >= 0.99


def test_other_traffic_lowers_the_forecast():
    alone, busy = (
        check_mission(MISSION, Forecast(NETWORK, traffic=n)).outlook.median_se for n in (0, 8)
    )
    assert np.all(busy < alone)


def test_rerouting_clears_the_floor_within_its_bounds():
    _, before, after, _ = reroute(
        Source.read(PLAN), MISSION, Forecast(NETWORK), Bounds(30, 35, 110)
    )
    assert before.stretches
    assert not after.stretches
    assert 35 - 1e-6 <= after.position_m[:, 2].min() <= after.position_m[:, 2].max() <= 110
    assert after.length_m < 1.05 * before.length_m


def test_rerouting_goes_sideways_when_it_may_not_climb_but_never_through_the_fence():
    straight = np.array([[46.5, 7.5], [46.5, 7.51]])
    text = "QGC WPL 110\n" + "".join(
        f"{n + 1} 0 3 16 0 0 0 0 {a} {o} 110 1\n" for n, (a, o) in enumerate(straight)
    )
    file = Source("m", text.encode())
    mission = read_mission(file)
    network = ModelMap(Orus.at(np.array([[0.0, 500, 25]])), Radio(), mission.frame)
    floor = Forecast(network).at(np.array([[385.0, 60, 110]])).se[0]
    forecast, bounds = Forecast(network, se_min=floor), Bounds(150, 110, 110)
    after = reroute(file, mission, forecast, bounds).after
    assert not after.stretches
    assert after.position_m[:, 1].max() > 55
    no_fly = Zone(((46.5003, 7.49), (46.51, 7.49), (46.51, 7.52), (46.5003, 7.52)), inclusion=False)
    fenced = reroute(file, replace(mission, fence=(no_fly,)), forecast, bounds).after
    assert fenced.stretches
    assert fenced.position_m[:, 1].max() < 33


@pytest.mark.parametrize("out", ["new.plan", "new.waypoints"])
@pytest.mark.slow
def test_check_fails_then_passes_on_the_rerouted_file(tmp_path, out):
    failed = cli("mission", "check", PLAN, "--sites", SITES, cwd=tmp_path)
    assert (failed.returncode, "fall under the floor" in failed.stdout) == (1, True)
    assert (tmp_path / "valley-check.png").stat().st_size > 10_000
    features = json.loads((tmp_path / "valley-check.geojson").read_text())["features"]
    assert {feature["properties"]["kind"] for feature in features} == {
        "route",
        "under_floor",
        "oru",
    }
    assert features[0]["geometry"]["coordinates"][0] == [7.5, 46.5]
    assert (
        cli("mission", "reroute", PLAN, "--sites", SITES, "--out", out, cwd=tmp_path).returncode
        == 0
    )
    assert cli("mission", "check", out, "--sites", SITES, cwd=tmp_path).returncode == 0


def test_a_check_on_no_network_begins_by_saying_so(tmp_path):
    assert cli("mission", "check", PLAN, cwd=tmp_path).stdout.startswith("THE O-RUS ARE MADE UP")


@pytest.mark.slow
def test_reroute_says_when_there_is_no_route_and_writes_nothing(tmp_path):
    result = cli(
        "mission", "reroute", PLAN, "--sites", SITES, "--se-min", 12, "--out", tmp_path / "new.plan"
    )
    assert (result.returncode, "No route" in result.stdout) == (1, True)
    assert not (tmp_path / "new.plan").exists()


def test_a_stretch_says_whether_it_will_fail_and_a_survey_settles_what_was_not_known():
    field = ChannelField(NETWORK.orus, Radio(), Propagation(), np.random.default_rng(3))
    before = check_mission(MISSION, Forecast(NETWORK))
    (leg,) = before.surveys
    assert {each.verdict for each in before.stretches} == {"not_known"}

    flown_m = before.position_m[leg.points]
    gain_db = np.random.default_rng(0).normal(field.at(flown_m).gain_db, 1)
    survey = {oru: Samples.of(flown_m, gain_db[:, l]) for l, oru in enumerate(NETWORK.orus.ids)}
    fitted = gain_map(fit_map(survey, frame=MISSION.frame), None, Radio(), NETWORK.orus)
    after = check_mission(MISSION, Forecast(fitted))
    assert after.under_floor_m - after.will_fail_m < 0.3 * leg.not_known_m

    links = (field.at(place_m[None]) for place_m in after.position_m)
    se = [SCHEMES["joint"](Problem(Radio(), csi, Demands.alike(1, 0))).se[0] for csi in links]
    fails, verdict = np.array(se) < 1, np.full(len(se), "holds", object)
    for each in after.stretches:
        verdict[each.points] = each.verdict
    assert fails[verdict == "will_fail"].mean() > 0.7
    assert np.mean(verdict[fails] != "holds") > 0.95


def test_no_survey_is_proposed_where_the_map_is_sure_and_the_se_is_just_at_the_floor():
    flown_m = check_mission(MISSION, Forecast(NETWORK)).position_m
    survey = {
        "west-mast": Samples.of(flown_m, np.random.default_rng(0).normal(-110, 0.5, len(flown_m)))
    }
    network = gain_map(fit_map(survey, frame=MISSION.frame), None, Radio())
    floor = np.median(Forecast(network).at(flown_m).median_se)
    check = check_mission(MISSION, Forecast(network, floor - 0.05))
    assert check.under_floor_m > 0.5 * check.length_m
    assert not check.surveys
    assert "too few sites, which no survey mends" in as_text(check)


def test_a_measured_dead_zone_fails_among_many_orus_whatever_else_is_checked():
    east_m = np.linspace(0, 3000, 30)
    orus = Orus.at(np.column_stack([east_m, 80 * (-1) ** np.arange(30), np.full(30, 25)]))
    flown_m = np.column_stack([np.arange(0, 3000.0, 10), np.zeros(300), np.full(300, 80)])
    gain_db = infer_csi(orus, flown_m, Radio()).gain_db
    gain_db[(flown_m[:, 0] >= 1400) & (flown_m[:, 0] <= 1600)] -= 50
    survey = {oru: Samples.of(flown_m, gain_db[:, l]) for l, oru in enumerate(orus.ids)}
    sites_m = dict(zip(orus.ids, orus.position_m, strict=True))
    fitted = fit_map(survey, "kriging", sites_m, frame=ORIGIN)
    forecast = Forecast(gain_map(fitted, None, Radio(), orus))

    whole, inside = (
        check_mission(read_mission(waypoints((west, 0, 80), (east, 0, 80))), forecast)
        for west, east in ((0, 3000), (1450, 1550))
    )
    (failing,) = (each for each in whole.stretches if each.verdict == "will_fail")
    assert (failing.from_m, failing.to_m) == pytest.approx((1400, 1600), abs=15)
    assert inside.will_fail_m == pytest.approx(100, abs=1)
    assert not whole.ok
