"""A flattened circuit. Nets and gates are consecutive integers into flat arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sser.files import InputFile
from sser.netlist.cells import CellLogic

NO_NET = -1

Indices = NDArray[np.int32]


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

    @cached_property
    def net_by_name(self) -> dict[str, int]:
        return {**self.aliases, **{name: net for net, name in enumerate(self.net_names)}}

    def gate_inputs(self, gate: int) -> Indices:
        return self.fanin[self.fanin_start[gate] : self.fanin_start[gate + 1]]
