import csv
import gzip
import io
import zipfile

import numpy as np
import pytest
import rasterio
from hypothesis import given
from rasterio.warp import transform

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo import read_mission
from aerocell.geo.elevations import read_terrain
from aerocell.geo.missions.converting import converted
from aerocell.geo.relief import bullington_db, sight
from aerocell.radio import Orus
from tests.cities import ORIGIN, building, footprints
from tests.damage import damaged
from tests.geo.test_whole_flight import wpml
from tests.hills import PLACE, hgt, ridge, terrain

SLOPE = terrain(lambda east, north: np.clip(400 + north / 5, 0, 2000) + 0 * east)


def geotiff(grid, crs, corner, step, tags=(), **options):
    profile = {"height": len(grid), "width": len(grid[0]), "count": 1, "dtype": grid.dtype}
    moved = rasterio.Affine(step, 0, corner[0], 0, -step, corner[1])
    with rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", crs=crs, transform=moved, **profile, **options) as file:
            file.write(grid, 1)
            for name, value in tags:
                setattr(file, name, value)
        return Source("ground.tif", memory.read())


@pytest.mark.parametrize("name", ["b2iseac_rural_land_1km", "b2iseac_rural_land_10km"])
def test_bullington_is_within_a_tenth_of_a_db_of_the_itus_logs(data, name):
    text = (data / f"terrain/{name}.csv").read_text()
    rows = text.split("{Begin of Profile}")[1].split("{End of Profile}")[0].splitlines()[2:]
    km, ground_m, _, cover_m, _ = np.loadtxt(rows, delimiter=",").T
    log = csv.reader((data / f"terrain/{name}_0_log.csv").read_text().splitlines())
    told = {
        row[0].split()[0]: float(row[3]) for row in log if len(row) == 5 and row[3][-1:].isdigit()
    }
    loss_db = bullington_db(
        1000 * km, ground_m + cover_m, told["hts"], told["hrs"], told["f"], 3 * 6.371e6
    )
    assert loss_db == pytest.approx(told["Lbulla"], abs=0.1)


def test_a_ridge_shadows_what_it_hides_and_level_ground_changes_nothing():
    site, uavs = (
        Orus.at(np.array([[-1000.0, 0, 25]])),
        np.array([[1000.0, 0, h] for h in (2, 60, 330)]),
    )
    low, hidden, clear = sight(terrain(ridge), site, uavs, 2.6).loss_db[:, 0]
    assert (low > 15, hidden > 30, clear) == (True, True, pytest.approx(0, abs=0.01))
    assert not sight(terrain(lambda e, n: 400 + 0 * e), site, uavs, 2.6).loss_db.round(6).any()


def test_a_tile_is_read_plain_zipped_and_gzipped():
    tile, packed = hgt(ridge), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("srtm/n46e007.HGT", tile.content)
    for source in (
        tile,
        Source("a.zip", packed.getvalue()),
        Source("N46E007.hgt.gz", gzip.compress(tile.content, 1)),
    ):
        assert read_terrain([source], PLACE).at(
            [46.5, 46.5], [7.5, 7.52]
        ).tolist() == pytest.approx([550, 400])


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632", "EPSG:2056"])
@pytest.mark.parametrize(
    ("unit_m", "tags"), [(1, ()), (0.3048, [("units", ["ft"])]), (0.1, [("scales", [0.1])])]
)
def test_a_geotiff_is_placed_by_its_projection_in_its_unit(crs, unit_m, tags):
    ((x,), (y,)), step = (
        transform("EPSG:4326", crs, [7.5], [46.5]),
        1 / 3600 if crs == "EPSG:4326" else 30,
    )
    row, column = np.indices((41, 41))
    grid = ((500 + 10 * (column - 20) + 3 * (row - 20)) / unit_m).astype("float32")
    grid[:5] = -9999
    read = read_terrain(
        [geotiff(grid, crs, (x - 20.5 * step, y + 20.5 * step), step, tags, nodata=-9999)], PLACE
    )
    assert read.at(46.5, 7.5)[0] == pytest.approx(500, abs=0.5)
    assert read.in_frame(ORIGIN).knows(
        np.array([[0.0, 0, 0], [0, 560, 0], [5000, 0, 0]])
    ).tolist() == [True, False, False]


def test_tiles_that_only_touch_leave_no_seam():
    west, east = (
        geotiff(np.full((20, 20), m, "float32"), "EPSG:4326", (lon, 46.51), 0.001)
        for m, lon in ((400, 7.48), (420, 7.5))
    )
    across_m = np.column_stack([np.arange(-500.0, 500), np.zeros((1000, 2))])
    assert read_terrain([west, east], PLACE).in_frame(ORIGIN).knows(across_m).all()


