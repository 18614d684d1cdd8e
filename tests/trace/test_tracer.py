"""`aerocell trace` on the real Sionna RT, against geometry."""

import ctypes.util
import json

import numpy as np
import pytest

from aerocell.emulator.world import build_world
from aerocell.errors import InputError
from aerocell.scenario import Scenario
from aerocell.trace import tracer
from aerocell.world.cityfile import load_city
from tests.cities import ORIGIN, building, geojson, waypoints
from tests.hills import hgt, ridge
from tests.processes import cli

pytestmark = pytest.mark.slow

# From the site at (0, 0, 20), the wall's face at 100 m hides |east| < 100 at 200 m, up to 80 m.
WALL, SHED = building(-50, 100, 50, 101, height=50), building(300, -20, 320, 20, height="3 m")
BEHIND, CLIMB = [(-160, 200, 40), (160, 200, 40)], [(0, 200, 50), (0, 204, 110)]
THROUGH = [(30, 90, 30), (30, 110, 30)]


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    try:
        tracer.require_tracer()
    except InputError as error:
        pytest.skip(str(error))
    folder = tmp_path_factory.mktemp("wall")
    (folder / "wall.geojson").write_bytes(geojson(WALL, SHED).content)
    lat, lon = ORIGIN.to_geodetic(np.array([[0.0, 0], [310, 0]]))
    (folder / "sites.csv").write_text(
        f"id,lat,lon,height_m\nmast,{lat[0]},{lon[0]},20\nindoors,{lat[1]},{lon[1]},2\n"
    )
    for n, route in enumerate([BEHIND, CLIMB, THROUGH]):
        (folder / f"{n}.waypoints").write_bytes(waypoints(*route).content)
    command = "trace --buildings wall.geojson --sites sites.csv --out wall.npz --band 20 "
    command += "--rays 20000 "
    command += "--min-altitude 40 --max-altitude 55 --mission 0.waypoints 1.waypoints 2.waypoints"
    result = cli(*command.split(), cwd=folder)
    assert result.returncode == 0, result.stderr
    return result, load_city(folder / "wall.npz"), folder


def along(city, track):
    rows = np.flatnonzero(city.track == track)
    return rows, ORIGIN.adopt(city.position_m[rows], city.frame)


def test_the_shadow_of_a_wall_lies_where_geometry_puts_it(traced):
    _, city, _ = traced
    (behind, behind_m), (climb, climb_m) = along(city, 0), along(city, 1)
    for rows, outside_m in [
        (behind, np.abs(behind_m[:, 0]) - 100),
        (climb, climb_m[:, 2] - (20 + 0.3 * climb_m[:, 1])),
    ]:
        sure = np.abs(outside_m) > 1.5
        in_sight = np.isfinite(city.gain_db[rows, 0, 0])
        assert np.array_equal(in_sight[sure], outside_m[sure] > 0)
        assert 0 < in_sight.mean() < 1


def test_in_the_open_the_loss_and_the_direction_are_those_of_free_space(traced):
    _, city, _ = traced
    in_sight = np.isfinite(city.gain_db[..., 0])
    east, north, up = (city.position_m[:, None] - city.oru_position_m)[in_sight].T
    distance_m = np.sqrt(east**2 + north**2 + up**2)
    gain_db, azimuth_deg, elevation_deg = (
        each[in_sight, 0] for each in (city.gain_db, city.azimuth_deg, city.elevation_deg)
    )
    assert gain_db == pytest.approx(-20 * np.log10(4 * np.pi * distance_m * 2.6e9 / 3e8), abs=0.3)
    assert np.cos(np.radians(azimuth_deg) - np.arctan2(east, north)).min() > 0.9999
    assert elevation_deg == pytest.approx(np.degrees(np.arcsin(up / distance_m)), abs=0.3)


def test_deep_in_the_shadow_little_is_heard_and_near_its_top_the_height_is_in_doubt(traced):
    _, city, _ = traced
    (behind, behind_m), (climb, climb_m) = along(city, 0), along(city, 1)
    middle, top = (
        behind[np.abs(behind_m[:, 0]).argmin()],
        climb[np.abs(climb_m[:, 2] - 80).argmin()],
    )
    assert city.gain_db[middle, 0].max() < city.gain_db[behind[0], 0, 0] - 15
    assert city.los_share[middle, 0] < 0.1 < city.los_share[top, 0] < 0.9


