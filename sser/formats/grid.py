"""The cells of a CSV file or an xlsx workbook, before anything is known about their meaning."""

import csv
import functools
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from sser.errors import InputError
from sser.files import PathLike, read_bytes
from sser.formats.code_pages import decode_guessing

MAX_SHEET_BYTES = 64 << 20
MAX_UNPACKED_BYTES = 512 << 20
MAX_ROWS = 200_000
MAX_COLUMNS = 200
DELIMITERS = ",;\t|"


class Percent(float):
    """A number that the workbook shows as a percentage: 0.99 is 99%."""


class Repeated:
    """Marks the copy of a merged cell's value in a row below its first."""


class _RepeatedText(Repeated, str):
    pass


class _RepeatedNumber(Repeated, float):
    pass


class Unreadable(str):
    """Stands for a cell with no usable value, and says why."""


Cell = str | float  # an empty cell is ""
Rows = list[tuple[int, list[Cell]]]  # each with its line or row number


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows: a sheet of a workbook, or text split at one delimiter."""

    sheet: str | None
    delimiter: str | None
    rows: Callable[[int | None], Rows]  # up to that many; None reads all
    # The first cell in any of these columns (from 0) and rows that holds a value with no formula.
    first_constant: Callable[[Iterable[int], Container[int]], str | None] = lambda columns, rows: None


def read_grids(path: PathLike) -> list[Grid]:
    content = read_bytes(path, MAX_SHEET_BYTES)
    if content.startswith(b"PK"):
        if content[2:4] in (b"\x03\x04", b"\x05\x06"):
            return _workbook_grids(content, path)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls file or has a password; save it as plain .xlsx or CSV", path)
    text = decode_guessing(content, path)
    delimiters = DELIMITERS
    if stated := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiters, text = stated[1], text[stated.end() - 1 :]
    return [_text_grid(text, delimiter, path) for delimiter in delimiters]


def _text_grid(text: str, delimiter: str, path: PathLike) -> Grid:
    def rows(limit: int | None) -> Rows:
        stream = io.StringIO(text + "\n\0")  # a quote that is never closed swallows this end mark
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=delimiter != "\t")
        found: Rows = []
        line = 1
        try:
            for cells in reader:
                if cells and cells[-1].endswith("\0"):
                    if cells != ["\0"]:
                        raise csv.Error("a quote is never closed")
                elif any(cell.strip() for cell in cells):
                    found.append((line, [_plain(cell) for cell in cells]))
                    _check_size(len(found), path)
                if len(found) == limit:
                    break
                line = reader.line_num + 1
        except csv.Error as error:
            if limit is None:
                raise InputError(f"not valid CSV: {error}", path, line) from None
        return found

    return Grid(None, delimiter, rows)


def _plain(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    cell = cell.strip().strip("\u200b\ufeff")
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell


def _check_size(rows: int, path: PathLike) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"the table has more rows than the limit of {MAX_ROWS:,}", path)


def _workbook_grids(content: bytes, path: PathLike) -> list[Grid]:
    import openpyxl

    def guarded(read: Callable[[], Any]) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which are of no use here
                return read()
        except InputError:
            raise
        except Exception as error:  # openpyxl lets through whatever a damaged file provokes
            raise InputError(f"not a readable .xlsx workbook ({error})", path) from None

    def load() -> Any:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist()) > (
            MAX_UNPACKED_BYTES
        ):
            raise InputError(f"the workbook unpacks to more than {MAX_UNPACKED_BYTES >> 20} MB", path)
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)

    def grid(sheet: Any) -> Grid:
        return Grid(
            sheet.title,
            None,
            lambda limit: guarded(lambda: _sheet_rows(sheet, limit, path)),
            lambda columns, rows: guarded(lambda: _first_constant(sheet, columns, rows)),
        )

    return [grid(sheet) for sheet in guarded(load).worksheets]


def _sheet_rows(sheet: Any, limit: int | None, path: PathLike) -> Rows:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows: dict[int, list[Cell]] = {}
    for number, cells in enumerate(sheet.iter_rows(), 1):
        values = [_value(cell) for cell in cells[:MAX_COLUMNS]]
        if any(value != "" for value in values):
            rows[number] = values
            _check_size(len(rows), path)
        if len(rows) == limit or number > 1 << 20:
            break

    def put(row: int, column: int, value: Cell) -> None:
        if row in rows and column <= MAX_COLUMNS:
            rows[row] += [""] * (column - len(rows[row]))
            rows[row][column - 1] = value

    xml = _source(sheet)
    if limit is None:
        for column, row, _, _ in _ranges(_UNCALCULATED, xml):
            put(row, column, Unreadable("the formula has no saved value; recalculate and save the workbook"))
    last_row = max(rows, default=0)
    for left, top, _, bottom in _ranges(_MERGED, xml):
        if left <= len(rows.get(top, ())):
            value = rows[top][left - 1]
            copy = {str: _RepeatedText, float: _RepeatedNumber}.get(type(value), type(value))(value)
            for row in range(top + 1, min(bottom, last_row) + 1):
                put(row, left, copy)
    return list(rows.items())


def _source(sheet: Any) -> bytes:
    """Reading values only, openpyxl tells neither which cells are merged nor which hold formulas."""
    with sheet._get_source() as stream:
        return stream.read()


def _first_constant(sheet: Any, columns: Iterable[int], rows: Container[int]) -> str | None:
    from openpyxl.utils import get_column_letter

    letters = "|".join(get_column_letter(column + 1) for column in columns)
    constants = re.finditer(rf'<c r="((?:{letters})(\d+))"[^>]*><(?:v|is)>'.encode(), _source(sheet))
    return next((match[1].decode() for match in constants if int(match[2]) in rows), None)


_CONTROL_CODE = re.compile("_x(00[01][0-9A-F])_")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def _ranges(pattern: re.Pattern[bytes], xml: bytes) -> Iterator[tuple[int, int, int, int]]:
    from openpyxl.utils import range_boundaries

    return (range_boundaries(match[1].decode()) for match in pattern.finditer(xml))


def _value(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unreadable(f"the cell shows the error {value}")
    if isinstance(value, str):
        return (
            _CONTROL_CODE.sub(lambda code: chr(int(code[1], 16)), value) if "_x" in value else value
        ).strip()
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return Percent(value) if _shows_percent(cell.number_format) else float(value)
    return str(value)  # a date or a time


@functools.lru_cache(maxsize=256)
def _shows_percent(number_format: str) -> bool:
    """A % sign in quotes or after a backslash is decoration, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)