@pytest.mark.parametrize("name", ["fairbanks", "los_angeles"])
def test_copernicus_reads_as_gdal_samples_it(data, name):
    with rasterio.open(path := data / f"terrain/{name}_dem_geoid.tif") as file:
        (lon, lat), expected_m = file.xy(100, 120), file.read(1)[100, 120]
    read = read_terrain([Source.read(path)], np.array([[lat, lon]]))
    assert read.at(lat, lon)[0] == pytest.approx(expected_m, abs=0.01)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (hgt(ridge, "ground.hgt"), "placed by its name"),
        (hgt(ridge, "S46W007.hgt"), "no ground near the flight"),
        (Source("N46E007.hgt", bytes(1000)), "1201 or 3601"),
        (geotiff(np.ones((9, 9), "uint8"), "EPSG:4326", (7.5, 46.5), 0.001), "is a picture"),
        (geotiff(np.ones((9, 9), "float32"), None, (7.5, 46.5), 0.001), "where on Earth"),
    ],
    ids=range(5),
)
def test_what_is_not_ground_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_terrain([source], PLACE)


@given(
    damaged([geotiff(np.full((9, 9), 400, "float32"), "EPSG:4326", (7.495, 46.505), 0.001).content])
)
def test_a_damaged_geotiff_gives_ground_or_one_line(content):
    try:
        outcome = np.isfinite(read_terrain([Source("a.tif", content)], PLACE).at(46.5, 7.5)).all()
    except InputError as error:
        outcome = "\n" not in str(error)
    assert outcome


def rows(frame, *altitudes_m):
    lines = [
        f"{n + 1} 0 {frame} 16 0 0 0 0 {46.5 + n / 1000} 7.5 {m} 1"
        for n, m in enumerate(altitudes_m)
    ]
    return "\n".join(["QGC WPL 110", "0 1 0 16 0 0 0 0 46.5 7.5 400 1", *lines])


def kml(mode, *heights_m):
    points = " ".join(f"7.5,{46.5 + n / 1000},{m}" for n, m in enumerate(heights_m))
    line = f"<altitudeMode>{mode}</altitudeMode><coordinates>{points}</coordinates>"
    return f"<kml><LineString>{line}</LineString></kml>"


GPX = '<gpx><wpt lat="46.5" lon="7.5"><ele>460</ele></wpt>'
GPX += '<wpt lat="46.501" lon="7.5"><ele>460</ele></wpt></gpx>'


@pytest.mark.parametrize(
    ("content", "ground_m", "heights_m"),
    [
        (rows(3, 60, 60), None, (60, 38)),
        (rows(3, 60, 60), 410, (70, 48)),
        (rows(0, 460, 460), None, (60, 38)),
        (rows(0, 390, 395), None, (-10, -27)),
        (rows(10, 60, 60), None, (60, 60)),
        (kml("relativeToGround", 60, 60), None, (60, 60)),
        (kml("absolute", 460, 460), None, (60, 38)),
        (GPX, None, (60, 38)),
        (wpml(mode="WGS84", metres=(510, 510)), 450, (60, 38)),
        (wpml(mode="aboveGroundLevel", metres=(60, 60)), None, (60, 60)),
        ("lat,lon,height AGL\n46.5,7.5,60\n46.501,7.5,60", None, (60, 60)),
    ],
    ids=range(11),
)
def test_heights_in_every_datum_stand_on_the_real_ground_and_survive_writing(
    content, ground_m, heights_m
):
    file = Source("m", content.encode())
    mission = read_mission(file, None, ground_m, SLOPE)
    written = read_mission(converted(file, mission, True), None, ground_m, SLOPE)
    for each in (mission, written):
        assert [p.height_m for p in each.waypoints[-2:]] == pytest.approx(heights_m, abs=0.8)


@pytest.mark.parametrize(("frame", "least_m"), [(3, -90), (10, 60)])
def test_a_leg_is_straight_unless_it_follows_the_terrain(frame, least_m):
    lines = [f"{n} 0 {frame} 16 0 0 0 0 46.5 {lon} 60 1" for n, lon in ((1, 7.49), (2, 7.51))]
    mission = read_mission(
        Source("m", "\n".join(["QGC WPL 110", *lines]).encode()), None, None, terrain(ridge)
    )
    assert mission.track(ORIGIN).position_m[:, 2].min() == pytest.approx(least_m, abs=1)


def test_a_roof_in_the_terrain_is_not_counted_twice_but_a_summit_stays():
    tower = footprints(building(-40, -50, 40, 50, height=60))
    roof = terrain(lambda east, north: 400 + 60 * ((np.abs(east) < 40) & (np.abs(north) < 50)))
    summit = terrain(lambda east, north: np.maximum(600 - 0.3 * np.hypot(east, north), 0))
    assert tower.over(roof).top_m == pytest.approx(460, abs=1)
    assert tower.over(summit).top_m == pytest.approx(660, abs=5)
