"""From a draft to a Circuit: merge connected nets, check the drivers, levelise and renumber."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sser.errors import InputError
from sser.netlist.circuit import NO_NET, BlackBox, Circuit, GateType, Indices, Op, Register
from sser.netlist.draft import INVENTED_RANK, Draft, Place, Terminal
from sser.netlist.graph import driving_gates, find_loop, levelise, row_positions, row_starts

MAX_LOOP_NETS_SHOWN = 200
_REGISTER_NETS = ("state_net", "data_net", "clock_net", "clear_net", "preset_net")


def listed(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def assemble(draft: Draft, path: str | None) -> Circuit:
    root = _merge_connected(draft)
    _join_three_state_drivers(draft, root)
    return _Assembly(draft, root, path).circuit()


def _merge_connected(draft: Draft) -> list[int]:
    """For each net, the one that stands for all the nets connected to it."""
    root, rank = list(range(len(draft.net_names))), draft.net_rank

    def find(net: int) -> int:
        while root[net] != net:
            root[net] = root[root[net]]
            net = root[net]
        return net

    for net, other in zip(draft.connections[::2], draft.connections[1::2], strict=True):
        net, other = find(net), find(other)
        if rank[net] < rank[other]:
            root[other] = net
        else:
            root[net] = other
    for net in draft.connections:
        root[net] = find(net)
    return root


def _join_three_state_drivers(draft: Draft, root: list[int]) -> None:
    """Several three-state drivers of a net meet in a virtual OR, since each gives 0 while it is off."""
    drivers_of = defaultdict(list)
    for gate in draft.three_state_gates:
        drivers_of[root[draft.gate_output[gate]]].append(gate)
    for net, gates in drivers_of.items():
        if len(gates) == 1:
            continue
        for gate in gates:
            draft.gate_output[gate] = len(root)
            draft.invented[len(root)] = net
            draft.fanin.append(len(root))
            draft.net_names.append("driver")
            draft.net_rank.append(INVENTED_RANK)
            root.append(len(root))
        meeting = GateType(Op.OR, len(gates), is_virtual=True)
        draft.gate_type.append(draft.gate_types.setdefault(meeting, len(draft.gate_types)))
        draft.gate_output.append(net)
        draft.gate_names.append("")
        draft.gate_block.append(draft.gate_block[gates[0]])
        draft.gate_line.append(draft.gate_line[gates[0]])
        draft.gate_path.append(draft.gate_path[gates[0]])
    if drivers_of:
        names = listed(draft.net_names[net] for net in drivers_of)
        draft.notes.append(
            f"three-state nets read 0 while they float, and the OR of drivers that clash: {names}"
        )


class _Assembly:
    """All nets here are the draft's roots, until `circuit` renumbers them."""

    def __init__(self, draft: Draft, root: list[int], path: str | None):
        self.draft, self.root, self.path = draft, root, path
        self.root_array = np.array(root, np.int32)
        self.gate_type = np.array(draft.gate_type, np.int32)
        self.gate_output = self.root_array[np.array(draft.gate_output, np.int32)]
        self.fanin = self.root_array[np.array(draft.fanin, np.int32)]
        arities = np.array([kind.arity for kind in draft.gate_types], np.int32)
        self.fanin_start = row_starts(arities[self.gate_type])
        self.states = [root[register.state_net] for register in draft.registers]
        self.drivers = np.bincount(
            np.concatenate([self.gate_output, np.array(self.states, np.int32)]), minlength=len(root)
        )
        self.inputs: list[Terminal] = []
        self.outputs = [self._rooted(terminal) for terminal in draft.outputs]
        self._settle_inputs()

    def circuit(self) -> Circuit:
        draft = self.draft
        self._check_drivers()
        levels = self._levels()
        order = np.argsort(levels, kind="stable")

        # Inputs come first, then states, then gate outputs in the order of evaluation.
        sources = np.array([terminal.net for terminal in self.inputs] + self.states, np.int32)
        kept = np.concatenate([sources, self.gate_output[order]])
        number = np.full(len(self.root), NO_NET, np.int32)
        number[kept] = np.arange(len(kept))
        final = [*number[self.root_array].tolist(), NO_NET]  # so that final[NO_NET] is NO_NET
        names, invented = self._names(kept.tolist(), final)

        def renumbered(pins: Iterable[tuple[str, int]]) -> tuple[tuple[str, int], ...]:
            return tuple((pin, final[net]) for pin, net in pins if final[net] != NO_NET)

        def renumbered_register(register: Register) -> Register:
            fields = vars(register).copy()
            fields["pin_nets"] = renumbered(register.pin_nets)
            for field in _REGISTER_NETS:
                fields[field] = final[fields[field]]
            return Register(**fields)

        def renumbered_box(box: BlackBox) -> BlackBox:
            pins = tuple((pin, tuple(final[net] for net in nets)) for pin, nets in box.pin_nets)
            return replace(box, pin_nets=pins)

        if draft.left_out:
            tally = listed(f"{count} {cell}" for cell, count in sorted(draft.left_out.items()))
            draft.notes.append(
                f"{draft.left_out.total()} cells with no logic function, such as tap, fill and decap cells, "
                f"are left out: {tally}"
            )
        return Circuit(
            name=draft.name,
            net_names=names,
            inputs=np.arange(len(self.inputs), dtype=np.int32),
            outputs=np.array([final[terminal.net] for terminal in self.outputs], np.int32),
            output_names=[terminal.name for terminal in self.outputs],
            registers=tuple(map(renumbered_register, draft.registers)),
            gate_types=tuple(draft.gate_types),
            gate_type=self.gate_type[order],
            gate_output=np.arange(len(sources), len(kept), dtype=np.int32),
            gate_level=levels[order],
            gate_block=np.array(draft.gate_block, np.int32)[order],
            gate_names=[draft.gate_names[gate] for gate in order.tolist()],
            fanin_start=row_starts(np.diff(self.fanin_start)[order]),
            fanin=number[self.fanin[row_positions(self.fanin_start, order)]],
            block_names=tuple(draft.block_names),
            cells=draft.cells,
            aliases={
                draft.net_names[net]: final[net]
                for net in draft.connections
                if self.root[net] != net and final[net] != NO_NET and draft.net_rank[net] < INVENTED_RANK
            },
            notes=tuple(draft.notes),
            invented_nets=invented,
            ports=tuple(replace(port, nets=tuple(final[net] for net in port.nets)) for port in draft.ports),
            black_boxes=tuple(map(renumbered_box, draft.boxes)),
            unread_pins={name: renumbered(pins) for name, pins in draft.unread_pins.items()},
        )

    def _rooted(self, terminal: Terminal) -> Terminal:
        return terminal._replace(net=self.root[terminal.net])

    def _take_as_input(self, terminal: Terminal) -> None:
        self.inputs.append(self._rooted(terminal))
        self.drivers[self.root[terminal.net]] += 1

    def _is_behind_buffer_cell(self, net: int) -> bool:
        """Layout tools reroute a global input through the block, and leave its old port in the header."""
        if self.drivers[net] != 1 or net not in self.gate_output:
            return False
        kind = list(self.draft.gate_types)[self.gate_type[np.argmax(self.gate_output == net)]]
        return bool(kind.cell) and kind.op == Op.BUF

    def _settle_inputs(self) -> None:
        draft, root = self.draft, self.root
        first_on: dict[int, Terminal] = {}
        tied, buffered = [], []
        for terminal in draft.inputs:
            first = first_on.setdefault(root[terminal.net], terminal)
            if first.net != terminal.net:
                tied.append(f"{terminal.name} = {first.name}")
            elif self._is_behind_buffer_cell(root[terminal.net]):
                buffered.append(terminal.name)
            else:
                self._take_as_input(terminal)
        if tied:
            draft.notes.append(f"inputs that the netlist ties together are taken as one: {listed(tied)}")
        if buffered:
            draft.notes.append(
                f"inputs that a buffer cell drives are taken as inner nets: {listed(buffered)}"
            )

        for terminal, direction in draft.box_pins:
            if direction == "output":
                self._take_as_input(terminal)
        driven = [terminal for terminal in draft.inouts if self.drivers[root[terminal.net]]]
        self.outputs += map(self._rooted, driven)
        if driven:
            draft.notes.append(
                "inout ports that the design drives are taken as outputs, and what drives them from outside "
                f"is not modelled: {listed(terminal.name for terminal in driven)}"
            )
        for terminal in draft.inouts:
            if not self.drivers[root[terminal.net]]:
                self._take_as_input(terminal)

        for terminal, direction in draft.box_pins:
            if direction in (None, "inout") and not self.drivers[root[terminal.net]]:
                self._take_as_input(terminal)
            elif direction != "output":
                self.outputs.append(self._rooted(terminal))
        if draft.boxes:
            tally = Counter(box.module for box in draft.boxes)
            guessed = any(direction is None for _, direction in draft.box_pins)
            draft.notes.append(
                "black boxes are not analysed; their outputs count as inputs and their inputs as endpoints"
                + (" (a pin is taken as an output if nothing else drives its net)" if guessed else "")
                + f": {listed(f'{count} {module}' for module, count in tally.items())}"
            )

    def _gate_place(self, gate: int) -> Place:
        return self.draft.gate_path[gate], self.draft.gate_line[gate]

    def _name(self, net: int) -> str:
        draft = self.draft
        if net in draft.invented:
            return f"{draft.net_names[self.root[draft.invented[net]]]}${draft.net_names[net]}"
        return draft.net_names[net]

    def _error(self, cause: str, place: Place) -> InputError:
        return InputError(cause, place[0], place[1] or None)

    def _check_drivers(self) -> None:
        for net in np.flatnonzero(self.drivers > 1)[:1].tolist():
            first, second = sorted(self._drivers_of(net), key=lambda driver: driver[1][1])[:2]
            (path, line), here = first[1], second[1][0]
            where = "" if not line else f" on line {line}" if path == here else f" at {path}:{line}"
            raise self._error(
                f"net {self._name(net)} has two drivers: {second[0]} here, and {first[0]}{where}", second[1]
            )
        undriven: dict[int, tuple[str, Place]] = {}
        for net, reader, place in self._undriven_uses():
            undriven.setdefault(net, (reader, place))
        for net, (reader, place) in undriven.items():
            others = [self._name(other) for other in undriven if other != net]
            more = f" (nor {listed(others)})" if others else ""
            raise self._error(
                f"net {self._name(net)} is undriven: {reader}, but nothing drives it{more}", place
            )
        if not self.outputs and not self.draft.registers:
            raise InputError(
                "the netlist has no outputs and no flip-flops; is the file cut off?", self.path, 1
            )

    def _drivers_of(self, net: int) -> Iterator[tuple[str, Place]]:
        draft = self.draft
        for terminal in self.inputs:
            if terminal.net == net:
                yield f"the input {terminal.name}", (terminal.path, terminal.line)
        for register, state, place in zip(draft.registers, self.states, draft.register_places, strict=True):
            if state == net:
                yield f"the register {register.name}", place
        kinds = list(draft.gate_types)
        for gate in np.flatnonzero(self.gate_output == net).tolist():
            unnamed = "a gate" if kinds[self.gate_type[gate]].arity else "a constant"
            yield draft.gate_names[gate] or unnamed, self._gate_place(gate)

    def _undriven_uses(self) -> Iterator[tuple[int, str, Place]]:
        draft = self.draft
        is_undriven = self.drivers == 0
        positions = np.flatnonzero(is_undriven[self.fanin])
        readers = np.searchsorted(self.fanin_start, positions, side="right") - 1
        for net, gate in zip(self.fanin[positions].tolist(), readers.tolist(), strict=True):
            yield net, f"{draft.gate_names[gate] or 'a gate'} reads it", self._gate_place(gate)
        for register, place in zip(draft.registers, draft.register_places, strict=True):
            for net in (register.data_net, register.clock_net, register.clear_net, register.preset_net):
                if net != NO_NET and is_undriven[self.root[net]]:
                    yield self.root[net], f"the register {register.name} reads it", place
        for terminal in self.outputs:
            if is_undriven[terminal.net]:
                yield terminal.net, "it is an output", (terminal.path, terminal.line)

    def _levels(self) -> Indices:
        fanin_gate = driving_gates(self.gate_output, len(self.root))[self.fanin]
        levels = levelise(self.fanin_start, fanin_gate)
        if levels.all():
            return levels
        loop = find_loop(self.fanin_start, fanin_gate, levels)
        path, line = self._gate_place(loop[0])
        steps = []
        for gate in loop[:MAX_LOOP_NETS_SHOWN]:
            step_path, step_line = self._gate_place(gate)
            where = f" (line {step_line})" if step_path == path else f" ({step_path}:{step_line})"
            steps.append(self._name(int(self.gate_output[gate])) + (where if step_line else ""))
        if len(loop) > MAX_LOOP_NETS_SHOWN:
            steps.append(f"{len(loop) - MAX_LOOP_NETS_SHOWN} more nets")
        steps.append(self._name(int(self.gate_output[loop[0]])))
        raise self._error(f"combinational loop: {' -> '.join(steps)}", (path, line))

    def _names(self, kept: list[int], final: list[int]) -> tuple[list[str], dict[int, int]]:
        """Distinct names for the nets that are kept, and which of them are invented."""
        draft = self.draft
        names = [draft.net_names[net] for net in kept]
        invented = {}
        for net, feeds in draft.invented.items():
            if self.root[net] == net and final[net] != NO_NET:
                names[final[net]] = self._name(net)
                if final[feeds] != NO_NET:
                    invented[final[net]] = final[feeds]
        taken = set(names)
        if len(taken) < len(names):
            uses: Counter[str] = Counter()
            for index in np.argsort(np.array(draft.net_rank)[kept], kind="stable").tolist():
                name = names[index]
                uses[name] += 1
                if uses[name] > 1:
                    while f"{name}${uses[name]}" in taken:
                        uses[name] += 1
                    names[index] = f"{name}${uses[name]}"
                    taken.add(names[index])
        return names, invented
