"""Flip-flops and latches that are described by an `always` block or by pass transistors."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from sser.formats.structural.description import (
    Assignment,
    Behavioural,
    Choice,
    Concatenation,
    Expression,
    Instance,
    Module,
    Operation,
    Process,
    Statement,
)
from sser.formats.structural.expressions import Bit, Expressions, Level, chosen, negated
from sser.netlist.circuit import NO_NET, GateType, Op

_VIRTUAL_NOT = GateType(Op.NOT, 1, is_virtual=True)
_SWITCH_IS_ON_WHEN_HIGH = {
    "nmos": True,
    "rnmos": True,
    "cmos": True,
    "rcmos": True,
    "pmos": False,
    "rpmos": False,
}
_NOT_A_REGISTER = "an always block that does more than describe one register"


def describes_one_register(module: Module) -> bool:
    return len(module.processes) == 1 and not module.instances and module.behaviour is None


def add_registers(
    process: Process, expressions: Expressions, initial_values: Mapping[int, int], name: str | None
) -> None:
    """One register for each bit that the process assigns. `name` names a single one."""
    builder = expressions.builder
    states = expressions.scope.nets(_target(process.body))
    feeds = states[-1]
    edges = [
        (None if signal is None else _edge_literal(expressions, rising, signal, feeds))
        for rising, signal in process.edges
    ]

    # Each edge but the clock's must be tested in turn by the outermost `if`s, which force a constant.
    body: Statement | None = process.body
    forced: list[tuple[Bit, list[Bit]]] = []
    while len(edges) > 1 or (not edges and _forces_constant(body, expressions)):
        if not isinstance(body, Choice) or not isinstance(body.then, Assignment):
            raise Behavioural(_NOT_A_REGISTER)
        active = expressions.truth(body.condition, feeds)
        if edges:
            if active not in edges:
                raise Behavioural(_NOT_A_REGISTER)
            edges.remove(active)
        forced.append((active, expressions.fitted(body.then.value, len(states), feeds)))
        body = body.otherwise

    clock: Bit | None
    if edges:
        clock = edges[0]
    elif isinstance(body, Choice) and body.otherwise is None and isinstance(body.then, Assignment):
        clock, body = expressions.truth(body.condition, feeds), body.then
    else:
        raise Behavioural("an always block that describes logic")
    details: dict[str, Any] = {"is_latch": not edges}
    if clock is not None:
        literal = expressions.literal(clock, feeds)
        details |= {"clock_net": max(literal, ~literal), "clock_inverted": literal < 0}

    for place, (state, data) in enumerate(zip(states, _next(body, states, expressions), strict=True)):
        own_name = name if name and len(states) == 1 else builder.name_of(state)
        builder.add_register(
            own_name,
            state,
            expressions.net(data, state),
            initial_value=initial_values.get(state, 0),
            **details,
            **_forcing([(active, values[place]) for active, values in forced], state, expressions),
        )


def _edge_literal(expressions: Expressions, rising: bool, signal: Expression, feeds: int) -> Bit:
    bit = expressions.own_bits(signal, feeds)[-1]
    return bit if rising else negated(bit)


def _forces_constant(body: Statement | None, expressions: Expressions) -> bool:
    return (
        isinstance(body, Choice)
        and isinstance(body.then, Assignment)
        and body.otherwise is not None
        and expressions.scope.constant(body.then.value) is not None
    )


def _assignments(statement: Statement | None) -> Iterator[Assignment]:
    if isinstance(statement, Choice):
        yield from _assignments(statement.then)
        yield from _assignments(statement.otherwise)
    elif statement is not None:
        yield statement


def _target(body: Statement) -> Expression:
    targets = {assignment.target for assignment in _assignments(body)}
    if len(targets) != 1 or not all(_only_routes(assignment.value) for assignment in _assignments(body)):
        raise Behavioural(_NOT_A_REGISTER)
    return targets.pop()


def _only_routes(value: Expression) -> bool:
    """Whether the value is wiring, an inversion or a choice, as inside a scan flip-flop."""
    if isinstance(value, Operation):
        return value.operator in ("~", "!", "?") and all(map(_only_routes, value.operands))
    return not isinstance(value, Concatenation) or all(map(_only_routes, value.parts))


def _next(statement: Statement | None, states: list[int], expressions: Expressions) -> list[Bit]:
    feeds = states[-1]
    if statement is None:
        return list(states)
    if isinstance(statement, Assignment):
        return expressions.fitted(statement.value, len(states), feeds)
    condition = expressions.shared(expressions.truth(statement.condition, feeds), feeds)
    branches = (_next(branch, states, expressions) for branch in (statement.then, statement.otherwise))
    return [chosen(condition, then, otherwise) for then, otherwise in zip(*branches, strict=True)]


def _forcing(forced: list[tuple[Bit, Bit]], state: int, expressions: Expressions) -> dict[str, Any]:
    """The fields of Register for asynchronous controls, given as (active, value) by priority."""
    values = [value for _, value in forced]
    if any(value not in (Level.LOW, Level.HIGH) for value in values) or len(set(values)) < len(values):
        raise Behavioural("an asynchronous load other than one clear and one preset")

    def active_high(level: Level, role: str) -> int:
        if level not in values:
            return NO_NET
        literal = expressions.literal(forced[values.index(level)][0], state)
        if literal >= 0:
            return literal
        net = expressions.builder.invent_net(state, role)
        expressions.builder.add_gate(_VIRTUAL_NOT, net, (~literal,))
        return net

    return {
        "clear_net": active_high(Level.LOW, "clear"),
        "preset_net": active_high(Level.HIGH, "preset"),
        "preset_wins": values == [Level.HIGH, Level.LOW],
    }


def without_switches(module: Module) -> Module:
    """A module that is one chain of inverters and clocked pass transistors, as the register that it is.

    One transistor makes a latch, and two on opposite phases of one clock make a flip-flop.
    Any other module is returned as it is.
    """
    instances = module.instances
    outputs = [declared.name for declared in module.declarations if declared.direction == "output"]
    if (
        len(outputs) != 1
        or module.assignments
        or module.processes
        or not all(i.is_primitive and len(i.connections) >= 2 for i in instances)
        or not any(i.module in _SWITCH_IS_ON_WHEN_HIGH for i in instances)
        or any(declared.bounds for declared in module.declarations)
    ):
        return module
    driver_of = {instance.connections[0]: instance for instance in instances}
    used: set[Instance] = set()

    def trace(net: Expression | None) -> tuple[Expression | None, bool]:
        """The net behind any inverters and buffers, and whether they invert it."""
        inverted = False
        for _ in instances:
            gate = driver_of.get(net)
            if gate is None or gate.module not in ("not", "buf") or len(gate.connections) != 2:
                break
            used.add(gate)
            net, inverted = gate.connections[1], inverted != (gate.module == "not")
        return net, inverted

    # From the output backwards: each transistor's clock, and whether it conducts while that is high.
    phases: list[tuple[Expression | None, bool]] = []
    data, inverted = trace(outputs[0])
    while (switch := driver_of.get(data)) is not None:
        if switch.module not in _SWITCH_IS_ON_WHEN_HIGH or len(switch.connections) < 3 or len(phases) == 2:
            return module
        used.add(switch)
        clock, clock_inverted = trace(switch.connections[2])
        if len(switch.connections) == 4 and trace(switch.connections[3]) != (clock, not clock_inverted):
            return module
        phases.append((clock, _SWITCH_IS_ON_WHEN_HIGH[switch.module] != clock_inverted))
        data, inverts = trace(switch.connections[1])
        inverted ^= inverts
    if len(used) < len(instances):
        return module
    clock, high = phases[0]
    if data is None or clock is None or clock in driver_of or phases[1:] not in ([], [(clock, not high)]):
        return module
    load = Assignment(outputs[0], Operation("~", (data,)) if inverted else data, module.line)
    if len(phases) == 2:
        process = Process(((high, clock),), load, module.line)
    else:
        process = Process((), Choice(clock if high else Operation("~", (clock,)), load, None), module.line)
    return replace(module, instances=[], processes=[process])
