"""The names inside one instance of a module: its parameters, nets and buses."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sser.formats.structural.constants import NotConstant, evaluate, resized
from sser.formats.structural.description import (
    MAX_BUS_BITS,
    Behavioural,
    Concatenation,
    Constant,
    Declaration,
    Expression,
    Parameter,
    Range,
    Select,
)
from sser.netlist.builder import CircuitBuilder
from sser.netlist.circuit import Direction

_MAX_INDEX = 1 << 31


@dataclass
class Bus:
    left: int
    right: int
    nets: dict[int, int] = field(default_factory=dict)  # by index, made on first use


def indices(left: int, right: int) -> range:
    return range(left, right + 1) if left <= right else range(left, right - 1, -1)


class Scope:
    def __init__(self, builder: CircuitBuilder, prefix: str, depth: int):
        self.builder = builder
        self.prefix = prefix  # the instance's path and a slash; "" at the top
        self.depth = depth
        self.parameters: dict[str, Constant | None] = {}  # None for one that is not a whole number
        self.wires: dict[str, int] = {}
        self.buses: dict[str, Bus] = {}
        self.directions: dict[str, Direction] = {}
        self.signed: set[str] = set()

    def define(self, parameter: Parameter, overrides: Mapping[str, Constant | None]) -> None:
        name = parameter.name
        width = 0 if parameter.bounds is None else len(indices(*self.bounds(parameter.bounds, name)))
        value = overrides[name] if name in overrides else self.constant(parameter.value, width)
        self.parameters[name] = resized(value, width, parameter.is_signed) if value and width else value

    def declare(self, declaration: Declaration) -> None:
        name = declaration.name
        if declaration.direction is not None:
            earlier = self.directions.setdefault(name, declaration.direction)
            if earlier != declaration.direction:
                raise self.builder.error(f"{name} is declared both {earlier} and {declaration.direction}")
        if declaration.is_signed:
            self.signed.add(name)
        if declaration.bounds is not None:
            bounds = self.bounds(declaration.bounds, name)
            bus = self.buses.setdefault(name, Bus(*bounds))
            if (bus.left, bus.right) != bounds:
                raise self.builder.error(f"{name} is declared twice, with different bounds")

    def constant(self, expression: Expression | None, least_width: int = 0) -> Constant | None:
        try:
            return evaluate(expression, self.parameters, least_width)
        except NotConstant:
            return None

    def integer(self, expression: Expression | None, what: str) -> int:
        value = self.constant(expression)
        if value is None or value.unknown or value.floating:
            raise Behavioural(f"{what} that is not a constant")
        if abs(value.value) >= _MAX_INDEX:
            raise self.builder.error(f"{what} is beyond the limit of {MAX_BUS_BITS} bits or a 32-bit index")
        return value.value

    def bounds(self, bounds: Range, name: str) -> tuple[int, int]:
        left, right = (self.integer(bound, f"a bound of {name}") for bound in bounds)
        self.check_width(abs(left - right) + 1, name)
        return left, right

    def check_width(self, width: int, what: str) -> int:
        if width > MAX_BUS_BITS:
            raise self.builder.error(f"{what} is {width} bits wide, more than the limit of {MAX_BUS_BITS}")
        return width

    def wire(self, name: str) -> int:
        net = self.wires.get(name)
        if net is None:
            net = self.wires[name] = self.builder.new_net(self.prefix + name, self.depth)
        return net

    def is_wire(self, name: str) -> bool:
        return name not in self.buses and name not in self.parameters

    def nets(self, expression: Expression) -> list[int]:
        """The nets of something that can be driven, from the left."""
        if isinstance(expression, str) and expression not in self.parameters:
            bus = self.buses.get(expression)
            if bus is None:
                return [self.wire(expression)]
            return self._bits(expression, bus, indices(bus.left, bus.right))
        if isinstance(expression, Select) and expression.name not in self.parameters:
            bus = self.buses.get(expression.name)
            if bus is None:
                raise self.builder.error(f"{expression.name} is indexed, but is not declared as a bus")
            return self._bits(expression.name, bus, self.selected(expression, bus))
        if isinstance(expression, Concatenation) and expression.times is None:
            nets: list[int] = []
            for part in expression.parts:
                nets += self.nets(part)
                self.check_width(len(nets), "a concatenation")
            return nets
        raise self.builder.error("a constant or an expression is driven here, where a net is needed")

    def selected(self, select: Select, bus: Bus) -> range:
        name, descends = select.name, bus.left >= bus.right
        left = right = self.integer(select.left, f"an index of {name}")
        if select.mode:
            right = self.integer(select.right, f"an index of {name}")
        if select.mode in ("+:", "-:"):
            if right < 1:
                raise self.builder.error(f"a part of {name} must be at least one bit wide")
            far = left + right - 1 if select.mode == "+:" else left - right + 1
            left, right = sorted((left, far), reverse=descends)
        whole = indices(bus.left, bus.right)
        if left not in whole or right not in whole or (left != right and (left > right) != descends):
            part = f"{left}:{right}" if select.mode else left
            raise self.builder.error(
                f"{name}[{part}] does not fit the declaration {name}[{bus.left}:{bus.right}]"
            )
        return indices(left, right)

    def _bits(self, name: str, bus: Bus, wanted: range) -> list[int]:
        nets = bus.nets
        for index in wanted:
            if index not in nets:
                nets[index] = self.builder.new_net(f"{self.prefix}{name}[{index}]", self.depth)
        return [nets[index] for index in wanted]
