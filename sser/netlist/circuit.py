"""A flattened circuit. Nets and gates are consecutive integers into flat arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sser.files import InputFile
from sser.netlist.cells import CellLogic

NO_NET = -1

Indices = NDArray[np.int32]
Direction = Literal["input", "output", "inout"]


class Op(IntEnum):
    CONST0 = 0
    CONST1 = 1
    BUF = 2
    NOT = 3
    AND = 4
    NAND = 5
    OR = 6
    NOR = 7
    XOR = 8
    XNOR = 9
    TABLE = 10


@dataclass(frozen=True)
class GateType:
    """A function with one output: a primitive of any width, or one output of a library cell."""

    op: Op
    arity: int
    table: int = 0  # for Op.TABLE: bit k is the value when input j equals bit j of k
    cell: str = ""  # empty for a primitive, which the analysis maps onto cells itself
    input_pins: tuple[str, ...] = ()
    output_pin: str = ""
    # Logic with no transistors of its own to strike: what a register's pins do to its data, clock and
    # state, or the meeting of three-state drivers. It is not counted as a gate.
    is_virtual: bool = False


@dataclass(frozen=True)
class Register:
    """A flip-flop or latch. Enables and scan are gates in front of `data_net`."""

    name: str
    state_net: int
    data_net: int
    clock_net: int = NO_NET  # NO_NET: the one implicit clock of .bench, BLIF and AIGER
    clock_inverted: bool = False  # loads on the falling edge, or is open while the clock is low
    is_latch: bool = False
    clear_net: int = NO_NET  # asynchronous, active high
    preset_net: int = NO_NET
    preset_wins: bool = False
    initial_value: int = 0
    cell: str = ""
    pin_nets: tuple[tuple[str, int], ...] = ()  # a library cell's connections, for loads and for writing
    block: int = 0


@dataclass(frozen=True)
class Port:
    """A port of the top module, as it was declared."""

    name: str
    direction: Direction
    nets: tuple[int, ...]  # from the left index to the right; NO_NET for a bit that is left open
    bounds: tuple[int, int] | None = None  # a bus's left and right index

    @property
    def bit_names(self) -> list[str]:
        return bit_names(self.name, self.bounds)


@dataclass(frozen=True)
class BlackBox:
    """An instance that is not analysed. Its outputs are among the circuit's inputs, and the reverse."""

    name: str
    module: str
    pin_nets: tuple[tuple[str, tuple[int, ...]], ...]  # the pin is "" in a positional connection


@dataclass(frozen=True)
class Counts:
    """The size of a design as its source gives it: instances and port bits."""

    gates: int  # a clock-gating cell is one, and so is one bit of an `assign` expression
    flip_flops: int  # latches included
    inputs: int
    outputs: int


def bit_names(name: str, bounds: tuple[int, int] | None) -> list[str]:
    if bounds is None:
        return [name]
    left, right = bounds
    step = 1 if right >= left else -1
    return [f"{name}[{index}]" for index in range(left, right + step, step)]


@dataclass(frozen=True, eq=False)
class Circuit:
    """Every net has one driver: an input, a register or a gate. A gate comes after its drivers."""

    name: str
    net_names: list[str]
    inputs: Indices
    outputs: Indices  # a net appears once for each port that it drives
    output_names: list[str]
    registers: tuple[Register, ...]

    gate_types: tuple[GateType, ...]
    gate_type: Indices
    gate_output: Indices
    gate_level: Indices  # ascending; 1 for a gate fed by inputs and registers alone
    gate_block: Indices
    gate_names: list[str]  # instance paths; the outputs of one cell share a name; "" if unnamed
    fanin_start: Indices  # gate g reads fanin[fanin_start[g]:fanin_start[g + 1]]
    fanin: Indices

    block_names: tuple[str, ...] = ("",)  # paths in the hierarchy, joined by "/"; "" is the top
    cells: Mapping[str, CellLogic] = field(default_factory=dict)  # the library cells in use
    aliases: Mapping[str, int] = field(default_factory=dict)  # further names of nets
    files: tuple[InputFile, ...] = ()
    notes: tuple[str, ...] = ()  # what the reader assumed or left out; every report shows them

    # Nets that the source does not name, each with the user's net that it feeds and is named after.
    invented_nets: Mapping[int, int] = field(default_factory=dict)
    ports: tuple[Port, ...] = ()  # empty if the format has no ports beyond its inputs and outputs
    black_boxes: tuple[BlackBox, ...] = ()
    # By instance: connected input pins on which none of the cell's connected outputs depends.
    unread_pins: Mapping[str, tuple[tuple[str, int], ...]] = field(default_factory=dict)

    @cached_property
    def counts(self) -> Counts:
        is_real = np.array([not kind.is_virtual for kind in self.gate_types], bool)[self.gate_type]
        is_named = np.fromiter(map(bool, self.gate_names), bool, len(self.gate_names))
        is_part = np.isin(self.gate_output, np.fromiter(self.invented_nets, np.int32))
        named = len({self.gate_names[gate] for gate in np.flatnonzero(is_real & is_named).tolist()})
        unnamed = int(np.count_nonzero(is_real & ~is_named & ~is_part))
        clock_gates = sum(r.cell in self.cells and self.cells[r.cell].is_clock_gate for r in self.registers)
        inputs, outputs = len(self.inputs), len(self.outputs)
        if self.ports:
            inputs = sum(len(port.nets) for port in self.ports if port.direction != "output")
            outputs = sum(len(port.nets) for port in self.ports if port.direction != "input")
        return Counts(named + unnamed + clock_gates, len(self.registers) - clock_gates, inputs, outputs)

    @cached_property
    def net_by_name(self) -> dict[str, int]:
        return {**self.aliases, **{name: net for net, name in enumerate(self.net_names)}}

    def gate_inputs(self, gate: int) -> Indices:
        return self.fanin[self.fanin_start[gate] : self.fanin_start[gate + 1]]

    def gates(self) -> Iterator[tuple[GateType, int, list[int]]]:
        """Each gate's type, output and inputs, in the order of evaluation."""
        fanin, starts = self.fanin.tolist(), self.fanin_start.tolist()
        rows = zip(self.gate_type.tolist(), self.gate_output.tolist(), starts[:-1], starts[1:], strict=True)
        for kind, output, start, end in rows:
            yield self.gate_types[kind], output, fanin[start:end]
