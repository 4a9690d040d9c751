"""Reads a project from a TOML file and the sheets that it names, or from sser's own workbook."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from sser.errors import InputError
from sser.files import PathLike, fingerprint
from sser.fmeda import tables
from sser.fmeda.project import Address, Blame, Entry, Project, some
from sser.fmeda.schema import FORMAT_VERSION, Element, Mode, Pin, ProjectFile, TableFile
from sser.fmeda.workbook_reader import CALCULATED_HEADERS, RESULT_HEADERS, read_workbook
from sser.formats.project import Source, read_project
from sser.formats.sheet import Column, Sheet, read_sheet


def load_project(path: PathLike) -> Project:
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".xlsm"):
        return read_workbook(path)
    if suffix in (".csv", ".tsv", ".xls", ".ods"):
        raise InputError(
            "a project is a TOML file, or an .xlsx workbook that sser wrote; "
            "name a worksheet under [tables] in the TOML file",
            path,
        )
    file, source = read_project(path, ProjectFile, FORMAT_VERSION)
    goals = [Entry(goal, _at(source, "goal", i)) for i, goal in enumerate(file.goal)]
    mechanisms = [Entry(each, _at(source, "mechanism", i)) for i, each in enumerate(file.mechanism)]
    elements: list[Entry[Element]] = []
    pins: list[Entry[Pin]] = []
    modes: list[Entry[Mode]] = []
    for owner, address, keys in _owners(file):
        if isinstance(owner, Pin):
            pins.append(Entry(owner, _at(source, *keys), address))
        else:
            elements.append(Entry(owner, _at(source, *keys), address))
        modes += [Entry(mode, _at(source, *keys, "mode", i), address) for i, mode in enumerate(owner.mode)]

    sheets: list[Sheet] = []

    def sheet(name: str, table: TableFile, columns: Sequence[Column]) -> Sheet:
        location = source.beside(table.file)
        if not os.path.isfile(location):  # noqa: PTH113  (which does not raise on a name that is too long)
            raise source.error(f"there is no file {os.fspath(location)!r}", "tables", name)
        sheets.append(
            read_sheet(
                location, columns, table.sheet, ignore=(*table.ignore, *CALCULATED_HEADERS, *RESULT_HEADERS)
            )
        )
        return sheets[-1]

    if table := file.tables.structure:
        elements += tables.read_structure(sheet("structure", table, tables.STRUCTURE))
    if table := file.tables.mechanisms:
        mechanisms += tables.read_mechanisms(sheet("mechanisms", table, tables.MECHANISMS))
    if table := file.tables.worksheet:
        modes += tables.read_worksheet(sheet("worksheet", table, tables.WORKSHEET))
    if table := file.tables.pins:
        sheet_pins, pin_modes = tables.read_pins(sheet("pins", table, tables.PINS))
        pins += sheet_pins
        modes += pin_modes
    return Project(
        os.fspath(path),
        file,
        source.error,
        tuple(goals),
        tuple(mechanisms),
        tuple(elements),
        tuple(pins),
        tuple(modes),
        tuple(fingerprint(each) for each in dict.fromkeys([source.path, *(sheet.path for sheet in sheets)])),
        tuple(f"{each.path}: columns not read: {some(each.ignored, 12)}" for each in sheets if each.ignored),
    )


def _owners(file: ProjectFile) -> Iterator[tuple[Element | Pin, Address, tuple[str | int, ...]]]:
    for i, part in enumerate(file.part):
        yield part, Address(part.name), ("part", i)
        for j, subpart in enumerate(part.subpart):
            yield subpart, Address(part.name, subpart.name), ("part", i, "subpart", j)
    for i, pin in enumerate(file.pin):
        yield pin, Address(pin=pin.name), ("pin", i)


def _at(source: Source, *prefix: str | int) -> Blame:
    return lambda cause, *keys: source.error(cause, *prefix, *keys)
