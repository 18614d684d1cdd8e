"""Made-up ground around `ORIGIN`, as functions of metres east and north."""

import numpy as np

from aerocell.files import Source
from aerocell.geo.elevations import read_terrain
from tests.cities import ORIGIN

SIDE = 1201
PLACE = np.array([[ORIGIN.lat_deg, ORIGIN.lon_deg]])


def ridge(east, north, height_m=150, at_m=0, width_m=200):
    """From south to north, on a plain at 400 m."""
    return 400 + height_m * np.clip(1 - np.abs(east - at_m) / width_m, 0, 1) + 0 * north


def elevations(ground):
    north, east = (np.array([1, -1])[:, None, None] * (600 - np.indices((SIDE, SIDE)))) / 1200
    return ground(east * 76_760, north * 111_160)


def hgt(ground, name="N46E007.hgt"):
    return Source(
        name, np.nan_to_num(elevations(ground), nan=-32768).round().astype(">i2").tobytes()
    )


def terrain(ground, **options):
    return read_terrain([hgt(ground)], PLACE, **options).in_frame(ORIGIN)