def test_it_shows_progress_and_reports_a_route_and_a_site_inside_buildings(traced):
    result, city, _ = traced
    assert "Traced 100%" in result.stderr
    assert "2.waypoints: runs through a building from" in result.stderr
    assert "0.waypoints: runs" not in result.stderr
    assert "site 'indoors' is inside a building at 2 m, and is raised to 5 m" in result.stderr
    assert city.oru_ids == ("mast", "indoors")


def test_the_band_lies_around_the_routes_and_outside_the_buildings(traced):
    _, city, _ = traced
    band_m = city.position_m[len(city.track) :]
    assert set(band_m[:, 2]) == {40, 55}
    assert np.all(band_m[:, 2] > city.buildings.roof_m(band_m, band_m))
    assert city.gap_m(city.frame.adopt(np.array([[100.0, 220, 55]]), ORIGIN))[0] < 15


def test_its_file_makes_a_map_that_finds_the_shadow(traced):
    *_, folder = traced
    assert cli("map", "fit", "wall.npz", "--out", "wall.map", cwd=folder).returncode == 0
    (folder / "mast.csv").write_text("id,lat,lon,height_m\nmast,46.5,7.5,20\n")
    command = "mission check 0.waypoints --map wall.map --sites mast.csv --se-min 9 --json"
    command += " --interference-db 0"
    stretches = json.loads(cli(*command.split(), cwd=folder).stdout)["stretches"]
    (failing,) = (each for each in stretches if each["verdict"] == "will_fail")
    assert (failing["from_m"], failing["to_m"]) == pytest.approx((60, 260), abs=12)


def test_what_is_missing_is_named_with_how_to_install_it(monkeypatch):
    monkeypatch.setenv("DRJIT_LIBLLVM_PATH", "/no/such/libLLVM.so")
    with pytest.raises(InputError, match=r"apt install libllvm19; .* cannot be loaded"):
        tracer.require_tracer()
    monkeypatch.delenv("DRJIT_LIBLLVM_PATH")
    monkeypatch.setattr(tracer, "_find_llvm", lambda: None)
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: None)
    with pytest.raises(InputError, match="apt install libllvm19, or name its library"):
        tracer.require_tracer()
    monkeypatch.setattr(tracer, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'aerocell\[trace\]'"):
        tracer.require_tracer()


def test_a_ridges_shadow_lies_where_geometry_puts_it_in_the_map_and_in_flight(traced):
    """From 20 m up, the crest 150 m up and 600 m away hides what is under 280 m at 1,200 m."""
    *_, folder = traced
    (folder / "N46E007.hgt").write_bytes(hgt(ridge).content)
    (lat,), (lon,) = ORIGIN.to_geodetic(np.array([[-600.0, 0]]))
    (folder / "west.csv").write_text(f"id,lat,lon,height_m\nwest,{lat},{lon},20\n")
    (folder / "up.waypoints").write_bytes(waypoints((600, 0, 200), (600, 9, 298)).content)
    for command in (
        "trace --terrain N46E007.hgt --sites west.csv --mission up.waypoints --out r.npz",
        "map fit r.npz --out r.map",
    ):
        assert (result := cli(*command.split(), cwd=folder)).returncode == 0, result.stderr
    city = load_city(folder / "r.npz")
    over_m = city.position_m[:, 2] - 280
    sure = np.abs(over_m) > 3
    assert np.array_equal(np.isfinite(city.gain_db[sure, 0, 0]), over_m[sure] > 0)

    found = json.loads(
        cli("mission", "check", "up.waypoints", "--map", "r.map", "--json", cwd=folder).stdout
    )
    assert (found["terrain_checked"], found["stretches"][0]["verdict"]) == (True, "will_fail")
    flight = {"missions": [str(folder / "up.waypoints")], "count": 1}
    world = build_world(Scenario(city=str(folder / "r.npz")).changed(uavs=flight))
    low_db, high_db = world.truth(world.slots[0].track.position_m[[0, -1]]).gain_db[:, 0]
    assert low_db < high_db - 20
