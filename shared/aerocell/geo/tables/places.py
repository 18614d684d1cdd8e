"""The positions in a table, whether in degrees or in metres."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from aerocell.errors import InputError
from aerocell.geo.frame import LocalFrame
from aerocell.geo.tables.columns import ABOVE_GROUND, ABOVE_SEA, match, parse_header
from aerocell.geo.tables.table import Table
from aerocell.numerics.arrays import BoolArray, FloatArray

_NEARBY_M = 100_000.0  # a fix farther from the rest is a glitch
_SMALLEST_M = 3.0
_HEIGHTS_M = (-500, 20_000)
_USUAL_M = 300.0  # few flights are higher above the ground
_UNDERGROUND_M = -10.0  # deeper than a barometer drifts


@dataclass(frozen=True)
class Places:
    """Latitude, longitude and height if `geodetic`, else east, north and height, [row, 3].

    A row with no usable position holds NaN.
    """

    name: str
    coordinates: FloatArray
    geodetic: bool

    @property
    def located(self) -> BoolArray:
        return np.asarray(np.isfinite(self.coordinates).all(axis=1))

    def own_frame(self) -> LocalFrame | None:
        if not self.geodetic:
            return None
        return LocalFrame.around(*self.coordinates[self.located, :2].T)

    def in_frame(self, frame: LocalFrame | None, of: str) -> FloatArray:
        """Positions in metres, [row, 3].

        Args:
            of: what the frame belongs to, for messages.
        """
        if not self.geodetic:
            return self.coordinates
        if frame is None:
            raise InputError(
                f"{self.name}: is in degrees, but {of} is in metres from no known origin"
            )
        lat, lon, height = self.coordinates[self.located].T
        position_m = np.full(self.coordinates.shape, np.nan)
        position_m[self.located] = frame.to_local(lat, lon, height)
        distance_m = np.nanmin(np.hypot(position_m[:, 0], position_m[:, 1]))
        if distance_m > _NEARBY_M:
            swapped_m = frame.to_local(np.clip(lon, -90, 90), lat, 0)
            swapped = np.linalg.norm(swapped_m, axis=1).min() < _NEARBY_M
            raise InputError(
                f"{self.name}: lies {distance_m / 1000:,.0f} km from {of}"
                + ("; its latitude and longitude seem to be swapped" if swapped else "")
            )
        return position_m


def read_places(table: Table, height_m: float | None, ground_m: float | None = None) -> Places:
    """The position of each row.

    Args:
        height_m: the height of rows that give none; None makes the column a must.
        ground_m: the elevation of the ground, for altitudes above sea level.
    """
    flat, geodetic = read_flat(table)
    heights_m = _heights(table, geodetic, height_m, ground_m)
    places = Places(table.name, np.column_stack([flat, heights_m]), geodetic)
    if not places.located.any():
        raise table.error("no row has a usable position and height")
    return places


def read_flat(table: Table) -> tuple[FloatArray, bool]:
    """Each row's two coordinates, or NaN, [row, 2], and whether they are latitude and longitude."""
    degrees = table.find("lat_deg"), table.find("lon_deg")
    metres = table.find("x_m"), table.find("y_m")
    geodetic = None not in degrees and "x_m" not in table.chosen
    first, second = degrees if geodetic else metres
    if first is None or second is None:
        raise table.error(
            "needs the columns lat_deg and lon_deg, or x_m and y_m"
            + f"; name them with {table.flag} lat=HEADER {table.flag} lon=HEADER" * bool(table.flag)
            + f" ({table.listing})"
        )
    table.tell("position", first, second)
    read = table.degrees if geodetic else table.numbers
    flat = np.column_stack([read(first), read(second)])
    if (fix := table.find("fix")) is not None:
        no_fix = {"0", "false", "no", "no fix", "nofix", "no_fix", "invalid"}
        flat[[name.lower() in no_fix for name in table.names(fix)]] = np.nan
    flat[np.abs(flat) > 1e7] = np.nan
    if not geodetic and _are_degrees(table, flat, first):
        geodetic, flat = True, flat[:, ::-1].copy()
    if geodetic:
        _clear_impossible(table, flat)
    return flat, geodetic


