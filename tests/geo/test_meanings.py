"""Columns are taken by what they mean, and the user is told which."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings

from aerocell.ckm import fit_map
from aerocell.ckm.campaign import Campaign, predict_table
from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo.tables.sites import SiteOptions, read_sites
from aerocell.geo.tables.table import read_table
from tests.damage import damaged
from tests.geo.test_tables import log


def placed(header, *rows):
    return "\n".join([f"Latitude,Longitude,{header}", *(f"46.5,7.5,{row}" for row in rows)])


def sites(content, *columns):
    return read_sites(Source("sites.csv", content.encode()), SiteOptions(columns, are_cells=True))


CARRIERS = placed("earfcn,pci,rsrp", "1300,7,-70", "3050,7,-100", "3050,8,-90")
LOGS = {
    "sectors within nodes": (
        placed("Node,CellID,Level", "11,1,-70", "12,1,-100"),
        {"11-1": -70, "12-1": -100},
        None,
    ),
    "a PCI on two carriers": (CARRIERS, {"7/1300": -70, "7/3050": -100, "8": -90}, None),
    "a PCI of two operators": (
        placed("MNC,PCI,RSRP", "1,7,-70", "2,7,-99"),
        {"7/1": -70, "7/2": -99},
        None,
    ),
    "RSRP with a prefix beside RSSI": (
        placed("PCI,RSSI,5G SS-RSRP", "7,-60,-93"),
        {"7": -93},
        None,
    ),
    "RSSI alone": (placed("PCI,RSSI", "7,-60"), {"7": -60}, "30 dB"),
    "a neighbour": (
        placed("Serving PCI,RSRP,Nbr2 PCI,Nbr2 RSRP", "7,-80,9,-99"),
        {"7": -80, "9": -99},
        None,
    ),
    "a neighbour with no cell": (
        placed("PCI,RSRP,N1 RSRP", "7,-80,-99"),
        {"7": -80},
        "left out 'N1 RSRP'",
    ),
    "a threshold": (placed("PCI,RSRP threshold,RSRP", "7,-120,-80"), {"7": -80}, None),
    "Nemo": (
        placed("Physical layer identity (NR),RSRP (NR),Carrier RSSI (NR)", "7,-93,-60"),
        {"7": -93},
        None,
    ),
    "TEMS": (
        "All-Latitude\tAll-Longitude\tAll-Serving Cell Identity[2]\t"
        "All-Serving Cell RSRP (dBm)[2]\n46.5\t7.5\t7\t-93",
        {"7": -93},
        None,
    ),
    "older technologies": (
        placed("CellID,NetworkTech,Level", "1,4G,-93", "2,2G,-50", "3,WCDMA,-60", "1,4G,-200"),
        {"1": -93},
        "2 of a technology that has no RSRP, 1 with a missing",
    ),
    "LTE and NR in two columns": (
        placed("cell_id,rsrp,ss_rsrp", "1,-93,", "2,,-84"),
        {"1": -93, "2": -84},
        None,
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_each_cell_gets_its_own_levels(name):
    content, expected, warning = LOGS[name]
    read = log(content, altitude_m=40)
    assert Counter(zip(read.cell, read.level_db, strict=True)) == Counter(expected.items())
    assert warning in " ".join(read.account.warnings) if warning else not read.account.warnings
    assert f"{len(expected)} measurements of {len(expected)} cells" in read.account.read[0]


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        (["cell=pci"], ["7", "7", "8"]),
        (["carrier=none"], ["7", "7", "8"]),
        (["cell=earfcn+pci"], ["1300-7", "3050-7", "3050-8"]),
        (["cell=none"], ["cell"] * 3),
    ],
)
def test_a_flag_overrules_the_identity(columns, cells):
    assert log(CARRIERS, altitude_m=40, columns=columns).cell == cells


def test_cells_are_told_apart_across_logs_and_found_again_by_predict():
    logs = [
        log(placed("earfcn,pci,rsrp", row), altitude_m=40) for row in ("1300,7,-70", "3050,7,-100")
    ]
    campaign = Campaign.of(logs)
    fitted = fit_map(campaign.survey, "inverse_distance", frame=campaign.frame)
    points = read_table(Source("p", placed("earfcn,pci", "3050,7", "1300,7").encode()))
    assert predict_table(fitted, points, 40).level_db == pytest.approx([-100, -70], abs=0.1)


@pytest.mark.parametrize(
    ("columns", "values", "options", "height_m", "warning"),
    [
        ("Altitude,Height,Ground", "745,45,700", {}, 45, None),
        ("Altitude,Ground", "745,700", {}, 45, None),
        ("altitude", "702", {"altitude_m": 1.5}, 1.5, "above sea level"),
        ("altitude", "745", {"ground_m": 700}, 45, None),
        ("GPS altitude", "95", {"ground_m": 50}, 45, None),
        ("altitude", "52", {"altitude_m": 1.5}, 52, "alt=none"),
        ("altitude", "52", {"altitude_m": 1.5, "columns": ["alt=none"]}, 1.5, None),
        ("alt_m", "450", {}, 450, None),
    ],
)
def test_a_logs_heights_are_above_ground(columns, values, options, height_m, warning):
    read = log(placed(f"{columns},cell,rsrp", f"{values},a,-80"), **options)
    assert read.places.coordinates[0, 2] == height_m
    assert warning in " ".join(read.account.guessed) if warning else not read.account.guessed


@pytest.mark.parametrize(("column", "value"), [("altitude", 702), ("Altitude MSL", 95)])
def test_an_altitude_above_sea_level_needs_the_ground(column, value):
    with pytest.raises(InputError, match=r"above sea level.*--ground"):
        log(placed(f"{column},rsrp", f"{value},-80"))


@pytest.mark.parametrize(
    ("columns", "values", "height_m", "bearing_deg", "warned"),
    [
        ("Altitude,Antenna Height (m)", "710,32", 32, 0, False),
        ("Mast height (ft),Azimuth", "100,215", 30.48, 125, False),
        ("Altitude", "710", 25, 0, True),
    ],
)
def test_a_site_has_its_antennas_height_and_azimuth(columns, values, height_m, bearing_deg, warned):
    read = sites(placed(columns, values))
    assert (read.places.coordinates[0, 2], read.aims.bearing_deg[0]) == (height_m, bearing_deg)
    assert ("sea level" in " ".join(read.account.guessed)) == warned


SECTORS = placed("Site ID,Cell ID,PCI", "hill,hill-a,31", "hill,hill-b,32")


@pytest.mark.parametrize("separator", [", ", " ,", " ; ", "\t"])
def test_spaces_in_a_header_do_not_make_it_a_table_of_spaces(separator):
    read = sites(SECTORS.replace(",", separator))
    assert (read.ids, read.places.coordinates[0].tolist()) == (
        ("hill-a", "hill-b"),
        [46.5, 7.5, 25],
    )


def test_sites_are_named_by_what_tells_them_apart():
    assert sites(SECTORS).ids == ("hill-a", "hill-b")
    assert "id from 'Cell ID'" in sites(SECTORS).account.read[0]
    assert sites(SECTORS, "id=PCI").ids == ("31", "32")
    assert sites(placed("radio,net,cell", "LTE,1,5", "LTE,2,5", "LTE,2,6")).ids == (
        "5/1",
        "5/2",
        "6",
    )
    with pytest.raises(InputError, match=r"'hill' appears 2 times.*--site-column"):
        sites(placed("Site ID", "hill", "hill"))


@pytest.mark.parametrize(
    "place",
    ["33°52'12\"S;151°12'36\"E", "S33 52.2;E151 12.6", "-33:52:12;151:12:36", "33-52-12 S;151,21"],
)
def test_degrees_minutes_and_seconds(place):
    np.testing.assert_allclose(
        sites(f"id;lat;lon\na;{place}").places.coordinates[0, :2], [-33.87, 151.21]
    )


@settings(max_examples=500)
@given(damaged([*(content for content, *_ in LOGS.values()), SECTORS]))
def test_damage_gives_a_result_or_one_line(content):
    for reader in (lambda: log(content, altitude_m=9), lambda: read_sites(Source("s", content))):
        try:
            outcome = reader().places.located.all()
        except InputError as error:
            outcome = "\n" not in str(error)
        assert outcome
