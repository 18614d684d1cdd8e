"""Site lists as regulators and operators keep them, and logs as apps write them."""

import numpy as np
import pytest

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo.tables.sites import SiteOptions, read_sites
from aerocell.radio.antenna import antenna_db
from tests.cities import ORIGIN
from tests.geo.test_tables import log


def sites(header, *rows, **options):
    return read_sites(Source("s.csv", "\n".join([header, *rows]).encode()), SiteOptions(**options))


def test_degrees_under_x_and_y_are_degrees():
    read = sites("X,Y,name", "7.50131,46.50012,a", "7.52131,46.49012,b")
    assert (read.places.geodetic, read.places.coordinates[0, 0]) == (True, 46.50012)
    assert "--site-column x=X" in read.account.guessed[0]
    assert not sites("X,Y", "7.50131,46.50012", columns=["x=X"]).places.geodetic
    assert not sites("X,Y", "10,20", "60.125,-45.375").places.geodetic
    assert log("X,Y,alt,rsrp\n7.5001,46.5,30,-70\n7.5003,46.5004,30,-80").places.geodetic
    with pytest.raises(InputError, match=r"within 0\.02 m.*seem to be degrees.*--site-column"):
        sites("x_m,y_m", "7.50131,46.50012", "7.52131,46.49012")


REGISTER = ["Licensee,TX_FREQ,Sitelat,Sitelng,TX_ANT_HT,Azimuth,Site ID"] + [
    f"{who},{mhz},46.5,{lon},12,{azimuth},{name}"
    for who, name, lon, carriers in [
        ("A", "hill", 7.5, (800, 2600, 2600)),
        ("A", "mill", 7.51, (2600,)),
        ("B", "hill", 7.5, (2600,)),
    ]
    for mhz in carriers
    for azimuth in (0, 120)
]


def test_rows_become_masts_sectors_and_one_carrier():
    read = sites(*REGISTER)
    assert read.ids == ("hill/0", "hill/120", "mill/0", "mill/120")
    assert "--site-rows 'TX_FREQ=800'" in " ".join(read.account.guessed)
    assert sites(*REGISTER, rows=["TX_FREQ=800"]).ids == ("hill/0", "hill/120")
    assert len(sites("lat,lon", *["46.5,7.5"] * 6, "46.500001,7.5").ids) == 1


def test_a_real_register_gives_one_carriers_sectors(data):
    read = read_sites(Source.read(data / "sites/brighton-cells.csv"))
    assert len(np.unique(read.places.coordinates, axis=0)) <= 87 < len(read.ids) < 531 / 3


@pytest.mark.parametrize(
    ("columns", "values", "facing_deg", "tilt_deg"),
    [
        ("Azimuth", "60", 60, -10),
        ("Azimuth,Tilt", "60,-6", 60, -6),
        ("Azimuth,Tilt", "60,6", 60, -6),
        ("Azimuth,Mechanical Tilt,Electrical Tilt", "60,2,4", 60, -6),
        ("azimuth_deg,downtilt_deg", "60,-20", 60, 20),
        ("tx_ant_azimuth,tx_ant_elevation_angle", "300,-4", 300, -4),
        ("bearing_deg,uptilt", "60,15", 150, 15),
    ],
)
def test_an_antenna_hears_best_where_it_faces_and_is_written_back_so(
    columns, values, facing_deg, tilt_deg
):
    read = sites(f"id,lat,lon,{columns}", f"=a,46.5,7.5,{values}")
    written = read.written(read.orus(ORIGIN, ""))
    azimuth_deg, elevation_deg = np.mgrid[0:360, -40:41].reshape(2, -1, 1)
    for orus in (each.orus(ORIGIN, "") for each in (read, read_sites(Source("s", written)))):
        best = antenna_db(orus, azimuth_deg, elevation_deg).argmax()
        assert (orus.ids, azimuth_deg[best, 0], orus.tilt_deg[0]) == (("=a",), facing_deg, tilt_deg)
        assert elevation_deg[best, 0] == pytest.approx(tilt_deg, abs=3)
    assert b"\n'=a,46.5,7.5,," in written


def test_a_bearing_keeps_its_meaning():
    orus = sites("lat,lon,bearing_deg", "46.5,7.5,60").orus(ORIGIN, "")
    assert (orus.bearing_deg.tolist(), orus.tilt_deg) == ([60], None)


def test_the_antennas_height_goes_before_the_masts_and_what_is_left_is_named_with_a_flag():
    header, row = "lat,lon,structure_height,tx_ant_height,Hauptstrahlrichtung", "46.5,7.5,90,8,150"
    read = sites(header, row)
    assert (read.places.coordinates[0, 2], read.lowest_m[0], read.aims.is_unknown[0]) == (
        8,
        8,
        True,
    )
    assert "--site-column azimuth='Hauptstrahlrichtung'" in read.account.unread[1]
    assert sites(header, row, columns=["azimuth=Hauptstrahlrichtung"]).aims.bearing_deg == [60]
    assert sites("lat,lon,structure_height", "46.5,7.5,90").lowest_m == [5]
    assert sites("lat,lon", "46.5,7.5", height_m=12).lowest_m == [12]
    with pytest.raises(InputError, match="--site-column lat=HEADER"):
        sites("id,height,north_pos,east_pos", "a,9,46.5,7.5")


def test_a_log_with_no_header_is_read_by_the_numbers_that_its_refusal_names():
    content = "46.5,7.5,30,LTE,7,-70\n46.501,7.5,30,LTE,7,-72"
    with pytest.raises(InputError, match="--column lat=1"):
        log(content)
    read = log(content, columns=["lat=1", "lon=2", "alt=3", "cell=5", "rsrp=6"])
    assert (read.cell, read.level_db.tolist()) == (["7", "7"], [-70, -72])


def test_a_phones_technology_drops_old_rows_and_splits_no_cell():
    header, place = "lat,lon,alt,type,pci,earfcn,rsrp", "46.5,7.5,30"
    kinds = [("UMTS", 90, 10564), ("LTE", 7, 850), ("NR-NSA", 7, 850), ("LTE-CA", 7, 850)]
    assert (
        log("\n".join([header, *(f"{place},{k},{p},{c},-70" for k, p, c in kinds)])).cell
        == ["7"] * 3
    )
    assert log(f"lat,lon,alt,tech,pci,rsrp\n{place},LTE,7,-70\n{place},NR,7,-90").cell == [
        "7/LTE",
        "7/NR",
    ]
