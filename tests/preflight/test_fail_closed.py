"""No guess in the flight's favour: buildings, the ground, airspace, and what a file leaves open."""

import gzip
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aerocell.ckm.gain_map import ModelMap
from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo import read_mission
from aerocell.geo.footprints import read_footprints
from aerocell.geo.missions import qgc
from aerocell.geo.missions.converting import converted
from aerocell.geo.tables.sites import SiteOptions, read_sites
from aerocell.geo.terrain import FLAT
from aerocell.geo.zones import read_zones
from aerocell.preflight.check import Surroundings, check_mission
from aerocell.preflight.forecast import Forecast, SiteDoubts
from aerocell.preflight.lattice import Bounds
from aerocell.preflight.reroute import reroute
from aerocell.preflight.verdict import as_json, as_text
from aerocell.radio import Orus, Radio
from tests.cities import ORIGIN, building, footprints, geojson, waypoints
from tests.damage import damaged
from tests.geo.test_whole_flight import wpml
from tests.hills import ridge, terrain

FILE = waypoints((-300, 0, 40), (300, 0, 40))
NEAR = Forecast(ModelMap(Orus.at(np.array([[0.0, 200, 25]])), Radio(), ORIGIN), se_min=0.0)
BOX, PART = (-20, -20, 20, 20), {"building:part": "yes"}


def checked(file=FILE, ground=FLAT, forecast=NEAR, **around):
    mission = read_mission(file, terrain=ground)
    return check_mission(mission, replace(forecast, terrain=ground), Surroundings(**around))


def verdicts(check):
    return [
        each[:2] for each in check.hazards if each.verdict != "listed" or each.kind == "permission"
    ]


def drawn(kind, feature):
    ring = feature["geometry"]["coordinates"][0]
    return feature | {
        "geometry": {"type": kind, "coordinates": ring if kind == "LineString" else ring[0]}
    }


def degrees(*corners_m):
    return np.column_stack(ORIGIN.to_geodetic(np.array(corners_m, float))).tolist()


def plan(*corners_m, ending=(), fence=(), rally=(), survey=False):
    items = [
        qgc.entry(n, 16, 3, [0, 0, 0, None, *p, 40]) for n, p in enumerate(degrees(*corners_m), 1)
    ]
    if survey:
        own = {"Items": items[1:], "VisualTransectPoints": degrees(*corners_m[1:])}
        items[1:] = [{"type": "ComplexItem", "TransectStyleComplexItem": own}]
    polygons = [
        {"inclusion": is_in, "polygon": degrees((w, s), (e, s), (e, n), (w, n))}
        for is_in, (w, s, e, n) in fence
    ]
    document = {
        "mission": {"items": items + [qgc.entry(9, command, 2, [0] * 7) for command in ending]},
        "geoFence": {"polygons": polygons},
        "rallyPoints": {"points": [degrees(place)[0] for place in rally]},
    }
    return Source("m.plan", json.dumps(document).encode())


def zones(kind="PROHIBITED", box=BOX, **layer):
    feature = building(*box, identifier="Z1", type=kind)
    feature["geometry"]["layer"] = {
        "lower": 0,
        "upper": 99999,
        "upperReference": "AGL",
        "uom": "m",
    } | layer
    return geojson(feature)


@pytest.mark.parametrize(
    ("features", "roof_m"),
    [
        (
            [
                building(*BOX, building="church", height=70),
                building(-20, -20, 17, 20, height=22, **PART),
            ],
            70,
        ),
        ([building(*BOX, building="yes", height=70), building(*BOX, height=22, **PART)], 70),
        (
            [
                building(*BOX, building="yes", height=90),
                building(*BOX, height=9, **PART),
                building(-5, -5, 5, 5, **PART),
            ],
            90,
        ),
        ([building(*BOX, min_height=36, num_floors=10)], 68),
        ([building(*BOX, min_height=35, height=10)], 45),
        ([building(*BOX, min_height=15, height=30, sources="[]")], 45),
        (
            [
                building(*BOX, man_made="tower", tourism="attraction", height=90),
                building(0, 90, 9, 99, building="yes"),
            ],
            90,
        ),
        ([drawn("LineString", building(*BOX, height=90, **PART))], 90),
        ([drawn("Point", building(0, 0, 1, 1, man_made="mast", height=55))], 55),
    ],
)
def test_the_tallest_reading_stands(features, roof_m):
    (strike,) = as_json(checked(buildings=footprints(*features)))["through_buildings"]
    assert strike["roof_m"] == roof_m


