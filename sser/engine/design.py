"""Reads the files of a design: its netlist, the libraries of its cells, its constraints and its activity."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sser.errors import InputError
from sser.examples import read_netlist_or_example
from sser.files import InputFile, PathLike, listed_paths
from sser.library.known_cells import known_cells
from sser.library.model import Library
from sser.library.storage import default_library, read_library
from sser.netlist.circuit import Circuit

if TYPE_CHECKING:
    from sser.formats.activity import Activity
    from sser.formats.liberty import Liberty
    from sser.formats.placement import Placement
    from sser.formats.sdc import Constraints

Paths = PathLike | Iterable[PathLike]


@dataclass(frozen=True, eq=False)
class Design:
    circuit: Circuit
    library: Library
    has_liberty: bool = False  # its flip-flops then have windows of their own
    clock_ps: float | None = None  # from its constraints
    constraints: "Constraints | None" = None
    activity: "Activity | None" = None
    placement: "Placement | None" = None
    vendor: "Liberty | None" = None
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
    sdc: Paths = (),
    saif: PathLike | None = None,
    vcd: PathLike | None = None,
    activity_scope: str | None = None,
    def_file: PathLike | None = None,
) -> Design:
    if saif is not None and vcd is not None:
        raise InputError("give a SAIF file or a VCD file, not both")
    if activity_scope is not None and saif is None and vcd is None:
        raise InputError("a scope is given, but no SAIF or VCD file")
    tables = default_library() if library is None else read_library(library)
    reading = {"top": top, "black_boxes": tuple(black_boxes), "verilog_parser": verilog_parser}
    if liberty_paths := listed_paths(liberty):
        from sser.formats.liberty import read_liberty
        from sser.library.estimate import estimate_library

        vendor = read_liberty(liberty_paths)
        circuit = read_netlist_or_example(netlist, cells=vendor.logic, **reading)
        design = Design(circuit, estimate_library(vendor, circuit, tables), has_liberty=True)
        design = _with_files_of(vendor, replace(design, vendor=vendor))
    else:
        design = Design(read_netlist_or_example(netlist, cells=known_cells(tables), **reading), tables)
    return with_side_files(design, sdc, saif, vcd, activity_scope, def_file)


def with_side_files(
    design: Design,
    sdc: Paths = (),
    saif: PathLike | None = None,
    vcd: PathLike | None = None,
    activity_scope: str | None = None,
    def_file: PathLike | None = None,
) -> Design:
    """Adds what other files say of the design's nets and instances."""
    time_unit_ps = design.vendor.time_unit_ps if design.vendor else 1000.0
    if sdc_paths := listed_paths(sdc):
        from sser.formats.sdc import read_sdc

        constraints = read_sdc(sdc_paths, design.circuit, time_unit_ps)
        clock_ps = _fastest_clock_ps(constraints, design.circuit)
        design = _with_files_of(constraints, replace(design, constraints=constraints, clock_ps=clock_ps))
    if path := saif or vcd:
        from sser.formats.saif import read_saif
        from sser.formats.vcd import read_vcd

        activity = (read_saif if saif else read_vcd)(path, design.circuit, activity_scope)
        design = _with_files_of(activity, replace(design, activity=activity))
    if def_file is not None:
        from sser.formats.placement import read_def

        placement = read_def(def_file, design.circuit)
        design = _with_files_of(placement, replace(design, placement=placement))
    return design


def _with_files_of(source: "Liberty | Constraints | Activity | Placement", design: Design) -> Design:
    files, notes = (*design.other_files, *source.files), (*design.other_notes, *source.notes)
    return replace(design, other_files=files, other_notes=notes)


def _fastest_clock_ps(constraints: "Constraints", circuit: Circuit) -> float | None:
    """Of those on inputs, if there are any: the others follow from them, or drive nothing."""
    inputs = set(circuit.inputs.tolist())
    clocks = [clock for clock in constraints.clocks if inputs.intersection(clock.nets)] or constraints.clocks
    return min((clock.period_ps for clock in clocks), default=None)
