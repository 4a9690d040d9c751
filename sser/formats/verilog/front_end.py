"""What the two parsers' front ends share."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from sser.formats.structural.constants import BadNumber
from sser.formats.structural.description import (
    ASSOCIATIVE,
    MAX_NESTING,
    Assignment,
    Behavioural,
    Choice,
    Expression,
    Module,
    Operation,
    Process,
    Statement,
)
from sser.formats.verilog.preprocess import Source

TOO_DEEP = f"an expression or statement is nested deeper than the limit of {MAX_NESTING} levels"

Binary = tuple[str, Any, Any]  # an operator, and a parser's nodes on its left and right


class Refusal(Exception):
    """Something wrong with the item that is being read."""


def deeper(depth: int) -> int:
    if depth >= MAX_NESTING:
        raise Refusal(TOO_DEEP)
    return depth + 1


@contextmanager
def placed(source: Source, module: Module, line: Callable[[], int]) -> Iterator[None]:
    """Gives errors their line, and records RTL in the module, which may never be used."""
    try:
        yield
    except (Refusal, BadNumber) as problem:
        raise source.error(str(problem), line()) from None
    except Behavioural as construct:
        module.behaviour = module.behaviour or (str(construct), line())


def chain(
    binary: Binary, split: Callable[[Any], Binary | None], convert: Callable[[Any], Expression]
) -> Operation:
    """`a & b & c & ...` as one operation, without recursion, however long it is."""
    symbol, left, right = binary
    nodes = [right]
    while symbol in ASSOCIATIVE and (inner := split(left)) is not None and inner[0] == symbol:
        _, left, right = inner
        nodes.append(right)
    return Operation(symbol, tuple(map(convert, [left, *reversed(nodes)])))


def choices(condition: Expression, then: list[Statement], otherwise: list[Statement]) -> list[Statement]:
    """An `if` over several targets, as one `if` for each."""
    then_of, otherwise_of = _by_target(then), _by_target(otherwise)
    opposite = Operation("!", (condition,))
    return [
        *(Choice(condition, body, otherwise_of.get(target)) for target, body in then_of.items()),
        *(Choice(opposite, body, None) for target, body in otherwise_of.items() if target not in then_of),
    ]


def add_processes(
    module: Module,
    edges: Iterable[tuple[bool, Expression]],
    statements: list[Statement],
    is_blocking: bool,
    line: int,
) -> None:
    bodies = _by_target(statements).values()
    if is_blocking and len(bodies) > 1:
        raise Behavioural("an always block with several blocking assignments")
    module.processes += [Process(tuple(edges), body, line) for body in bodies]


def add_initial_values(module: Module, statements: list[Statement]) -> None:
    for statement in statements:
        if not isinstance(statement, Assignment):
            raise Behavioural("an initial block that does more than set values")
        module.initial_values.append(statement)


def _by_target(statements: list[Statement]) -> dict[Expression, Statement]:
    found: dict[Expression, Statement] = {}
    for statement in statements:
        first = statement
        while isinstance(first, Choice):
            first = first.then
        if found.setdefault(first.target, statement) is not statement:
            raise Behavioural("an always block that assigns the same register twice")
    return found
