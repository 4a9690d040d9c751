"""A circuit as the transistor stages that it is built of."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sser.errors import InputError
from sser.library.cell_choice import CellChooser
from sser.library.flip_flop import FlipFlopModel
from sser.library.model import Library
from sser.library.stage_circuit import MAX_STAGE_INPUTS
from sser.library.templates import IDEAL, Template, TemplateStage, make_template
from sser.netlist.circuit import Circuit, Indices, Op, Register
from sser.netlist.graph import NO_GATE, row_starts

NO_SIGNAL = -1
_SOURCE = TemplateStage(table=0, terminals=())


@dataclass(frozen=True, eq=False)
class MappedCircuit:
    """Signals are the inputs, the registers' states, and then the stages' outputs, each after its drivers.

    Endpoints are the circuit's outputs, and then the registers' data inputs.
    """

    circuit: Circuit
    library: Library
    templates: tuple[Template, ...]  # by gate type
    kinds: tuple[TemplateStage, ...]
    kind: Indices  # by signal
    gate: Indices  # by signal: the circuit's gate that it is part of, or NO_GATE
    fanin: Indices  # [signal, pin], padded with NO_SIGNAL
    net_signal: Indices
    endpoint_signal: Indices
    output_load: TemplateStage  # what each primary output drives

    @property
    def source_count(self) -> int:
        return len(self.circuit.inputs) + len(self.circuit.registers)

    @cached_property
    def model(self) -> Indices:
        return np.array([kind.model for kind in self.kinds], np.int32)[self.kind]

    @cached_property
    def size(self) -> NDArray[np.float64]:
        return np.array([kind.size for kind in self.kinds])[self.kind]

    @cached_property
    def arity(self) -> Indices:
        return np.array([len(kind.terminals) for kind in self.kinds], np.int32)[self.kind]

    @cached_property
    def signals_by_model(self) -> dict[int, NDArray[np.intp]]:
        order = np.argsort(self.model, kind="stable")
        models, starts = np.unique(self.model[order], return_index=True)
        groups = zip(models.tolist(), np.split(order, starts[1:]), strict=False)
        return {model: signals for model, signals in groups if model != IDEAL}

    @cached_property
    def gate_net(self) -> Indices:
        """The user's net under which each gate is reported."""
        owner = np.arange(len(self.circuit.net_names), dtype=np.int32)
        owner[list(self.circuit.invented_nets)] = list(self.circuit.invented_nets.values())
        return owner[self.circuit.gate_output]

    @cached_property
    def gate_shares(self) -> NDArray[np.float64]:
        """The share of its cells that each gate accounts for: the outputs of one cell divide it."""
        shares = np.ones(len(self.circuit.gate_type))
        gates = _gates_of_shared_cells(self.circuit)
        siblings = Counter(self.circuit.gate_names[gate] for gate in gates)
        shares[gates] = [1 / siblings[self.circuit.gate_names[gate]] for gate in gates]
        return shares

    def gate_areas_um2(self) -> NDArray[np.float64]:
        areas = np.array(
            [sum(cell.area_um2 for cell in template.cells) for template in self.templates], float
        )
        return areas[self.circuit.gate_type] * self.gate_shares

    def gate_transistors(self) -> NDArray[np.float64]:
        counts = np.array(
            [sum(cell.transistors for cell in template.cells) for template in self.templates], float
        )
        return counts[self.circuit.gate_type] * self.gate_shares

    def flip_flop(self, register: Register) -> FlipFlopModel | None:
        """The register's own cell, or else the library's smallest."""
        return self.library.flip_flops.get(register.cell) or self._smallest_flip_flop

    @cached_property
    def _smallest_flip_flop(self) -> FlipFlopModel | None:
        return min(
            self.library.flip_flops.values(), key=lambda model: (model.area_um2, model.name), default=None
        )

    def signal_name(self, signal: int) -> str:
        """A net's name; inside a gate, the name of the gate's net and the stage's number, as in `y:1`."""
        if signal < self.source_count:
            return self.circuit.net_names[signal]
        gate = self.gate[signal]
        net = self.circuit.gate_output[gate]
        if self.net_signal[net] == signal:
            return self.circuit.net_names[net]
        return f"{self.circuit.net_names[net]}:{signal - np.searchsorted(self.gate, gate) + 1}"

    def endpoint_name(self, endpoint: int) -> str:
        outputs = self.circuit.output_names
        return (
            outputs[endpoint]
            if endpoint < len(outputs)
            else self.circuit.registers[endpoint - len(outputs)].name
        )


