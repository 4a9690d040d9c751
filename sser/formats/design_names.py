"""Finds a circuit's nets by the names that other tools give them."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property

from sser.netlist.circuit import NO_NET, Circuit

_PLAIN = str.maketrans({"\\": None, " ": None, "/": ".", "<": "[", ">": "]"})
_BIT_INDEX = re.compile(r"\[-?\d+\]$")


def plain(name: str) -> str:
    """Tools differ in escapes, brackets and dividers, and flattening turns a divider into part of a name."""
    return name.translate(_PLAIN)


def some_of(names: Iterable[str], shown: int = 5) -> str:
    listed = list(names)
    more = f" and {len(listed) - shown} more" if len(listed) > shown else ""
    return ", ".join(listed[:shown]) + more


class NameTable:
    """An exact spelling is tried first. A plain spelling that fits two different things fits neither."""

    def __init__(self, values: Mapping[str, int]):
        self.values = values

    @cached_property
    def _by_plain_name(self) -> dict[str, int | None]:
        table: dict[str, int | None] = {}
        for name, value in self.values.items():
            if table.setdefault(key := plain(name), value) != value:
                table[key] = None
        return table

    def get(self, name: str) -> int | None:
        if name in self.values:
            return self.values[name]
        return self.values.get(name.replace("\\", ""), self._by_plain_name.get(plain(name)))

    def matching(self, pattern: str, any_level: bool = False) -> list[str]:
        """The names that fit a pattern with `*` and `?`. A bus's name stands for all its bits.

        A star stays within one level of the hierarchy, unless `any_level` is set.
        """
        if not any_level and self.get(pattern) is not None:
            return [pattern]
        wanted = plain(pattern)
        # Atomic groups keep a pattern with many stars from backtracking without end.
        first, *rest = (re.escape(part).replace(r"\?", ".") for part in wanted.split("*"))
        body = first + "".join(f"(?>.*?{part})" for part in rest[:-1]) + "".join(f".*{x}" for x in rest[-1:])
        fits = re.compile((r"(?:.*\.)?" if any_level else "") + body).fullmatch
        return [
            name
            for name in self.values
            if (any_level or name.count("/") <= pattern.count("/"))
            and (fits(plain(name)) or fits(_BIT_INDEX.sub("", plain(name))))
        ]


class DesignNames:
    def __init__(self, circuit: Circuit):
        self.circuit = circuit
        self.nets = NameTable(circuit.net_by_name)

    @cached_property
    def input_ports(self) -> dict[str, int]:
        return {self.circuit.net_names[net]: net for net in self.circuit.inputs.tolist()}

    @cached_property
    def ports(self) -> NameTable:
        outputs = zip(self.circuit.output_names, self.circuit.outputs.tolist(), strict=True)
        return NameTable(dict(outputs) | self.input_ports)

    @cached_property
    def pins(self) -> NameTable:
        """The net on each `instance/pin` of a library cell."""
        circuit = self.circuit
        fanin, starts = circuit.fanin.tolist(), circuit.fanin_start.tolist()
        nets: dict[str, int] = {}
        gates = zip(circuit.gate_names, circuit.gate_type.tolist(), circuit.gate_output.tolist(), strict=True)
        for gate, (name, type_index, output) in enumerate(gates):
            kind = circuit.gate_types[type_index]
            if name and kind.output_pin:
                nets[f"{name}/{kind.output_pin}"] = output
                for position, pin in enumerate(kind.input_pins):
                    nets[f"{name}/{pin}"] = fanin[starts[gate] + position]
        for register in circuit.registers:
            nets.update({f"{register.name}/{pin}": net for pin, net in register.pin_nets if net != NO_NET})
        return NameTable(nets)

    def net(self, name: str) -> int | None:
        """The net of a port, net or pin."""
        for table in ("ports", "nets", "pins"):
            if (net := getattr(self, table).get(name)) is not None:
                return net
        return None