def _are_degrees(table: Table, flat: FloatArray, column: int) -> bool:
    """GIS tools write longitude and latitude under X and Y. No network or flight is so small."""
    given = flat[np.isfinite(flat).all(axis=1) & flat.any(axis=1)]
    if not len(given) or "x_m" in table.chosen or np.any(np.abs(given) > 180):
        return False
    span = float(np.ptp(np.quantile(given, [0.1, 0.9], axis=0, method="nearest"), axis=0).max())
    is_fine = np.mean(np.abs(given - given.round(2)) > 1e-9) >= 0.5
    if span > _SMALLEST_M or not (is_fine or 0 < span < _SMALLEST_M / 10):
        return False
    header, flag = table.header[column], table.flag or "--column"
    if parse_header(header)[0] != header.strip().lower():
        raise table.error(
            f"its places lie within {span:.2g} m of each other, so they seem to be degrees; say "
            f"which with {flag} lon={header} {flag} lat=HEADER, or {flag} x={header}"
        )
    table.guess(
        f"{header!r} is taken for the longitude in degrees, with the latitude beside it; if they "
        f"are metres, add {flag} x={header}"
    )
    return True


def height_column(table: Table) -> tuple[int | None, Literal["ground", "sea", "either"]]:
    """The column of heights, and what its header says that they are measured from."""
    column = table.find("alt_m")
    header = "" if column is None else table.header[column]
    alias = found.alias if (found := match("alt_m", header)) else ""
    if alias in ABOVE_GROUND or header.lower() in ("alt_m", "z_m", "height_m"):
        return column, "ground"
    return column, "sea" if alias in ABOVE_SEA or "msl" in header.lower() else "either"


def plausible_heights(table: Table, column: int) -> FloatArray:
    height_m = table.numbers(column)
    return np.where((height_m >= _HEIGHTS_M[0]) & (height_m <= _HEIGHTS_M[1]), height_m, np.nan)


def _clear_impossible(table: Table, degrees: FloatArray) -> None:
    lat, lon = degrees.T
    degrees[((lat == 0) | (lat == -1)) & (lon == lat)] = np.nan
    swapped = (np.abs(lat) > 90) & (np.abs(lat) <= 180) & (np.abs(lon) <= 90)
    if swapped.sum() > np.isfinite(lat).sum() / 2:
        row = int(swapped.argmax())
        raise table.error(
            f"latitude {lat[row]:g} is beyond 90: latitude and longitude seem to be swapped; "
            "swap their headers",
            row,
        )
    degrees[(np.abs(lat) > 90) | (np.abs(lon) > 360)] = np.nan
    valid = np.flatnonzero(np.isfinite(degrees).all(axis=1))
    if len(valid) > 2:
        position_m = LocalFrame.around(lat[valid], lon[valid]).to_local(lat[valid], lon[valid], 0)
        stray = valid[np.linalg.norm(position_m, axis=1) > _NEARBY_M]
        if len(stray):
            table.leave(
                f"{len(stray)} positions lie over {_NEARBY_M / 1000:.0f} km from the rest and "
                f"count as missing, the first on line {table.lines[stray[0]]}"
            )
            degrees[stray] = np.nan


def _heights(
    table: Table, geodetic: bool, default_m: float | None, ground_m: float | None
) -> FloatArray:
    """Above ground."""
    column, datum = height_column(table)
    if column is None:
        if default_m is None:
            raise table.error(
                "has no altitude column; give the height above ground with --altitude METRES, or "
                "name the column with --column alt=HEADER"
            )
        return np.full(len(table), float(default_m))
    header, height_m = table.header[column], plausible_heights(table, column)
    given_m, ground = height_m[np.isfinite(height_m)], table.find("ground_m")
    is_high = geodetic and len(given_m) > 0 and np.median(given_m) > _USUAL_M
    if datum == "either" and "height" in header.lower() and not is_high:
        datum = "ground" if ground is not None or ground_m is None else datum
    if datum != "ground" and ground_m is not None:
        height_m -= ground_m
    elif datum != "ground" and ground is not None:
        height_m -= plausible_heights(table, ground)
        table.tell("the ground", ground)
    elif datum == "sea" or (datum == "either" and is_high):
        cause = f"{header!r} {'is' if datum == 'sea' else 'seems to be'} above sea level"
        if default_m is None:
            raise table.error(
                f"{cause}; give the ground's elevation with --ground METRES, which may be 0, or "
                "the height above it with --altitude METRES"
            )
        table.guess(f"{cause}, so --altitude is used for every row; see --ground")
        return np.full(len(table), float(default_m))
    elif default_m is not None and len(given_m) == len(table):
        table.guess(f"{header!r} is taken as above ground; for --altitude, add --column alt=none")
    if np.sum(height_m < _UNDERGROUND_M) > len(table) / 10:
        table.guess(f"{header!r} puts {np.sum(height_m < _UNDERGROUND_M):,} rows under the ground")
    table.tell("height above ground", column)
    return height_m if default_m is None else np.where(np.isnan(height_m), default_m, height_m)
