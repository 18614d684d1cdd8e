"""Lists of O-RU sites."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import cKDTree

from aerocell.errors import InputError
from aerocell.fields import MAX_ORUS, check_unique
from aerocell.files import Source, spreadsheet_safe
from aerocell.geo.account import Account
from aerocell.geo.buildings import Buildings
from aerocell.geo.frame import LocalFrame
from aerocell.geo.tables.aims import Aims, read_aims
from aerocell.geo.tables.cells import cell_names, read_cell_ids
from aerocell.geo.tables.columns import OF_THE_MAST, match
from aerocell.geo.tables.places import Places, height_column, plausible_heights, read_flat
from aerocell.geo.tables.table import Table, read_table
from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.radio import Orus
from aerocell.radio.antenna import AXIS_TO_FACE_DEG
from aerocell.radio.geometry import ORU_HEIGHT_M

ONE_MAST_M = 2.0
"""Antennas that are closer than this stand on one mast."""

_IN_REACH_M = 10_000.0  # as far as any of the 3GPP models holds
_USUAL_MAST_M = 150.0  # a greater height is more likely above sea level
_LOWEST_MAST_M = 5.0  # a lamp post: the least that is plausible for a height that is not known
_SAME_SITE_M, _SAME_HEIGHT_M = 20.0, 3.0  # a site list is seldom more exact
_ONE_SECTOR_DEG = 15.0  # antennas of a mast that differ by less face the same way


@dataclass(frozen=True)
class SiteOptions:
    """What a site list may not say itself.

    Attributes:
        columns: choices of the form `role=header`.
        rows: conditions of the form `header=value`, all of which a row must meet.
        height_m: of the antennas that have none.
        are_cells: each row is a cell of a log or a map, and stays one. Otherwise the rows become
            one network: an operator's antennas on one carrier.
    """

    columns: Sequence[str] = ()
    rows: Sequence[str] = ()
    height_m: float | None = None
    are_cells: bool = False


@dataclass(frozen=True)
class Sites:
    """Arrays are [site]. `lowest_m` is the least plausible height of each antenna."""

    ids: tuple[str, ...]
    places: Places
    aims: Aims
    lowest_m: FloatArray
    account: Account

    def orus(self, frame: LocalFrame | None, of: str) -> Orus:
        """The sites in a frame; `of` says in messages whose frame it is."""
        bearing_deg, tilt_deg, _ = self.aims
        tilts = None if np.isnan(tilt_deg).all() else tilt_deg
        return Orus(self.ids, self.places.in_frame(frame, of), bearing_deg, tilts)

    def orus_for_flight(self, frame: LocalFrame | None, flown_m: FloatArray) -> Orus:
        """The same, refused if no site is in radio reach of the points flown, [point, 3]."""
        orus = self.orus(frame, "the mission")
        nearest_m = min(np.linalg.norm(flown_m - site, axis=1).min() for site in orus.position_m)
        if nearest_m > _IN_REACH_M:
            raise InputError(
                f"{self.places.name}: the nearest site is {nearest_m / 1000:.0f} km from the flight"
            )
        if frame is not None and not self.places.geodetic:
            self.account.guessed.append(
                f"{self.places.name}: its metres are taken to count from {frame.lat_deg:.6f}, "
                f"{frame.lon_deg:.6f}"
            )
        return orus

    def check_places(
        self, known: Orus, frame: LocalFrame | None, buildings: Buildings | None
    ) -> None:
        """Refuses a site that has moved, since a map's gains hold only for where it stood."""
        listed, column = self.orus(frame, "the map"), places(self.ids, known.ids)
        for l in np.flatnonzero(column >= 0):
            was_m, now_m = known.position_m[column[l]], listed.position_m[l]
            off_m, rise_m = np.hypot(*(now_m - was_m)[:2]), now_m[2] - was_m[2]
            was_raised = rise_m < 0 and buildings and len(buildings.under(was_m[None])[0])
            is_stated = self.lowest_m[l] == now_m[2] and not was_raised
            if off_m > _SAME_SITE_M or (is_stated and abs(rise_m) > _SAME_HEIGHT_M):
                how = f"{off_m:,.0f} m from" if off_m > _SAME_SITE_M else f"{rise_m:+.0f} m over"
                raise InputError(
                    f"{self.places.name}: site {self.ids[l]!r} is {how} where it was traced or "
                    "measured; trace it again, or leave it out"
                )

    def written(self, orus: Orus) -> bytes:
        """Some of the sites as a list, with these antennas. A guessed height stays blank."""
        text, row = io.StringIO(), places(orus.ids, self.ids)
        writer = csv.writer(text, lineterminator="\n")
        flat = ("lat_deg", "lon_deg") if self.places.geodetic else ("x_m", "y_m")
        is_sector = orus.tilt_deg is not None
        aim = ("azimuth_deg", "downtilt_deg") if is_sector else ("bearing_deg",)
        writer.writerow(["id", *flat, "height_m", *aim])
        for name, n, bearing_deg, tilt_deg in zip(
            orus.ids, row, orus.bearing_deg, orus.tilts_deg, strict=True
        ):
            *place, height_m = self.places.coordinates[n].tolist()
            angles: list[object] = [(bearing_deg + AXIS_TO_FACE_DEG) % 360, 0 - tilt_deg]
            if np.isnan(tilt_deg):
                angles = ["omni", ""] if is_sector else [bearing_deg]
            stated = height_m if self.lowest_m[n] == height_m else ""
            writer.writerow([spreadsheet_safe(name), *place, stated, *angles])
        return text.getvalue().encode(errors="replace")


