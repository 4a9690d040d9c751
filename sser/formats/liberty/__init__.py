"""Liberty cell libraries."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from sser.errors import InputError
from sser.files import InputFile, PathLike, fingerprint, listed_paths, read_text
from sser.formats.liberty.electrical import Arc, CellData, Check, Corner, LibraryHeader, Table
from sser.formats.liberty.logic import cell_logic
from sser.formats.liberty.syntax import Group, Source, parse
from sser.netlist.cells import CellLogic

__all__ = ["Arc", "CellData", "Check", "Corner", "Liberty", "Table", "read_liberty"]


@dataclass(frozen=True, eq=False)
class Liberty:
    logic: Mapping[str, CellLogic]
    cells: Mapping[str, CellData]  # a cell's tables are read when it is first looked up
    corners: tuple[Corner, ...]
    files: tuple[InputFile, ...]
    notes: tuple[str, ...]

    @property
    def time_unit_ps(self) -> float:
        """The first library's unit, in which timing analysers read constraints."""
        return self.corners[0].time_unit_ps if self.corners else 1000.0


class _LazyCells(Mapping[str, CellData]):
    def __init__(self, groups: Mapping[str, tuple[LibraryHeader, Group]]):
        self._groups = groups
        self._read: dict[str, CellData] = {}

    def __getitem__(self, name: str) -> CellData:
        if name not in self._read:
            header, cell = self._groups[name]
            self._read[name] = header.cell_data(cell)
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._groups

    def __iter__(self) -> Iterator[str]:
        return iter(self._groups)

    def __len__(self) -> int:
        return len(self._groups)


def read_liberty(paths: PathLike | Iterable[PathLike]) -> Liberty:
    """Where several files define a cell, the first one counts."""
    unique_paths = list(dict.fromkeys(listed_paths(paths)))
    logic: dict[str, CellLogic] = {}
    groups: dict[str, tuple[LibraryHeader, Group]] = {}
    corners, notes = [], []
    for library in (library for path in unique_paths for library in _libraries(path)):
        header = LibraryHeader(library)
        corners.append(header.corner)
        repeated = 0
        for cell in library.groups("cell"):
            described = cell_logic(cell)
            first = logic.setdefault(described.name, described)
            if first is described:
                groups[described.name] = header, cell
            elif first.unsupported or described.unsupported or _behaviour(first) == _behaviour(described):
                repeated += 1
            else:
                earlier = groups[first.name][1].source.path
                raise cell.error(f"cell {first.name} is already defined in {earlier}, with another function")
        if repeated:
            notes.append(f"{library.source.path} repeats {repeated} cells; their first definitions are used.")
    return Liberty(
        logic, _LazyCells(groups), tuple(corners), tuple(map(fingerprint, unique_paths)), tuple(notes)
    )


def _behaviour(cell: CellLogic) -> tuple[object, ...]:
    return cell.outputs, cell.storage, cell.three_state


def _libraries(path: str) -> list[Group]:
    if path.lower().endswith(".db"):
        raise InputError("a compiled .db library cannot be read: give the .lib that it was made from", path)
    root = parse(Source(path, read_text(path)))
    if stray := root.group("cell"):
        raise stray.error("this cell is outside any library: there is a '}' too many before it")
    libraries = list(root.groups("library"))
    if not libraries:
        raise InputError("this is not a Liberty file: it has no library group", path, 1)
    for library in libraries:
        if not library.group("cell"):
            raise library.error("this library has no cells")
        for cell in library.groups("cell"):
            if nested := cell.group("cell"):
                raise nested.error(f"this cell is inside cell {cell.name}: a '}}' is missing before it")
    return libraries
