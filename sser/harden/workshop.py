"""The netlist as it is being hardened. Each version is written as Verilog and read back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sser.engine.design import Design, with_side_files
from sser.engine.sequential.names import has_wildcard, require_matching
from sser.engine.settings import Settings
from sser.engine.target import Target, prepare_target
from sser.errors import InputError
from sser.formats.verilog import parse_verilog
from sser.harden.catalogue import Catalogue, cells_to_estimate
from sser.harden.editing import TRIPLICATE, Change, Editor, output_nets
from sser.library.mapping import MappedCircuit
from sser.library.storage import default_library, read_library
from sser.netlist.builder import without_cycle_collection
from sser.netlist.circuit import Circuit, Register

_SIDE_FILES = ("sdc", "saif", "vcd", "activity_scope", "def_file")


@dataclass(frozen=True, eq=False)
class Version:
    text: str
    circuit: Circuit
    locked: frozenset[str]  # instances that must stay as they are
    target: Target  # for its timing and its area

    @property
    def area_um2(self) -> float:
        return area_um2(self.target.mapped)

    @property
    def critical_path_ps(self) -> float:
        return self.target.timing.critical_path_ps


class Workshop:
    def __init__(
        self, original: Design, settings: Settings, reading: Mapping[str, Any], dont_touch: Iterable[str] = ()
    ):
        """`reading` holds the options with which `original` was loaded."""
        locked = _locked(original.circuit, dont_touch)
        self._bare = _with_more_cells(original, reading)
        self._side_files = {name: reading[name] for name in _SIDE_FILES if name in reading}
        self.catalogue = Catalogue(self._bare, settings)
        self.settings = settings
        editor = Editor(original.circuit, self.catalogue)
        self.first = self._read(editor, editor.bind(*locked), original.circuit)
        # A longer path must not bring a slower clock with it.
        target = prepare_target(original, settings)
        self.settings = replace(settings, clock_ps=target.windows.period_ps)
        self.clock_source = target.clock_source
        self.first_cell = {register.name: register.cell for register in self.first.circuit.registers}

    def changed(self, version: Version, changes: Iterable[Change]) -> Version:
        editor = Editor(version.circuit, self.catalogue)
        return self._read(editor, version.locked | editor.apply(changes), version.circuit)

    def design(self, version: Version) -> Design:
        return with_side_files(replace(self._bare, circuit=version.circuit), **self._side_files)

    def can_triplicate(self, register: Register) -> bool:
        """A cell that keeps its own state, as by an enable pin, would also keep a wrong one."""
        logic = self.catalogue.logic.get(register.cell)
        if register.is_latch or not self.catalogue.voter or (logic and logic.three_state):
            return False
        storage = logic.storage if logic else None
        return storage is None or not {storage.state, storage.inverted_state} & {*storage.data.inputs}

    @cached_property
    def voted_edges(self) -> dict[str, np.ndarray]:
        """By register: [arrival or slew, the value that it leaves] behind a voter that drives its load."""
        circuit = self.first.circuit
        registers = [register for register in circuit.registers if self.can_triplicate(register)]
        changes = [Change(r.name, "", TRIPLICATE, r.cell, r.cell, 0.0, 0.0) for r in registers]
        voted = self.changed(self.first, changes)
        timing = voted.target.timing
        edges = np.stack([timing.arrival_ps, timing.slew_ps], axis=1)[voted.target.mapped.net_signal]
        nets = {
            register.name: [voted.circuit.net_by_name[circuit.net_names[n]] for n in outputs]
            for register in registers
            if (outputs := output_nets(register, circuit))
        }
        return {name: edges[voters].max(axis=0) for name, voters in nets.items()}

    def _read(self, editor: Editor, locked: Iterable[str], before: Circuit) -> Version:
        text, boxes = editor.text(), {box.module for box in before.black_boxes}
        with without_cycle_collection():
            circuit = parse_verilog(
                {"the hardened netlist": text}, self.catalogue.logic, None, boxes, "pyslang"
            )
        if lost := set(locked) - {*circuit.gate_names, *(register.name for register in circuit.registers)}:
            raise InputError(f"the name {min(lost)!r} does not survive in Verilog, so it cannot be protected")
        target = prepare_target(replace(self._bare, circuit=circuit), self.settings)
        return Version(text, circuit, frozenset(locked), target)


def area_um2(mapped: MappedCircuit) -> float:
    models = map(mapped.flip_flop, mapped.circuit.registers)
    return float(mapped.gate_areas_um2().sum()) + sum(model.area_um2 for model in models if model)


def _with_more_cells(design: Design, reading: Mapping[str, Any]) -> Design:
    """With the cells that may be swapped in, and nothing that refers to the nets by number."""
    library = design.library
    if design.vendor is not None:
        from sser.library.estimate import estimate_library

        base = read_library(reading["library"]) if reading.get("library") else default_library()
        more = cells_to_estimate(design.vendor, design.circuit, [*library.cells, *library.flip_flops], base)
        library = estimate_library(design.vendor, design.circuit, base, more)
    return Design(design.circuit, library, has_liberty=design.has_liberty, vendor=design.vendor)


def _locked(circuit: Circuit, patterns: Iterable[str]) -> tuple[set[int], set[int]]:
    """The gates and registers that a pattern names by their instance, a net that they drive, or a block."""
    instances = [*circuit.gate_names, *(register.name for register in circuit.registers)]
    nets, blocks = circuit.net_by_name, circuit.block_names
    names = [*instances, *nets, *blocks]
    plain, found = {name for name in names if name and not has_wildcard(name)}, set[str]()
    for pattern in patterns:  # a long list of plain names should not be matched against every name
        places = [] if pattern in plain else require_matching(pattern, names, "instance, net or block")
        found |= {names[place] for place in places} or {pattern}
    if not found:
        return set(), set()
    found_nets = {net for name, net in nets.items() if name in found}
    found_nets |= {net for net, owner in circuit.invented_nets.items() if owner in found_nets}
    within = tuple(f"{block}/" for block in blocks if block in found)

    def is_named(instance: str, outputs: Iterable[int], block: int) -> bool:
        is_inside = f"{blocks[block]}/".startswith(within)
        return instance in found or is_inside or not found_nets.isdisjoint(outputs)

    gates = zip(circuit.gate_names, circuit.gate_output.tolist(), circuit.gate_block.tolist(), strict=True)
    return (
        {gate for gate, (name, output, block) in enumerate(gates) if is_named(name, [output], block)},
        {k for k, r in enumerate(circuit.registers) if is_named(r.name, output_nets(r, circuit), r.block)},
    )
