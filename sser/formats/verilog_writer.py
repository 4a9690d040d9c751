"""A circuit as one flat Verilog module, with the ports, names and library cells that it was read with."""

import re
from collections.abc import Iterable, Iterator
from functools import cache

from pyslang import SourceManager
from pyslang.syntax import SyntaxTree

from sser.formats.naming import Namespace
from sser.netlist.circuit import NO_NET, Circuit, GateType, Op, Port, Register, bit_names
from sser.netlist.truth import sum_of_products

# Every keyword of Verilog and SystemVerilog has this shape.
_MAY_BE_KEYWORD = re.compile(
    r"[a-z][a-z_]+|(?:bufif|notif|r?tranif|supply|strong|pull|weak|highz|tri|unique)[01]"
)
_PLAIN_NAME = re.compile(r"[A-Za-z_][\w$]*", re.ASCII)
_LITERALS = ("1'b0", "1'b1")


def verilog_text(circuit: Circuit, *, with_aliases: bool = False) -> str:
    """`with_aliases` also declares each net's further names, such as those inside the hierarchy."""
    writer = _Writer(circuit)
    if with_aliases:
        writer.add_aliases()
    return "\n".join(writer.lines()) + "\n"


def spelled_name(name: str) -> str:
    is_plain = _PLAIN_NAME.fullmatch(name) and not (_MAY_BE_KEYWORD.fullmatch(name) and _is_keyword(name))
    return name if is_plain else f"\\{name} "


@cache
def _is_keyword(word: str) -> bool:
    manager = SourceManager()
    tree = SyntaxTree.fromFileInMemory(f"module m; wire {word}; endmodule", manager)
    return len(tree.diagnostics) > 0


