import contextlib
import io
import json
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo import LocalFrame
from aerocell.geo.tables.logs import LogOptions, read_log
from aerocell.geo.tables.sites import read_sites
from tests.damage import damaged

HEADER = ["lat_deg", "lon_deg", "alt_m", "cell", "rsrp_dbm"]
ROWS = [[46.5001, 7.5002, 30.48, "Thun-Süd", -80.5], [46.5003, 7.5004, 60.96, "7", -91.25]]
PLAIN = "\n".join(",".join(map(str, row)) for row in [HEADER, *ROWS]) + "\n"


def log(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_log(Source("log.csv", content), LogOptions(**options))


def workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes only"])
    sheet = book.create_sheet()
    for row in [["Flight 4"], [], HEADER, ROWS[0], [*ROWS[1][:3], 7.0, ROWS[1][4]]]:
        sheet.append(row)
    book.save(content)
    return content.getvalue()


DRESSES = {
    **{
        name: PLAIN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "padding": PLAIN.replace(",", " , "),
    "windows line ends": PLAIN.replace("\n", "\r\n"),
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "title and empty rows": "Drive test, north field\n\n" + PLAIN.replace("\n", "\n,,,,\n\n"),
    "two logs joined": PLAIN.replace("\n46.5003", "\n" + ",".join(HEADER) + "\n46.5003"),
    "typographic minus and units": PLAIN.replace("-80.5", "\u221280.5 dBm"),
    "usual names and feet": "RSRP [dBm],PCI,Altitude (ft),lng,LATITUDE\n"
    "-80.5,Thun-Süd,100,7.5002,46.5001\n-91.25,7,200,7.5004,46.5003",
    "a row of units": "lat,lon,alt,cell,rsrp\ndeg,deg,ft,,dBm\n"
    "46.5001,7.5002,100,Thun-Süd,-80.5\n46.5003,7.5004,200,7,-91.25",
    "json lines": "\n".join(json.dumps(dict(zip(HEADER, row, strict=True))) for row in ROWS),
    "xlsx": workbook(),
}


@pytest.mark.parametrize("dress", DRESSES)
def test_any_usual_dress_reads_the_same(dress):
    read = log(DRESSES[dress])
    np.testing.assert_allclose(read.places.coordinates, [row[:3] for row in ROWS])
    assert read.cell == ["Thun-Süd", "7"]
    assert read.level_db.tolist() == [-80.5, -91.25]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        *(
            (f"46.5,7.5,30,7,{level}", "sentinel level")
            for level in ("2147483647", "-1", "-inf", "n/a")
        ),
        *(
            (f"{place},30,7,-80", "no fix")
            for place in ("0,0", ",", "-1,-1", "#DIV/0!,7.5", "12.0,99.0")
        ),
        ("46.5,7.5,2147483647,7,-80", "no fix or height"),
        ("46.5,7.5,30,2147483647,-80", "no cell"),
    ],
)
def test_unusable_rows_are_dropped_and_counted(row, reason):
    read = log(PLAIN + row)
    assert len(read.cell) == 2
    assert "dropped 1 of 3" in read.account.warnings[-1]
    assert reason in read.account.warnings[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"\x89PNG\x00\x01", "not a text file"),
        ("a,b\n1,2", "no header row"),
        (",".join(HEADER), "no rows"),
        (PLAIN + "46.5,7.5,30,7,weak", "line 4: 'rsrp_dbm' holds 'weak'"),
        (PLAIN + "46,5,7,5,30,7,-80", "line 4: has 7 fields"),
        ("x;y;z;gain\n1,234;5;30;-80", "line 2.*decimal comma or a thousands"),
        ("lat,lon,alt,rsrp\n101.7,2.9,30,-80", "swapped"),
        ("lat,lon,rsrp\n46.5,7.5,-80", "--altitude"),
        ("lat,lon,alt,gain\n46.5,7.5,30,84", "wrong sign"),
        ("lat,lon,alt,cell\n46.5,7.5,30,7", "needs a column rsrp_dbm"),
        ("lat,lat,lon,alt,rsrp\n46.5,46.6,7.5,30,-80", "more than one column"),
        ('{"lat": 1, "lon": 2}\n{"lat": ', "line 2"),
        (workbook()[:300], "cut-off archive"),
    ],
)
def test_a_fault_names_the_file_and_the_cause(content, message):
    with pytest.raises(InputError, match=f"^log.csv: .*{message}"):
        log(content)