def map_circuit(circuit: Circuit, library: Library) -> MappedCircuit:
    chooser = CellChooser(library)
    if missing := sorted({t.cell for t in circuit.gate_types if t.cell and t.arity} - library.cells.keys()):
        raise InputError(f"the library {library.name} has no tables for the cells {', '.join(missing)}")
    templates = tuple(make_template(kind, library, chooser) for kind in circuit.gate_types)
    kinds = (_SOURCE, *(stage for template in templates for stage in template.stages))
    lengths = np.array([len(template.stages) for template in templates], np.int32)
    sources = len(circuit.inputs) + len(circuit.registers)

    first_signal = sources + row_starts(lengths[circuit.gate_type])
    gate = np.repeat(np.arange(len(circuit.gate_type), dtype=np.int32), lengths[circuit.gate_type])
    kind = (
        (1 + row_starts(lengths))[circuit.gate_type[gate]]
        + np.arange(sources, first_signal[-1])
        - first_signal[gate]
    )
    net_signal = np.arange(len(circuit.net_names), dtype=np.int32)
    net_signal[circuit.gate_output] = first_signal[1:] - 1

    fanin = np.full((first_signal[-1], MAX_STAGE_INPUTS), NO_SIGNAL, np.int32)
    gate_arity = np.diff(circuit.fanin_start)
    for pin in range(MAX_STAGE_INPUTS):
        terminal = np.array([k.terminals[pin] if pin < len(k.terminals) else NO_SIGNAL for k in kinds])[kind]
        inner = np.flatnonzero(terminal >= gate_arity[gate])
        outer = np.flatnonzero((terminal != NO_SIGNAL) & (terminal < gate_arity[gate]))
        fanin[sources + inner, pin] = first_signal[gate[inner]] + terminal[inner] - gate_arity[gate[inner]]
        fanin[sources + outer, pin] = net_signal[
            circuit.fanin[circuit.fanin_start[gate[outer]] + terminal[outer]]
        ]
    kind = np.concatenate([np.zeros(sources, np.int32), kind], dtype=np.int32)
    gate = np.concatenate([np.full(sources, NO_GATE), gate], dtype=np.int32)

    original = _first_copies(circuit, kinds, kind, first_signal)
    is_kept = original == np.arange(len(original))
    renumbered = np.append((np.cumsum(is_kept) - 1)[original], NO_SIGNAL).astype(np.int32)
    net_signal = renumbered[net_signal]
    endpoints = np.concatenate(
        [circuit.outputs, [register.data_net for register in circuit.registers]]
    ).astype(int)
    return MappedCircuit(
        circuit,
        library,
        templates,
        kinds,
        kind[is_kept],
        gate[is_kept],
        renumbered[fanin[is_kept]],
        net_signal,
        net_signal[endpoints],
        _output_load(library, chooser),
    )


def _output_load(library: Library, chooser: CellChooser) -> TemplateStage:
    """The first stage of the smallest inverter, or failing that of the smallest cell."""
    cell = chooser.find(Op.NOT, 1) or min(
        (c for c in library.cells.values() if c.stages), key=lambda c: c.area_um2
    )
    stage = cell.stages[0]
    circuit = library.stages[stage.model].circuit
    return TemplateStage(circuit.table, tuple(range(circuit.input_count)), stage.model, stage.size)


def _gates_of_shared_cells(circuit: Circuit) -> list[int]:
    has_siblings = [bool(t.cell) and len(circuit.cells[t.cell].outputs) > 1 for t in circuit.gate_types]
    return np.flatnonzero(np.array(has_siblings, bool)[circuit.gate_type]).tolist()


def _first_copies(
    circuit: Circuit, kinds: tuple[TemplateStage, ...], kind: Indices, first_signal: Indices
) -> Indices:
    """Each output of a cell brought its own copy of the shared stages. This names the one to keep."""
    original = np.arange(len(kind), dtype=np.int32)
    seen: dict[tuple[str, str], int] = {}
    for gate in _gates_of_shared_cells(circuit):
        for signal in range(first_signal[gate], first_signal[gate + 1]):
            if node := kinds[kind[signal]].node:
                original[signal] = seen.setdefault((circuit.gate_names[gate], node), signal)
    return original
