"""Edits a netlist by its instances' names, and writes it out."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sser._version import __version__
from sser.formats.naming import Namespace
from sser.formats.verilog_writer import verilog_text
from sser.harden.catalogue import Catalogue
from sser.library.cell_choice import CellChooser
from sser.netlist.cells import CellLogic
from sser.netlist.circuit import NO_NET, Circuit, GateType, Op, Port, Register
from sser.netlist.graph import row_starts

RESIZE, HARDEN, TRIPLICATE = "resize", "harden", "triplicate"
_COPIES = "abc"


@dataclass(frozen=True)
class Change:
    instance: str
    net: str  # that it drives
    change: str
    from_cell: str
    to_cell: str
    added_area_um2: float
    saved_fit: float  # as forecast when it was chosen


class _Gate(NamedTuple):
    name: str
    kind: GateType
    output: int
    inputs: list[int]


def output_nets(register: Register, circuit: Circuit) -> list[int]:
    if not register.cell:
        return [register.state_net]
    return [net for pin, net in register.pin_nets if pin in circuit.cells[register.cell].outputs]


class Editor:
    """What is added is in no order, so only the text is a valid circuit."""

    def __init__(self, circuit: Circuit, catalogue: Catalogue):
        self._circuit, self._catalogue = circuit, catalogue
        self._net_names, self._inputs = list(circuit.net_names), circuit.inputs.tolist()
        self._ports, self._registers = list(circuit.ports), list(circuit.registers)
        self._gates = [_Gate(n, *gate) for n, gate in zip(circuit.gate_names, circuit.gates(), strict=True)]
        self._unread_pins = dict(circuit.unread_pins)
        nets = {*circuit.net_by_name, *circuit.output_names, *(port.name for port in circuit.ports)}
        self._space = Namespace(r"[^!-~]", [*nets, *circuit.gate_names, *(r.name for r in circuit.registers)])
        for name in sorted(nets | {box.name for box in circuit.black_boxes}):
            self._space.claim(name)
        self._taken = {*nets, *circuit.gate_names, *(register.name for register in circuit.registers)}

    def bind(self, locked_gates: Collection[int], locked_registers: Collection[int]) -> set[str]:
        """Turns primitives into the cells that the analysis takes them for, and gives each instance a name
        that Verilog keeps. Returns the names of the locked ones.
        """
        circuit, locked = self._circuit, set()
        renamed: dict[str, str] = {}
        for index, register in enumerate(circuit.registers):
            renamed[register.name] = self._space.claim(register.name, "_inst")
            self._registers[index] = self._bound_register(replace(register, name=renamed[register.name]))
            locked |= {renamed[register.name]} if index in locked_registers else set()

        chooser, gates, self._gates = CellChooser(self._catalogue.library), self._gates, []
        on_buses = {net for g in gates if g.kind.is_virtual and g.kind.op == Op.OR for net in g.inputs}
        on_buses &= circuit.invented_nets.keys()
        plans = {
            kind: chooser.plan(kind.op, kind.arity)
            for kind in circuit.gate_types
            if not (kind.cell or kind.is_virtual) and kind.arity
        }
        for index, gate in enumerate(gates):
            first = len(self._gates)
            if gate.kind in plans and gate.output not in on_buses:
                name = self._space.claim(gate.name, "_inst") if gate.name else self._name_for(gate, index)
                parts = [(part.cell.logic, part.terminals) for part in plans[gate.kind]]
                self._add_cells(parts, name, gate.inputs, gate.output)
            elif gate.kind.cell:
                if gate.name not in renamed or not gate.name:
                    name = self._space.claim(gate.name, "_inst") if gate.name else self._name_for(gate, index)
                    renamed[gate.name] = name
                    self._unread_pins[name] = circuit.unread_pins.get(gate.name, ())
                self._gates.append(gate._replace(name=renamed[gate.name]))
            else:
                self._gates.append(gate._replace(name=renamed.get(gate.name, gate.name)))
            if index in locked_gates:
                locked |= {made.name for made in self._gates[first:] if made.kind.cell}
        return locked

    def apply(self, changes: Iterable[Change]) -> set[str]:
        """Returns the names of the copies of the registers that were triplicated."""
        latest = {change.instance: change for change in changes}
        for index, gate in enumerate(self._gates):
            if gate.kind.cell and gate.name in latest:
                self._gates[index] = gate._replace(kind=replace(gate.kind, cell=latest[gate.name].to_cell))
        copies = set()
        for index, register in enumerate(self._circuit.registers):
            if change := latest.get(register.name):
                self._registers[index] = replace(register, cell=change.to_cell)
                if change.change == TRIPLICATE:
                    copies |= self._triplicate(index, output_nets(register, self._circuit))
        return copies

    def text(self) -> str:
        gates = self._gates
        types: dict[GateType, int] = {}
        gate_type = [types.setdefault(gate.kind, len(types)) for gate in gates]
        # The pins of a register's module get their names again when it is read.
        modules = {register.name for register in self._registers if not register.cell}
        aliases = {n: net for n, net in self._circuit.aliases.items() if n.rpartition("/")[0] not in modules}
        draft = replace(
            self._circuit,
            net_names=self._net_names,
            aliases=aliases,
            inputs=np.array(self._inputs, np.int32),
            ports=tuple(self._ports),
            registers=tuple(self._registers),
            gate_types=tuple(types),
            gate_type=np.array(gate_type, np.int32),
            gate_output=np.array([gate.output for gate in gates], np.int32),
            gate_names=[gate.name for gate in gates],
            fanin_start=row_starts(np.array([len(gate.inputs) for gate in gates], np.int32)),
            fanin=np.array([net for gate in gates for net in gate.inputs], np.int32),
            unread_pins=self._unread_pins,
            notes=(f"Hardened by sser {__version__} with the cells of {self._catalogue.library.name}.",),
        )
        return verilog_text(draft, with_aliases=True)

    def _triplicate(self, index: int, outputs: list[int]) -> set[str]:
        """The first copy keeps the register's name, and the voters drive its nets."""
        register = self._registers[index]
        own = {net: [self._new_net(f"{self._net_names[net]}$tmr_{k}") for k in _COPIES] for net in outputs}
        output_pins = self._catalogue.logic[register.cell].outputs if register.cell else {}
        copies = [
            replace(
                register,
                name=self._new_name(f"{register.name}_tmr_{letter}") if k else register.name,
                state_net=own[register.state_net][k] if register.state_net in own else register.state_net,
                pin_nets=tuple((p, own[net][k] if p in output_pins else net) for p, net in register.pin_nets),
            )
            for k, letter in enumerate(_COPIES)
        ]
        self._registers[index] = copies[0]
        self._registers += copies[1:]
        for net, votes in own.items():
            self._add_cells(self._catalogue.voter, self._new_name(f"{register.name}_voter"), votes, net)
        return {copy.name for copy in copies}

    def _add_cells(
        self, parts: Collection[tuple[CellLogic, tuple[int, ...]]], name: str, inputs: list[int], output: int
    ) -> None:
        """The last part takes the name and drives the output."""
        nets = list(inputs)
        for number, (logic, terminals) in enumerate(parts, 1):
            ((pin, function),) = logic.outputs.items()
            kind = GateType(Op.TABLE, len(terminals), function.table, logic.name, function.inputs, pin)
            is_last = number == len(parts)
            nets.append(output if is_last else self._new_net(f"{self._net_names[output]}${number}"))
            label = name if is_last else self._new_name(f"{name}${number}")
            self._gates.append(_Gate(label, kind, nets[-1], [nets[terminal] for terminal in terminals]))

    def _bound_register(self, register: Register) -> Register:
        if register.clock_net == NO_NET:
            register = replace(register, clock_net=self._clock_input())
        cell = self._catalogue.plain_flip_flop()
        is_special = register.is_latch or register.clock_inverted or register.initial_value
        if register.cell or cell is None or is_special or max(register.clear_net, register.preset_net) >= 0:
            return register
        nets = (register.data_net, register.clock_net, register.state_net)
        return replace(register, cell=cell.name, pin_nets=tuple(zip(cell.pins, nets, strict=True)))

    def _clock_input(self) -> int:
        """For the formats that have one clock and no name for it."""
        if len(self._inputs) == len(self._circuit.inputs):
            net = self._new_net("clock")
            self._inputs.append(net)
            self._ports += [Port(self._net_names[net], "input", (net,))] * bool(self._ports)
        return self._inputs[-1]

    def _name_for(self, gate: _Gate, index: int) -> str:
        """An instance's name also says in which block it lies."""
        block = self._circuit.block_names[self._circuit.gate_block[index]]
        leaf = self._net_names[gate.output].rpartition("/")[2]
        return self._new_name(f"{block}/{leaf}_inst" if block else f"{leaf}_inst")

    def _new_name(self, wanted: str) -> str:
        while wanted in self._taken:
            wanted += "_"
        return self._space.claim(wanted)

    def _new_net(self, wanted: str) -> int:
        self._net_names.append(self._new_name(wanted))
        return len(self._net_names) - 1
