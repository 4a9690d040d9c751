"""Pick-and-place files: KiCad's .pos, and the tables of KiCad, JLCPCB, EasyEDA and Altium."""

import codecs
import csv
import io
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from sser.errors import InputError
from sser.files import PathLike, decode_text, read_bytes, replacing, write_text
from sser.formats.grid import MAX_SHEET_BYTES, Grid, Rows, read_grids
from sser.formats.numerals import split_unit
from sser.formats.sheet import Column, Row, Sheet, find_table
from sser.units import parse_quantity

LENGTH_MM = {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "mil": 0.0254, "in": 25.4}

_SPELT_OUT = {"inch": "in", "inches": "in", "mils": "mil", "millimeters": "mm", "millimetres": "mm"}
_ANGLE_DEG = {"": 1.0, "deg": 1.0, "°": 1.0, "degrees": 1.0}
_COLUMNS = (
    Column("ref", aliases=("designator", "reference", "refdes"), required=True),
    Column("value", aliases=("val", "comment")),
    Column("package", aliases=("footprint",)),
    Column("x", "quantity", ("pos x", "mid x", "center x", "centre x"), required=True),
    Column("y", "quantity", ("pos y", "mid y", "center y", "centre y"), required=True),
    Column("rotation", "quantity", ("rot", "angle", "orientation")),
    Column("side", aliases=("layer", "tb")),
)
_OTHER_POINTS = ("ref x", "ref y", "pad x", "pad y")
_SIDES: dict[str, Literal["top", "bottom"]] = {
    "top": "top", "t": "top", "toplayer": "top", "front": "top", "f.cu": "top",
    "bottom": "bottom", "b": "bottom", "bot": "bottom", "bottomlayer": "bottom", "back": "bottom",
    "b.cu": "bottom",
}  # fmt: skip
_KICAD_HEADER = re.compile(r"^[ \t]*#[ \t]*Ref[ \t]+Val[ \t]+Package[ \t]+PosX", re.MULTILINE)
_STATED_UNIT = re.compile(r"^\W*Units?(?: used)? *[=:] *([a-z]+)", re.MULTILINE | re.IGNORECASE)


@dataclass(frozen=True)
class Position:
    ref: str
    x_mm: float
    y_mm: float
    rotation_deg: float | None = None
    side: Literal["top", "bottom"] | None = None
    package: str = ""
    value: str = ""
    line: int = 0


@dataclass(frozen=True)
class PositionFile:
    path: str
    positions: tuple[Position, ...]
    ignored_columns: tuple[str, ...]
    bottom_x_negated: bool
    content: bytes | None = field(repr=False)  # None for a workbook
    sheet: Sheet = field(repr=False)
    unit: str | None = None  # of the numbers that carry none


def read_positions(path: PathLike, unit: str | None = None, bottom_x_negated: bool = False) -> PositionFile:
    """`unit` serves only where the file states none. Positions are as seen from the top."""
    content = read_bytes(path, MAX_SHEET_BYTES)
    text = None if content.startswith((b"PK\x03\x04", b"\xd0\xcf")) else decode_text(content, path)
    grids = [_kicad_grid(text, path)] if text and _KICAD_HEADER.search(text) else read_grids(path)
    sheet = find_table(grids, path, _COLUMNS, ignore=_OTHER_POINTS)
    if not sheet.rows:
        raise sheet.error("the file lists no parts")
    if stated := _STATED_UNIT.search((text or "")[:2000]):
        unit = stated[1].lower()
    positions: dict[str, Position] = {}
    for row in sheet.rows:
        position = _position(row, sheet, unit, bottom_x_negated)
        if (first := positions.setdefault(position.ref, position)) is not position:
            if position.ref.endswith("**"):  # KiCad's name for logos and the like, which repeats
                continue
            raise sheet.error(f"part {position.ref} is also in row {first.line}", row.line)
    return PositionFile(
        os.fspath(path),
        tuple(positions.values()),
        sheet.ignored,
        bottom_x_negated,
        content if text else None,
        sheet,
        unit,
    )


def check_output_name(path: PathLike) -> None:
    if os.fspath(path) == "-" or Path(path).suffix.lower() in (".xlsx", ".gz"):
        raise InputError("positions are written as text to a file: name a .csv or .pos file", path)


def write_positions(path: PathLike, positions: Sequence[Position], like: PositionFile | None = None) -> None:
    """The file `like` with only its coordinates changed; without it, a new .pos or CSV file in mm."""
    check_output_name(path)
    if like is not None and like.content is not None:
        text, encoding = _verbatim(like.content, like.path)
        edited = _edited(like, text.replace("\r\n", "\n").replace("\r", "\n"), {p.ref: p for p in positions})
        with replacing(path) as draft:
            draft.write_text(edited, encoding, newline="\r\n" if "\r\n" in text else "\n")
        return
    rows = []
    for each in positions:
        x_mm = -each.x_mm if like and like.bottom_x_negated and each.side == "bottom" else each.x_mm
        numbers = (f"{number:.4f}" for number in (x_mm, each.y_mm, each.rotation_deg or 0))
        rows.append([*map(_inert, (each.ref, each.value, each.package)), *numbers, each.side or "top"])
    if Path(path).suffix.lower() == ".pos":
        lines = ["  ".join(f"{'_'.join(cell.split()) or '~':<10}" for cell in row).rstrip() for row in rows]
        header = ["## Unit = mm, Angle = deg.", "## Side : All", "# Ref  Val  Package  PosX  PosY  Rot  Side"]
        write_text(path, "\n".join([*header, *lines, "## End", ""]))
    else:
        header = ["Designator", "Val", "Package", "Mid X (mm)", "Mid Y (mm)", "Rotation", "Layer"]
        write_text(path, "".join(_joined(row, ",") + "\n" for row in (header, *rows)))


