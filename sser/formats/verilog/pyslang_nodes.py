"""pyslang's nodes for expressions, ranges and connections, in the terms of the description."""

import sys
from collections.abc import Iterator
from typing import Any

import pyslang
from pyslang.parsing import Token
from pyslang.syntax import SyntaxKind

from sser.formats.structural.constants import parse_number
from sser.formats.structural.description import (
    Behavioural,
    Concatenation,
    Expression,
    Opaque,
    Operation,
    Range,
    Select,
)
from sser.formats.verilog.front_end import (
    Binary,
    Refusal,
    chain,
    deeper,
)

_NAME = pyslang.syntax.IdentifierNameSyntax
_NAMED_CONNECTION = pyslang.syntax.NamedPortConnectionSyntax
_WRAPPERS = {
    SyntaxKind.ParenthesizedExpression,
    SyntaxKind.SimplePropertyExpr,
    SyntaxKind.SimpleSequenceExpr,
    SyntaxKind.ParenthesizedPropertyExpr,
    SyntaxKind.ParenthesizedSequenceExpr,
    SyntaxKind.TimingControlExpression,
}


def without_commas(separated: Any) -> list[Any]:
    """A list without its commas."""
    return [item for item in separated if type(item) is not Token]


def _bare(node: Any) -> Any:
    """An expression without brackets, and without the wrappers that a port connection has."""
    while node.kind in _WRAPPERS:
        node = node.expression if node.kind == SyntaxKind.ParenthesizedExpression else node.expr
    return node


def _split(node: Any) -> Binary | None:
    node = _bare(node)
    if isinstance(node, pyslang.syntax.BinaryExpressionSyntax):
        return node.operatorToken.rawText, node.left, node.right
    return None


def expression_of(node: Any, depth: int = 0) -> Expression:
    if type(node) is _NAME:
        return sys.intern(node.identifier.valueText)
    node, depth = _bare(node), deeper(depth)
    kind = node.kind
    if kind == SyntaxKind.IdentifierName:
        return expression_of(node)
    if kind == SyntaxKind.IdentifierSelectName:
        if len(node.selectors) != 1:
            return Opaque("an array of several dimensions")
        return _select(node.identifier.valueText, node.selectors[0], depth)
    if kind in (
        SyntaxKind.IntegerVectorExpression,
        SyntaxKind.IntegerLiteralExpression,
        SyntaxKind.UnbasedUnsizedLiteralExpression,
    ):
        return parse_number(str(node))
    if binary := _split(node):
        return chain(binary, _split, lambda operand: expression_of(operand, depth))
    if isinstance(node, pyslang.syntax.PrefixUnaryExpressionSyntax):
        return Operation(node.operatorToken.rawText, (expression_of(node.operand, depth),))
    if kind == SyntaxKind.ConcatenationExpression and (parts := without_commas(node.expressions)):
        return Concatenation(tuple(expression_of(part, depth) for part in parts))
    if kind == SyntaxKind.MultipleConcatenationExpression:
        return Concatenation(
            (expression_of(node.concatenation, depth),), expression_of(node.expression, depth)
        )
    if kind == SyntaxKind.ConditionalExpression:
        branches = expression_of(node.left, depth), expression_of(node.right, depth)
        return Operation("?", (condition_of(node.predicate, depth), *branches))
    if kind == SyntaxKind.InvocationExpression and node.left.getFirstToken().rawText == "$clog2":
        arguments = without_commas(node.arguments.parameters) if node.arguments else []
        if len(arguments) == 1 and arguments[0].kind == SyntaxKind.OrderedArgument:
            return Operation("$clog2", (expression_of(arguments[0].expr, depth),))
    return Opaque(f"an expression that starts with {node.getFirstToken().rawText[:40]}")


def condition_of(predicate: Any, depth: int) -> Expression:
    if len(predicate.conditions) != 1 or predicate.conditions[0].matchesClause is not None:
        return Opaque("pattern matching")
    return expression_of(predicate.conditions[0].expr, depth)


def _select(name: str, element: Any, depth: int) -> Select:
    selector = element.selector
    if selector is None:
        raise Refusal(f"the index of {name} is missing")
    if selector.kind == SyntaxKind.BitSelect:
        return Select(name, expression_of(selector.expr, depth))
    left, right = expression_of(selector.left, depth), expression_of(selector.right, depth)
    return Select(name, left, selector.range.rawText, right)


def bounds_of(dimensions: Any) -> Range | None:
    if not len(dimensions):
        return None
    selector = getattr(dimensions[0].specifier, "selector", None)
    if len(dimensions) > 1 or selector is None or selector.kind != SyntaxKind.SimpleRangeSelect:
        raise Behavioural("an array other than [left:right]")
    return expression_of(selector.left), expression_of(selector.right)


def port_reference_of(node: Any) -> Expression | None:
    if node is None:
        return None
    if node.kind == SyntaxKind.PortConcatenation:
        return Concatenation(tuple(filter(None, map(port_reference_of, without_commas(node.references)))))
    return node.name.valueText if node.select is None else _select(node.name.valueText, node.select, 0)


def _connection(node: Any) -> Expression | None:
    if node is None:
        return None
    try:
        node = node.expr.expr
    except AttributeError:
        return expression_of(node)
    return sys.intern(node.identifier.valueText) if type(node) is _NAME else expression_of(node)


def connections_of(instance: Any) -> tuple[tuple[str, ...], tuple[Expression | None, ...]]:
    """The pins that are named, and what each connection is to."""
    pins, connections = [], []
    for node in without_commas(instance.connections):
        if node.kind == SyntaxKind.WildcardPortConnection:
            raise Behavioural("a .* connection")
        value = _connection(getattr(node, "expr", None))
        if type(node) is _NAMED_CONNECTION:
            pins.append(node.name.valueText)
            if value is None and not node.openParen.rawText:
                value = pins[-1]  # `.a` stands for `.a(a)`
        connections.append(value)
    return tuple(pins), tuple(connections)


def parameter_values_of(assignment: Any) -> tuple[tuple[str, Expression], ...]:
    return tuple(
        (
            item.name.valueText if item.kind == SyntaxKind.NamedParamAssignment else "",
            expression_of(item.expr),
        )
        for item in without_commas(assignment.parameters)
        if item.expr is not None
    )


def instantiations_in(generate: Any) -> Iterator[Any]:
    waiting = [generate]
    while waiting:
        node = waiting.pop()
        if node.kind == SyntaxKind.HierarchyInstantiation:
            yield node
        elif not isinstance(node, pyslang.syntax.ExpressionSyntax):
            waiting += [child for child in node if child is not None and type(child) is not Token]
