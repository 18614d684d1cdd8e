import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo.buildings import Buildings
from aerocell.geo.footprints import read_footprints
from tests.cities import ORIGIN, TOWN, building, footprints, geojson
from tests.damage import damaged

BOX = (0, 0, 20, 10)


@pytest.mark.parametrize(
    ("properties", "top_m"),
    [
        ({"height": 12.5}, 12.5),
        ({"height": "12 m"}, 12),
        ({"height": "12,5"}, 12.5),
        ({"height": "40 ft"}, 12.192),
        ({"height": "40'6\""}, 12.344),
        ({"height": "10;14"}, 14),
        ({"height": "10-14 m"}, 14),
        ({"building:levels": "5"}, 16),
        ({"building:levels": 5, "roof:levels": 1}, 19.2),
        ({"height": None, "num_floors": 5}, 16),
        ({"height": 0, "num_floors": 5}, 16),
        ({"height": 30, "building:levels": 5}, 30),
        ({"tags": {"building": "yes", "height": "21"}}, 21),
        ({"building": "yes", "other_tags": '"height"=>"21","name"=>"A \\"B\\""'}, 21),
    ],
)
def test_heights_are_read_as_exporters_write_them(properties, top_m):
    read = footprints(building(*BOX, **properties))
    assert (read.top_m[0], read.account.warnings) == (pytest.approx(top_m, abs=0.001), [])


def test_a_height_that_is_missing_or_unreadable_is_guessed_and_said_to_be():
    read = footprints(building(*BOX, height=18), building(*BOX), building(*BOX, height="tall"))
    assert read.top_m.tolist() == [18, 18, 18]
    assert read.doubt[0] < read.doubt[1]
    assert "height = 'tall'" in read.account.warnings[0]
    assert "2 of 3 buildings have neither a height nor levels" in read.account.warnings[1]


def test_what_is_not_a_building_is_left_out_and_counted():
    tree = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [7.5, 46.5]}}
    read = footprints(
        building(*BOX, building="yes", amenity="school", height=9),
        building(*BOX, landuse="forest", height=25),
        building(*BOX, building="no"),
        building(*BOX, building="garage", location="underground"),
        building(*BOX, name="a district"),
        tree | {"properties": {"building": "hut"}},
    )
    assert read.top_m.tolist() == [9]
    assert "1 features that have a height but are not" in read.account.unread[0]
    assert "3 features that are not buildings" in read.account.unread[1]
    assert "1 features that have no outline" in read.account.unread[2]


def test_courtyards_and_multipolygons_keep_their_shape():
    outer, yard, wing = (
        building(*box)["geometry"]["coordinates"][0]
        for box in [(0, 0, 60, 60), (20, 20, 40, 40), (100, 0, 110, 10)]
    )
    shape = {"type": "MultiPolygon", "coordinates": [[outer, yard], [wing]]}
    read = footprints(building(*BOX, height=20) | {"geometry": shape})
    places_m = np.array([[10.0, 10, 0], [30, 30, 0], [105, 5, 0], [80, 5, 0]])
    assert read.roof_m(places_m, places_m).tolist() == [20, -np.inf, 20, -np.inf]
    assert shapely.area(read.footprint) == pytest.approx([3200, 100], rel=0.002)


def test_parts_stand_for_the_outline_that_they_fill():
    read = footprints(
        building(0, 0, 40, 10, building="yes", height=80),
        building(0, 0, 30, 10, **{"building:part": "yes", "height": 12}),
        building(30, 0, 40, 10, **{"building:part": "yes", "height": 80}),
    )
    assert read.top_m.tolist() == [12, 80]


def test_a_sequence_of_features_is_read_like_a_collection():
    lines = "".join(f"\x1e{json.dumps(building(*BOX, height=h))}\n" for h in (5, 6))
    assert read_footprints(Source("a", lines.encode())).top_m.tolist() == [5, 6]


def with_ring(ring):
    return geojson(building(*BOX) | {"geometry": {"type": "Polygon", "coordinates": [ring]}})


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (Source("town.geojson", b"[]"), "is not GeoJSON"),
        (geojson(), "holds no building"),
        (geojson(building(*BOX), crs={"properties": {"name": "EPSG:25832"}}), "ogr2ogr"),
        (with_ring([[690e3, 5334e3], [691e3, 5334e3], [691e3, 5335e3]]), "1: .* not degrees"),
        (with_ring([[7, 46], ["a", 46], [7, 47]]), "feature 1: its geometry is not valid"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(source, message):
    with pytest.raises(InputError, match=f"town.geojson: .*{message}"):
        read_footprints(source)


@given(damaged([(TOWN / "buildings.geojson").read_bytes()]))
def test_a_damaged_file_gives_sound_buildings_or_a_message(content):
    try:
        read = read_footprints(Source("a", content))
        is_sound = shapely.is_valid(read.footprint).all() and np.all(read.bottom_m < read.top_m)
    except InputError as error:
        is_sound = "\n" not in str(error)
    assert is_sound


@given(st.lists(st.tuples(*[st.floats(-60, 60)] * 2), min_size=3, max_size=9))
def test_any_outline_is_mended_and_survives_storing(corners_m):
    lat, lon = ORIGIN.to_geodetic(np.array(corners_m))
    shape = {"type": "Polygon", "coordinates": [np.column_stack([lon, lat]).tolist()]}
    read = read_footprints(geojson(building(*BOX), building(*BOX) | {"geometry": shape}))
    stored = Buildings.from_arrays(read.to_arrays(), read.frame)
    assert shapely.is_valid(read.footprint).all()
    assert shapely.area(stored.footprint) == pytest.approx(shapely.area(read.footprint), abs=1)