def _kicad_grid(text: str, path: PathLike) -> Grid:
    rows: Rows = [(0, ["Ref", "Val", "Package", "PosX", "PosY", "Rot", "Side"])]
    ended = False
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or words[0].startswith("#"):
            ended = ended or words[:2] == ["##", "End"]
        elif len(words) < 6:
            raise InputError("expected a part's Ref, Val, Package, PosX, PosY, Rot and Side", path, number)
        else:
            rows.append((number, [words[0], " ".join(words[1:-5]), *words[-5:]]))
            ended = False
    if not ended:
        raise InputError("the file is cut off: its last line is not '## End'", path, rows[-1][0] or 1)
    return Grid(None, " ", lambda limit: rows[:limit])


def _position(row: Row, sheet: Sheet, unit: str | None, bottom_x_negated: bool) -> Position:
    values = row.values
    for name in ("ref", "x", "y", "side"):
        if name not in values and name in sheet.headers:
            raise sheet.error("the cell is empty", row.line, name)
    side = _SIDES.get(values.get("side", "").lower().replace(" ", ""))
    if side is None and "side" in values:
        raise sheet.error(f"{values['side']!r} is neither top nor bottom", row.line, "side")
    try:
        x_mm, y_mm = (float(values[name].split()[0]) * _unit_mm(values[name], unit) for name in "xy")
        rotation = values.get("rotation")
        rotation_deg = None if rotation is None else parse_quantity(rotation, _ANGLE_DEG, "rotation")
    except InputError as error:
        raise sheet.error(error.cause, row.line) from None
    if bottom_x_negated and side == "bottom":
        x_mm = -x_mm
    names = values.get("package", ""), values.get("value", "")
    return Position(values["ref"], x_mm, y_mm, rotation_deg, side, *names, row.line)


def _unit_mm(quantity: str, unit: str | None) -> float:
    name = (quantity.partition(" ")[2] or unit or "").lower()
    if not name:
        raise InputError('the positions have no unit: set unit = "mm" (or "mil" or "in") under [files]')
    return parse_quantity(f"1 {_SPELT_OUT.get(name, name)}", LENGTH_MM, "the unit of the positions")


def _verbatim(content: bytes, path: PathLike) -> tuple[str, str]:
    """The text, and an encoding that writes it back as it was, even in an unknown code page."""
    if b"\0" in content:
        return decode_text(content, path).replace("\n", "\r\n"), "utf-16"
    encoding = "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else "utf-8"
    try:
        return content.decode(encoding), encoding
    except UnicodeDecodeError:
        return content.decode("latin-1"), "latin-1"


def _edited(like: PositionFile, text: str, new: dict[str, Position]) -> str:
    lines, is_kicad = text.split("\n"), bool(_KICAD_HEADER.search(text))
    values_at = {row.line: row.values for row in like.sheet.rows}
    delimiter, columns = (" ", [-4, -3]) if is_kicad else _coordinate_columns(like, lines)
    decimal_comma = any(
        "," in cell
        for old in ([] if is_kicad else like.positions)
        for column in columns
        for cell in _split(lines[old.line - 1], delimiter)[column : column + 1]
    )
    for old in like.positions:
        moved = new.get(old.ref, old)
        if max(abs(moved.x_mm - old.x_mm), abs(moved.y_mm - old.y_mm)) < 1e-6:
            continue
        line = lines[old.line - 1]
        cells = re.findall(r"\s*\S+", line) if is_kicad else _split(line, delimiter)
        if line.count('"') % 2 and not is_kicad:
            raise like.sheet.error("cannot write back a row that runs over several lines", old.line)
        sign = -1 if like.bottom_x_negated and old.side == "bottom" else 1
        for name, column, value_mm in zip("xy", columns, (sign * moved.x_mm, moved.y_mm), strict=True):
            unit_mm = _unit_mm(values_at[old.line][name], like.unit)
            number = f"{value_mm / unit_mm:.{4 if unit_mm <= 1 else 7}f}"
            if is_kicad:
                cells[column] = f" {number}".rjust(len(cells[column]))
            else:
                cells[column] = (number.replace(".", ",") if decimal_comma else number) + split_unit(
                    cells[column]
                )[1]
        lines[old.line - 1] = "".join(cells) if is_kicad else _joined(cells, delimiter)
    return "\n".join(lines)


def _coordinate_columns(like: PositionFile, lines: list[str]) -> tuple[str, list[int]]:
    wanted = [like.sheet.headers[name] for name in "xy"]
    for line in lines[: like.positions[0].line]:
        for delimiter in ",;\t|":
            header = [" ".join(cell.split()) for cell in _split(line, delimiter)]
            if all(name in header for name in wanted):
                return delimiter, [header.index(name) for name in wanted]
    raise like.sheet.error("cannot write back a table whose header is not one plain line")


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t"), [])


def _joined(cells: Sequence[str], delimiter: str) -> str:
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, lineterminator="\n").writerow(cells)
    return stream.getvalue().removesuffix("\n")


def _inert(text: str) -> str:
    """A spreadsheet would run text that starts as a formula does."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
