"""Liberty's Boolean expressions, as truth tables."""

import re
from collections.abc import Callable, Mapping, Sequence

from sser.errors import InputError
from sser.netlist.cells import Function
from sser.netlist.truth import all_ones, input_table

MAX_INPUTS = 16
MAX_TOKENS = 10_000

Postfix = tuple[str, ...]

_TOKEN = re.compile(r'\\"([^"]+)\\"|([\w.$]+(?:\[\d+\]|<\d+>)?)|(\S)')
_OPERATOR_OF = {"&": "&", "*": "&", "|": "|", "+": "|", "^": "^"}
# Unlike in C or Verilog, exclusive or binds tighter than and.
_PRECEDENCE = {"(": 0, "|": 1, "&": 2, "^": 3, "!": 4}
_NOT_NAMES = frozenset("&|^!01")


def to_postfix(expression: str) -> Postfix:
    """Operands side by side are anded, and a trailing `'` inverts."""
    tokens = _TOKEN.findall(expression)
    if len(tokens) > MAX_TOKENS:
        raise InputError(f"the function is longer than the limit of {MAX_TOKENS} terms")
    malformed = InputError(f"{expression[:80]!r} is not a Boolean function")
    output: list[str] = []
    waiting: list[str] = []

    def flush(precedence: int) -> None:
        while waiting and _PRECEDENCE[waiting[-1]] >= precedence:
            output.append(waiting.pop())

    after_operand = False
    for quoted, bare, symbol in tokens:
        symbol = symbol.replace("~", "!")
        if symbol in ("", "!", "("):
            if after_operand:
                flush(_PRECEDENCE["&"])
                waiting.append("&")
            (waiting if symbol else output).append(symbol or quoted or bare)
            after_operand = not symbol
        elif not after_operand or quoted in _NOT_NAMES:
            raise malformed
        elif symbol == "'":
            output.append("!")
        elif symbol in _OPERATOR_OF:
            flush(_PRECEDENCE[_OPERATOR_OF[symbol]])
            waiting.append(_OPERATOR_OF[symbol])
            after_operand = False
        elif symbol == ")":
            flush(1)
            if not waiting:
                raise malformed
            waiting.pop()
        else:
            raise malformed
    flush(1)
    if waiting or not after_operand:
        raise malformed
    return tuple(output)


def substitute(postfix: Postfix, definition: Callable[[str], Postfix | None]) -> Postfix:
    """Replaces each name that has a definition, until none is left."""
    pending = list(reversed(postfix))
    result: list[str] = []
    for _ in range(2 * MAX_TOKENS):
        if not pending:
            return tuple(result)
        token = pending.pop()
        replacement = None if token in _NOT_NAMES else definition(token)
        if replacement is None:
            result.append(token)
        else:
            pending.extend(reversed(replacement))
    raise InputError("the function is defined in terms of itself")


def to_function(postfix: Postfix, known_names: Sequence[str]) -> Function:
    """The function's inputs come in the order of `known_names`."""
    used = set(postfix) - _NOT_NAMES
    if unknown := used.difference(known_names):
        raise InputError(f"the function reads {min(unknown)!r}, which is neither an input nor a state")
    inputs = tuple(name for name in dict.fromkeys(known_names) if name in used)
    if len(inputs) > MAX_INPUTS:
        raise InputError(f"the function has more inputs than the limit of {MAX_INPUTS}")
    ones = all_ones(len(inputs))
    values = {"0": 0, "1": ones} | {name: input_table(j, len(inputs)) for j, name in enumerate(inputs)}
    stack: list[int] = []
    for token in postfix:
        if token == "!":
            stack[-1] ^= ones
        elif token in values:
            stack.append(values[token])
        else:
            right, left = stack.pop(), stack.pop()
            stack.append(left & right if token == "&" else left | right if token == "|" else left ^ right)
    return Function(inputs, stack[0])


def simplest(inputs: Sequence[str], values: Mapping[int, int]) -> Function:
    """A function that has these values on these rows, without the inputs that it can do without."""
    kept = list(range(len(inputs)))
    for position in reversed(range(len(inputs))):
        merged: dict[int, int] = {}
        low_bits = (1 << position) - 1
        if all(
            merged.setdefault(row >> 1 & ~low_bits | row & low_bits, value) == value
            for row, value in values.items()
        ):
            values = merged
            del kept[position]
    return Function(tuple(inputs[index] for index in kept), sum(bit << row for row, bit in values.items()))
