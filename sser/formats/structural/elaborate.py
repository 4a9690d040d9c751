"""Flattens a description into a Circuit, one instance of a module at a time."""

import shlex
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from sser.formats.structural.constants import BadNumber
from sser.formats.structural.description import (
    Behavioural,
    Concatenation,
    Constant,
    Expression,
    Instance,
    Module,
    ModulePort,
    Select,
    SourceMap,
)
from sser.formats.structural.expressions import Expressions, Level
from sser.formats.structural.hierarchy import MAX_DESIGN_SIZE, TOO_LARGE, Hierarchy, Role
from sser.formats.structural.leaves import Leaves
from sser.formats.structural.registers import add_registers, describes_one_register
from sser.formats.structural.scope import Scope
from sser.netlist.assemble import listed
from sser.netlist.builder import CircuitBuilder
from sser.netlist.cells import CellLogic
from sser.netlist.circuit import Circuit, Direction, Port, bit_names
from sser.netlist.logic import Logic

_MAX_BUILT = 4 * MAX_DESIGN_SIZE  # nets, gates and connections: the last resort against vast expressions


class _Opened(NamedTuple):
    """An instance of a module whose names are declared and whose ports are connected."""

    module: Module
    scope: Scope
    block: int


def elaborate(
    modules: Iterable[Module],
    sources: SourceMap,
    cells: Mapping[str, CellLogic],
    top: str | None,
    black_boxes: Collection[str],
) -> Circuit:
    hierarchy = Hierarchy(modules, sources, cells, black_boxes)
    top_module = hierarchy.top(top)
    hierarchy.check(top_module)
    builder = _Elaborator(hierarchy, top_module).run()
    del hierarchy, top_module  # the description is as large as the circuit
    return builder.build()


