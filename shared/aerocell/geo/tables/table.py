"""The one reader of users' tables: CSV in any usual dress, JSON Lines and xlsx."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo.account import Account
from aerocell.geo.tables.columns import (
    NAMES,
    Match,
    is_known,
    is_unit,
    lookalike,
    match,
    parse_header,
    role_named,
)
from aerocell.numerics.arrays import FloatArray

_Row = tuple[int, Sequence[str]]  # the line number, and the cells

_SEPARATORS = ",;\t| "
_HEADER_WITHIN = 60  # rows
_MAX_CELLS = 30_000_000
_BLANKS = {"", "-", "--", "—", "–", "?", "n/a", "#n/a", "n.a.", "na", "nan", "null", "none", "nil"}  # noqa: RUF001
_BLANKS |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_DRESSED = re.compile(r"([+-]?[\d.,]*\d[.,]?(?:e[+-]?\d+)?)(°?[nsew]?|dbm?|m|ft|deg)")
_SEXAGESIMAL = re.compile(
    r"([nsew]?) *(-?)(\d{1,3})(?: *[°ºd:-] *| +)(\d{1,2}(?:[.,]\d+)?)"
    r"(?:(?: *['’′m:-] *| +)(\d{1,2}(?:[.,]\d+)?))? *['’′\"”″]{0,2} *([nsew]?)"  # noqa: RUF001
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    """Text cells under a header.

    Attributes:
        lines: where each row stands in the file.
        chosen: the column that the user named for a role.
        flag: with which the user names one; None if there is none.
        taken: which column was read as what, and `used` holds those columns.
    """

    name: str
    header: list[str]
    columns: list[list[str]]
    lines: list[int]
    chosen: Mapping[str, str]
    flag: str | None = "--column"
    account: Account = field(default_factory=Account)
    taken: list[str] = field(default_factory=list)
    used: set[int] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, cause: str, row: int | None = None) -> InputError:
        place = "" if row is None else f" line {self.lines[row]}:"
        return InputError(f"{self.name}:{place} {cause}")

    def guess(self, text: str) -> None:
        self.account.guessed.append(f"{self.name}: {text}")

    def leave(self, text: str) -> None:
        self.account.unread.append(f"{self.name}: {text}")

    def lookalikes(self, *roles: str) -> list[str]:
        """Names the unused columns of numbers that look like some roles, and returns those."""
        found = []
        for column, header in enumerate(self.header):
            role = lookalike(header)
            if role not in roles or column in self.used:
                continue
            given = [text for text in self.names(column)[:200] if text]
            if 2 * sum(bool(re.match(r"[-+]?[.\d]", text)) for text in given) > len(given):
                advice = f"add {self.flag} {role}={header[:60]!r}" if self.flag else "rename it"
                self.leave(f"{header[:60]!r} may be the {role}; to use it, {advice}")
                found.append(role)
        return found

    def tell(self, what: str, *columns: int) -> None:
        self.used.update(columns)
        self.taken.append(f"{what} from {' and '.join(repr(self.header[c][:60]) for c in columns)}")

    def chosen_columns(self, role: str) -> list[int]:
        """Those that the user named for a role: one, several joined by +, or `none`."""
        headers, named = [header.lower() for header in self.header], self.chosen.get(role, "none")
        parts = [named] if named.strip().lower() in headers else named.split("+")
        wanted = [part.strip().lower() for part in parts]
        if wanted == ["none"] and ("none" not in headers or role not in self.chosen):
            return []
        if set(wanted) - set(headers) or (len(wanted) > 1 and role not in ("cell", "id")):
            raise self.error(f"has no column {named!r}; {self.listing}")
        return [headers.index(part) for part in wanted]

    def matches(self, role: str) -> list[tuple[int, Match]]:
        """The columns that the user has not named and that may have a role, the best first."""
        taken = {c for other in self.chosen for c in self.chosen_columns(other)}
        found = [
            (c, m) for c, h in enumerate(self.header) if c not in taken and (m := match(role, h))
        ]
        return sorted(found, key=lambda pair: pair[1][:3])

    def find(self, role: str) -> int | None:
        """The column for a role of `NAMES`: the one that the user named, or else the best."""
        if role in self.chosen:
            return next(iter(self.chosen_columns(role)), None)
        column = next((c for c, _ in self.matches(role)), None)
        if (
            column is not None
            and [h.lower() for h in self.header].count(self.header[column].lower()) > 1
        ):
            raise self.error(f"has more than one column named {self.header[column]!r}")
        return column

    @property
    def listing(self) -> str:
        shown = ", ".join(repr(header[:40]) for header in self.header[:12])
        return f"its columns are {shown}" + (", ..." if len(self.header) > 12 else "")

    def names(self, column: int) -> list[str]:
        """A column of identifiers. Blanks become "", and a spreadsheet's 103.0 becomes 103."""
        cleaned = {
            text: ""
            if text.strip().lower() in _BLANKS
            else re.sub(r"^(-?\d+)[.,]0+$", r"\1", text.strip())
            for text in set(self.columns[column])
        }
        return [cleaned[text] for text in self.columns[column]]

    def degrees(self, column: int) -> FloatArray:
        """A column of angles, which may be in degrees, minutes and seconds, [row]."""
        try:
            return self.numbers(column, strict=True)
        except ValueError:
            decimal = {text: _from_sexagesimal(text) for text in set(self.columns[column])}
            plain = [text if decimal[text] is None else "" for text in self.columns[column]]
            rest = replace(self, columns=[plain], header=[self.header[column]]).numbers(0)
            given = np.array([decimal[text] for text in self.columns[column]], np.float64)
            return np.where(np.isnan(given), rest, given)

    def numbers(self, column: int, strict: bool = False) -> FloatArray:
        """A column in our units, with NaN for blanks, [row].

        Args:
            strict: raise `ValueError` unless all are plain numbers.
        """
        texts, unit = self.columns[column], parse_header(self.header[column])[1]
        try:
            return np.array([unit * float(text) if text else np.nan for text in texts], np.float64)
        except ValueError:
            if strict:
                raise
        distinct = {text: _undressed(text) for text in dict.fromkeys(texts)}
        decimal = _decimal_mark(distinct.values())
        values = {}
        for text, plain in distinct.items():
            try:
                values[text] = _number(plain, decimal, unit)
            except ValueError as error:
                cause = f"{self.header[column]!r} holds {text[:40]!r}, which {error}"
                raise self.error(cause, texts.index(text)) from None
        return np.array([values[text] for text in texts], np.float64)


