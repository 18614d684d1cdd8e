import contextlib
import io
import itertools
import json
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo import read_mission
from aerocell.geo.missions.converting import converted
from aerocell.geo.missions.editing import Edit, edited
from tests.damage import damaged
from tests.processes import ROOT

A, B, C = (46.500, 7.500), (46.501, 7.500), (46.501, 7.502)
PLAN = (ROOT / "examples/missions/valley.plan").read_text()


def read(content, **options):
    return read_mission(
        Source("m", content.encode() if isinstance(content, str) else content), **options
    )


def item(command, place=(0, 0), height=0, frame=3, first=0, second=0):
    return f"0\t{frame}\t{command}\t{first}\t{second}\t0\t0\t{place[0]}\t{place[1]}\t{height}\t1"


def waypoint_file(*items, home=A):
    rows = [item(16, home, 500, frame=0), *items]
    return "QGC WPL 110\n" + "".join(f"{n}\t{row}\n" for n, row in enumerate(rows))


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(f"wpmz/{name.replace('_', '.')}", text)
    return content.getvalue()


def gpx(*elevations):
    points = (
        f'<rtept lat="{a}" lon="{o}"><ele>{e}</ele></rtept>'
        for (a, o), e in zip((A, B, C), elevations, strict=True)
    )
    return f'<gpx xmlns="urn:gpx"><rte>{"".join(points)}</rte></gpx>'


KML = (
    "<kml><Placemark><LineString><altitudeMode>relativeToGround</altitudeMode><coordinates>"
    + " ".join(f"{lon}, {lat},40" for lat, lon in (A, B, C))
    + "</coordinates></LineString></Placemark></kml>"
)
WPML = (
    '<kml xmlns:w="urn:wpml"><Folder>'
    + "".join(
        f"<Placemark><Point><coordinates>{lon},{lat}</coordinates></Point><w:index>{n}</w:index>"
        "<w:executeHeight>40</w:executeHeight></Placemark>"
        for n, (lat, lon) in reversed(list(enumerate((A, B, C))))
    )
    + "</Folder></kml>"
)
SAME_FLIGHT = {
    "relative": waypoint_file(*(item(16, p, 40) for p in (A, B, C))),
    "sea level": waypoint_file(*(item(16, p, 540, frame=0) for p in (A, B, C))),
    "mislabelled sea level": waypoint_file(*(item(16, p, 40, frame=0) for p in (A, B, C))),
    "terrain": waypoint_file(*(item(16, p, 40, frame=10) for p in (A, B, C))),
    "gpx": gpx(40, 40, 40),
    "kml": KML,
    "kmz": zipped(doc_kml=KML),
    "wpml": WPML,
    "dji kmz": zipped(template_kml="<kml/>", waylines_wpml=WPML),
    "litchi in feet": "latitude,longitude,altitude(ft)\n"
    + "\n".join(f"{a},{o},131.234" for a, o in (A, B, C)),
}


@pytest.mark.parametrize("form", SAME_FLIGHT)
def test_every_format_gives_the_same_flight(form):
    mission = read(SAME_FLIGHT[form])
    np.testing.assert_allclose(
        [w[:3] for w in mission.waypoints], [(*p, 40) for p in (A, B, C)], atol=1e-3
    )
    assert mission.length_m == pytest.approx(264.7, abs=0.5)
    assert bool(mission.notes) == (form in ("mislabelled sea level", "terrain", "gpx"))


@pytest.mark.parametrize(
    ("name", "waypoints", "length_m", "heights_m"),
    [
        ("corridor.plan", 19, 8378, (50, 50)),
        ("qgroundcontrol_sample.plan", 4, 207, (50, 50)),
        ("qgroundcontrol_sample_with_survey.plan", 8, 134, (50, 50)),
        ("mpmission.txt", 6, 748, (100, 100)),
        ("cmac-foamy-mission-cw.txt", 9, 1746, (0, 60)),
        ("qgc_1_trk.gpx", 11, 412, (18, 18)),
        ("google-earth-mission.kml", 9, 292, (50, 50)),
        ("litchi_waypoints.csv", 52, 1045, (100, 100)),
        ("waylines.wpml", 12, 159, (50, 50)),
    ],
)
def test_real_missions(data, name, waypoints, length_m, heights_m):
    source = Source.read(data / "missions" / name)
    original = read_mission(source)
    for mission in (
        original,
        *(read_mission(converted(source, original, p)) for p in (True, False)),
    ):
        heights = [point.height_m for point in mission.waypoints]
        has_placed_take_off = name == "waylines.wpml" and mission.waypoints[0].fixed
        assert (len(heights) - has_placed_take_off, round(mission.length_m)) == (
            waypoints,
            length_m,
        )
        assert (min(heights), max(heights)) == heights_m


def test_take_off_loiter_speed_and_return_are_flown():
    items = (
        item(22, height=30),
        item(178, first=1, second=5),
        item(16, B, 30),
        item(19, first=20),
        item(20),
    )
    mission = read(waypoint_file(*items))
    track = mission.track(mission.frame)
    assert len(mission.waypoints) == 1
    assert track.duration_s == pytest.approx(10 + 111.2 / 5 + 20 + 111.2 / 5 + 10, abs=0.1)
    np.testing.assert_allclose(track.at(0), track.at(1e6))
    assert track.at(0)[2] == 0