def read_sites(source: Source, options: SiteOptions | None = None) -> Sites:
    """Read `id`, a position, and optionally a height and where the antenna points."""
    options = options or SiteOptions()
    table = read_table(source, options.columns, "--site-column")
    flat, geodetic = read_flat(table)
    located = np.isfinite(flat).all(axis=1)
    if not located.any():
        raise table.error("no row has a usable position")
    if not located.all():
        line = table.lines[int(located.argmin())]
        table.leave(f"dropped {np.sum(~located)} sites with no position, the first on line {line}")
    rows: IntArray = np.flatnonzero(located & _meets(table, options.rows))
    if not len(rows):
        raise table.error(f"no site meets --site-rows {' and '.join(options.rows)}")
    (height_m, lowest_m), aims = _masts_m(table, options.height_m), read_aims(table)
    unused = table.lookalikes("height", "azimuth", "tilt", "lat", "lon")
    if "azimuth" in unused and not aims.bearing_deg.any() and "azimuth_deg" not in table.chosen:
        aims.is_unknown[:] = True
    coordinates = np.column_stack([flat, height_m])
    if not options.are_cells:
        every = Places(table.name, coordinates, geodetic)
        mast = np.zeros(len(table), np.int64)
        mast[rows] = masts(every.in_frame(every.own_frame(), "itself")[rows])
        rows = _antennas(table, _one_network(table, rows, mast), mast, aims, height_m)
    if len(rows) > MAX_ORUS:
        raise table.error(f"has {len(rows):,} sites, over the limit of {MAX_ORUS:,}")
    ids = _ids(table, rows.tolist(), aims)
    table.account.read.append(f"{table.name}: {len(ids):,} O-RUs; {'; '.join(table.taken)}")
    kept, aims = (
        Places(table.name, coordinates[rows], geodetic),
        Aims._make(each[rows] for each in aims),
    )
    return Sites(ids, kept, aims, lowest_m[rows], table.account)


def masts(position_m: FloatArray) -> IntArray:
    """The number of the mast that each antenna stands on, [antenna]."""
    spots_m, spot = np.unique(position_m[:, :2], axis=0, return_inverse=True)
    pairs = cKDTree(spots_m).query_pairs(ONE_MAST_M, output_type="ndarray")
    near = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(spots_m),) * 2)
    return np.asarray(csgraph.connected_components(near, directed=False)[1][spot.ravel()])


def _meets(table: Table, conditions: Sequence[str]) -> BoolArray:
    meets, headers = np.ones(len(table), np.bool_), [header.lower() for header in table.header]
    for condition in conditions:
        header, _, value = (part.strip().lower() for part in condition.partition("="))
        if header not in headers:
            raise table.error(f"--site-rows {condition}: write HEADER=VALUE; {table.listing}")
        meets &= [name.lower() == value for name in table.names(headers.index(header))]
    return meets


def _one_network(table: Table, rows: IntArray, mast: IntArray) -> IntArray:
    """Of the operator, and then the carrier, that has the most masts."""
    for role in ("operator", "carrier"):
        if (column := table.find(role)) is None:
            continue
        names = np.array(table.names(column))[rows]
        values = [value for value in dict.fromkeys(names.tolist()) if value]
        if len(values) > 1:
            best = max(values, key=lambda value: len(set(mast[rows[names == value]])))
            header, others = table.header[column], [v for v in values if v != best]
            table.guess(
                f"of {len(values)} {role}s, {best[:60]!r} is on the most masts, and is taken "
                f"alone; for another, add --site-rows {f'{header}={others[0][:60]}'!r}"
            )
            rows = rows[names == best]
    return rows


