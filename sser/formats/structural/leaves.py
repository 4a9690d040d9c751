"""Instances with nothing inside to elaborate: primitives, library cells and black boxes."""

from collections.abc import Sequence

from sser.formats.structural.description import Concatenation, Constant, Expression, Instance, Select
from sser.formats.structural.expressions import Expressions, Level
from sser.formats.structural.hierarchy import MAX_HIERARCHY_DEPTH, POWER_PINS, Hierarchy, Role
from sser.netlist.builder import primitive
from sser.netlist.circuit import NO_NET, Direction, Op, bit_names

_OP_OF = {op.name.lower(): op for op in (Op.AND, Op.NAND, Op.OR, Op.NOR, Op.XOR, Op.XNOR, Op.BUF, Op.NOT)}
_THREE_STATE = ("bufif0", "bufif1", "notif0", "notif1")
_PULLS = {"pullup": Level.HIGH, "pulldown": Level.LOW}
_SWITCHES = [strength + kind for strength in ("", "r") for kind in ("nmos", "pmos", "cmos", "tran")]
PRIMITIVES = frozenset(
    [*_OP_OF, *_THREE_STATE, *_PULLS, *_SWITCHES, "tranif0", "tranif1", "rtranif0", "rtranif1"]
)


class Leaves:
    """Adds the leaves of one instance of a module."""

    def __init__(self, expressions: Expressions, hierarchy: Hierarchy):
        self.expressions, self.hierarchy = expressions, hierarchy
        self.scope, self.builder = expressions.scope, expressions.builder
        self.block = self.builder.block
        self._signal_pins: dict[tuple[str, tuple[str, ...] | int], list[tuple[int, str]]] = {}

    def add(self, instance: Instance) -> None:
        path = self.scope.prefix + instance.name if instance.name else ""
        role = None if instance.is_primitive else self.hierarchy.role(instance.module)
        if role is not None and not path:
            path = f"{self.scope.prefix}{instance.module}${self.builder.size}"
        # A flattened netlist keeps its hierarchy in its instances' names.
        is_flattened = 0 < instance.name.count("/") <= MAX_HIERARCHY_DEPTH
        self.builder.block = self.builder.block_index(path.rpartition("/")[0]) if is_flattened else self.block
        names = [path]
        if instance.bounds is not None:
            names = bit_names(path, self.scope.bounds(instance.bounds, f"the array {instance.name}"))
        if role is None:
            for name, nets in zip(names, self._terminals(instance, instance.connections, names), strict=True):
                self._add_primitive(instance.module, name, nets)
        elif role == Role.CELL:
            self._add_cells(instance, names)
        elif role == Role.BLACK_BOX:
            self._add_black_box(instance, path)
        else:
            self.builder.left_out[instance.module] += len(names)

    def _terminals(
        self, instance: Instance, connections: Sequence[Expression | None], names: list[str]
    ) -> list[list[int]]:
        """For each member of an array, or for the one instance, a net for each one-bit pin."""
        if len(names) == 1:
            return [[self._pin_net(instance, connection) for connection in connections]]
        columns = [self._pin_nets(instance, connection, len(names)) for connection in connections]
        return [[column[member] for column in columns] for member in range(len(names))]

    def _pin_net(self, instance: Instance, connection: Expression | None) -> int:
        scope = self.scope
        if type(connection) is str:  # nearly every pin of a netlist
            net = scope.wires.get(connection)
            if net is not None:
                return net
            if scope.is_wire(connection):
                return scope.wire(connection)
        return self._pin_nets(instance, connection, 1)[0]

    def _pin_nets(self, instance: Instance, connection: Expression | None, members: int) -> list[int]:
        if connection is None:
            return [NO_NET] * members
        if isinstance(connection, Constant) and connection.width is None:
            connection = connection._replace(width=1)
        nets = self._nets(connection, instance.name or instance.module)
        if len(nets) not in (1, members):
            raise self.builder.error(
                f"a one-bit pin of {instance.name or instance.module} is connected to {len(nets)} bits"
            )
        return nets * (members // len(nets))

    def _nets(self, connection: Expression, owner: str) -> list[int]:
        scope, expressions = self.scope, self.expressions
        if isinstance(connection, str | Select):
            name = connection if isinstance(connection, str) else connection.name
            if name not in scope.parameters:
                return scope.nets(connection)
        # An expression on a pin feeds no net of the user's, so it is named after the instance.
        pin_net = self.builder.new_net(f"{scope.prefix}{owner}$pin", scope.depth)
        bits = expressions.own_bits(connection, pin_net)
        if len(bits) == 1 and not isinstance(connection, Constant | Concatenation):
            expressions.drive(pin_net, bits[0])
            return [pin_net]
        return [NO_NET if bit == Level.FLOATING else expressions.net(bit, pin_net) for bit in bits]

    def _add_primitive(self, keyword: str, name: str, nets: list[int]) -> None:
        builder = self.builder
        op = _OP_OF.get(keyword)
        if op is None and keyword not in (*_THREE_STATE, *_PULLS):
            raise builder.error(
                f"the switch {keyword} is not part of a latch or flip-flop that sser recognises; "
                "describe the module with gates, or declare it with --black-box"
            )
        if NO_NET in nets:
            raise builder.error(f"a terminal of the {keyword} gate {name} is not connected")
        if keyword in _PULLS:
            for net in nets:
                self.expressions.drive(net, _PULLS[keyword])
        elif len(nets) < 2 or (op is None and len(nets) != 3):
            raise builder.error(f"a {keyword} gate cannot have {len(nets)} terminal{'s' * (len(nets) != 1)}")
        elif op is None:
            output, data, enable = nets
            logic = self.expressions.logic
            data = logic.net(~data if keyword.startswith("not") else data, output)
            enable = logic.net(~enable if keyword.endswith("0") else enable, output)
            builder.add_three_state(primitive(Op.AND, 2), output, (enable, data), name)
        elif op in (Op.BUF, Op.NOT):
            for output in nets[:-1]:
                builder.add_gate(op, output, nets[-1:], name)
        else:
            if len(nets) == 2:
                op = Op.BUF if op in (Op.AND, Op.OR, Op.XOR) else Op.NOT
            builder.add_gate(op, nets[0], nets[1:], name)

    def _add_cells(self, instance: Instance, names: list[str]) -> None:
        cell, connections = self.hierarchy.cells[instance.module], instance.connections
        key = instance.module, len(connections) if instance.pins is None else instance.pins
        signal_pins = self._signal_pins.get(key)
        if signal_pins is None:
            signal_pins = self._signal_pins[key] = (
                [] if cell.unsupported else self._find_signal_pins(instance)
            )
        if len(names) == 1:
            net_of = self._pin_net
            pin_nets = {
                pin: net for at, pin in signal_pins if (net := net_of(instance, connections[at])) != NO_NET
            }
            self.builder.add_cell(cell, names[0], pin_nets)
            return
        signals = [connections[position] for position, _ in signal_pins]
        for name, nets in zip(names, self._terminals(instance, signals, names), strict=True):
            pin_nets = {pin: net for (_, pin), net in zip(signal_pins, nets, strict=True) if net != NO_NET}
            self.builder.add_cell(cell, name, pin_nets)

    def _pin_names(self, instance: Instance) -> tuple[str, ...] | None:
        """The pin that each connection goes to, if anything says so."""
        if instance.pins is not None:
            if len(set(instance.pins)) < len(instance.pins):
                raise self.builder.error(f"a pin of {instance.name} is connected twice")
            return instance.pins
        count = len(instance.connections)
        if stub := self.hierarchy.modules.get(instance.module):
            order = tuple(port.name for port in stub.ports)
        elif instance.module in self.hierarchy.cells:
            order = self.hierarchy.cells[instance.module].pins
            if count:
                self.builder.note("cells connected by position take their pins in the library's order")
        else:
            return None
        if count > len(order):
            raise self.builder.error(
                f"{instance.name} has {count} connections, but {instance.module} has {len(order)} pins"
            )
        return order[:count]

    def _find_signal_pins(self, instance: Instance) -> list[tuple[int, str]]:
        cell = self.hierarchy.cells[instance.module]
        pins = self._pin_names(instance) or ()
        for pin in pins:
            if pin not in cell.pins and pin not in cell.power_pins and pin.upper() not in POWER_PINS:
                raise self.builder.error(
                    f"cell {cell.name} has no pin {pin}; it has {', '.join(cell.pins) or 'none'}. "
                    "Is this the library that the design was mapped to?"
                )
        return [(position, pin) for position, pin in enumerate(pins) if pin in cell.pins]

    def _add_black_box(self, instance: Instance, name: str) -> None:
        directions: dict[str, Direction] = {}
        power = set(POWER_PINS)
        if stub := self.hierarchy.modules.get(instance.module):
            directions = {item.name: item.direction for item in stub.declarations if item.direction}
            directions |= {port.name: port.direction for port in stub.ports if port.direction}
        elif instance.module in self.hierarchy.cells:
            cell = self.hierarchy.cells[instance.module]
            directions = {
                pin.partition("[")[0]: "output" if pin in cell.outputs else "input" for pin in cell.pins
            }
            power |= {*cell.power_pins}
        pins = self._pin_names(instance) or ("",) * len(instance.connections)
        connected = [
            (pin, directions.get(pin), [] if connection is None else self._nets(connection, instance.name))
            for pin, connection in zip(pins, instance.connections, strict=True)
            if pin not in power
        ]
        self.builder.add_black_box(name, instance.module, connected)
