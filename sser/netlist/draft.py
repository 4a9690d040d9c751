"""A circuit as it is collected: unchecked, unordered, and with connected nets not yet merged."""

from array import array
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from sser.netlist.cells import CellLogic
from sser.netlist.circuit import BlackBox, Direction, GateType, Port, Register

# Of several connected nets, the one of lowest rank gives the name.
INPUT_RANK = 0
OUTPUT_RANK = 1
NET_RANK = 2  # plus the depth in the hierarchy
INVENTED_RANK = 1 << 20

Place = tuple[str | None, int]  # a file and a line in it


class Terminal(NamedTuple):
    net: int
    name: str
    path: str | None
    line: int


class BoxPin(NamedTuple):
    terminal: Terminal
    direction: Direction | None


def _integers() -> "array[int]":
    return array("i")


@dataclass
class Draft:
    name: str
    net_names: list[str] = field(default_factory=list)  # for an invented net, its role
    net_rank: "array[int]" = field(default_factory=_integers)
    invented: dict[int, int] = field(default_factory=dict)
    connections: "array[int]" = field(default_factory=_integers)  # pairs of nets

    inputs: list[Terminal] = field(default_factory=list)
    outputs: list[Terminal] = field(default_factory=list)
    inouts: list[Terminal] = field(default_factory=list)
    ports: list[Port] = field(default_factory=list)
    boxes: list[BlackBox] = field(default_factory=list)
    box_pins: list[BoxPin] = field(default_factory=list)

    gate_types: dict[GateType, int] = field(default_factory=dict)
    gate_type: "array[int]" = field(default_factory=_integers)
    gate_output: "array[int]" = field(default_factory=_integers)
    gate_block: "array[int]" = field(default_factory=_integers)
    gate_line: "array[int]" = field(default_factory=_integers)
    gate_path: list[str | None] = field(default_factory=list)
    gate_names: list[str] = field(default_factory=list)
    fanin: "array[int]" = field(default_factory=_integers)
    three_state_gates: list[int] = field(default_factory=list)

    registers: list[Register] = field(default_factory=list)
    register_places: list[Place] = field(default_factory=list)

    block_names: list[str] = field(default_factory=lambda: [""])
    cells: dict[str, CellLogic] = field(default_factory=dict)
    unread_pins: dict[str, tuple[tuple[str, int], ...]] = field(default_factory=dict)
    left_out: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