def _antennas(
    table: Table, rows: IntArray, mast: IntArray, aims: Aims, height_m: FloatArray
) -> IntArray:
    """Registers have a row for each channel. Of those that face one way from one mast, the lowest
    stands for all."""
    kept: dict[int, list[int]] = {}
    for row in rows[np.argsort(height_m[rows], kind="stable")].tolist():
        own = kept.setdefault(mast[row], [])
        apart_deg = np.abs((aims.bearing_deg[own] - aims.bearing_deg[row] + 180) % 360 - 180)
        if not np.any(apart_deg < _ONE_SECTOR_DEG):
            own.append(row)
    antennas = np.sort([row for own in kept.values() for row in own])
    if len(antennas) < len(rows):
        table.guess(
            f"its {len(rows):,} rows repeat their places and directions, and are taken as "
            f"{len(antennas):,} antennas on {len(kept):,} masts"
        )
    return antennas


def _masts_m(table: Table, stated_m: float | None) -> tuple[FloatArray, FloatArray]:
    """The antennas' heights above ground, and the least that are plausible."""
    (column, datum), height_m = height_column(table), np.full(len(table), np.nan)
    is_of_mast = False
    if column is not None:
        given_m, header = plausible_heights(table, column), table.header[column]
        is_high = datum == "either" and np.sum(given_m > _USUAL_MAST_M) > len(table) / 2
        if "alt_m" in table.chosen or not (datum == "sea" or is_high):
            table.tell("height above ground", column)
            height_m, found = np.where(given_m >= 0, given_m, np.nan), match("alt_m", header)
            is_of_mast = "alt_m" not in table.chosen and bool(found and found.alias in OF_THE_MAST)
        else:
            table.guess(f"{header!r} seems to be above sea level, and is no antenna's height")
        if is_of_mast:
            table.guess(
                f"the antennas are taken to be at the top of {header!r}; to state it, add "
                f"--site-column height={header!r}"
            )
    lacks = np.isnan(height_m)
    if lacks.any() and stated_m is None:
        table.guess(
            f"{lacks.sum()} rows have no height, and get {ORU_HEIGHT_M:.0f} m; --site-height or "
            "--site-column height=HEADER states it"
        )
    height_m[lacks] = ORU_HEIGHT_M if stated_m is None else stated_m
    is_guess = (lacks & (stated_m is None)) | (~lacks & is_of_mast)
    return height_m, np.where(is_guess, np.minimum(height_m, _LOWEST_MAST_M), height_m)


def _unquoted(name: str) -> str:
    """As it was before `spreadsheet_safe`."""
    return name[1:] if spreadsheet_safe(name[1:]) == name else name


def _ids(table: Table, rows: list[int], aims: Aims) -> tuple[str, ...]:
    """From the best column that tells the rows apart. Lists often have a row for each sector."""
    columns = (
        table.chosen_columns("id")[:1]
        if "id" in table.chosen
        else [c for c, _ in table.matches("id")]
    )
    readings = []
    for column in columns:
        cells, used = read_cell_ids(table, "id", column)
        names = cell_names(cells[row] for row in rows)
        ids = tuple(
            _unquoted(names[cells[r]])[:256] if cells[r].number else f"ru-{r + 1}" for r in rows
        )
        is_scoped = any(name != cell.number for cell, name in names.items())
        readings.append((len(set(ids)) < len(ids), is_scoped, ids, used))
    if not readings:
        return tuple(f"ru-{row + 1}" for row in rows)
    _, is_scoped, ids, used = min(readings, key=lambda reading: reading[:2])
    facing_deg = (aims.bearing_deg[rows] + AXIS_TO_FACE_DEG) % 360
    if aims.bearing_deg.any() and len(set(ids)) < len(ids):
        ids = tuple(f"{i[:250]}/{deg:.0f}" for i, deg in zip(ids, facing_deg, strict=True))
    try:
        check_unique(table.name, ids)
    except InputError as error:
        raise InputError(f"{error}; see --site-column id=HEADER+HEADER") from None
    table.tell("id", *(used if is_scoped or "id" in table.chosen else used[:1]))
    return ids