class _Writer:
    def __init__(self, circuit: Circuit):
        self.circuit = circuit
        self.space = Namespace(r"[^!-~]", [*circuit.net_names, *circuit.gate_names])
        self.reference = [""] * len(circuit.net_names)  # how each net is spelled
        self.port_lines: list[str] = []
        self.copies: list[str] = []
        self.register_modules: dict[str, str] = {}
        self.cell_registers = {register.name for register in circuit.registers if register.cell}
        self._name_ports()

        # Gates that a register's module or a shared net stands for, by their outputs.
        self.inverse_of: dict[int, int] = {}
        self.meets_at: dict[int, int] = {}
        controls = {net for r in circuit.registers if not r.cell for net in (r.clear_net, r.preset_net)}
        hidden = {net for r in circuit.registers if r.cell for net in self._inner_nets(r)}
        for kind, output, inputs in circuit.gates():
            if (
                kind.is_virtual
                and kind.op == Op.NOT
                and output in controls
                and output in circuit.invented_nets
            ):
                self.inverse_of[output] = inputs[0]
            elif (
                kind.is_virtual
                and kind.op == Op.OR
                and all(circuit.invented_nets.get(net) == output for net in inputs)
            ):
                self.meets_at |= dict.fromkeys(inputs, output)
        hidden |= {*self.inverse_of, *self.meets_at}
        self.wires = []
        for net, name in enumerate(circuit.net_names):
            if name in _LITERALS and not self.reference[net]:
                self.reference[net] = name
            elif not self.reference[net] and net not in hidden:
                self.reference[net] = spelled_name(self.space.claim(name))
                self.wires.append(self.reference[net])
        for net, meeting in self.meets_at.items():
            self.reference[net] = self.reference[meeting]

    def add_aliases(self) -> None:
        circuit = self.circuit
        taken = {*circuit.output_names, *(name for port in circuit.ports for name in port.bit_names)}
        for name, net in circuit.aliases.items():
            if name not in taken and self.reference[net]:
                self.wires.append(spelled_name(self.space.claim(name)))
                self.copies.append(f"  assign {self.wires[-1]} = {self.reference[net]};")

    def lines(self) -> Iterator[str]:
        circuit = self.circuit
        yield from (f"// {' '.join(note.split())}" for note in circuit.notes)
        yield f"module {spelled_name(Namespace(r'[^!-~]').claim(circuit.name))} ("
        yield ",\n".join(self.port_lines)
        yield ");"
        yield from (f"  wire {wire};" for wire in self.wires)
        yield from map(self._register, circuit.registers)
        yield from self._gates()
        for box in circuit.black_boxes:
            connections = [(pin, self._bus(nets)) for pin, nets in box.pin_nets]
            yield self._instance(box.module, box.name, connections)
        yield from self.copies
        yield "endmodule"
        yield from self.register_modules.values()

    @staticmethod
    def _inner_nets(register: Register) -> set[int]:
        own = {
            register.state_net,
            register.data_net,
            register.clock_net,
            register.clear_net,
            register.preset_net,
        }
        return own - {net for _, net in register.pin_nets}

    def _name_ports(self) -> None:
        circuit = self.circuit
        ports = list(circuit.ports) or [
            *(Port(circuit.net_names[net], "input", (net,)) for net in circuit.inputs.tolist()),
            *(
                Port(name, "output", (net,))
                for name, net in zip(circuit.output_names, circuit.outputs.tolist(), strict=True)
            ),
        ]
        bits: list[tuple[bool, int, str]] = []
        for port in ports:
            name = spelled_name(self.space.claim(port.name, "_out"))
            bounds = "" if port.bounds is None else "[{}:{}] ".format(*port.bounds)
            self.port_lines.append(f"  {port.direction} {bounds}{name}")
            for net, own, spelled in zip(
                port.nets, port.bit_names, bit_names(name, port.bounds), strict=True
            ):
                bits.append((own != circuit.net_names[net], net, spelled))
        for _, net, spelled in sorted(bits, key=lambda bit: bit[0]):
            if self.reference[net]:
                self.copies.append(f"  assign {spelled} = {self.reference[net]};")
            else:
                self.reference[net] = spelled
        self.implicit_clock = ""
        if any(register.clock_net == NO_NET for register in circuit.registers):
            self.implicit_clock = self.space.claim(
                "clock" if "clock" not in circuit.net_by_name else "clock$"
            )
            self.port_lines.insert(0, f"  input {self.implicit_clock}")

    def _bus(self, nets: tuple[int, ...]) -> str:
        bits = ["1'bz" if net == NO_NET else self.reference[net] for net in nets]
        return "".join(bits) if len(bits) < 2 else "{" + ", ".join(bits) + "}"

    def _instance(self, module: str, name: str, connections: Iterable[tuple[str, str]]) -> str:
        listed = ", ".join(f".{spelled_name(pin)}({net})" if pin else net for pin, net in connections)
        return f"  {spelled_name(module)} {spelled_name(self.space.claim(name, '_inst'))} ({listed});"

    def _gates(self) -> Iterator[str]:
        circuit, reference = self.circuit, self.reference
        cells: dict[str | int, tuple[str, dict[str, int]]] = {}
        meetings = set(self.meets_at.values())
        for name, (kind, output, inputs) in zip(circuit.gate_names, circuit.gates(), strict=True):
            if kind.cell:
                _, pins = cells.setdefault(
                    name or output, (kind.cell, dict(circuit.unread_pins.get(name, ())))
                )
                pins.update(zip((*kind.input_pins, kind.output_pin), (*inputs, output), strict=True))
                continue
            is_implied = output in meetings or output in self.inverse_of or reference[output] in _LITERALS
            if is_implied or (kind.is_virtual and name in self.cell_registers):
                continue
            target, sources = reference[output], [reference[net] for net in inputs]
            if kind.op == Op.TABLE or not inputs:
                yield f"  assign {target} = {expression(kind, sources)};"
                continue
            keyword = kind.op.name.lower()
            if output in self.meets_at:
                keyword, sources = "bufif1", sources[::-1]
            label = spelled_name(self.space.claim(name, "_inst")) + " " if name else ""
            yield f"  {keyword} {label}({target}, {', '.join(sources)});"
        for key, (cell, pins) in cells.items():
            name = key if isinstance(key, str) else f"{circuit.net_names[key]}_inst"
            yield self._instance(cell, name, ((pin, reference[net]) for pin, net in pins.items()))

    def _register(self, register: Register) -> str:
        reference = self.reference
        if register.cell:
            return self._instance(
                register.cell, register.name, ((p, reference[n]) for p, n in register.pin_nets)
            )
        clock = self.implicit_clock if register.clock_net == NO_NET else reference[register.clock_net]
        connections = {"CK": clock, "D": reference[register.data_net], "Q": reference[register.state_net]}
        forcing = [("CLEAR", register.clear_net), ("PRESET", register.preset_net)]
        controls = []
        for pin, net in reversed(forcing) if register.preset_wins else forcing:
            if net != NO_NET:
                controls.append(pin + "_N" * (net in self.inverse_of))
                connections[controls[-1]] = reference[self.inverse_of.get(net, net)]
        words = [
            "sser_latch" if register.is_latch else "sser_dff",
            *["n"] * register.clock_inverted,
            *(control.lower() for control in controls),
            *["from1"] * register.initial_value,
        ]
        module = "_".join(words)
        if module not in self.register_modules:
            self.register_modules[module] = _register_module(module, register, controls)
        return self._instance(module, register.name, connections.items())


def expression(kind: GateType, sources: list[str]) -> str:
    cubes = sum_of_products(kind.table if kind.op == Op.TABLE else int(kind.op == Op.CONST1), kind.arity)
    products = [" & ".join("~" * negated + sources[at] for at, negated in cube) or "1'b1" for cube in cubes]
    return " | ".join(products) or "1'b0"


def _register_module(name: str, register: Register, controls: list[str]) -> str:
    """`controls` are the asynchronous pins by priority; those that end in _N are active low."""
    is_low = {"CK": register.clock_inverted} | {pin: pin.endswith("_N") for pin in controls}
    tests = [f"if ({'!' * is_low[pin]}{pin}) Q <= 1'b{pin.startswith('PRESET'):d}; else " for pin in controls]
    if register.is_latch:
        events, load = "*", f"if ({'!' * is_low['CK']}CK) Q <= D;"
    else:
        edges = (f"{'negedge' if low else 'posedge'} {pin}" for pin, low in is_low.items())
        events, load = f"({' or '.join(edges)})", "Q <= D;"
    inputs = ", ".join(f"input {pin}" for pin in ("CK", "D", *controls))
    return (
        f"\nmodule {name} ({inputs}, output reg Q);\n"
        f"  initial Q = 1'b{register.initial_value};\n"
        f"  always @{events} {''.join(tests)}{load}\n"
        "endmodule"
    )
