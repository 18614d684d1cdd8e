"""Measurement logs: one measurement a row, pairs of cell and level columns, or a column a cell."""

import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo.account import Account
from aerocell.geo.tables.cells import CellId, cell_names, read_cell_ids
from aerocell.geo.tables.columns import match, same_subject
from aerocell.geo.tables.places import Places, read_places
from aerocell.geo.tables.table import Table, read_table
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray

Quantity: TypeAlias = Literal["rsrp_dbm", "gain_db"]

ONLY_CELL = "cell"

_MOST_TOLD = 2  # pairs of columns
_LEVELS_DB = (-250, -1)  # both ends excluded: -1, 0 and 2147483647 are how modems say "none"
_LEAST_RSRP_DBM = -156.0  # that TS 38.133 can report; apps write less for "none"
_NOT_RSRP = re.compile(
    r"[23](\.\d+)?g|gsm|gprs|edge|umts|cdma|hs[du]?pa|evdo|wi-?fi|wlan", re.IGNORECASE
)


@dataclass(frozen=True)
class LogOptions:
    """What a log may not say itself.

    Attributes:
        altitude_m: the height above ground of rows that give none.
        columns: choices of the form `role=header`.
        missing: levels that stand for no measurement.
        ground_m: the elevation of the ground, for altitudes above sea level.
    """

    altitude_m: float | None = None
    columns: Sequence[str] = ()
    missing: Sequence[float] = ()
    ground_m: float | None = None


@dataclass(frozen=True)
class Log:
    """One measurement a row.

    Attributes:
        fold: the table's own column of that name, if it has one.
    """

    places: Places
    cell_id: list[CellId]
    level_db: FloatArray
    quantity: Quantity
    fold: IntArray | None
    account: Account

    @property
    def cell(self) -> list[str]:
        names = cell_names(self.cell_id)
        return [names[cell] for cell in self.cell_id]


class _Series(NamedTuple):
    cell: list[CellId]
    level_db: FloatArray
    column: int


def read_log(source: Source, options: LogOptions | None = None) -> Log:
    options = options or LogOptions()
    if options.altitude_m is not None and not 0 <= options.altitude_m <= 20_000:
        raise InputError(f"--altitude: {options.altitude_m:g} m is not a height above ground")
    table = read_table(source, options.columns)
    places = read_places(table, options.altitude_m, options.ground_m)
    quantity, series = _series(table)

    dropped, located = Counter[str](), places.located
    foreign = _of_another_technology(table) & (quantity == "rsrp_dbm")
    rows, cells, levels = [], [], []
    for cell, level_db, column in series:
        named = np.array([bool(each.number) for each in cell])
        usable = (level_db > _LEVELS_DB[0]) & (level_db < _LEVELS_DB[1])
        usable &= ~np.isin(level_db, options.missing)
        usable &= (level_db >= _LEAST_RSRP_DBM) | (quantity != "rsrp_dbm")
        # In a wide table most fields are empty, and that is no loss.
        given = np.array([len(series) == 1 or bool(text.strip()) for text in table.columns[column]])
        dropped["of a technology that has no RSRP"] += int(np.sum(given & foreign))
        given, usable = given & ~foreign, usable & ~foreign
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
        table.leave(
            f"dropped {dropped.total():,} of {dropped.total() + len(cells):,} measurements: "
            + reasons
        )
    row, level_db = np.concatenate(rows), np.concatenate(levels)
    _note_a_likely_sentinel(table, level_db)
    fold = table.find("fold")
    table.lookalikes("height", "lat", "lon")
    table.account.read.append(
        f"{table.name}: {len(cells):,} measurements of {len(set(cell_names(cells).values())):,} "
        f"cells from {len(table):,} rows; {'; '.join(table.taken)}"
    )
    return Log(
        Places(table.name, places.coordinates[row], places.geodetic),
        cells,
        level_db,
        quantity,
        None if fold is None else _folds(table, fold)[row],
        table.account,
    )


def _of_another_technology(table: Table) -> BoolArray:
    columns = [column for column, _ in table.matches("technology")]
    is_foreign = np.zeros(len(table), np.bool_)
    for column in table.chosen_columns("technology") if "technology" in table.chosen else columns:
        names = table.names(column)
        is_foreign |= np.isin(names, [name for name in set(names) if _NOT_RSRP.search(name)])
    return is_foreign


def _folds(table: Table, column: int) -> IntArray:
    """A number for each name, the same in every log."""
    return np.array([zlib.crc32(name.encode(errors="replace")) for name in table.names(column)])


