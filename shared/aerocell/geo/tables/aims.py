"""Where the antennas of a site list point."""

from typing import NamedTuple

import numpy as np

from aerocell.geo.tables.table import Table
from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.radio.antenna import AXIS_TO_FACE_DEG, USUAL_TILT_DEG


class Aims(NamedTuple):
    """As `Orus` has them, [row]. `is_unknown` marks a sector antenna that may face any way."""

    bearing_deg: FloatArray
    tilt_deg: FloatArray
    is_unknown: BoolArray


def read_aims(table: Table) -> Aims:
    """An azimuth is where a sector antenna faces. A bearing is the axis of an array, whose
    antennas are sectors only if they have a tilt."""
    azimuth, bearing = table.find("azimuth_deg"), table.find("bearing_deg")
    if bearing is not None and "azimuth_deg" not in table.chosen:
        is_ours = "bearing_deg" in table.chosen or table.header[bearing] == "bearing_deg"
        azimuth = None if is_ours else azimuth
    tilt_deg, angle_deg = _tilts_deg(table), np.full(len(table), np.nan)
    if (column := bearing if azimuth is None else azimuth) is not None:
        table.tell("the array's axis" if azimuth is None else "where it faces", column)
        is_omni = [name.lower().startswith(("omni", "nd")) for name in table.names(column)]
        table.columns[column] = list(np.where(is_omni, "", table.columns[column]))
        angle_deg = table.degrees(column)
        angle_deg[~(np.abs(angle_deg) <= 360) | (angle_deg == -1)] = np.nan
    else:
        is_omni = [False] * len(table)
    is_aimed, is_sector = np.isfinite(angle_deg), np.isfinite(tilt_deg) | (azimuth is not None)
    is_unknown = is_sector & ~is_aimed & ~np.array(is_omni) & ~_is_none(table, "azimuth_deg")
    if is_unknown.any():
        table.guess(
            f"{is_unknown.sum()} antennas have no azimuth, and are taken as isotropic; write "
            "`omni` for those that are"
        )
    if lacking := np.sum(is_sector & is_aimed & np.isnan(tilt_deg)):
        table.guess(f"{lacking} rows have no tilt, and get {-USUAL_TILT_DEG:.0f} degrees down")
    return Aims(
        np.nan_to_num(angle_deg - AXIS_TO_FACE_DEG * (azimuth is not None)) % 360,
        np.where(is_sector & is_aimed, np.nan_to_num(tilt_deg, nan=USUAL_TILT_DEG), np.nan),
        is_unknown,
    )


def _is_none(table: Table, role: str) -> np.bool_:
    return np.bool_(role in table.chosen and not table.chosen_columns(role))


def _tilts_deg(table: Table) -> FloatArray:
    """Up from the horizon, or NaN. A mechanical and an electrical tilt add up."""
    roles = [role for role in _SIGNS if role in table.chosen] or list(_SIGNS)
    for role in roles:
        parts = [column for column, found in table.matches(role) if found.meaning]
        if (column := table.find(role)) is None:
            continue
        columns = parts if column in parts and role not in table.chosen else [column]
        values = np.array([table.degrees(column) for column in columns])
        values[~(np.abs(values) <= 90)] = np.nan
        total = np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
        table.tell(role.removesuffix("_deg"), *columns)
        if not (sign := _SIGNS[role]):  # tools count it either way, and most antennas look down
            sign = 1 if np.nansum(total) < 0 else -1
            if np.nan_to_num(total).any():
                header, other = table.header[column], "down" if sign > 0 else "up"
                table.guess(
                    f"a {'negative' if sign > 0 else 'positive'} {header!r} is taken to point "
                    f"down; if not, add {table.flag} {other}tilt={header!r}"
                )
        return np.asarray(sign * total)
    return np.full(len(table), np.nan)


_SIGNS = {"downtilt_deg": -1, "uptilt_deg": 1, "tilt_deg": 0}
