"""Reads the files of a design: its netlist, and the libraries that give its cells their meaning."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

from sser.examples import read_netlist_or_example
from sser.files import InputFile, PathLike
from sser.library.model import Library
from sser.library.storage import default_library, read_library
from sser.netlist.circuit import Circuit

Paths = PathLike | Iterable[PathLike]


@dataclass(frozen=True, eq=False)
class Design:
    circuit: Circuit
    library: Library
    has_liberty: bool = False  # its flip-flops then have windows of their own
    clock_ps: float | None = None  # from its constraints
    other_files: tuple[InputFile, ...] = ()
    other_notes: tuple[str, ...] = ()

    @property
    def files(self) -> tuple[InputFile, ...]:
        return tuple(dict.fromkeys((*self.circuit.files, *self.library.files, *self.other_files)))

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.circuit.notes, *self.library.notes, *self.other_notes)))


def load_design(
    netlist: Paths,
    *,
    library: PathLike | None = None,
    liberty: Paths = (),
    top: str | None = None,
    black_boxes: Iterable[str] = (),
    verilog_parser: str = "pyslang",
) -> Design:
    tables = default_library() if library is None else read_library(library)
    cells = {name: cell.logic for name, cell in tables.cells.items()}
    reading = {"top": top, "black_boxes": tuple(black_boxes), "verilog_parser": verilog_parser}
    liberty_paths = [liberty] if isinstance(liberty, str | os.PathLike) else list(liberty)
    if not liberty_paths:
        return Design(read_netlist_or_example(netlist, cells=cells, **reading), tables)

    from sser.formats.liberty import read_liberty
    from sser.library.estimate import estimate_library

    vendor = read_liberty(liberty_paths)
    circuit = read_netlist_or_example(netlist, cells=vendor.logic, **reading)
    estimated = estimate_library(vendor, circuit, tables)
    return Design(circuit, estimated, has_liberty=True, other_files=vendor.files, other_notes=vendor.notes)