def _series(table: Table) -> tuple[Quantity, list[_Series]]:
    role, columns = _level_columns(table)
    if not columns:
        return "rsrp_dbm", _column_a_cell(table)
    series: dict[int | None, _Series] = {}
    for column in columns:
        cell, level_db = _cell_column(table, column, len(columns) == 1), table.numbers(column)
        level_db *= -1 if role == "path_loss_db" else 1
        if np.sum((level_db > 0) & (level_db < 1000)) > np.sum(level_db < 0):
            raise table.error(
                f"{table.header[column]!r} has the wrong sign: RSRP and gain are negative, and "
                "path loss is positive; say which with --column rsrp=, gain= or path_loss=HEADER"
            )
        if cell in series:
            _fill_gaps(table, series[cell], column, level_db, cell is not None)
            continue
        cells, used = (
            ([CellId(ONLY_CELL)] * len(table), [])
            if cell is None
            else read_cell_ids(table, "cell", cell)
        )
        series[cell] = _Series(cells, level_db, column)
        if len(series) <= _MOST_TOLD:
            table.tell(role, column)
            if used:
                table.tell("its cell", *used)
    if len(series) > _MOST_TOLD:
        table.taken.append(f"{len(series) - _MOST_TOLD} more such pairs")
    if None in series and len(series) > 1:
        table.leave(
            f"left out {table.header[series.pop(None).column]!r}, whose cell no column names"
        )
    elif None in series:
        table.guess(f"has no cell column, so all rows belong to one cell named {ONLY_CELL!r}")
    return "rsrp_dbm" if role == "rsrp_dbm" else "gain_db", list(series.values())


def _level_columns(table: Table) -> tuple[str, list[int]]:
    """Every column of RSRP; or else the best one of any other level, of which RSSI is the worst."""
    roles = ("rsrp_dbm", "gain_db", "path_loss_db")
    for role in roles:
        if chosen := table.chosen_columns(role):
            return role, chosen
    found = {role: table.matches(role) for role in roles if role not in table.chosen}
    levels = found.get("rsrp_dbm", [])
    if (rsrp := [c for c, m in levels if m.meaning == 0]) and table.find("rsrp_dbm") is not None:
        return "rsrp_dbm", rsrp[:1] if "cell" in table.chosen else rsrp
    best = [(matches[0][1].alias == "rssi", role) for role, matches in found.items() if matches]
    if not best:
        return "rsrp_dbm", []
    is_rssi, role = min(best, key=lambda pair: pair[0])
    column = table.find(role)
    assert column is not None
    if is_rssi:
        table.guess(
            f"has no RSRP, so {table.header[column]!r} is used; in LTE that is some 30 dB higher, "
            "and --reference-dbm must allow for it"
        )
    return role, [column]


def _cell_column(table: Table, level: int, is_only: bool) -> int | None:
    """The column that names the cell of a column of levels."""
    own = match("rsrp_dbm", table.header[level])
    if "cell" in table.chosen or own is None:
        return table.find("cell")
    partners = [c for c, m in table.matches("cell") if m.subject == own.subject]
    partners += [c for c, m in table.matches("cell") if same_subject(m, own)]
    return next(iter(partners), table.find("cell") if is_only else None)


def _fill_gaps(
    table: Table, first: _Series, column: int, level_db: FloatArray, alike: bool
) -> None:
    """Apps that log LTE and NR put each row's level into the column of its technology."""
    given = (level_db > _LEVELS_DB[0]) & (level_db < _LEVELS_DB[1])
    gaps = given & alike & ~((first.level_db > _LEVELS_DB[0]) & (first.level_db < _LEVELS_DB[1]))
    first.level_db[gaps] = level_db[gaps]
    if gaps.any():
        table.tell(f"{gaps.sum():,} more levels", column)
    if unused := int(np.sum(given & ~gaps)):
        table.leave(
            f"left out {unused:,} levels of {table.header[column]!r}, whose cell no column names"
        )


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
            series.append(_Series([CellId(header)] * len(table), level_db, column))
    if len(series) < 2 or table.find("cell") is not None:
        raise table.error(
            "needs a column rsrp_dbm or gain_db; name it with --column rsrp=HEADER or "
            f"--column gain=HEADER ({table.listing})"
        )
    table.taken.append(f"levels from {len(series)} columns")
    table.guess(
        f"read {len(series)} columns as the levels of one cell each"
        + (f", and left out {len(mobile)} receivers that move" if mobile else "")
    )
    return series


def _note_a_likely_sentinel(table: Table, level_db: FloatArray) -> None:
    values, counts = np.unique(level_db, return_counts=True)
    if len(values) > 20 and counts.max() > max(10 * np.sort(counts)[-2], len(level_db) / 20):
        value = values[counts.argmax()]
        table.guess(
            f"{counts.max() / len(level_db):.0%} of the levels are exactly {value:g}; if that "
            f"stands for no measurement, add --missing {value:g}"
        )
