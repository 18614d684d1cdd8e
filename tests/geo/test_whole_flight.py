"""A mission is checked from take-off to landing, and written as the flight that it was."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo import read_mission
from aerocell.geo.missions import qgc
from aerocell.geo.missions.converting import converted
from aerocell.geo.missions.editing import Edit, edited
from tests.damage import damaged
from tests.geo.test_missions import KML, A, B, C, gpx, item, read, waypoint_file, zipped
from tests.processes import ROOT, cli

SITES = ROOT / "examples/missions/valley-sites.csv"
AB_M, BC_M = 111.2, 153.5
TAKE_OFF, RETURN = item(22, height=30), item(20)


def flown_m(content, **options):
    mission = read(content, **options)
    return np.linalg.norm(np.diff(mission.track(mission.frame).position_m, axis=0), axis=1).sum()


def heights(content, **options):
    return [round(point.height_m, 1) for point in read(content, **options).waypoints]


def plan(*items, home=(*A, 500), vehicle=2):
    body = {"items": list(items), "plannedHomePosition": list(home), "vehicleType": vehicle}
    return json.dumps({"mission": body})


def point(place, altitude, frame=3, command=16, **shown):
    return qgc.entry(1, command, frame, [0, 0, 0, None, *place, altitude]) | shown


def on_terrain(*ground_m):
    places = zip((A, B, C), ground_m, strict=True)
    return plan(*(point(p, g + 45, 0, AltitudeMode=3, Altitude=45) for p, g in places))


def pattern(kind="vtolLandingPattern", **changes):
    return {
        "type": "ComplexItem",
        "complexItemType": kind,
        "landCoordinate": [*A, 0],
        "landingApproachCoordinate": [*C, 40],
        "loiterRadius": 60,
        "loiterClockwise": False,
    } | changes


def wpml(finish="noAction", mode="relativeToStartPoint", metres=(30, 30), config=""):
    marks = "".join(
        f"<Placemark><Point><coordinates>{lon},{lat}</coordinates></Point><index>{n}</index>"
        f"<executeHeight>{up}</executeHeight></Placemark>"
        for n, ((lat, lon), up) in enumerate(zip((A, B), metres, strict=True))
    )
    return (
        f"<kml><missionConfig><finishAction>{finish}</finishAction>{config}</missionConfig>"
        f"<Folder><executeHeightMode>{mode}</executeHeightMode>{marks}</Folder></kml>"
    )


REFERENCE = f"<takeOffRefPoint>{C[0]},{C[1]},400</takeOffRefPoint>"
RETURN_AT = "<globalRTHHeight>%s</globalRTHHeight>"
SAFE_AT = "<takeOffSecurityHeight>%s</takeOffSecurityHeight>"
STRAIGHT = "<flyToWaylineMode>pointToPoint</flyToWaylineMode>"
CIRCLE = f"0\t3\t18\t3\t0\t400\t0\t{B[0]}\t{B[1]}\t30\t1"
FLIGHTS = {
    "a delivery": (waypoint_file(TAKE_OFF, item(94, B, 30, first=25), RETURN), 110 + 2 * AB_M),
    "a loiter": (waypoint_file(TAKE_OFF, CIRCLE, RETURN), 60 + 800 + 3 * 2 * np.pi * 400),
    "a jump to a tag": (
        waypoint_file(
            item(600, first=5), item(16, A, 30), item(16, B, 30), item(601, first=5, second=1)
        ),
        3 * AB_M,
    ),
    "a new home": (
        waypoint_file(TAKE_OFF, item(16, A, 30), item(179, B, frame=0), RETURN),
        60 + AB_M,
    ),
    "no home row in version 120": (
        f"QGC WPL 120\n0\t{item(16, A, 30)}\n1\t{item(16, B, 30)}",
        AB_M,
    ),
    "from home with no take-off": (plan(point(B, 30), point(C, 30)), AB_M + BC_M),
    "dji goes home": (wpml("goHome"), 60 + 2 * AB_M),
    "dji climbs to go home": (wpml("goHome", config=RETURN_AT % 100), 200 + 2 * AB_M),
    "dji does not descend to go home": (wpml("goHome", config=RETURN_AT % 20), 60 + 2 * AB_M),
    "dji goes home from the ellipsoid": (
        wpml("goHome", "WGS84", (430, 430), REFERENCE + RETURN_AT % 100),
        200 + np.hypot(AB_M, BC_M) + AB_M + BC_M,
    ),
    "dji flies out at its safe height": (
        wpml(config=REFERENCE + SAFE_AT % 80),
        130 + np.hypot(AB_M, BC_M) + AB_M,
    ),
    "dji flies out on a slope": (
        wpml(metres=(320, 320), config=REFERENCE + SAFE_AT % 20 + STRAIGHT),
        20 + np.linalg.norm([AB_M, BC_M, 300]) + AB_M,
    ),
    "dji lands": (wpml("autoLand"), 60 + AB_M),
    "dji goes to its first point": (wpml("gotoFirstWaypoint"), 30 + 2 * AB_M),
    "dji from its take-off point": (wpml(config=REFERENCE), 30 + np.hypot(AB_M, BC_M) + AB_M),
}


@pytest.mark.parametrize("name", FLIGHTS)
def test_every_part_is_flown_and_survives_conversion(name):
    content, length_m = FLIGHTS[name]
    assert flown_m(content) == pytest.approx(length_m, rel=0.005)
    for to_plan in (True, False):
        written = converted(Source("m", content.encode()), read(content), to_plan)
        assert flown_m(written.content) == pytest.approx(length_m, rel=0.005)


def test_only_a_return_height_that_the_file_lacks_is_a_guess():
    returns = (waypoint_file(TAKE_OFF, item(16, B, 30), RETURN), wpml("goHome"))
    others = (wpml("goHome", config=RETURN_AT % 20), wpml("autoLand"))
    assert all(read(content).guesses_return_height for content in returns)
    assert not any(read(content).guesses_return_height for content in others)


def test_a_fixed_wing_glides_down_and_a_vtol_does_not():
    glide, vertical = (
        read(plan(point(B, 40), pattern(kind, useLoiterToAlt=False), vehicle=vehicle)).route[-2]
        for kind, vehicle in (("fwLandingPattern", 1), ("vtolLandingPattern", 20))
    )
    assert (glide[:3], vertical[:3]) == ((*C, 40), (*A, 40))


@pytest.mark.parametrize(
    ("changes", "commands"),
    [
        ({}, [189, 31, 85]),
        ({"useLoiterToAlt": False}, [189, 16, 85]),
        ({"complexItemType": "fwLandingPattern"}, [189, 31, 21]),
    ],
)
def test_a_landing_pattern_is_written_as_qgroundcontrol_sends_it(changes, commands):
    text = plan(point(B, 40), pattern(**changes), vehicle=20)
    written = converted(Source("m", text.encode()), read(text), to_plan=False)
    rows = [fields for _, fields in qgc.waypoint_rows(written.text())][2:]
    assert [int(row[3]) for row in rows] == commands
    assert float(rows[1][5]) == (-60 if commands[1] == 31 else 0)


def test_a_speed_of_minus_two_restores_the_default():
    slow, usual = (item(178, first=1, second=speed) for speed in (1, -2))
    route = read(waypoint_file(slow, item(16, B, 30), usual, item(16, C, 30))).route
    assert [point.speed_mps for point in route[1:]] == [1, 10]


MULTITRACK = (
    "<kml><MultiTrack><altitudeMode>relativeToGround</altitudeMode><Track>"
    "<coord>7.5 46.5 70</coord><coord>7.5 46.501 80</coord></Track></MultiTrack></kml>"
)
LITCHI = f"latitude,longitude,altitude(m)\n{A[0]},{A[1]},840\n{B[0]},{B[1]},850"
NO_HOME = waypoint_file(item(16, B, 840, frame=0)).replace("\t500\t", "\t0\t")
ELLIPSOID = wpml(mode="WGS84", metres=(416, 440))


@pytest.mark.parametrize(
    ("content", "ground_m", "expected", "warning"),
    [
        (on_terrain(500, 620, 700), None, [45] * 3, "follows the terrain"),
        (on_terrain(500, 420, 300), None, [45] * 3, "follows the terrain"),
        (
            zipped(template_kml=wpml(config=REFERENCE), waylines_wpml=ELLIPSOID),
            None,
            [16, 40],
            None,
        ),
        (ELLIPSOID, 400, [16, 40], "ellipsoid"),
        (NO_HOME, 800, [40], None),
        (LITCHI, None, [840, 850], "--ground"),
        (LITCHI, 800, [40, 50], "above sea level"),
        (LITCHI.replace("altitude(m)", "altitude AMSL"), 800, [40, 50], None),
        (waypoint_file(item(16, B, 35), item(16, C, 0)), None, [35, 35], "keep the last"),
        (MULTITRACK, None, [70, 80], None),
        (gpx(9, 9, 9).replace("</rtept>", "</rtept></rte><rte>", 1), 0, [9] * 3, "2 lines"),
    ],
    ids=range(11),
)
def test_heights_follow_their_datum(content, ground_m, expected, warning):
    assert heights(content, ground_m=ground_m) == expected
    notes = " ".join(read(content, ground_m=ground_m).notes)
    assert warning in notes if warning else not notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (NO_HOME, "--ground"),
        (wpml(mode="WGS84", metres=(116, 116)), "ellipsoid.*--ground"),
        (wpml(mode="sideways"), "height mode"),
        (wpml("goHome", config=RETURN_AT % "nan"), "globalRTHHeight: nan is not a height"),
        (KML.replace("LineString", "Polygon"), "an area"),
        (waypoint_file(item(16, A, 40), item(601, first=3, second=1)), "jumps to tag 3"),
    ],
    ids=range(6),
)
def test_what_a_file_cannot_settle_is_refused(content, message):
    with pytest.raises(InputError, match=f"^m: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [(on_terrain(500, 620, 700), "end would be 245 m up, not 45"), (gpx(800, 860, 800), "its end")],
    ids=range(2),
)
def test_a_conversion_that_would_change_the_flight_is_refused(content, message):
    with pytest.raises(InputError, match=f"cannot be written as a waypoint file.*{message}"):
        converted(Source("m", content.encode()), read(content), to_plan=False)


def test_a_waypoint_added_on_a_slope_stays_on_the_slope():
    text, halfway = on_terrain(500, 620, 700), (46.5005, 7.5)
    changed = edited(Source("m", text.encode()), read(text), [Edit(1, True, *halfway, 55)])
    assert json.loads(changed)["mission"]["items"][1]["params"][6] == pytest.approx(
        560 + 55, abs=0.1
    )
    assert heights(changed) == [45, 55, 45, 45]


places = st.tuples(st.floats(46.49, 46.51), st.floats(7.49, 7.51))
items = st.one_of(
    st.builds(item, st.sampled_from([16, 17, 18, 19, 21, 22, 31, 82, 85, 94, 34]), places,
              st.sampled_from([0, 30, 80.5]), st.sampled_from([3, 10]), st.integers(0, 3)),
    st.builds(item, st.sampled_from([20, 22, 93, 178, 189, 206]), first=st.integers(0, 2),
              second=st.integers(-2, 9)),
    st.builds(item, st.just(177), first=st.integers(1, 3), second=st.integers(-1, 2)),
)  # fmt: skip


@settings(max_examples=200)
@given(st.lists(items, min_size=3, max_size=9))
def test_a_mission_written_and_read_back_is_the_same_flight(rows):
    file = Source("m", waypoint_file(item(16, B, 40), *rows).encode())
    original = read_mission(file)
    for to_plan in (True, False):
        file = converted(file, read_mission(file), to_plan)
        assert [p[:5] for p in read_mission(file).route] == [p[:5] for p in original.route]


@settings(max_examples=500)
@given(damaged([*(text for text, _ in FLIGHTS.values()), plan(point(B, 9), pattern()), MULTITRACK]))
def test_damage_gives_a_flight_or_one_line(content):
    try:
        mission = read(content)
        outcome = np.isfinite(mission.track(mission.frame).position_m).all()
        with contextlib.suppress(InputError):
            converted(Source("m", content), mission, to_plan=False)
    except InputError as error:
        outcome = "\n" not in str(error)
    assert outcome


def mission_command(folder, text, command, *flags):
    (folder / "m.txt").write_text(text)
    return cli("mission", command, "m.txt", "--sites", SITES, *flags, cwd=folder)


def test_the_verdict_holds_what_was_not_understood_left_out_or_assumed(tmp_path):
    text = waypoint_file(item(16, A, 40), item(34, B, 40), item(16, C, 0))
    result = mission_command(tmp_path, text, "check", "--se-min", 0, "--json")
    verdict = json.loads(result.stdout)
    assert (result.returncode, verdict["ok"], verdict["stretches"]) == (1, False, [])
    assert "command 34" in verdict["not_understood"][0]
    assert "ends 40 m up" in verdict["not_checked"][1]
    assert "altitude of 0" in verdict["assumed"][0]
    printed = mission_command(tmp_path, text, "check", "--se-min", 0).stdout
    assert "All " not in printed
    assert all(title in printed for title in ("Not understood", "Not checked", "Assumed"))


def test_a_single_place_is_no_flight_to_check(tmp_path):
    result = mission_command(tmp_path, waypoint_file(item(16, A, 40)), "check")
    assert (result.returncode, "no flight to check" in result.stderr) == (2, True)


def test_a_take_off_that_fails_is_reported_apart_and_does_not_block_a_reroute(tmp_path):
    valley = read_mission(ROOT / "examples/missions/valley.plan").waypoints
    legs = (item(16, point[:2], 35) for point in valley[1:])
    text = waypoint_file(item(22, height=110), item(16, A, 110), *legs)
    result = mission_command(tmp_path, text, "reroute", "--out", "new.waypoints")
    assert (result.returncode, "cannot be moved" in result.stdout) == (0, True)
    assert read_mission(tmp_path / "new.waypoints").route[0][:3] == (*A, 0)