class _Elaborator:
    def __init__(self, hierarchy: Hierarchy, top: Module):
        self.hierarchy, self.top = hierarchy, top
        self.builder = CircuitBuilder(top.name)
        self.logic = Logic(self.builder)
        self.waiting: deque[_Opened] = deque()
        self.mismatched: list[str] = []
        self.arrays_of: dict[str, list[Instance]] = {}
        self.promised_size = 0

    def run(self) -> CircuitBuilder:
        builder = self.builder
        try:
            scope = self._declare(self.top, "", 0, {})
            self._add_top_ports(scope)
            self.waiting.append(_Opened(self.top, scope, 0))
            while self.waiting:
                self._fill(self.waiting.popleft())
        except BadNumber as problem:
            raise builder.error(str(problem)) from None
        except Behavioural as problem:
            raise builder.error(self._synthesis_advice(str(problem))) from None
        for note in self.hierarchy.notes:
            builder.note(note)
        if self.mismatched:
            builder.note(
                f"ports of another width than their nets are padded or cut: {listed(self.mismatched)}"
            )
        self._at(self.top.line)
        return builder

    def _at(self, line: int) -> None:
        self.builder.path, self.builder.line = self.hierarchy.sources.place(line)

    def _check_size(self) -> None:
        if self.promised_size > MAX_DESIGN_SIZE or self.builder.size > _MAX_BUILT:
            raise self.builder.error(f"the design {TOO_LARGE}")

    def _synthesis_advice(self, construct: str) -> str:
        sources = self.hierarchy.sources
        paths = dict.fromkeys(sources.place(module.line)[0] for module in self.hierarchy.modules.values())
        script = f"synth -flatten -top {self.top.name}; write_verilog -noattr gates.v"
        command = shlex.join(["yosys", "-f", "verilog -sv", "-p", script, *paths])
        return f"this is RTL, not a gate netlist: it has {construct}. Synthesise it first: {command}"

    def _declare(
        self, module: Module, prefix: str, depth: int, overrides: Mapping[str, Constant | None]
    ) -> Scope:
        if module.behaviour is not None:
            self._at(module.behaviour[1])
            raise Behavioural(module.behaviour[0])
        scope = Scope(self.builder, prefix, depth)
        for parameter in module.parameters:
            self._at(parameter.line)
            scope.define(parameter, overrides)
        for declaration in module.declarations:
            self._at(declaration.line)
            scope.declare(declaration)
        self._promise(module, scope)
        return scope

    def _promise(self, module: Module, scope: Scope) -> None:
        """Counts what is yet to be built, now that the parameters are known."""
        if module.name not in self.arrays_of:
            self.arrays_of[module.name] = [instance for instance in module.instances if instance.bounds]
        bounds = [(bus.left, bus.right) for bus in scope.buses.values()]
        for array in self.arrays_of[module.name]:
            self._at(array.line)
            bounds += [scope.bounds(array.bounds, f"the array {array.name}")] if array.bounds else []
        self.promised_size += len(module.instances) + sum(abs(left - right) for left, right in bounds)
        self._at(module.line)
        self._check_size()

    def _direction(self, port: ModulePort, scope: Scope) -> Direction:
        if port.direction is not None:
            return port.direction
        directions = set()
        for part in port.inside.parts if isinstance(port.inside, Concatenation) else (port.inside,):
            name = part.name if isinstance(part, Select) else part
            if name not in scope.directions:
                self._at(port.line)
                raise self.builder.error(f"the port {name} is not declared input, output or inout")
            directions.add(scope.directions[str(name)])
        return directions.pop() if len(directions) == 1 else "inout"

    def _add_top_ports(self, scope: Scope) -> None:
        builder = self.builder
        for port in self.top.ports:
            self._at(port.line)
            if port.inside is None:
                continue
            direction, nets = self._direction(port, scope), scope.nets(port.inside)
            name, bounds = port.name, None
            if port.inside == name:
                if bus := scope.buses.get(name):
                    bounds = bus.left, bus.right
            else:  # `.name({a, b})`: the port's own bits are further names of those nets
                name = name or f"port{self.top.ports.index(port)}"
                bounds = (len(nets) - 1, 0) if len(nets) > 1 else None
                inside, nets = nets, [builder.new_net(bit) for bit in bit_names(name, bounds)]
                for net, other in zip(nets, inside, strict=True):
                    builder.connect(net, other)
            builder.add_port(Port(name, direction, tuple(nets), bounds))
            self._check_size()

    def _fill(self, opened: _Opened) -> None:
        module, scope, self.builder.block = opened
        builder, hierarchy = self.builder, self.hierarchy
        expressions = Expressions(scope, self.logic)
        for declaration in module.declarations:
            if declaration.supply is not None and declaration.name not in scope.directions:
                self._at(declaration.line)
                expressions.assign(scope.nets(declaration.name), Constant(-declaration.supply))
        for assignment in module.assignments:
            self._at(assignment.line)
            expressions.assign(scope.nets(assignment.target), assignment.value)
            self._check_size()
        if module.processes:
            self._add_registers(module, expressions)

        leaves = Leaves(expressions, hierarchy)
        names = set()
        for instance in module.instances:
            self._at(instance.line)
            if instance.name in names and instance.name:
                raise builder.error(f"there is already an instance called {instance.name}")
            names.add(instance.name)
            if not instance.is_primitive and hierarchy.role(instance.module) == Role.MODULE:
                self._open(instance, opened, expressions)
            else:
                leaves.add(instance)
            if instance.bounds is not None:
                self._check_size()

    def _add_registers(self, module: Module, expressions: Expressions) -> None:
        scope = expressions.scope
        initial_values: dict[int, int] = {}
        for assignment in module.initial_values:
            self._at(assignment.line)
            nets = scope.nets(assignment.target)
            bits = expressions.fitted(assignment.value, len(nets), nets[-1])
            initial_values |= {net: int(bit == Level.HIGH) for net, bit in zip(nets, bits, strict=True)}
        name = scope.prefix[:-1] if describes_one_register(module) else None
        for process in module.processes:
            self._at(process.line)
            add_registers(process, expressions, initial_values, name)
            self._check_size()

    def _open(self, instance: Instance, parent: _Opened, outside: Expressions) -> None:
        builder, module = self.builder, self.hierarchy.modules[instance.module]
        builder.block = parent.block
        overrides = self._overrides(instance, module, parent)
        bounds = instance.bounds and parent.scope.bounds(instance.bounds, f"the array {instance.name}")
        own_name = instance.name or f"{module.name}${builder.size}"
        scopes = []
        for name in bit_names(parent.scope.prefix + own_name, bounds):
            scopes.append(self._declare(module, name + "/", parent.scope.depth + 1, overrides))
            # A module that is one register is a leaf, like a library's flip-flop.
            is_leaf = describes_one_register(module) and not scopes[-1].buses
            block = builder.block_index(name.rpartition("/")[0] if is_leaf else name)
            self.waiting.append(_Opened(module, scopes[-1], block))

        for port, connection in self._paired(instance, module):
            if connection is None or port.inside is None:
                continue
            direction = self._direction(port, scopes[0])
            self._at(instance.line)
            inside = [scope.nets(port.inside) for scope in scopes]
            width = outside.width(connection)
            if len(scopes) > 1 and width == len(scopes) * len(inside[0]):
                inside = [[net for nets in inside for net in nets]]
            elif width != len(inside[0]) and not (isinstance(connection, Constant) and not connection.width):
                if len(scopes) > 1:
                    raise builder.error(f"port {port.name} of the array {own_name} cannot take {width} bits")
                self.mismatched.append(f"{scopes[0].prefix}{port.name}")
            for nets in inside:
                self._connect(nets, direction, connection, outside)
            self._check_size()

    def _connect(
        self, inside: list[int], direction: Direction, connection: Expression, outside: Expressions
    ) -> None:
        if direction == "input" or (direction == "inout" and isinstance(connection, Constant)):
            outside.assign(inside, connection)
            return
        nets = outside.scope.nets(connection)
        for net, other in zip(reversed(nets), reversed(inside), strict=False):
            self.builder.connect(net, other)
        if direction == "output":
            for net in nets[: -len(inside)]:
                outside.drive(net, Level.LOW)

    def _paired(self, instance: Instance, module: Module) -> Iterable[tuple[ModulePort, Expression | None]]:
        self._at(instance.line)
        connections: Sequence[Expression | None] = instance.connections
        if instance.pins is None:
            if len(connections) > len(module.ports):
                raise self.builder.error(
                    f"{instance.name} has {len(connections)} connections, "
                    f"but module {module.name} has {len(module.ports)} ports"
                )
            return zip(module.ports, connections, strict=False)
        port_of = {port.name: port for port in module.ports}
        for pin in instance.pins:
            if pin not in port_of:
                raise self.builder.error(f"module {module.name} has no port {pin}; it has {listed(port_of)}")
        if len(set(instance.pins)) < len(instance.pins):
            raise self.builder.error(f"a port of {instance.name} is connected twice")
        return zip(map(port_of.__getitem__, instance.pins), connections, strict=True)

    def _overrides(self, instance: Instance, module: Module, parent: _Opened) -> dict[str, Constant | None]:
        settable = [parameter.name for parameter in module.parameters if not parameter.is_local]
        given = [
            (name or (settable[position] if position < len(settable) else f"number {position + 1}"), value)
            for position, (name, value) in enumerate(instance.parameters)
        ]
        given += [(name, value) for target, name, value in parent.module.overrides if target == instance.name]
        for name, _ in given:
            if name not in settable:
                raise self.builder.error(f"module {module.name} has no parameter {name}")
        return {name: parent.scope.constant(value) for name, value in given}