def test_overtures_podium_does_not_take_its_towers_height():
    parts = [
        building(-20, s, 20, n, building_id="a", height=h)
        for s, n, h in ((-20, 30, 12), (30, 60, 90))
    ]
    assert checked(buildings=footprints(building(-20, -20, 20, 60, height=90), *parts)).ok


def test_a_guessed_height_stops_a_pass_only_where_it_can_matter():
    source = geojson(building(*BOX, building="yes"))
    low = checked(buildings=read_footprints(source))
    assert (low.ok, verdicts(low)) == (False, [("building", "not_known")])
    assert "--building-height" in as_text(low)
    assert checked(buildings=read_footprints(source, unknown_m=12)).ok
    high = checked(waypoints((-300, 0, 110), (300, 0, 110)), buildings=read_footprints(source))
    aside = checked(buildings=footprints(building(0, 30, 9, 50, building="yes")))
    for check in (high, aside):
        assert (check.ok, "neither a height" in check.assumed[0]) == (True, True)


def test_a_height_under_another_key_is_named_with_a_flag_that_works():
    tower = building(*BOX, HeightRoof="295.3")
    with pytest.raises(InputError, match="--height-key heightroof, heightroof:ft"):
        footprints(tower)
    assert checked(buildings=read_footprints(geojson(tower), "HeightRoof:ft")).strikes[
        0
    ].roof_m == pytest.approx(90, abs=0.1)
    found = as_json(checked(buildings=footprints(tower, *[building(0, 50, 9, 59, height=5)] * 2)))
    assert (found["ok"], "--height-key heightroof" in found["unread"][0]) == (False, True)


def test_metres_that_the_footprints_do_not_reach_are_named():
    found = as_json(checked(buildings=footprints(building(100, 20, 320, 40, height=5))))
    assert (found["ok"], found["buildings_checked"]) == (True, False)
    assert "footprints from 0 to 30" in found["not_checked"][-1]
    assert any("radio shadows" in item for item in found["not_checked"])


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (gzip.compress(b"a,b"), "unpack"),
        (b"SQLite format 3\0", "ogr2ogr"),
        (b"id,wkt", "ogr2ogr"),
        (zones().content, "--zones"),
    ],
    ids=range(4),
)
def test_another_kind_of_file_is_refused_with_advice(content, advice):
    with pytest.raises(InputError, match=advice):
        read_footprints(Source("a", content))


def test_the_ground_fails_a_route_in_it_or_near_it_and_is_named_if_it_is_not_given():
    for height_m, words in (
        (150, "under the ground"),
        (30, "clears the ground"),
        (20, "It passes"),
    ):
        assert words in as_text(checked(ground=terrain(lambda e, n, m=height_m: ridge(e, n, m))))
    assert any(item.startswith("terrain") for item in as_json(checked())["not_checked"])


def test_a_take_off_and_a_landing_are_not_too_near_the_ground():
    ground = terrain(lambda east, north: np.clip(400 - north / 9, 0, 900) + 0 * east)
    assert checked(Source("m", wpml("goHome").encode()), ground).ok


def test_a_void_is_not_known_until_it_is_stated():
    def holed(east, north):
        return np.where(np.hypot(east, north) < 100, np.nan, 400)

    assert verdicts(checked(ground=terrain(holed))) == [("ground", "not_known")]
    assert checked(ground=terrain(holed, void_m=400)).ok
    assert checked(waypoints((-300, 400, 40), (300, 400, 40)), terrain(holed)).ok


