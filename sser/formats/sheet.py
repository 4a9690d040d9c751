"""Tables in CSV or xlsx as people save them: any delimiter, decimal commas, titles, merged cells."""

import difflib
import functools
import math
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sser.errors import InputError, suggestion
from sser.files import PathLike
from sser.formats.grid import Cell, Grid, Percent, Repeated, Rows, Unreadable, read_grids
from sser.formats.numerals import DecimalMark, split_unit
from sser.formats.project import from_percent

HEADER_WITHIN_ROWS = 30

_FLAGS = dict.fromkeys(("yes", "y", "true", "x", "1", "✓", "✔", "ja", "wahr", "oui", "vrai"), True) | (
    dict.fromkeys(("no", "n", "false", "0", "nein", "falsch", "non", "faux"), False)
)
_NOTHING = {"", "-", "–", "—", "n/a", "n.a."}


@dataclass(frozen=True)
class Column:
    """Headers match `name` or an alias, whatever their case, punctuation, or unit in brackets.

    A "quantity" is a number that may carry a unit, in the cell or the header; it is given as text
    with a decimal point, such as "1.5 mm". A "fraction" is 99%, 0.99, or 99 in a column of percentages.
    """

    name: str
    kind: Literal["text", "number", "quantity", "fraction", "flag"] = "text"
    aliases: tuple[str, ...] = ()
    required: bool = False
    unit: str | None = None  # of a "number": any other unit in its header or cells is refused
    adds_up: bool = False  # an amount, so a cell merged over rows may be for each of them or for all


@dataclass(frozen=True)
class Row:
    line: int
    values: dict[str, Any]  # by column name; empty cells are left out


@dataclass(frozen=True)
class Sheet:
    path: str
    name: str | None  # of the sheet in a workbook
    headers: dict[str, str]  # the columns found, as the file spells them
    ignored: tuple[str, ...]  # the other headers
    rows: tuple[Row, ...]

    def error(self, cause: str, line: int | None = None, column: str | None = None) -> InputError:
        place = [] if self.name is None else [f"sheet {self.name!r}"]
        place += [] if line is None else [f"row {line}"]
        place += [] if column is None else [f"column {self.headers.get(column, column)!r}"]
        return InputError(f"{', '.join(place)}: {cause}" if place else cause, self.path, line)


def read_sheet(
    path: PathLike, columns: Sequence[Column], sheet: str | None = None, *, ignore: Sequence[str] = ()
) -> Sheet:
    """The table whose header has the required columns.

    A header that looks like a misspelling of an absent column is refused, unless it is in `ignore`.
    """
    return find_table(read_grids(path), path, columns, sheet, ignore=ignore)


def find_table(
    grids: Sequence[Grid],
    path: PathLike,
    columns: Sequence[Column],
    sheet: str | None = None,
    *,
    ignore: Sequence[str] = (),
) -> Sheet:
    """As `read_sheet`, for a file that is already open."""
    column_of = {_key(name): column for column in columns for name in (column.name, *column.aliases)}
    grid, header_line = _find_header(_named(grids, sheet, path), column_of, path)
    rows = [(line, cells) for line, cells in grid.rows(None) if line >= header_line]
    header = [" ".join(str(cell).split()) for cell in rows[0][1]]
    positions: dict[Column, int] = {}
    nameless = Sheet(os.fspath(path), grid.sheet, {}, (), ())
    for position, text in enumerate(header):
        column = _match(text, column_of)
        if column is not None and positions.setdefault(column, position) != position:
            cause = f"the columns {header[positions[column]]!r} and {text!r} both give {column.name}"
            raise nameless.error(cause, header_line)
    skipped = {_key(name) for name in ignore}
    ignored = tuple(text for text in header if text and not _match(text, column_of))
    ignored = tuple(text for text in ignored if not {_key(text), _key(_header_unit(text)[0])} & skipped)
    absent = {key: column for key, column in column_of.items() if column not in positions}
    for text in ignored:
        if close := difflib.get_close_matches(_key(_header_unit(text)[0]), absent, n=1, cutoff=0.84):
            cause = f"unknown column {text!r}; did you mean {absent[close[0]].name!r}?"
            raise nameless.error(cause, header_line)
    if missing := [column.name for column in columns if column.required and column not in positions]:
        raise nameless.error(f"the header has no column {missing[0]!r}", header_line)
    if len(rows) > 1 and _is_row_of_units(rows[1][1], positions):
        for position, unit in enumerate(rows.pop(1)[1][: len(header)]):
            header[position] += f" ({str(unit).strip('()[]')})" if str(unit).strip("-()[]") else ""
    headers = {column.name: header[position] for column, position in positions.items()}
    empty = Sheet(os.fspath(path), grid.sheet, headers, ignored, ())
    body = [(line, cells) for line, cells in rows[1:] if cells != rows[0][1]]  # headers repeat on pages
    if grid.delimiter:
        _refuse_overflow(body, header, empty)
    return Sheet(empty.path, grid.sheet, headers, ignored, _convert(body, positions, grid.delimiter, empty))


