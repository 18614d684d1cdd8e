"""Measurement logs: one measurement a row, pairs of cell and level columns, or a column a cell."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo.columns import NAMES, parse_header
from aerocell.geo.places import Places, read_places
from aerocell.geo.table import Table, read_table
from aerocell.radio.arrays import FloatArray, IntArray

Quantity: TypeAlias = Literal["rsrp_dbm", "gain_db"]

ONLY_CELL = "cell"

_LEVELS_DB = (-250, -1)  # both ends excluded: -1, 0 and 2147483647 are how modems say "none"
_NO_CELL = {"", "-1", "65535", "268435455", "2147483647", "9223372036854775807"}


@dataclass(frozen=True)
class LogOptions:
    """What a log may not say itself.

    Attributes:
        altitude_m: the height above ground of rows that give none.
        columns: choices of the form `role=header`.
        missing: levels that stand for no measurement.
    """

    altitude_m: float | None = None
    columns: Sequence[str] = ()
    missing: Sequence[float] = ()


@dataclass(frozen=True)
class Log:
    """One measurement a row. `fold` is the table's own column of that name, if it has one."""

    places: Places
    cell: list[str]
    level_db: FloatArray
    quantity: Quantity
    fold: IntArray | None
    notes: list[str]


class _Series(NamedTuple):
    cell: list[str]
    level_db: FloatArray
    column: int


def read_log(source: Source, options: LogOptions | None = None) -> Log:
    options = options or LogOptions()
    if options.altitude_m is not None and not 0 <= options.altitude_m <= 20_000:
        raise InputError(f"--altitude: {options.altitude_m:g} m is not a height above ground")
    table = read_table(source, options.columns)
    places = read_places(table, options.altitude_m)
    quantity, series = _series(table)

    dropped, located = Counter[str](), places.located
    rows, cells, levels = [], [], []
    for cell, level_db, column in series:
        named = np.array([name not in _NO_CELL for name in cell])
        usable = (level_db > _LEVELS_DB[0]) & (level_db < _LEVELS_DB[1])
        usable &= ~np.isin(level_db, options.missing)
        # In a wide table most fields are empty, and that is no loss.
        given = np.array([len(series) == 1 or bool(text.strip()) for text in table.columns[column]])
        dropped["with no fix or height"] += int(np.sum(given & ~located))
        dropped["with a missing or sentinel level"] += int(np.sum(given & located & ~usable))
        dropped["with no cell"] += int(np.sum(located & usable & ~named))
        kept = np.flatnonzero(located & usable & named)
        rows.append(kept)
        cells += [cell[row] for row in kept.tolist()]
        levels.append(level_db[kept])

    reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items() if count)
    if not cells:
        raise table.error(f"has no usable measurement ({reasons or 'every level is empty'})")
    if reasons:
        table.note(
            f"dropped {dropped.total():,} of {dropped.total() + len(cells):,} measurements: "
            + reasons
        )
    row, level_db = np.concatenate(rows), np.concatenate(levels)
    _note_a_likely_sentinel(table, level_db)
    fold = table.find("fold")
    return Log(
        Places(table.name, places.coordinates[row], places.geodetic),
        cells,
        level_db,
        quantity,
        None if fold is None else _folds(table, fold)[row],
        table.notes,
    )


def _folds(table: Table, column: int) -> IntArray:
    """A number for each name, the same in every log."""
    return np.array([zlib.crc32(name.encode(errors="replace")) for name in table.names(column)])


def _series(table: Table) -> tuple[Quantity, list[_Series]]:
    roles = ("rsrp_dbm", "gain_db", "path_loss_db")
    chosen = [role for role in roles if role in table.chosen]
    if not chosen and "cell" not in table.chosen and (pairs := _paired_columns(table)):
        return "rsrp_dbm", pairs
    found = {role: column for role in chosen or roles if (column := table.find(role)) is not None}
    if not found:
        return "rsrp_dbm", _column_a_cell(table)
    role, column = next(iter(found.items()))
    level_db = table.numbers(column) * (-1 if role == "path_loss_db" else 1)
    if np.sum((level_db > 0) & (level_db < 1000)) > np.sum(level_db < 0):
        raise table.error(
            f"{table.header[column]!r} has the wrong sign: RSRP and gain are negative, and path "
            "loss is positive; say which with --column rsrp=, gain= or path_loss=HEADER"
        )
    cell = table.find("cell")
    if cell is None:
        table.note(f"has no cell column, so all rows belong to one cell named {ONLY_CELL!r}")
    names = [ONLY_CELL] * len(table) if cell is None else table.names(cell)
    return "rsrp_dbm" if role == "rsrp_dbm" else "gain_db", [_Series(names, level_db, column)]


def _paired_columns(table: Table) -> list[_Series]:
    """Headers that differ only in naming RSRP or the cell, such as N1_RSRP and N1_PCI."""
    names = [f" {parse_header(header)[0]} " for header in table.header]
    pairs = []
    for column, name in enumerate(names):
        if " rsrp " in name:
            partners = (name.replace(" rsrp ", f" {alias} ") for alias in NAMES["cell"])
            partner = next((names.index(p) for p in partners if p in names), None)
            if partner is not None:
                pairs.append((partner, column))
    if [names[column] for _, column in pairs] == [" rsrp "]:
        return []
    return [_Series(table.names(cell), table.numbers(level), level) for cell, level in pairs]


def _column_a_cell(table: Table) -> list[_Series]:
    """Every column that holds levels is a receiver. One with coordinates of its own moves."""
    headers = [header.lower() for header in table.header]
    used = {table.find(role) for role in ("lat_deg", "lon_deg", "x_m", "y_m", "alt_m")}
    mobile = {
        header.removesuffix(suffix)
        for header in headers
        for suffix, partner in (("_x", "_y"), ("_lat", "_lon"))
        if header.endswith(suffix) and header.removesuffix(suffix) + partner in headers
    }
    series = []
    for column, header in enumerate(table.header):
        if column in used or headers[column].rpartition("_")[0] in mobile:
            continue
        try:
            level_db = table.numbers(column)
        except InputError:
            continue  # text, such as a time
        if (
            np.sum((level_db > _LEVELS_DB[0]) & (level_db < -20))
            > np.sum(np.abs(level_db + 1) < 19) / 100
        ):
            series.append(_Series([header] * len(table), level_db, column))
    if len(series) < 2 or table.find("cell") is not None:
        raise table.error(
            "needs a column rsrp_dbm or gain_db; name it with --column rsrp=HEADER or "
            f"--column gain=HEADER ({table.listing})"
        )
    table.note(
        f"read {len(series)} columns as the levels of one cell each"
        + (f", and left out {len(mobile)} receivers that move" if mobile else "")
    )
    return series


def _note_a_likely_sentinel(table: Table, level_db: FloatArray) -> None:
    values, counts = np.unique(level_db, return_counts=True)
    if len(values) > 20 and counts.max() > max(10 * np.sort(counts)[-2], len(level_db) / 20):
        value = values[counts.argmax()]
        table.note(
            f"{counts.max() / len(level_db):.0%} of the levels are exactly {value:g}; if that "
            f"stands for no measurement, add --missing {value:g}"
        )
