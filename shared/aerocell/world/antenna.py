"""The gain of an O-RU's antennas, by the direction from which a wave arrives."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from aerocell.numerics.arrays import FloatArray, to_db

Antenna: TypeAlias = Callable[[FloatArray, FloatArray], FloatArray]
"""Takes the azimuth, clockwise from the array's axis, and the elevation, in degrees. Gives dBi."""

_PEAK_DBI, _BEAMWIDTH_DEG, _BACK_DB = 8.0, 65.0, 30.0  # TR 38.901, table 7.3-1
_ELEMENTS, _TILT_DEG, _DEEPEST_NULL = 4, -10.0, 0.01  # a real array's nulls are filled in


def isotropic(azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    return np.zeros(np.shape(azimuth_deg))


def sector(azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    """A column of four elements (TR 38.901, table 7.3-1), half a wavelength apart and steered 10
    degrees down. It faces 90 degrees clockwise from the array's axis. Being built for people in
    the street, it hears UAVs through its side lobes."""
    aside_deg = (azimuth_deg + 90) % 360 - 180
    fall_db = 12 * (aside_deg**2 + elevation_deg**2) / _BEAMWIDTH_DEG**2
    half_step = np.pi / 2 * (np.sin(np.radians(elevation_deg)) - np.sin(np.radians(_TILT_DEG)))
    column = _ELEMENTS * (np.sinc(_ELEMENTS * half_step / np.pi) / np.sinc(half_step / np.pi)) ** 2
    return _PEAK_DBI - np.minimum(fall_db, _BACK_DB) + to_db(np.maximum(column, _DEEPEST_NULL))


ANTENNAS: Mapping[str, Antenna] = {"isotropic": isotropic, "sector": sector}