@pytest.mark.parametrize("frame", [0, 3])
def test_rerouting_climbs_over_a_hill(frame):
    ground, up = terrain(lambda e, n: ridge(e, n, 140, 0, 500)), 460 if frame == 0 else 60
    lines = [f"{n} 0 {frame} 16 0 0 0 0 46.5 {lon} {up} 1" for n, lon in ((1, 7.488), (2, 7.512))]
    file = Source("m", "\n".join(["QGC WPL 110", *lines]).encode())
    found = reroute(
        file, read_mission(file, terrain=ground), replace(NEAR, terrain=ground), Bounds()
    )
    assert (found.before.ok, found.after.ok) == (False, True)
    assert 15 < found.after.position_m[:, 2].min() < found.after.position_m[:, 2].max() < 135


@pytest.mark.parametrize(
    ("options", "found"),
    [
        ({}, [("zone", "fails")]),
        ({"kind": "REQ_AUTHORIZATION"}, [("permission", "listed")]),
        ({"kind": "NO_RESTRICTION"}, []),
        ({"kind": "SOMETHING_NEW"}, [("zone", "fails")]),
        ({"lower": 50}, []),
        ({"lower": 100, "uom": "ft"}, [("zone", "fails")]),
        ({"upper": 100, "uom": "ft"}, []),
        ({"upper": 430, "upperReference": "AMSL"}, [("zone", "not_known")]),
    ],
)
def test_a_zone_counts_by_its_kind_and_its_limits(options, found):
    check = checked(zones=read_zones(zones(**options), ORIGIN)[0])
    assert (verdicts(check), check.ok) == (found, all(v == "listed" for _, v in found))


def test_a_limit_above_sea_level_is_settled_by_the_terrain():
    for upper, is_ok in ((430, True), (450, False)):
        volumes, _ = read_zones(zones(upper=upper, upperReference="AMSL"), ORIGIN)
        assert checked(ground=terrain(lambda e, n: 400 + 0 * e), zones=volumes).ok == is_ok


ED_269 = json.dumps(
    {
        "UASZoneList": [
            {
                "identifier": "C",
                "type": "COMMON",
                "restriction": "PROHIBITED",
                "geometry": [
                    {
                        "uomDimensions": "FT",
                        "lowerLimit": "100",
                        "upperLimit": None,
                        "horizontalProjection": {
                            "type": "Circle",
                            "center": [7.5, 46.5],
                            "radius": 50,
                        },
                    }
                ],
            }
        ]
    }
).encode()


def test_ed_269_has_circles_and_limits_as_text():
    volumes, account = read_zones(Source("z", ED_269), ORIGIN)
    (hazard,) = checked(zones=volumes).hazards
    assert account.guessed == ["z: zone C is in feet, but its radius is taken as metres"]
    assert (hazard.from_m, hazard.to_m) == pytest.approx((250, 350), abs=2)


def test_real_zones_are_read_whole(data):
    counts = [
        len(read_zones(Source.read(path), ORIGIN)[0]) for path in sorted(data.glob("zones/*.json"))
    ]
    assert counts == [3, 1, 3]


@given(damaged([ED_269, zones().content]))
def test_damaged_zones_give_zones_or_one_line(content):
    try:
        outcome = all(each.area.is_valid for each in read_zones(Source("z", content), ORIGIN)[0])
    except InputError as error:
        outcome = "\n" not in str(error)
    assert outcome


@pytest.mark.parametrize("kind", ["PROHIBITED", "REQ_AUTHORIZATION"])
def test_rerouting_keeps_out_of_a_zone_or_names_it(kind):
    def past(box):
        around = Surroundings(zones=read_zones(zones(kind, box), ORIGIN)[0])
        return reroute(FILE, read_mission(FILE), NEAR, Bounds(), around)

    around, blocked = past((-40, -60, 40, 60)), past((-40, -900, 40, 900))
    assert (around.is_failing, around.after.hazards) == (False, [])
    assert (blocked.is_failing, "zone Z1" in str(blocked)) == (True, True)


def test_a_plans_own_fence_counts():
    ends = (-300, 0), (300, 0)
    fenced = plan(*ends, fence=[(False, BOX)])
    assert verdicts(checked(fenced)) == [("fence", "fails")]
    assert reroute(fenced, read_mission(fenced), NEAR, Bounds()).after.ok
    two = plan(*ends, fence=[(True, (-400, -99, 9, 99)), (True, (-9, -99, 400, 99))])
    assert "only where they overlap" in str(reroute(two, read_mission(two), NEAR, Bounds()))
    assert checked(two, fence_is_union=True).ok


