from dataclasses import replace

import numpy as np
import pytest
import shapely

from aerocell.ckm.gain_map import ModelMap
from aerocell.errors import InputError
from aerocell.geo import LocalFrame, read_mission
from aerocell.geo.track import along
from aerocell.preflight.check import Surroundings, check_mission
from aerocell.preflight.forecast import Forecast
from aerocell.preflight.lattice import Bounds
from aerocell.preflight.reroute import reroute
from aerocell.preflight.verdict import as_json, as_text
from aerocell.radio import Orus, Radio
from tests.cities import ORIGIN, TOWN, building, footprints, waypoints

FILE = waypoints((-300, 0, 40), (300, 0, 40))
MISSION = read_mission(FILE)
NEAR = Forecast(ModelMap(Orus.at(np.array([[0.0, 200, 25]])), Radio(), ORIGIN), se_min=0.01)


def gap_m(check, buildings):
    """The least distance from a building, sideways or upward."""
    route_m = along(check.mission.track(ORIGIN).position_m, 0.5, 10**4)[1]
    flat_m = shapely.distance(shapely.points(route_m[:, None, :2]), buildings.footprint)
    return np.maximum(flat_m, route_m[:, 2:] - buildings.top_m).min()


def test_a_route_through_even_a_thin_wall_fails_its_check():
    verdict = as_json(
        check_mission(MISSION, NEAR, Surroundings(footprints(building(2, -9, 2.2, 9, height=45))))
    )
    (strike,) = verdict["through_buildings"]
    assert (verdict["ok"], verdict["stretches"], strike["roof_m"]) == (False, [], 45)
    assert strike["from_m"] == pytest.approx(302, abs=1.5)
    assert check_mission(
        MISSION, NEAR, Surroundings(footprints(building(2, -9, 2.2, 9, height=39)))
    ).ok


def test_a_take_off_from_a_roof_is_a_stated_assumption_and_no_strike():
    mission = read_mission(TOWN / "delivery.plan")
    pad = replace(
        footprints(building(-5, -5, 5, 5, height=12)), frame=LocalFrame(*mission.route[0][:2])
    )
    network = replace(NEAR.network, frame=mission.frame)
    check = check_mission(mission, replace(NEAR, network=network), Surroundings(pad))
    assert not check.strikes
    assert "takes off or lands on a building of 12 m" in check.assumed[-1]


def test_buildings_of_another_place_are_refused():
    elsewhere = replace(footprints(building(0, 0, 9, 9)), frame=LocalFrame(7.5, 46.5))
    with pytest.raises(InputError, match=r"no building is near it; .* longitude first"):
        check_mission(MISSION, NEAR, Surroundings(elsewhere))


@pytest.mark.parametrize(
    ("obstacle", "goes_over"),
    [
        (building(-20, -15, 20, 15, height=200), False),
        (building(-5, -400, 5, 400, height=50), True),
    ],
)
def test_rerouting_goes_around_a_tower_and_over_a_wall_with_clearance(obstacle, goes_over):
    buildings = footprints(obstacle)
    _, before, after, _ = reroute(
        FILE, MISSION, NEAR, Bounds(clearance_m=15), Surroundings(buildings)
    )
    assert (bool(before.strikes), after.ok) == (True, True)
    assert gap_m(after, buildings) >= 14.5
    assert (after.position_m[:, 2].max() >= 1.2 * 50 + 15) == goes_over


def test_rerouting_for_the_floor_does_not_move_into_a_building():
    floor = NEAR.at(np.array([[300.0, 60, 110]])).se[0]
    file, bounds = waypoints((-300, 0, 110), (300, 0, 110)), Bounds(150, 110, 110)
    forecast, tower = (
        replace(NEAR, se_min=floor),
        footprints(building(250, 30, 330, 130, height=200)),
    )
    blind = reroute(file, read_mission(file), forecast, bounds).after
    seeing = reroute(file, read_mission(file), forecast, bounds, Surroundings(tower)).after
    assert gap_m(blind, tower) == 0
    assert gap_m(seeing, tower) >= 9.5


def test_where_there_is_no_way_past_the_route_stays_as_it_is_and_fails():
    wall = footprints(building(-5, -400, 5, 400, height=150))
    changed, _, after, _ = reroute(FILE, MISSION, NEAR, Bounds(), Surroundings(wall))
    assert (changed.content, after.ok) == (FILE.content, False)


def test_no_survey_is_sent_through_a_building_and_a_check_with_none_says_so():
    unsure = replace(NEAR, se_min=NEAR.at(np.array([[0.0, 0, 40]])).se[0] + 1)
    check = check_mission(
        MISSION, unsure, Surroundings(footprints(building(-10, -9, 10, 9, height=45)))
    )
    before, after = check.surveys
    assert (before.to_m < 285, after.from_m > 315) == (True, True)
    assert "Not checked: buildings, as" not in as_text(check)
    assert "Not checked: buildings, as" in as_text(check_mission(MISSION, unsure))