def test_pairs_of_cell_and_level_columns():
    read = log(
        "lat,lon,PCI - 1,PCI - 2,RSRP - 1,RSRP - 2\n46.5,7.5,11,12,-80,-90\n46.5,7.6,12,,-85,",
        altitude_m=40,
    )
    assert sorted(zip(read.cell, read.level_db, strict=True)) == [
        ("11", -80),
        ("12", -90),
        ("12", -85),
    ]
    assert read.account.warnings == []


def test_a_column_a_receiver_leaves_out_those_that_move():
    content = "time,roof,tower,van_rss,van_x,van_y,a,b\nnoon,-80,-101,-70,40.7,-111.8,40.76,-111.83"
    read = log(content, altitude_m=1.5, columns=["lat=a", "lon=b"], missing=[-101])
    assert (read.cell, read.level_db.tolist()) == (["roof"], [-80])


def test_path_loss_becomes_gain():
    read = log("x_m,y_m,z_m,cell,Path loss (dB)\n1,2,3,a,84")
    assert (read.quantity, read.level_db.tolist()) == ("gain_db", [-84])


def test_an_archive_that_would_expand_too_far_is_refused_unopened():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(257 * 2**20))
    with pytest.raises(InputError, match="unpacks to 257 MiB"):
        log(content.getvalue())


@pytest.mark.parametrize(
    ("name", "options", "rows"),
    [
        ("ukm-30m.csv", LogOptions(30), 5102),
        ("ukm-95m.csv", LogOptions(95), 12_104),
        (
            "powder-single_tx.csv",
            LogOptions(1.5, ["lat=tx_x_coord", "lon=tx_y_coord"], [-101]),
            92_987,
        ),
    ],
)
def test_real_exports_load(data, name, options, rows):
    read = read_log(Source.read(data / "measurements/raw" / name), options)
    assert len(read.cell) == rows
    assert np.abs(read.places.in_frame(read.places.own_frame(), "itself")).max() < 3000


def test_real_sites_do_not_take_elevation_for_height(data):
    sites = read_sites(Source.read(data / "sites/site-optus-melbCBD.csv"))
    assert len(sites.ids) == 125
    assert set(sites.places.coordinates[:, 2]) == {25}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("7.5,46.5", "swapped"),
        ("-33.9,151.2", "km from the mission"),
        ("46.8,7.5", "nearest site is 33 km"),
    ],
)
def test_sites_far_from_the_mission_are_refused(row, message):
    sites = read_sites(Source("sites.csv", f"id,lat,lon\na,{row}".encode()))
    with pytest.raises(InputError, match=message):
        sites.orus_for_flight(LocalFrame(46.5, 7.5), np.zeros((1, 3)))


@given(
    st.floats(-80, 80), st.floats(-180, 180), st.floats(-20_000, 20_000), st.floats(-20_000, 20_000)
)
def test_the_local_frame_round_trips(lat, lon, east, north):
    frame = LocalFrame(lat, lon)
    back = frame.to_local(*frame.to_geodetic(np.array([[east, north, 50]])), 50)
    np.testing.assert_allclose(back, [[east, north, 50]], atol=0.01)


@settings(max_examples=400)
@given(damaged(DRESSES.values()))
def test_a_damaged_table_gives_finite_values_or_a_message(content):
    with contextlib.suppress(InputError):
        read = log(content)
        assert np.isfinite(read.level_db).all()
        assert read.places.located.all()
    with contextlib.suppress(InputError):
        assert read_sites(Source("sites.csv", content)).places.located.all()