def _key(header: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKC", header).casefold() if letter.isalnum())


def _header_unit(header: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.*?)(?:[(\[]([^()\[\]]*)[)\]]|(?: in)? ?(%))", header)
    return (match[1], (match[2] or match[3] or "").strip()) if match else (header, "")


def _match(header: str, column_of: dict[str, Column]) -> Column | None:
    if len(header) > 200:
        return None
    return column_of.get(_key(header)) or column_of.get(_key(_header_unit(header)[0]))


def _named(grids: Sequence[Grid], sheet: str | None, path: PathLike) -> Sequence[Grid]:
    names = [grid.sheet for grid in grids if grid.sheet is not None]
    if sheet is None or not names:
        return grids
    if chosen := [grid for grid in grids if _key(grid.sheet or "") == _key(sheet)]:
        return chosen
    raise InputError(f"the workbook has no sheet {sheet!r}{suggestion(sheet, names)}", path)


def _find_header(grids: Sequence[Grid], column_of: dict[str, Column], path: PathLike) -> tuple[Grid, int]:
    required = {column for column in column_of.values() if column.required}
    best_of_grid = []
    for grid in grids:
        scores = []
        for line, cells in grid.rows(HEADER_WITHIN_ROWS):
            found = {_match(" ".join(str(cell).split()), column_of) for cell in cells} - {None}
            scores.append((required <= found, len(found), -line))
        best_of_grid.append((max(scores, default=(False, 0, 0)), grid))
    best_of_grid.sort(key=lambda entry: entry[0][:2], reverse=True)
    if not best_of_grid or best_of_grid[0][0][1] == 0:
        names = ", ".join(sorted(column.name for column in required or set(column_of.values())))
        raise InputError(f"found no header with the columns {names} in the first rows", path, 1)
    (complete, count, minus_line), grid = best_of_grid[0]
    rivals = [other.sheet for score, other in best_of_grid if other.sheet and score[:2] == (True, count)]
    if complete and len(rivals) > 1:
        raise InputError(f"the sheets {rivals[0]!r} and {rivals[1]!r} both hold such a table; name one", path)
    return grid, -minus_line


def _is_row_of_units(cells: list[Cell], positions: dict[Column, int]) -> bool:
    filled = {
        c: str(cells[at]) for c, at in positions.items() if at < len(cells) and str(cells[at]).strip("-[]()")
    }
    return bool(filled) and all(
        column.kind not in ("text", "flag") and re.fullmatch(r"[(\[]?(%|[^\W\d][\w/]{0,8})[)\]]?", text)
        for column, text in filled.items()
    )


def _refuse_overflow(body: Rows, header: list[str], sheet: Sheet) -> None:
    for line, cells in body:
        if any(cell != "" for cell in cells[len(header) :]):
            cause = f"{len(cells)} cells under {len(header)} headers; put text with a separator in quotes"
            raise sheet.error(cause, line)


def _convert(
    body: Rows, positions: dict[Column, int], delimiter: str | None, sheet: Sheet
) -> tuple[Row, ...]:
    cells_of = {
        column: [
            (line, cells[position])
            for line, cells in body
            if position < len(cells) and not _is_empty(cells[position], column)
        ]
        for column, position in positions.items()
    }
    numeric = (cells for column, cells in cells_of.items() if column.kind not in ("text", "flag"))
    mark = DecimalMark.seen_in({c for cells in numeric for _, c in cells if isinstance(c, str)}, delimiter)
    values: dict[int, dict[str, Any]] = {line: {} for line, _ in body}
    for column, cells in cells_of.items():
        unit = _header_unit(sheet.headers[column.name])[1]
        bare = _bare_numbers([cell for _, cell in cells], mark) if column.kind == "fraction" else (0.0, False)
        read = functools.lru_cache(maxsize=1024, typed=True)(
            functools.partial(_read_cell, column=column, unit=unit, mark=mark, bare=bare)
        )
        for line, cell in cells:
            try:
                values[line][column.name] = read(cell)
            except ValueError as error:
                raise sheet.error(str(error), line, column.name) from None
    return tuple(Row(line, row) for line, row in values.items() if row)


def _is_empty(cell: Cell, column: Column) -> bool:
    return cell == "" or (column.kind != "text" and isinstance(cell, str) and cell.lower() in _NOTHING)


def _read_cell(cell: Cell, column: Column, unit: str, mark: DecimalMark, bare: tuple[float, bool]) -> Any:
    if isinstance(cell, Unreadable):
        raise ValueError(cell)
    if column.adds_up and isinstance(cell, Repeated):
        raise ValueError(
            "the merged cell is ambiguous: it could be for each of its rows, or for all together"
        )
    if column.kind in ("text", "flag"):
        text = cell if isinstance(cell, str) else f"{cell:.15g}"
        if column.kind == "text":
            return unicodedata.normalize("NFC", text)
        if text.casefold() not in _FLAGS:
            raise ValueError(f"{text!r} is not yes or no")
        return _FLAGS[text.casefold()]
    number, own_unit = _number(cell, mark)
    if column.kind == "fraction":
        return _fraction(number, own_unit, unit, *bare)
    if column.kind == "quantity":
        return f"{number!r} {own_unit or unit}".strip()
    if column.unit is not None and _key(own_unit or unit) not in ("", _key(column.unit)):
        raise ValueError(f"the unit is {own_unit or unit!r}, where {column.unit or 'none'} is expected")
    if own_unit and (column.unit is None or not _key(own_unit)):
        raise ValueError(f"{cell!r} is not a plain number")
    return number


def _number(cell: Cell, mark: DecimalMark) -> tuple[float, str]:
    if isinstance(cell, str):
        numeral, unit = split_unit(cell)
        number = mark.read(numeral)
    else:
        number, unit = (cell * 100, "%") if isinstance(cell, Percent) else (cell, "")
    if not math.isfinite(number):
        raise ValueError(f"{cell!r} is not a finite number")
    return number, unit


def _bare_numbers(cells: list[Cell], mark: DecimalMark) -> tuple[float, bool]:
    """The largest number that has no percent sign, and whether any lies between 0 and 1."""
    numbers = []
    for cell in {cell for cell in cells if not isinstance(cell, Percent)}:
        try:
            number, unit = _number(cell, mark)
        except ValueError:
            continue  # refused later, with its row
        numbers += [] if unit else [number]
    return max(numbers, default=0.0), any(0 < number < 1 for number in numbers)


def _fraction(number: float, unit: str, header_unit: str, largest_bare: float, has_decimals: bool) -> float:
    if unit not in ("", "%"):
        raise ValueError(f"'{number:g} {unit}' is not a percentage such as 99%")
    says_percent = header_unit.lower() in ("%", "in %", "percent")
    if not unit and 0 < number <= 1 and says_percent != (largest_bare > 1):
        # Small numbers alone under a % header, or a small one among large ones under a plain header.
        raise ValueError(f"{number:g} is ambiguous; write {number:g}% or {number * 100:g}%")
    if not unit and 1 < number <= 100 and has_decimals and not says_percent:
        raise ValueError(f"{number:g} is ambiguous in a column that also has fractions; write {number:g}%")
    fraction = from_percent(number) if unit or largest_bare > 1 else number
    if not 0 <= fraction <= 1:
        raise ValueError(f"{fraction * 100:g}% is outside 0% to 100%")
    return fraction
