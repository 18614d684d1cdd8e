"""Lists of O-RU sites."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aerocell.errors import InputError
from aerocell.fields import MAX_ORUS, check_unique
from aerocell.files import Source
from aerocell.geo.frame import LocalFrame
from aerocell.geo.tables.cells import cell_names, read_cell_ids
from aerocell.geo.tables.places import Places, height_column, plausible_heights, read_flat
from aerocell.geo.tables.table import Table, read_table
from aerocell.numerics.arrays import FloatArray
from aerocell.radio import Orus
from aerocell.radio.geometry import ORU_HEIGHT_M

_IN_REACH_M = 10_000.0  # as far as any of the 3GPP models holds
_USUAL_MAST_M = 150.0  # a greater height is more likely above sea level


@dataclass(frozen=True)
class Sites:
    ids: tuple[str, ...]
    places: Places
    bearing_deg: FloatArray
    notes: list[str]
    taken: tuple[str, ...] = ()

    def orus(self, frame: LocalFrame | None, of: str) -> Orus:
        """The sites in a frame; `of` says in messages whose frame it is."""
        return Orus(self.ids, self.places.in_frame(frame, of), self.bearing_deg)

    def orus_for_flight(self, frame: LocalFrame | None, flown_m: FloatArray) -> Orus:
        """The same, refused if no site is in radio reach of the points flown, [point, 3]."""
        orus = self.orus(frame, "the mission")
        nearest_m = min(np.linalg.norm(flown_m - site, axis=1).min() for site in orus.position_m)
        if nearest_m > _IN_REACH_M:
            raise InputError(
                f"{self.places.name}: the nearest site is {nearest_m / 1000:.0f} km from the flight"
            )
        return orus


def read_sites(source: Source, columns: Sequence[str] = ()) -> Sites:
    """Read `id`, a position, and optionally `height_m` and `bearing_deg`.

    Args:
        columns: choices of the form `role=header`.
    """
    table = read_table(source, columns)
    flat, geodetic = read_flat(table)
    located = np.isfinite(flat).all(axis=1)
    rows = np.flatnonzero(located)
    if len(rows) == 0:
        raise table.error("no row has a usable position")
    if len(rows) < len(table):
        line = table.lines[int(located.argmin())]
        table.note(
            f"dropped {len(table) - len(rows)} sites with no position, the first on line {line}"
        )
    if len(rows) > MAX_ORUS:
        raise table.error(f"has {len(rows):,} sites, over the limit of {MAX_ORUS:,}")
    places = Places(table.name, np.column_stack([flat, _masts_m(table)])[rows], geodetic)
    bearing_deg: FloatArray = np.zeros(len(table))
    if (column := table.find("bearing_deg")) is not None:
        bearing_deg = np.nan_to_num(table.degrees(column), posinf=0, neginf=0) % 360
        table.tell("bearing", column)
    ids = _ids(table, rows.tolist())
    taken = f"{table.name}: {len(ids):,} O-RUs; {'; '.join(table.taken)}"
    return Sites(ids, places, bearing_deg[rows], table.notes, (taken,))


def _masts_m(table: Table) -> FloatArray:
    """The antennas' heights above ground."""
    column, datum = height_column(table)
    if column is not None:
        height_m = plausible_heights(table, column)
        is_high = datum == "either" and np.sum(height_m > _USUAL_MAST_M) > len(table) / 2
        if "alt_m" in table.chosen or not (datum == "sea" or is_high):
            table.tell("height above ground", column)
            if lacking := int(np.isnan(height_m).sum()):
                table.note(f"{lacking} sites have no height, and get {ORU_HEIGHT_M:.0f} m")
            return np.nan_to_num(height_m, nan=ORU_HEIGHT_M)
        table.note(
            f"{table.header[column]!r} seems to be above sea level, so every mast is taken to be "
            f"{ORU_HEIGHT_M:.0f} m; see --site-column height=HEADER"
        )
    table.taken.append(f"every height {ORU_HEIGHT_M:.0f} m")
    return np.full(len(table), ORU_HEIGHT_M)


def _ids(table: Table, rows: list[int]) -> tuple[str, ...]:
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
        ids = tuple(names[cells[r]][:256] if cells[r].number else f"ru-{r + 1}" for r in rows)
        is_scoped = any(name != cell.number for cell, name in names.items())
        readings.append((len(set(ids)) < len(ids), is_scoped, ids, used))
    if not readings:
        return tuple(f"ru-{row + 1}" for row in rows)
    _, is_scoped, ids, used = min(readings, key=lambda reading: reading[:2])
    try:
        check_unique(table.name, ids)
    except InputError as error:
        raise InputError(f"{error}; see --site-column id=HEADER+HEADER") from None
    table.tell("id", *(used if is_scoped or "id" in table.chosen else used[:1]))
    return ids
