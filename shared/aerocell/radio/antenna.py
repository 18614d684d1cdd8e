"""The gain of an O-RU's antennas, by the direction from which a wave arrives."""

from dataclasses import replace

import numpy as np

from aerocell.numerics.arrays import FloatArray, to_db
from aerocell.radio.geometry import Orus

USUAL_TILT_DEG = -10.0
AXIS_TO_FACE_DEG = 90.0
"""An antenna faces so far clockwise from its array's axis."""

_PEAK_DBI, _BEAMWIDTH_DEG, _BACK_DB = 8.0, 65.0, 30.0  # TR 38.901, table 7.3-1
_ELEMENTS, _DEEPEST_NULL = 4, 0.01  # a real array's nulls are filled in


def sector_db(
    azimuth_deg: FloatArray,
    elevation_deg: FloatArray,
    tilt_deg: FloatArray | float = USUAL_TILT_DEG,
) -> FloatArray:
    """A column of four elements (TR 38.901, table 7.3-1), half a wavelength apart, in dBi. With
    the usual tilt it is built for people in the street, and hears UAVs through its side lobes.

    Args:
        azimuth_deg: clockwise from the array's axis.
        tilt_deg: to which the column is steered, up from the horizon.
    """
    aside_deg = (azimuth_deg - AXIS_TO_FACE_DEG + 180) % 360 - 180
    fall_db = 12 * (aside_deg**2 + elevation_deg**2) / _BEAMWIDTH_DEG**2
    half_step = np.pi / 2 * (np.sin(np.radians(elevation_deg)) - np.sin(np.radians(tilt_deg)))
    column = _ELEMENTS * (np.sinc(_ELEMENTS * half_step / np.pi) / np.sinc(half_step / np.pi)) ** 2
    column_db = to_db(np.maximum(column, _DEEPEST_NULL))
    return np.asarray(_PEAK_DBI - np.minimum(fall_db, _BACK_DB) + column_db)


def antenna_db(orus: Orus, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    """Of each O-RU's own antenna. Angles are [uav, oru, ...], and the azimuth is from north."""
    if orus.tilt_deg is None:
        return np.zeros(np.shape(azimuth_deg))
    shape = (-1, *[1] * (np.ndim(azimuth_deg) - 2))
    bearing_deg, tilt_deg = orus.bearing_deg.reshape(shape), orus.tilt_deg.reshape(shape)
    return np.nan_to_num(sector_db(azimuth_deg - bearing_deg, elevation_deg, tilt_deg))


def as_sectors(orus: Orus) -> Orus:
    """With sector antennas of the usual tilt, unless they say which they have."""
    usual_deg = np.full(len(orus), USUAL_TILT_DEG)
    return replace(orus, tilt_deg=usual_deg) if orus.tilt_deg is None else orus
