"""Which cell a row is of. Its number alone seldom says: operators reuse it on each carrier, and in
each node or area."""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from aerocell.geo.tables.columns import PHYSICAL_IDS, match, same_subject
from aerocell.geo.tables.table import Table

_SCOPES = ("carrier", "technology", "country", "operator", "area")
_NONE = {"", "-1", "65535", "268435455", "2147483647", "9223372036854775807"}


class CellId(NamedTuple):
    """A number, and what it is unique within, by `_SCOPES`; "" where the row does not say."""

    number: str
    scopes: tuple[str, ...] = ("",) * len(_SCOPES)

    def name_among(self, names: Collection[str]) -> str:
        """Its name in a map that has these, or its number if it is not there."""
        scopes = [scope for scope in self.scopes if scope]
        fullest_first = (
            "/".join((self.number, *some))
            for count in range(len(scopes), 0, -1)
            for some in itertools.combinations(scopes, count)
        )
        return next((name for name in fullest_first if name in names), self.number)


def read_cell_ids(table: Table, role: str, column: int) -> tuple[list[CellId], list[int]]:
    """Each row's cell, with "" as the number of none, and the columns that it was read from.

    Columns that the user has named are taken as they are, with no others.
    """
    found = match(role, table.header[column])
    parts = table.chosen_columns(role) or [column]
    scopes: list[int | None] = [None] * len(_SCOPES)
    if role not in table.chosen and found is not None:

        def beside(other: str) -> int | None:
            if other in table.chosen:
                return table.find(other)
            return next((c for c, m in table.matches(other) if same_subject(m, found)), None)

        is_physical = found.alias in PHYSICAL_IDS
        node = None if is_physical else beside("node")
        parts = parts if node is None else [node, column]
        scopes = [None if is_physical and s == "area" else beside(s) for s in _SCOPES]

    def names(c: int | None) -> list[str]:
        return [""] * len(table) if c is None else ["" if n in _NONE else n for n in table.names(c)]

    rows = list(zip(*map(names, [*parts, *scopes]), strict=True))
    ids = {
        row: CellId(
            "-".join(filter(None, row[: len(parts)])) if row[len(parts) - 1] else "",
            row[len(parts) :],
        )
        for row in set(rows)
    }
    return [ids[row] for row in rows], [c for c in (*parts, *scopes) if c is not None]


def _is_nr(technology: str) -> bool | None:
    if re.search(r"lte|4g|nsa|en-?dc|utra", technology, re.IGNORECASE):
        return False
    return True if re.search(r"nr|5g", technology, re.IGNORECASE) else None


def cell_names(ids: Iterable[CellId]) -> dict[CellId, str]:
    """A name for each: its number, and after slashes as much as tells it from others of that."""
    by_number = defaultdict(list)
    for cell in set(ids):
        by_number[cell.number].append(cell)
    names = {}
    for number, cells in by_number.items():
        telling = [
            len({*values} - {""}) > 1 for values in zip(*(c.scopes for c in cells), strict=True)
        ]
        # A phone's technology changes while it stays on one cell, as from LTE to NR-NSA.
        kinds = {(c.scopes[0], is_nr) for c in cells if (is_nr := _is_nr(c.scopes[1])) is not None}
        telling[1] = len(kinds) > len(dict(kinds)) and not all(c.scopes[0] for c in cells)
        for cell in cells:
            names[cell] = "/".join(
                (number, *filter(None, itertools.compress(cell.scopes, telling)))
            )
    return names
