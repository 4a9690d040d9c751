"""Reads the workbook that sser wrote back as a project. Only its input cells are read."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import ValidationError

from sser.errors import InputError
from sser.files import PathLike, fingerprint
from sser.fmeda import tables
from sser.fmeda.measurement import RATES, Measurement
from sser.fmeda.project import Address, Blame, Project, some
from sser.fmeda.schema import FORMAT_VERSION, Settings
from sser.formats.grid import MAX_COLUMNS, Cell, Grid, Unreadable, read_grids
from sser.formats.project import beside, explain
from sser.formats.sheet import Column, Sheet, find_table

SUMMARY, GOALS, STRUCTURE, MECHANISMS = "Summary", "Goals", "Structure", "Mechanisms"
BASE_RATES, WORKSHEET, PINS, ANALYSES, FINDINGS = "Base rates", "Worksheet", "Pins", "Analyses", "Findings"

# On the sheet of base rates, a row with a key in column C is an input, and its values start in column D.
KEY_COLUMN, FIRST_VALUE_COLUMN = 2, 3
EACH = "[]"  # in a key: one table for each value in the row

CALCULATED_HEADERS = (
    *(
        "element rate",
        "mode rate",
        "safe fraction used",
        "coverage used",
        "latent coverage used",
        "safe rate",
    ),
    *(
        "single-point rate",
        "residual rate",
        "detected rate",
        "latent rate",
        "unrelated rate",
        "no-effect rate",
    ),
    *("source", "check", "key", "position", "group", "technology used", "transistors counted", "base rate"),
    *(
        "transistors on the die",
        "own permanent rate",
        "own transient rate",
        "size",
        "share",
        "permanent rate",
    ),
    *("transient rate", "spfm target", "lfm target", "pmhf target", "measured safe fraction"),
    *("measured coverage", "measured latent coverage"),
)
# And those of the CSV that sser writes, which can serve as a worksheet.
RESULT_HEADERS = (
    *("element_fit", "safe_fit", "single_point_fit", "residual_fit", "detected_fit", "latent_fit"),
    "unrelated_fit",
)

_ANALYSES = (
    Column("part", required=True),
    Column("subpart"),
    Column("source", required=True),
    Column("state"),
    *(
        Column(name, "number", (name.replace("_fit", " rate"),), unit="FIT")
        for name in (*RATES, "corrected_fit")
    ),
    *(Column(f"{name}_ci95", "number", (name.replace("_fit", " ± 95%"),), unit="FIT") for name in RATES),
    Column("transistors", "number"),
    Column("gates", "number"),
    Column("area_mm2", "number", ("area",), unit="mm2"),
    Column("conditions"),
    Column("files"),
    Column("seal"),
)


def read_workbook(path: PathLike) -> Project:
    grids = {grid.sheet: grid for grid in read_grids(path)}
    for name in (BASE_RATES, GOALS, STRUCTURE, MECHANISMS, WORKSHEET, PINS):
        if name not in grids:
            raise InputError(
                f"the workbook has no sheet {name!r}, so it is not one that sser wrote; "
                "to use your own as a worksheet, name it under [tables] in a TOML project",
                path,
            )
    settings, error = _read_settings(grids[BASE_RATES], path)
    warnings = list(_overwritten_formulas(grids))

    def sheet(name: str, columns: Sequence[Column]) -> Sheet:
        found = find_table([grids[name]], path, columns, ignore=CALCULATED_HEADERS)
        if found.ignored:
            warnings.append(f"sheet {name!r}: columns not read: {some(found.ignored, 12)}")
        return found

    goals = tables.read_goals(sheet(GOALS, tables.GOALS))
    mechanisms = tables.read_mechanisms(sheet(MECHANISMS, tables.MECHANISMS))
    elements = tables.read_structure(sheet(STRUCTURE, tables.STRUCTURE))
    modes = tables.read_worksheet(sheet(WORKSHEET, tables.WORKSHEET))
    pins, pin_modes = tables.read_pins(sheet(PINS, tables.PINS))
    recorded = _read_analyses(sheet(ANALYSES, _ANALYSES), warnings) if ANALYSES in grids else []
    return Project(
        os.fspath(path),
        settings,
        error,
        tuple(goals),
        tuple(mechanisms),
        tuple(elements),
        tuple(pins),
        (*modes, *pin_modes),
        (fingerprint(path),),
        tuple(warnings),
        tuple(recorded),
    )


def _overwritten_formulas(grids: dict[str | None, Grid]) -> Iterator[str]:
    """The workbook would then show other figures than sser does."""
    keyless = {row for row, cells in grids[BASE_RATES].rows(None) if not any(cells[KEY_COLUMN:][:1])}
    found = {BASE_RATES: grids[BASE_RATES].first_constant(range(FIRST_VALUE_COLUMN, MAX_COLUMNS), keyless)}
    calculated = set(CALCULATED_HEADERS) - {"source"}
    for name in (GOALS, STRUCTURE, MECHANISMS, WORKSHEET, PINS):
        for row, header in grids[name].rows(1):
            columns = [at for at, text in enumerate(header) if str(text).lower().split(" (")[0] in calculated]
            found[name] = grids[name].first_constant(columns, range(row + 1, 1 << 21))
    for name, cell in found.items():
        if cell is not None:
            yield f"sheet {name!r}, cell {cell}: a value typed over a formula is not read"


def _read_settings(grid: Grid, path: PathLike) -> tuple[Settings, Blame]:
    data: dict[str, Any] = {}
    row_of: dict[str, int] = {}

    def error(cause: str, *keys: str | int) -> InputError:
        key = ".".join(each for each in keys if isinstance(each, str))
        if not key:
            return InputError(cause, path)
        row = next((row for name, row in row_of.items() if f"{name}.".startswith(f"{key}.")), None)
        return InputError(f"sheet {BASE_RATES!r}{f', row {row}' if row else ''}, {key}: {cause}", path, row)

    for row, cells in grid.rows(None)[1:]:
        key = str(cells[KEY_COLUMN]) if len(cells) > KEY_COLUMN else ""
        if not key:
            continue
        names = key.replace(EACH, "").split(".")
        if row_of.setdefault(".".join(names), row) != row:
            raise error(f"the key stands again in row {row}", *names)
        for position, cell in enumerate(cells[FIRST_VALUE_COLUMN:][: None if EACH in key else 1]):
            if isinstance(cell, Unreadable):
                raise error(cell, *names)
            if cell == "":
                continue
            try:
                _put(data, key.split("."), position, _setting(names[-1], cell))
            except (TypeError, AttributeError, KeyError):
                raise error("unknown key", *names) from None
        is_empty = len(cells) <= FIRST_VALUE_COLUMN or cells[FIRST_VALUE_COLUMN] == ""
        if is_empty and names[-1] not in _MAY_BE_EMPTY:  # a default would differ from what formulas see
            raise error("the cell is empty", *names)
    version = data.pop("format_version", None)
    if version != FORMAT_VERSION:
        newer = isinstance(version, int) and version > FORMAT_VERSION
        raise error("newer than this sser reads; upgrade sser" if newer else "is missing", "format_version")
    try:
        return Settings.model_validate(data), error
    except ValidationError as invalid:
        cause, keys = explain(invalid, Settings, data)
        raise error(cause, *keys) from None


_MAY_BE_EMPTY = {"description", "pitch_mm", "length_mm", "transistors_per_gate", "transistors_per_bit"}


def _setting(name: str, cell: Cell) -> object:
    if isinstance(cell, str):
        is_flag = name in ("solder_joints", "powered")
        return {"yes": True, "no": False}.get(cell.lower(), cell) if is_flag else cell
    if name in ("name", "description"):
        return f"{cell:.15g}"
    return int(cell) if cell.is_integer() else float(cell)


def _put(table: dict[str, Any], names: list[str], position: int, value: object) -> None:
    for name in names[:-1]:
        if name.endswith(EACH):
            entries = table.setdefault(name.removesuffix(EACH), [])
            entries += [{} for _ in range(position + 1 - len(entries))]
            table = entries[position]
        else:
            table = table.setdefault(name, {})
    table[names[-1]] = value


def _read_analyses(sheet: Sheet, warnings: list[str]) -> list[tuple[Address, Measurement]]:
    recorded = []
    for row in sheet.rows:
        values = dict(row.values)
        address, seal = Address(values.pop("part", ""), values.pop("subpart", "")), values.pop("seal", "")
        files = (line.partition(" ") for line in values.pop("files", "").splitlines())
        inputs = [
            {"sha256": sha256, "path": os.fspath(beside(sheet.path, name))} for sha256, _, name in files
        ]
        measurement = tables.entry_of(Measurement, values | {"inputs": inputs}, sheet, row).item
        if measurement.seal != seal:
            warnings.append(f"{address}: the figures of its analysis were changed in the workbook")
            measurement = measurement.model_copy(update={"source": f"{measurement.source}, changed by hand"})
        recorded.append((address, measurement))
    return recorded