def _from_sexagesimal(text: str) -> float | None:
    """Degrees from the likes of 46°30'30.6"N, N46 30.51 or -7:29:31; None for any other text."""
    found = _SEXAGESIMAL.fullmatch(text.strip().lower())
    if found is None:
        return None
    before, sign, *parts, after = found.groups()
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if minutes >= 60 or seconds >= 60 or (before and after):
        return None
    is_negative = sign == "-" or (before or after) in ("s", "w")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if is_negative else 1)


def _undressed(text: str) -> str:
    plain = re.sub(r"[\s'’]", "", text).lower().replace("−", "-")  # noqa: RUF001
    return "" if plain in _BLANKS else plain


def _decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that a column proves; None if all its numbers could be read both ways."""
    for text in texts:
        dressed = _DRESSED.fullmatch(text)
        if dressed and not _GROUPED.fullmatch(dressed[1]):
            marks = re.findall(r"[.,]", dressed[1])
            if marks and marks.count(marks[-1]) == 1:
                return str(marks[-1])
    return None


def _number(text: str, decimal: str | None, unit: float) -> float:
    if text.lstrip("+-") in ("", "inf", "infinity", "∞"):
        return np.nan
    dressed = _DRESSED.fullmatch(text)
    if dressed is None:
        raise ValueError("is not a number")
    digits, suffix = dressed.groups()
    if decimal is None and "," in digits:
        raise ValueError("may have a decimal comma or a thousands separator; write it plainly")
    whole, _, fraction = digits.partition(decimal or ".")
    if not re.fullmatch(r"[+-]?(\d*|[1-9]\d{0,2}([.,]\d{3})+)(e[+-]?\d+)?", whole) or (
        re.search(r"[.,]", fraction)
    ):
        raise ValueError("does not use the decimal mark of the rest of its column")
    value = float(re.sub(r"[.,]", "", whole) + ("." + fraction if fraction else ""))
    scale = {"ft": 0.3048, "m": 1.0}.get(suffix, unit)
    return value * scale * (-1 if suffix.endswith(("s", "w")) else 1)


def read_table(source: Source, columns: Sequence[str] = (), flag: str | None = "--column") -> Table:
    """Find the header, wherever it stands, and read the rows under it.

    Args:
        columns: choices of the form `role=header`, such as `lat=tx_x_coord`. In a table with no
            header, each column's number stands for one.
    """
    chosen, account = _choices(columns, flag), Account()
    named = {header.strip().lower() for header in chosen.values()}

    def header_score(row: _Row) -> int:
        return len(
            {cell for cell in row[1][:500] if cell.strip().lower() in named or is_known(cell)}
        )

    try:
        if source.is_zip:
            readings = _sheets(source)
        elif (text := source.text(account.guessed)).lstrip().startswith(("{", "[{", "[\n", "[ ")):
            readings = [_json_rows(source, text)]
        else:
            readings = [_csv_rows(text, separator) for separator in _SEPARATORS]
        starts = [(list(islice(rows, _HEADER_WITHIN)), rows) for rows in readings]
        if len(named - {"none"}) > 1 and all(re.fullmatch(r"[\d+]+|none", name) for name in named):
            starts = [_numbered(starts)]
        scores = [max(map(header_score, start), default=0) for start, _ in starts]
        if not source.is_zip and max(scores[:-1], default=0) >= 2:
            scores[-1] = 0  # spaces cut any header into more words, so they are the last resort
        start, rest = starts[scores.index(max(scores))]
        header = max(start, key=header_score, default=None)
        if header is None or header_score(header) < 2:
            raise source.error(
                "has no header row with known columns, such as lat_deg and lon_deg"
                + (
                    f"; name them with {flag} lat=HEADER {flag} lon=HEADER and so on, or if it has "
                    f"no header, by their numbers: {flag} lat=1 {flag} lon=2"
                )
                * bool(flag)
            )
        names = [cell.strip() for cell in header[1]]
        table = Table(source.name, names, [[] for _ in names], [], chosen, flag, account)
        for rows in (start[start.index(header) + 1 :], rest):
            _fill(table, rows, header[1])
    except csv.Error as error:
        raise source.error(f"is not a readable table: {error}") from None
    if not table.lines:
        raise table.error(f"has no rows under its header; {table.listing}")
    return table


def _numbered(
    starts: list[tuple[list[_Row], Iterator[_Row]]],
) -> tuple[list[_Row], Iterator[_Row]]:
    """The reading that finds the most columns, under a header of their numbers."""
    widths = [max((len(cells) for _, cells in start), default=0) for start, _ in starts]
    start, rest = starts[widths.index(max(widths))]
    return [(0, [str(n + 1) for n in range(max(widths))]), *start], rest


def _choices(columns: Sequence[str], flag: str | None) -> dict[str, str]:
    chosen = {}
    for choice in columns:
        name, _, header = choice.partition("=")
        role = role_named(name)
        if role is None or not header:
            raise InputError(
                f"{flag} {choice}: write ROLE=HEADER, with a role from {', '.join(NAMES)}"
            )
        chosen[role] = header
    return chosen


def _fill(table: Table, rows: Iterable[_Row], header: Sequence[str]) -> None:
    width, remarks = len(header), 0
    starts_with_name = parse_header(header[0])[0] in NAMES["cell"] + NAMES["id"]
    for line, cells in rows:
        if cells == header or not any(map(str.strip, cells)):
            continue
        if not table.lines and all(map(is_unit, filter(str.strip, cells))):
            for column, unit in enumerate(cells[:width]):
                table.header[column] += f" ({unit.strip()})" if unit.strip() else ""
            continue
        is_comment = cells[0].startswith("# ") or (cells[0].startswith("#") and len(cells) != width)
        is_record = starts_with_name and len(cells) == width
        if is_comment or not (is_record or any(map(str.strip, cells[1:]))):
            remarks += 1
            continue
        if any(map(str.strip, cells[width:])):
            raise table.error(
                f"line {line}: has {len(cells)} fields under a header of {width}; a decimal comma "
                "or a comma in a name needs quotes"
            )
        for texts, cell in zip(table.columns, [*cells, *[""] * (width - len(cells))], strict=False):
            texts.append(cell)
        table.lines.append(line)
        if len(table.lines) * width > _MAX_CELLS:
            raise table.error(f"has more than {_MAX_CELLS:,} cells; split it into several files")
    if remarks:
        table.leave(f"skipped {remarks} lines that are comments or have only one field")


def _csv_rows(text: str, separator: str) -> Iterator[_Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if reader.line_num - line > 20:
            raise csv.Error(f"line {line} opens a quote that is not closed")
        yield line, cells
        line = reader.line_num + 1


def _as_text(value: object) -> str:
    return "" if value is None else str(value)


def _json_rows(source: Source, text: str) -> Iterator[_Row]:
    records: list[tuple[int, object]] = []
    if text.lstrip().startswith("["):
        records += enumerate(source.json(), 1)
    else:
        for line, written in enumerate(text.split("\n"), 1):
            try:
                records += [(line, json.loads(written))] if written.strip() else []
            except (ValueError, RecursionError):
                raise source.mistaken_for("a table") or source.error(
                    f"line {line}: is not one whole JSON object"
                ) from None
    objects = [(line, record) for line, record in records if isinstance(record, dict)]
    if len(objects) < len(records):
        raise source.error("every record must be a JSON object")
    keys = list(dict.fromkeys(key for _, record in objects for key in record))
    yield 0, keys
    for line, values in objects:
        yield line, [_as_text(values.get(key)) for key in keys]


def _sheets(source: Source) -> list[Iterator[_Row]]:
    import openpyxl

    if "xl/workbook.xml" not in source.members():
        raise source.mistaken_for("a table") or source.error(
            "is a zip archive, but not an xlsx workbook"
        )
    try:
        book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True)
        sheets, budget = [], _MAX_CELLS
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # type: ignore[union-attr, unused-ignore]
            rows = []
            for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                if (budget := budget - len(cells) - 1) < 0:
                    raise ValueError(f"more than {_MAX_CELLS:,} cells")
                rows.append((line, [_as_text(cell) for cell in cells]))
            sheets.append(rows)
    except Exception as error:  # openpyxl lets the errors of all its parsers through
        raise source.error(f"is not a readable xlsx workbook ({error})") from None
    return [iter(rows) for rows in sheets] or [iter([])]