def test_a_jump_repeats_as_often_as_it_says():
    mission = read(
        waypoint_file(
            item(16, A, 40), item(16, B, 40), item(177, first=1, second=2), item(16, C, 40)
        )
    )
    assert [point[:2] for point in mission.route[1:]] == [A, B] * 3 + [C]


def test_an_endless_jump_becomes_a_loop():
    mission = read(waypoint_file(item(16, A, 40), item(16, B, 40), item(177, first=1, second=-1)))
    track = mission.track(mission.frame)
    lap_s = track.duration_s - track.loop_from_s
    assert lap_s == pytest.approx(22.2, abs=0.1)
    np.testing.assert_allclose(track.at(15), track.at(15 + 100 * lap_s), atol=1e-6)


def test_altitudes_above_sea_level_need_a_ground():
    assert [w.height_m for w in read(gpx(800, 860, 800)).waypoints] == [0, 60, 0]
    assert [w.height_m for w in read(gpx(860, 860, 860), ground_m=800).waypoints] == [60] * 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            '{"mission": {"items": [{"type": "ComplexItem", "complexItemType": "StructureScan"}]}}',
            "StructureScan stores no waypoints",
        ),
        (PLAN[:400], "line .* not valid JSON"),
        (PLAN.replace('"command": 16,', "", 1), r"items\[1\]: lacks 'command'"),
        ('{"a":' * 100_000, "nested too deeply"),
        (waypoint_file(), "no waypoints"),
        (waypoint_file(item(16, A, 40)[:-2]), "line 3: .*11 fields"),
        (waypoint_file(item(16, A, 40), item(177, first=9, second=1)), "jumps to item 9"),
        (waypoint_file(item(16, A, 40), item(177, first=1, second=1e9)), "more than 100,000 steps"),
        (waypoint_file(item(16, A, 40, frame=1)), "frame 1"),
        (waypoint_file(item(16, (149.1, -35.3), 40)), "swapped"),
        (
            waypoint_file(item(16, A, 40), item(16, B, 40), item(16, C[::-1], 40)),
            "km from the others",
        ),
        (waypoint_file(item(16, A, 540, frame=0), home=(0, 0)), "--ground"),
        (gpx(860, 860, 860), "--ground"),
        ('<!DOCTYPE k [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><kml>&b;</kml>', "entities"),
        ("<html></html>", "not GPX, KML or WPML"),
    ],
    ids=lambda value: value[:24],
)
def test_a_fault_names_its_cause(content, message):
    with pytest.raises(InputError, match=f"^m: .*{message}"):
        read(content)


def test_adding_a_waypoint_renumbers_jumps_and_keeps_the_altitude_frame():
    text = waypoint_file(
        item(16, A, 540, 0), item(16, B, 540, 0), item(16, C, 540, 0), item(177, first=2, second=1)
    )
    changed = edited(Source("m", text.encode()), read(text), [Edit(2, True, 46.5005, 7.499, 70)])
    rows = [row.split("\t") for row in changed.decode().splitlines()[1:]]
    assert [row[0] for row in rows] == list("012345")
    assert (rows[2][2], rows[2][10], rows[5][4]) == ("0", "570.00", "3")


def test_editing_a_plan_keeps_every_other_item():
    changed = json.loads(edited(Source("m", PLAN.encode()), read(PLAN), [Edit(3, True, *B, 70)]))
    assert changed["mission"]["items"].pop(3)["params"][4:] == [*B, 70]
    assert changed == json.loads(PLAN)


@settings(max_examples=600)
@given(damaged([PLAN, *SAME_FLIGHT.values()]))
def test_a_damaged_mission_gives_a_finite_flight_or_a_message(content):
    with contextlib.suppress(InputError):
        mission = read(content)
        track = mission.track(mission.frame)
        assert np.isfinite(track.at(np.linspace(0, 2 * track.duration_s, 9))).all()


def test_a_kml_of_placemarks_is_flown_from_point_to_point():
    marks = "".join(
        f"<Placemark><Point><altitudeMode>relativeToGround</altitudeMode>"
        f"<coordinates>11.5{n},48.1,{height_m}</coordinates></Point></Placemark>"
        for n, height_m in enumerate((40, 60, 50))
    )
    mission = read(f"<kml><Document>{marks}</Document></kml>")
    assert [waypoint.height_m for waypoint in mission.waypoints] == [40, 60, 50]


def test_a_jump_looks_its_target_up_and_does_not_search_for_it():
    def calls(waypoints):
        rows = [item(16, A, 50)] * waypoints + [
            item(16, B, 50),
            item(177, first=waypoints + 1, second=500),
        ]
        counted = itertools.count()
        sys.settrace(tracer := lambda *_: (next(counted), tracer)[1])
        try:
            read(waypoint_file(*rows))
        finally:
            sys.settrace(None)
        return next(counted)

    assert calls(1000) - calls(10) < 400 * 1000  # a search would add 1,500 lines for each item


@pytest.mark.slow
def test_too_many_items_are_not_blamed_on_jumps():
    with pytest.raises(InputError, match="has 100,001 items, over the limit of 100,000"):
        read(waypoint_file(*[item(16, A, 50)] * 100_000))  # and its home