def test_a_return_to_a_rally_point_and_a_flight_with_no_heights_are_checked_too():
    tower = footprints(building(280, 100, 320, 130, height=120))
    file = plan((-300, 0), (300, 0), ending=[20], rally=[(300, 300), (-900, 0)])
    assert "rally point 1" in str(checked(file, buildings=tower).hazards[-1])
    assert checked(file).ok
    line, shed = (
        Source("m", b"lat,lon\n46.5,7.499\n46.5,7.501"),
        footprints(building(*BOX, height=30)),
    )
    assert verdicts(checked(line, buildings=shed)) == [("alternative", "not_known")]
    assert check_mission(read_mission(line, 50), NEAR, Surroundings(shed)).ok


def test_a_rerouted_survey_is_drawn_as_it_is_flown_and_said_to_have_changed():
    file = plan((-330, 0), (-300, 0), (300, 0), (300, 90), (-300, 90), survey=True)
    around = Surroundings(footprints(building(*BOX, height=150)))
    found = reroute(file, read_mission(file), NEAR, Bounds(), around)
    survey = json.loads(found.file.content)["mission"]["items"][-1]["TransectStyleComplexItem"]
    assert survey["VisualTransectPoints"] == [each["params"][4:6] for each in survey["Items"]]
    assert (found.after.ok, "A survey has changed" in str(found)) == (True, True)


def test_written_files_hold_nothing_that_a_ground_station_refuses():
    file = Source("m", wpml("autoLand").encode())
    as_plan, as_rows = (converted(file, read_mission(file), to_plan) for to_plan in (True, False))
    placed = [
        each for each in json.loads(as_plan.content)["mission"]["items"] if each["frame"] == 3
    ]
    assert [each["command"] for each in placed if all(each["params"][4:6])] == [22, 16, 16, 21]
    assert np.isfinite(np.loadtxt(as_rows.text().splitlines()[1:])).all()


def over_a_ridge(lacks, flight_m, tower_m, ridge_m, mast_m, azimuth_deg):
    """The check of a flight past a tower, with a ridge between it and its site."""

    def ground(east, north):
        is_void = {"ridge": np.abs(north - 500) < 250, "route": np.abs(east) < 80}
        return np.where(is_void.get(lacks, False), np.nan, ridge(north, east, ridge_m, 500))

    (lat, lon), blank = degrees((0, 1000))[0], lambda name, value: "" if lacks == name else value
    header = f"id,lat,lon,height_m,{'Richtung' if lacks == 'column' else 'azimuth'}"
    row = f"a,{lat},{lon},{blank('mast', mast_m)},{blank('azimuth', azimuth_deg)}"
    sites = read_sites(Source("s", f"{header}\n{row}".encode()), SiteOptions())
    network = ModelMap(sites.orus(ORIGIN, ""), Radio(), ORIGIN)
    return checked(
        waypoints((-300, 0, flight_m), (300, 0, flight_m)),
        terrain(ground),
        Forecast(network, 1, doubts=SiteDoubts.of(sites), account=sites.account),
        buildings=footprints(building(*BOX, building="yes", height=blank("tower", tower_m))),
    )


@settings(max_examples=20)
@given(
    st.integers(50, 130),
    st.integers(5, 100),
    st.integers(0, 90),
    st.integers(5, 25),
    st.sampled_from([0, 180, 180]),
)
def test_taking_knowledge_away_never_turns_a_failure_into_a_pass(
    flight_m, tower_m, ridge_m, mast_m, azimuth_deg
):
    world = flight_m, tower_m, ridge_m, mast_m, azimuth_deg
    if not over_a_ridge(None, *world).ok:
        for lacks in ("tower", "ridge", "route", "mast", "azimuth", "column"):
            assert not over_a_ridge(lacks, *world).ok, lacks


def test_that_world_can_pass_and_a_guess_that_cannot_matter_is_only_listed():
    for lacks in (None, "tower", "mast"):
        check = over_a_ridge(lacks, 120, 30, 0, 20, 180)
        assert (check.ok, len(check.assumed)) == (True, 1 + bool(lacks))
