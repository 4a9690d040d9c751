"""Expressions, bit by bit, under Verilog's rules for widths."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple, TypeAlias

from sser.formats.structural.constants import INTEGER_BITS
from sser.formats.structural.description import (
    Behavioural,
    Concatenation,
    Constant,
    Expression,
    Opaque,
    Operation,
    Select,
)
from sser.formats.structural.scope import Bus, Scope
from sser.netlist.builder import primitive
from sser.netlist.circuit import Op
from sser.netlist.logic import Literal, Logic


class Level(Enum):
    LOW = 0
    HIGH = 1
    FLOATING = 2


class Gate(NamedTuple):
    """A gate that is not made until the net it drives is known."""

    op: Op
    operands: "tuple[Bit, ...]"
    inverted: bool = False


class Switched(NamedTuple):
    """A three-state driver."""

    enable: "Bit"
    data: "Bit"


Bit: TypeAlias = Literal | Level | Gate | Switched

_OP_OF = {"&": Op.AND, "|": Op.OR, "^": Op.XOR, "&&": Op.AND, "||": Op.OR}
_INVERTING = {"~&": "&", "~|": "|", "~^": "^", "^~": "^", "!": "|"}
_COMPARISONS = ("==", "!=", "===", "!==")


def negated(bit: Bit) -> Bit:
    if isinstance(bit, int):
        return ~bit
    if isinstance(bit, Gate):
        return Gate(bit.op, bit.operands, not bit.inverted)
    if bit in (Level.LOW, Level.HIGH):
        return Level.HIGH if bit == Level.LOW else Level.LOW
    raise Behavioural("logic on a floating value")


def combined(op: Op, operands: Sequence[Bit]) -> Bit:
    """The AND, OR or XOR of some bits, with constants folded."""
    variable = tuple(bit for bit in operands if not isinstance(bit, Level))
    inverted = False
    if len(variable) < len(operands):
        if Level.FLOATING in operands:
            raise Behavioural("logic on a floating value")
        deciding = Level.LOW if op == Op.AND else Level.HIGH
        if op == Op.XOR:
            inverted = operands.count(Level.HIGH) % 2 == 1
        elif deciding in operands:
            return deciding
    if len(variable) > 1:
        return Gate(op, variable, inverted)
    bit = variable[0] if variable else Level.HIGH if op == Op.AND else Level.LOW
    return negated(bit) if inverted else bit


def chosen(condition: Bit, then: Bit, otherwise: Bit) -> Bit:
    if condition in (Level.LOW, Level.HIGH):
        return then if condition == Level.HIGH else otherwise
    if otherwise == Level.FLOATING:
        return then if then == Level.FLOATING else Switched(condition, then)
    if then == Level.FLOATING:
        return Switched(negated(condition), otherwise)
    if Level.HIGH in (then, otherwise):
        wanted, other = (condition, otherwise) if then == Level.HIGH else (negated(condition), then)
        return combined(Op.OR, (wanted, other))
    branches = combined(Op.AND, (condition, then)), combined(Op.AND, (negated(condition), otherwise))
    return combined(Op.OR, branches)


class Expressions:
    """Lists of bits run from the left. `feeds` is the net after which any new nets are named."""

    def __init__(self, scope: Scope, logic: Logic):
        self.scope, self.logic, self.builder = scope, logic, scope.builder

    def assign(self, targets: list[int], value: Expression) -> None:
        for target, bit in zip(targets, self.fitted(value, len(targets), targets[-1]), strict=True):
            self.drive(target, bit)

    def fitted(self, expression: Expression, width: int, feeds: int) -> list[Bit]:
        """The value as it would be assigned to so many bits."""
        working_width = max(width, self.width(expression))
        return self._bits(expression, working_width, self._is_signed(expression), feeds)[-width:]

    def own_bits(self, expression: Expression, feeds: int) -> list[Bit]:
        return self._bits(expression, self.width(expression), self._is_signed(expression), feeds)

    def truth(self, expression: Expression, feeds: int) -> Bit:
        return combined(Op.OR, self.own_bits(expression, feeds))

    def drive(self, target: int, bit: Bit) -> None:
        if isinstance(bit, Gate):
            self.logic.gate(bit.op, target, [self.literal(b, target) for b in bit.operands], bit.inverted)
        elif isinstance(bit, Switched):
            inputs = [self.net(bit.enable, target), self.net(bit.data, target)]
            self.builder.add_three_state(primitive(Op.AND, 2), target, inputs)
        elif bit != Level.FLOATING:
            self.logic.copy(target, self.literal(bit, target))

    def literal(self, bit: Bit, feeds: int) -> Literal:
        if isinstance(bit, int):
            return bit
        if bit in (Level.LOW, Level.HIGH):
            return self.builder.constant(bit == Level.HIGH)
        if not isinstance(bit, Gate):
            raise Behavioural("logic on a floating value")
        net = self.builder.invent_net(feeds, bit.op.name.lower())
        self.drive(net, bit)
        return net

    def net(self, bit: Bit, feeds: int) -> int:
        return self.logic.net(self.literal(bit, feeds), feeds)

    def width(self, expression: Expression) -> int:
        scope = self.scope
        if isinstance(expression, str) and expression not in scope.parameters:
            bus = scope.buses.get(expression)
            return 1 if bus is None else abs(bus.left - bus.right) + 1
        if isinstance(expression, Select):
            return len(self._leaf(expression))
        if isinstance(expression, Concatenation):
            width = self._times(expression) * sum(map(self.width, expression.parts))
            return scope.check_width(width, "a concatenation")
        if isinstance(expression, Operation):
            if (operands := _as_wide_as_result(expression)) is not None:
                return max(map(self.width, operands))
            if _is_test(expression):
                return 1
        constant = self._constant(expression)
        return constant.width or max(INTEGER_BITS, constant.value.bit_length())

    def _is_signed(self, expression: Expression) -> bool:
        if isinstance(expression, str) and expression not in self.scope.parameters:
            return expression in self.scope.signed
        if isinstance(expression, Select | Concatenation):
            return False
        if isinstance(expression, Operation):
            if (operands := _as_wide_as_result(expression)) is not None:
                return all(map(self._is_signed, operands))
            if _is_test(expression):
                return False
        return self._constant(expression).is_signed

    def _times(self, concatenation: Concatenation) -> int:
        times = (
            1 if concatenation.times is None else self.scope.integer(concatenation.times, "a repeat count")
        )
        if times < 1:
            raise self.builder.error(f"a repeat count must be at least 1, not {times}")
        return times

    def _constant(self, expression: Expression, least_width: int = 0) -> Constant:
        constant = self.scope.constant(expression, least_width)
        if constant is not None:
            return constant
        if isinstance(expression, Operation):
            raise Behavioural(f"the operator {expression.operator}")
        if isinstance(expression, Opaque):
            raise Behavioural(expression.what)
        raise Behavioural(f"the parameter {expression}, which is not a plain number")

    def _levels(self, constant: Constant, width: int) -> list[Bit]:
        if constant.unknown:
            self.builder.note("constants of unknown value (x) are taken as 0")
        return [
            Level.FLOATING if constant.floating >> place & 1 else Level(constant.value >> place & 1)
            for place in reversed(range(width))
        ]

    def _leaf(self, expression: str | Select) -> list[Bit]:
        if isinstance(expression, Select) and expression.name in self.scope.parameters:
            width = self.width(expression.name)
            levels = self._levels(self._constant(expression.name), width)
            return [levels[-1 - place] for place in self.scope.selected(expression, Bus(width - 1, 0))]
        return list(self.scope.nets(expression))

    def _bits(self, expression: Expression, width: int, is_signed: bool, feeds: int) -> list[Bit]:
        if isinstance(expression, Operation) and (operands := _as_wide_as_result(expression)) is not None:
            columns = zip(
                *[self._bits(operand, width, is_signed, feeds) for operand in operands], strict=True
            )
            return self._bitwise(expression, list(columns), feeds)
        if isinstance(expression, Operation) and _is_test(expression):
            bits = [self._test(expression, feeds)]
        elif isinstance(expression, Concatenation):
            bits = [bit for part in expression.parts for bit in self.own_bits(part, feeds)]
            if expression.times is not None:
                bits = [self.shared(bit, feeds) for bit in bits] * self._times(expression)
        elif isinstance(expression, Select) or (
            isinstance(expression, str) and expression not in self.scope.parameters
        ):
            bits = self._leaf(expression)
        else:
            constant = self._constant(expression, width)
            bits = self._levels(constant, constant.width or width)
        if len(bits) == width:
            return bits
        return [bits[0] if is_signed else Level.LOW] * (width - len(bits)) + bits

    def shared(self, bit: Bit, feeds: int) -> Bit:
        """The same value, made only once however often it is used."""
        return self.literal(bit, feeds) if isinstance(bit, Gate) else bit

    def _bitwise(self, operation: Operation, columns: list[tuple[Bit, ...]], feeds: int) -> list[Bit]:
        symbol = operation.operator
        if symbol == "~":
            return [negated(column[0]) for column in columns]
        if symbol == "?":
            condition = self.shared(self.truth(operation.operands[0], feeds), feeds)
            return [chosen(condition, *column) for column in columns]
        if symbol in _INVERTING:
            return [negated(combined(Op.XOR, column)) for column in columns]
        return [combined(_OP_OF[symbol], column) for column in columns]

    def _test(self, operation: Operation, feeds: int) -> Bit:
        symbol, operands = operation
        if symbol in _COMPARISONS:
            differences = self.own_bits(Operation("^", operands), feeds)
            differs = combined(Op.OR, differences)
            return differs if symbol[0] == "!" else negated(differs)
        if symbol in ("&&", "||"):
            return combined(_OP_OF[symbol], [self.truth(operand, feeds) for operand in operands])
        reduced = combined(_OP_OF[_INVERTING.get(symbol, symbol)], self.own_bits(operands[0], feeds))
        return negated(reduced) if symbol in _INVERTING else reduced


def _as_wide_as_result(operation: Operation) -> tuple[Expression, ...] | None:
    """The operands of a bitwise operation or the branches of a choice; otherwise None."""
    symbol, operands = operation
    if symbol == "~" or (symbol in ("&", "|", "^", "~^", "^~") and len(operands) > 1):
        return operands
    return operands[1:] if symbol == "?" else None


def _is_test(operation: Operation) -> bool:
    """Whether the operator gives one bit, given that it is not bitwise."""
    return operation.operator in _OP_OF or operation.operator in (*_INVERTING, *_COMPARISONS)
