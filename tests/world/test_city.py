import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerocell.emulator.world import build_world
from aerocell.errors import InputError
from aerocell.radio import Orus
from aerocell.radio.antenna import sector_db
from aerocell.scenario import Scenario
from aerocell.world.cityfile import load_city
from tests.cities import city_arrays, write_city


def test_a_link_is_the_sum_of_its_paths_and_some_diffuse_power(tmp_path):
    city = load_city(write_city(tmp_path))
    orus = replace(Orus.at(city.oru_position_m), bearing_deg=np.full(6, 35.0))
    links = city.links(city.position_m[[10]] + 0.4, orus, 4)

    power = 10 ** (city.gain_db[10, 2, :2].astype(float) / 10)
    azimuth, elevation = np.radians([city.azimuth_deg[10, 2, :2], city.elevation_deg[10, 2, :2]])
    theta = np.arcsin(np.cos(elevation) * np.cos(azimuth - np.radians(35)))
    diffuse, lag = 0.02 * power.sum() + power[0] * 10**-4.5, np.pi * np.arange(4)

    def scattering(angle, spread):
        return np.exp(1j * lag * np.sin(angle) - (spread * lag * np.cos(angle)) ** 2 / 2)

    gain = 10 ** (links.gain_db[0, 2] / 10)
    mean, column = (moment[0, 2] for moment in links.moments)
    assert gain == pytest.approx(power.sum() + diffuse, rel=1e-4)
    np.testing.assert_allclose(mean * gain**0.5, power[0] ** 0.5 * scattering(theta[0], 0), 1e-4)
    expected = power[1] * scattering(theta[1], 0.03) + diffuse * scattering(theta[0], 0.25)
    np.testing.assert_allclose(column * gain, expected, rtol=1e-3)
    assert links.csi.angle_deg[0, 2] == pytest.approx(orus.angle_deg(city.position_m[[10]])[0, 2])


def test_behind_the_wall_only_diffuse_power_is_left(tmp_path):
    world = build_world(Scenario(city=write_city(tmp_path)).changed(uavs={"count": 8}))
    links = world.truth(np.array([[0.0, -20, 70], [2, -20, 70]]))
    assert links.gain_db[0, 0] - links.gain_db[1, 0] == pytest.approx(45.4, abs=0.5)
    assert links.csi.k_factor[1, 0] == 0


def test_the_sector_antenna_is_a_steered_column_of_3gpp_elements():
    azimuth, elevation = np.meshgrid(np.arange(-360.0, 360, 15), np.arange(-85.0, 90, 7))
    aside = np.degrees(np.angle(np.exp(1j * np.radians(azimuth - 90))))
    element_db = 8 - np.minimum(12 * (aside / 65) ** 2 + 12 * (elevation / 65) ** 2, 30)
    step = np.pi * (np.sin(np.radians(elevation)) - np.sin(np.radians(-10)))
    column = np.abs(sum(np.exp(1j * n * step) for n in range(4))) ** 2 / 4
    expected_db = element_db + np.maximum(10 * np.log10(column), -20)
    np.testing.assert_allclose(sector_db(azimuth, elevation), expected_db, atol=1e-6)


def spoilt(name, place, value):
    array = city_arrays()[name].astype(float)
    array[place] = value
    return {name: array}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 3}, "format version 3"),
        ({"track": None}, "no array track"),
        ({"carrier_ghz": 2.6e9}, "carrier_ghz: 2.6e.09 is not between"),
        ({"track": np.zeros(5)}, r"track: has the shape \[5\], not \[322\]"),
        ({"track": np.array(["a"] * 322)}, "real numbers"),
        ({"track": np.arange(322)}, "track 0: has only one place"),
        (spoilt("gain_db", (3, 1, 0), 85), r"gain_db\[3, 1, 0\]: 85 .*minus the path loss"),
        (spoilt("gain_db", (3, 1, 0), np.nan), r"gain_db\[3, 1, 0\]: nan"),
        (spoilt("elevation_deg", (3, 1, 0), 120), "from the horizon"),
        (spoilt("position_m", (0, 0), np.inf), "a place in metres"),
    ],
)
def test_a_bad_city_names_the_array_and_the_place(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"city.npz: .*{message}"):
        load_city(write_city(tmp_path, **changes))


@given(st.floats(0, 1, exclude_max=True), st.binary(min_size=1, max_size=8), st.booleans())
def test_a_damaged_city_is_read_or_refused_in_one_line(tmp_path, where, junk, cut):
    path = tmp_path / "city.npz"
    write_city(tmp_path)
    whole = path.read_bytes()
    at = int(where * len(whole))
    path.write_bytes(whole[:at] + (b"" if cut else junk + whole[at + len(junk) :]))
    try:
        outcome = np.array_equal(load_city(path).gain_db, city_arrays()["gain_db"])
    except InputError as error:
        outcome = "\n" not in str(error)
    assert outcome


def test_the_apps_never_load_the_world():
    program = (
        "import sys, aerocell.xapp.service, aerocell.rapp.service, aerocell.rrm;"
        "print([name for name in sys.modules if name.startswith('aerocell.world')])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_tracks_may_be_interleaved_and_links_are_limited(tmp_path, monkeypatch):
    track = np.arange(322) % 2 * 5
    city = load_city(write_city(tmp_path, track=track))
    np.testing.assert_array_equal(city.tracks_m(), [city.position_m[track == n] for n in (0, 5)])
    monkeypatch.setattr("aerocell.world.cityfile.MOST_LINKS", 1000)
    with pytest.raises(InputError, match=r"1,932 links \(points x O-RUs\), over the limit"):
        load_city(write_city(tmp_path))
