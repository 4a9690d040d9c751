"""Collects nets, gates and registers in any order, and turns them into a checked Circuit."""

import gc
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import accumulate
from typing import Any

from sser.errors import InputError
from sser.netlist.assemble import assemble
from sser.netlist.cells import CellLogic
from sser.netlist.circuit import NO_NET, BlackBox, Circuit, Direction, GateType, Op, Port, Register
from sser.netlist.draft import INPUT_RANK, INVENTED_RANK, NET_RANK, OUTPUT_RANK, BoxPin, Draft, Terminal
from sser.netlist.instances import CellPlan, Term, plan_cell


@cache
def primitive(op: Op, arity: int) -> GateType:
    return GateType(op, arity, is_virtual=op in (Op.CONST0, Op.CONST1))


@contextmanager
def without_cycle_collection() -> Iterator[None]:
    """Reading makes millions of small objects and no cycles; the collector would take half the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class CircuitBuilder:
    """Nets are integers that hold until `build`, which numbers them afresh.

    Set `path`, `line` and `block` as reading goes on: whatever is added takes them on.
    """

    def __init__(self, name: str, path: str | None = None):
        self.path = path
        self.line = 0
        self.block = 0
        self._draft = Draft(name)
        self._net_of: dict[str, int] = {}
        self._type_index: dict[int, int] = {}  # by identity, since hashing a GateType is slow
        self._types_seen: list[GateType] = []
        self._block_index = {"": 0}
        self._constants: dict[bool, int] = {}
        self._plans: dict[str, CellPlan] = {}

    @property
    def left_out(self) -> Counter[str]:
        """Instances of cells that have no function, by cell."""
        return self._draft.left_out

    @property
    def size(self) -> int:
        draft = self._draft
        return len(draft.net_names) + len(draft.gate_type) + (len(draft.connections) + len(draft.fanin)) // 2

    def name_of(self, net: int) -> str:
        return self._draft.net_names[net]

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.path, self.line or None)

    def note(self, text: str) -> None:
        if text not in self._draft.notes:
            self._draft.notes.append(text)

    def block_index(self, block_path: str) -> int:
        """Adds the block and those above it, if they are new."""
        if block_path not in self._block_index:
            for path in accumulate(block_path.split("/"), "{}/{}".format):
                if path not in self._block_index:
                    self._block_index[path] = len(self._block_index)
                    self._draft.block_names.append(path)
        return self._block_index[block_path]

    def net(self, name: str) -> int:
        """The net of this name, made on first use."""
        net = self._net_of.get(name)
        if net is None:
            net = self._net_of[name] = self.new_net(name)
        return net

    def nets(self, names: list[str]) -> list[int]:
        """`net` for each name, and quicker where all are known."""
        nets: list[Any] = list(map(self._net_of.get, names))
        return list(map(self.net, names)) if None in nets else nets

    def new_net(self, name: str, depth: int = 0) -> int:
        """A net that `net` does not find. Connected nets take the name of the least deep."""
        draft = self._draft
        draft.net_names.append(name)
        draft.net_rank.append(NET_RANK + depth)
        return len(draft.net_rank) - 1

    def invent_net(self, feeds: int, role: str = "") -> int:
        """A net to be called `<the net it feeds>$<role>`."""
        net = self.new_net(role, INVENTED_RANK)
        self._draft.invented[net] = self._draft.invented.get(feeds, feeds)
        return net

    def constant(self, value: bool) -> int:
        if value not in self._constants:
            net = self._constants[value] = self.new_net(f"1'b{value:d}", INVENTED_RANK)
            self.add_gate(Op.CONST1 if value else Op.CONST0, net, ())
        return self._constants[value]

    def connect(self, net: int, other: int) -> None:
        """Makes the two one net."""
        self._draft.connections.extend((net, other))

    def add_input(self, net: int) -> None:
        self._draft.net_rank[net] = INPUT_RANK
        self._draft.inputs.append(self._terminal(net))

    def add_output(self, net: int, name: str | None = None) -> None:
        self._draft.net_rank[net] = min(self._draft.net_rank[net], OUTPUT_RANK)
        self._draft.outputs.append(self._terminal(net, name))

    def add_port(self, port: Port) -> None:
        """An inout bit becomes an output if something inside drives it, and otherwise an input."""
        self._draft.ports.append(port)
        for net, name in zip(port.nets, port.bit_names, strict=True):
            if port.direction == "input":
                self.add_input(net)
            elif port.direction == "output":
                self.add_output(net, name)
            else:
                self._draft.net_rank[net] = INPUT_RANK
                self._draft.inouts.append(self._terminal(net, name))

    def add_gate(self, kind: Op | GateType, output: int, inputs: Sequence[int], name: str = "") -> None:
        if not isinstance(kind, GateType):
            kind = primitive(kind, len(inputs))
        draft = self._draft
        index = self._type_index.get(id(kind))
        if index is None:
            index = self._type_index[id(kind)] = draft.gate_types.setdefault(kind, len(draft.gate_types))
            self._types_seen.append(kind)  # keeps the identity from being reused
        draft.gate_type.append(index)
        draft.gate_output.append(output)
        draft.gate_block.append(self.block)
        draft.gate_line.append(self.line)
        draft.gate_path.append(self.path)
        draft.gate_names.append(name)
        draft.fanin.extend(inputs)

    def add_three_state(self, kind: GateType, output: int, inputs: Sequence[int], name: str = "") -> None:
        """One of any number of drivers of `output`. `kind` must give 0 while the driver is off."""
        self._draft.three_state_gates.append(len(self._draft.gate_type))
        self.add_gate(kind, output, inputs, name)

    def add_register(self, name: str, state_net: int, data_net: int, **details: Any) -> None:
        """`details` are further fields of Register."""
        self._draft.registers.append(Register(name, state_net, data_net, block=self.block, **details))
        self._draft.register_places.append((self.path, self.line))

    def add_black_box(
        self, name: str, module: str, pins: Sequence[tuple[str, Direction | None, Sequence[int]]]
    ) -> None:
        """A pin of unknown direction is taken as an output if nothing else drives its net."""
        self._draft.boxes.append(BlackBox(name, module, tuple((pin, tuple(nets)) for pin, _, nets in pins)))
        for position, (pin, direction, nets) in enumerate(pins):
            for offset, net in enumerate(nets):
                if net == NO_NET:
                    continue
                bit = f"[{len(nets) - 1 - offset}]" if len(nets) > 1 else ""
                terminal = self._terminal(net, f"{name}/{pin or position}{bit}")
                self._draft.box_pins.append(BoxPin(terminal, direction))

    def add_cell(self, cell: CellLogic, name: str, pin_nets: Mapping[str, int]) -> None:
        """An instance of a library cell. `pin_nets` holds the signal pins that are connected."""
        plan = self._plans.get(cell.name)
        if plan is None:
            if cell.unsupported:
                raise self.error(
                    f"cell {cell.name} of instance {name} cannot be analysed: {cell.unsupported}; "
                    "declare it a black box"
                )
            plan = self._plans[cell.name] = plan_cell(cell)
        if not plan.outputs:
            self.left_out[cell.name] += 1
            return
        self._draft.cells[cell.name] = cell
        if cell.scan_enable and cell.scan_enable not in pin_nets:  # as before scan is inserted
            self.note(f"the pin {cell.scan_enable} of {cell.name} is taken as 0 where it is not connected")
            pin_nets = {**pin_nets, cell.scan_enable: self.constant(False)}
        try:
            if cell.storage is None:
                self._add_combinational(plan, name, pin_nets)
            else:
                self._add_sequential(cell, plan, name, pin_nets)
        except KeyError as missing:
            raise self.error(f"input {missing.args[0]} of {name} ({cell.name}) is not connected") from None

    def build(self) -> Circuit:
        """Checks and levelises what was added. The builder is spent afterwards."""
        self._net_of.clear()
        with without_cycle_collection():
            return assemble(self._draft, self.path)

    def _terminal(self, net: int, name: str | None = None) -> Terminal:
        return Terminal(net, name or self._draft.net_names[net], self.path, self.line)

    def _drive(self, term: Term, output: int, name: str, nets: Mapping[str, int]) -> None:
        add = self.add_three_state if term.is_three_state else self.add_gate
        add(term.kind, output, [nets[pin] for pin in term.reads], name)

    def _add_combinational(self, plan: CellPlan, name: str, pin_nets: Mapping[str, int]) -> None:
        connected = [pin for pin in plan.outputs if pin in pin_nets]
        if not connected:  # a spare cell or a dummy load still loads its inputs and takes area
            connected = [next(iter(plan.outputs))]
            pin_nets = {**pin_nets, connected[0]: self.new_net(f"{name}/{connected[0]}", INVENTED_RANK)}
        for pin in connected:
            self._drive(plan.outputs[pin], pin_nets[pin], name, pin_nets)
        if len(pin_nets) > len(connected) + len(plan.outputs[connected[0]].reads):
            used = {read for pin in connected for read in (pin, *plan.outputs[pin].reads)}
            if unread := tuple(item for item in pin_nets.items() if item[0] not in used):
                self._draft.unread_pins[name] = unread

    def _add_sequential(self, cell: CellLogic, plan: CellPlan, name: str, pins: Mapping[str, int]) -> None:
        storage = cell.storage
        assert storage is not None
        connected = [pin for pin in plan.outputs if pin in pins]
        state_pin = next((pin for pin in connected if plan.outputs[pin].copies == storage.state), None)
        if state_pin is not None:
            state = pins[state_pin]
        elif connected:
            state = self.invent_net(pins[connected[0]], "state")
        else:
            state = self.new_net(f"{name}/{storage.state}", INVENTED_RANK)
        nets = {**pins, storage.state: state}
        for pin in connected:
            if pin != state_pin:
                self._drive(plan.outputs[pin], pins[pin], name, nets)

        def control(role: str) -> int:
            term = plan.controls.get(role)
            if term is None:
                return NO_NET
            if term.copies:
                return nets[term.copies]
            net = self.invent_net(state, role)
            self._drive(term, net, name, nets)
            return net

        self.add_register(
            name,
            state,
            control("next"),
            clock_net=control("clock"),
            clock_inverted=plan.clock_inverted,
            is_latch=storage.is_latch,
            clear_net=control("clear"),
            preset_net=control("preset"),
            preset_wins=storage.preset_wins,
            cell=cell.name,
            pin_nets=tuple(pins.items()),
        )
