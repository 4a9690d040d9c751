"""pyslang's syntax tree as a description of modules."""

import sys
from collections.abc import Iterator
from typing import Any

import pyslang
from pyslang.parsing import Token
from pyslang.syntax import SyntaxKind, SyntaxTree

from sser.formats.structural.constants import parse_number
from sser.formats.structural.description import (
    Assignment,
    Behavioural,
    Concatenation,
    Declaration,
    Expression,
    Instance,
    Module,
    ModulePort,
    Opaque,
    Operation,
    Parameter,
    Range,
    Select,
    Statement,
)
from sser.formats.verilog.front_end import (
    TOO_DEEP,
    Binary,
    Refusal,
    add_initial_values,
    add_processes,
    chain,
    choices,
    deeper,
    placed,
)
from sser.formats.verilog.preprocess import Source
from sser.netlist.circuit import Direction

_NAME = pyslang.syntax.IdentifierNameSyntax
_NAMED_CONNECTION = pyslang.syntax.NamedPortConnectionSyntax
_SUPPLIES = {"supply0": 0, "supply1": 1}
_PLAIN_NETS = ("wire", "tri", "trireg", "uwire", "")
_IGNORED = ("EmptyMember", "SpecparamDeclaration", "TimeUnitsDeclaration", "GenvarDeclaration")
_UNUSED_UNLESS_CALLED = ("FunctionDeclaration", "TaskDeclaration")


def parse_modules(source: Source) -> list[Module]:
    # SystemVerilog reserves words such as `bit` and `do` that a Verilog netlist may use as names.
    failures = []
    for keywords in ("1364-2005", "1800-2017"):
        reader = _Reader(source, keywords)
        failure = reader.first_error()
        if failure is None:
            return reader.modules()
        failures.append(failure)
        del reader
    line, _, cause = max(failures, key=lambda failure: failure[:2])
    raise source.error(cause, line)


def _nodes(separated: Any) -> list[Any]:
    """A list without its commas."""
    return [item for item in separated if type(item) is not Token]


def _bare(node: Any) -> Any:
    """An expression without brackets, and without the wrappers that a port connection has."""
    while node.kind in _WRAPPERS:
        node = node.expression if node.kind == SyntaxKind.ParenthesizedExpression else node.expr
    return node


_WRAPPERS = {
    SyntaxKind.ParenthesizedExpression,
    SyntaxKind.SimplePropertyExpr,
    SyntaxKind.SimpleSequenceExpr,
    SyntaxKind.ParenthesizedPropertyExpr,
    SyntaxKind.ParenthesizedSequenceExpr,
    SyntaxKind.TimingControlExpression,
}


def _split(node: Any) -> Binary | None:
    node = _bare(node)
    if isinstance(node, pyslang.syntax.BinaryExpressionSyntax):
        return node.operatorToken.rawText, node.left, node.right
    return None


def _expression(node: Any, depth: int = 0) -> Expression:
    if type(node) is _NAME:
        return sys.intern(node.identifier.valueText)
    node, depth = _bare(node), deeper(depth)
    kind = node.kind
    if kind == SyntaxKind.IdentifierName:
        return _expression(node)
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
        return chain(binary, _split, lambda operand: _expression(operand, depth))
    if isinstance(node, pyslang.syntax.PrefixUnaryExpressionSyntax):
        return Operation(node.operatorToken.rawText, (_expression(node.operand, depth),))
    if kind == SyntaxKind.ConcatenationExpression and (parts := _nodes(node.expressions)):
        return Concatenation(tuple(_expression(part, depth) for part in parts))
    if kind == SyntaxKind.MultipleConcatenationExpression:
        return Concatenation((_expression(node.concatenation, depth),), _expression(node.expression, depth))
    if kind == SyntaxKind.ConditionalExpression:
        branches = _expression(node.left, depth), _expression(node.right, depth)
        return Operation("?", (_condition(node.predicate, depth), *branches))
    if kind == SyntaxKind.InvocationExpression and node.left.getFirstToken().rawText == "$clog2":
        arguments = _nodes(node.arguments.parameters) if node.arguments else []
        if len(arguments) == 1 and arguments[0].kind == SyntaxKind.OrderedArgument:
            return Operation("$clog2", (_expression(arguments[0].expr, depth),))
    return Opaque(f"an expression that starts with {node.getFirstToken().rawText[:40]}")


def _condition(predicate: Any, depth: int) -> Expression:
    if len(predicate.conditions) != 1 or predicate.conditions[0].matchesClause is not None:
        return Opaque("pattern matching")
    return _expression(predicate.conditions[0].expr, depth)


def _select(name: str, element: Any, depth: int) -> Select:
    selector = element.selector
    if selector is None:
        raise Refusal(f"the index of {name} is missing")
    if selector.kind == SyntaxKind.BitSelect:
        return Select(name, _expression(selector.expr, depth))
    left, right = _expression(selector.left, depth), _expression(selector.right, depth)
    return Select(name, left, selector.range.rawText, right)


def _bounds(dimensions: Any) -> Range | None:
    if not len(dimensions):
        return None
    selector = getattr(dimensions[0].specifier, "selector", None)
    if len(dimensions) > 1 or selector is None or selector.kind != SyntaxKind.SimpleRangeSelect:
        raise Behavioural("an array other than [left:right]")
    return _expression(selector.left), _expression(selector.right)


def _port_reference(node: Any) -> Expression | None:
    if node is None:
        return None
    if node.kind == SyntaxKind.PortConcatenation:
        return Concatenation(tuple(filter(None, map(_port_reference, _nodes(node.references)))))
    return node.name.valueText if node.select is None else _select(node.name.valueText, node.select, 0)


def _connection(node: Any) -> Expression | None:
    if node is None:
        return None
    try:
        node = node.expr.expr
    except AttributeError:
        return _expression(node)
    return sys.intern(node.identifier.valueText) if type(node) is _NAME else _expression(node)


class _Reader:
    def __init__(self, source: Source, keywords: str):
        self.source = source
        self.manager = pyslang.SourceManager()
        self.tree = SyntaxTree.fromFileInMemory(
            f'`begin_keywords "{keywords}"\n{source.text}\n`end_keywords\n', self.manager
        )
        self.module = Module("", 0)
        self.is_blocking = False
        self.pin_lists: dict[tuple[str, ...], tuple[str, ...]] = {}

    def first_error(self) -> tuple[int, int, str] | None:
        """Its line, offset and cause."""
        errors = [diagnostic for diagnostic in self.tree.diagnostics if diagnostic.isError()]
        if not errors:
            return None
        error = min(errors, key=lambda diagnostic: diagnostic.location.offset)
        text = self.source.text.rstrip()
        last_line = self.source.first_line + text.count("\n")
        line = min(self._line_at(error.location), last_line)
        if any(diagnostic.code == pyslang.Diags.ParseTreeTooDeep for diagnostic in errors):
            return line, sys.maxsize, TOO_DEEP
        cause = f"Verilog syntax: {pyslang.DiagnosticEngine(self.manager).formatMessage(error)[:200]}"
        if line == last_line and not text.endswith("endmodule"):
            cause += "; is the file cut off?"
        return line, error.location.offset, cause

    def modules(self) -> list[Module]:
        modules = []
        for node in self.tree.root.members:
            if node.kind == SyntaxKind.ModuleDeclaration:
                modules.append(self._read_module(node))
            elif node.kind == SyntaxKind.UdpDeclaration:
                line = self._line(node)
                modules.append(
                    Module(node.name.valueText, line, behaviour=("a user-defined primitive", line))
                )
            elif node.kind.name in ("HierarchyInstantiation", "DataDeclaration", "NetDeclaration"):
                raise self.source.error("Verilog syntax: this is outside any module", self._line(node))
        return modules

    def _line_at(self, location: Any) -> int:
        return int(max(self.manager.getLineNumber(location) - 2, 0)) + self.source.first_line

    def _line(self, node: Any) -> int:
        return self._line_at(node.getFirstToken().location)

    def _read_module(self, node: Any) -> Module:
        header = member = node.header
        module = self.module = Module(header.name.valueText, self._line(header))
        with placed(self.source, module, lambda: self._line(member)):
            for declaration in _nodes(header.parameters.declarations) if header.parameters else ():
                self._read_parameters(declaration)
            self._read_ports(header.ports)
        members = iter(node.members)
        is_done = False
        while not is_done:  # resumes after RTL, since the modules it instantiates are not the top
            with placed(self.source, module, lambda: self._line(member)):  # noqa: B023
                for member in members:
                    self._read_member(member)
                is_done = True
        return module

    def _read_ports(self, port_list: Any) -> None:
        ports = self.module.ports
        inherited = None
        for port in _nodes(getattr(port_list, "ports", ())):
            kind, line = port.kind, self._line(port)
            if kind == SyntaxKind.ImplicitAnsiPort:
                if str(port.header).strip():
                    inherited = port.header
                direction = getattr(port.header, "direction", None)
                if inherited is None or direction is None:
                    raise Behavioural("an interface port")
                name = port.declarator.name.valueText
                ports.append(ModulePort(name, name, line))
                earlier = next((d.direction for d in reversed(self.module.declarations)), "inout")
                self._declare(
                    inherited.dataType, [port.declarator], line, direction.rawText or earlier, "reg"
                )
            elif kind == SyntaxKind.ExplicitAnsiPort:
                inside = None if port.expr is None else _expression(port.expr)
                ports.append(ModulePort(port.name.valueText, inside, line, port.direction.rawText or None))
            elif kind == SyntaxKind.ExplicitNonAnsiPort:
                ports.append(ModulePort(port.name.valueText, _port_reference(port.expr), line))
            else:
                inside = _port_reference(getattr(port, "expr", None))
                ports.append(ModulePort(inside if isinstance(inside, str) else "", inside, line))

    def _read_member(self, node: Any) -> None:
        module, kind = self.module, node.kind
        if kind in (SyntaxKind.HierarchyInstantiation, SyntaxKind.PrimitiveInstantiation):
            self._read_instances(node, kind == SyntaxKind.PrimitiveInstantiation)
        elif kind == SyntaxKind.NetDeclaration:
            written = str(node)
            # A plain wire needs no declaration, and half of a netlist is such lines.
            if "[" in written or "=" in written or not written.lstrip().startswith("wire"):
                self._declare(
                    node.type, _nodes(node.declarators), self._line(node), None, node.netType.rawText
                )
        elif kind == SyntaxKind.ContinuousAssign:
            module.assignments += [self._assignment(item) for item in _nodes(node.assignments)]
        elif kind == SyntaxKind.PortDeclaration:
            direction = getattr(node.header, "direction", None)
            if direction is None:
                raise Behavioural("an interface port")
            self._declare(
                node.header.dataType, _nodes(node.declarators), self._line(node), direction.rawText, "reg"
            )
        elif kind == SyntaxKind.DataDeclaration:
            self._declare(node.type, _nodes(node.declarators), self._line(node), None, "reg")
        elif kind == SyntaxKind.ParameterDeclarationStatement:
            self._read_parameters(node.parameter)
        elif kind == SyntaxKind.DefParam:
            for item in _nodes(node.assignments):
                if item.name.kind != SyntaxKind.ScopedName or type(item.name.left) is not _NAME:
                    raise Behavioural("a defparam that reaches through the hierarchy")
                instance, name = (str(_expression(part)) for part in (item.name.left, item.name.right))
                module.overrides.append((instance, name, _expression(item.setter.expr)))
        elif kind == SyntaxKind.InitialBlock:
            add_initial_values(module, self._statements(node.statement, 0))
        elif kind.name.startswith("Always"):
            self._read_always(node)
        elif kind.name not in (*_IGNORED, *_UNUSED_UNLESS_CALLED):
            if "Generate" in kind.name:
                module.instances += map(self._mention, _instantiations_in(node))
            raise Behavioural(
                "a generate block" if "Generate" in kind.name else f"'{node.getFirstToken().rawText}'"
            )

    def _mention(self, node: Any) -> Instance:
        return Instance(node.type.valueText, "", self._line(node), None, ())

    def _declare(
        self, data_type: Any, declarators: list[Any], line: int, direction: Direction | None, net_type: str
    ) -> None:
        if net_type not in (*_PLAIN_NETS, *_SUPPLIES, "reg"):
            raise Behavioural(f"a net of type {net_type}")
        if data_type.kind.name not in ("ImplicitType", "RegType", "LogicType", "BitType"):
            raise Behavioural(f"a variable of type {data_type.getFirstToken().rawText}")
        if direction not in (None, "input", "output", "inout"):
            raise Behavioural(f"a {direction} port")
        bounds, is_signed = _bounds(data_type.dimensions), data_type.signing.rawText == "signed"
        supply = _SUPPLIES.get(net_type)
        for declarator in declarators:
            name = declarator.name.valueText
            if len(declarator.dimensions):
                raise Behavioural(f"the memory or array {name}")
            if bounds or direction or is_signed or supply is not None:
                self.module.declarations.append(Declaration(name, line, bounds, direction, is_signed, supply))
            if declarator.initializer is not None:
                assigned = self.module.initial_values if net_type == "reg" else self.module.assignments
                assigned.append(Assignment(name, _expression(declarator.initializer.expr), line))

    def _read_parameters(self, node: Any) -> None:
        if node.kind != SyntaxKind.ParameterDeclaration:
            raise Behavioural("a type parameter")
        bounds, is_local = _bounds(getattr(node.type, "dimensions", ())), node.keyword.rawText == "localparam"
        for declarator in _nodes(node.declarators):
            name, initializer = declarator.name.valueText, declarator.initializer
            value = Opaque("no value") if initializer is None else _expression(initializer.expr)
            self.module.parameters.append(Parameter(name, value, self._line(declarator), is_local, bounds))

    def _read_instances(self, node: Any, is_primitive: bool) -> None:
        type_token = node.type
        module = sys.intern(type_token.valueText)
        parameters = () if is_primitive or node.parameters is None else _parameter_values(node.parameters)
        for instance in node.instances:
            if type(instance) is Token:
                continue
            declared, name, bounds = instance.decl, "", None
            if declared is not None:
                name, bounds = declared.name.valueText, _bounds(declared.dimensions)
            pins, connections = [], []
            for connection in instance.connections:
                if type(connection) is _NAMED_CONNECTION:
                    pins.append(connection.name.valueText)
                    value = _connection(connection.expr)
                    connections.append(
                        pins[-1] if value is None and not connection.openParen.rawText else value
                    )
                elif type(connection) is not Token:
                    if connection.kind == SyntaxKind.WildcardPortConnection:
                        raise Behavioural("a .* connection")
                    connections.append(_connection(getattr(connection, "expr", None)))
            if pins and (is_primitive or len(pins) < len(connections)):
                raise Refusal(f"{name or module} must be connected by position only, or by name only")
            pin_list = self.pin_lists.setdefault(tuple(pins), tuple(pins)) if pins else None
            line = self._line_at(instance.openParen.location)
            self.module.instances.append(
                Instance(module, name, line, pin_list, tuple(connections), parameters, bounds, is_primitive)
            )

    def _assignment(self, node: Any) -> Assignment:
        if node.kind not in (SyntaxKind.AssignmentExpression, SyntaxKind.NonblockingAssignmentExpression):
            raise Behavioural(f"the statement {node.getFirstToken().rawText}")
        self.is_blocking |= node.kind == SyntaxKind.AssignmentExpression
        return Assignment(
            _expression(node.left), _expression(node.right), self._line_at(node.operatorToken.location)
        )

    def _read_always(self, node: Any) -> None:
        statement, signals = node.statement, []
        if statement.kind == SyntaxKind.TimingControlStatement:
            control, statement = statement.timingControl, statement.statement
            waiting = [control.expr] if control.kind == SyntaxKind.EventControlWithExpression else []
            while waiting:
                event = waiting.pop()
                if event.kind == SyntaxKind.BinaryEventExpression:
                    waiting += event.right, event.left
                elif event.kind == SyntaxKind.ParenthesizedEventExpression:
                    waiting.append(event.expr)
                elif event.iffClause is not None or event.edge.rawText == "edge":
                    raise Behavioural("an event that is not a plain edge")
                else:
                    signals.append((event.edge.rawText, _expression(event.expr)))
        edges = [(edge == "posedge", signal) for edge, signal in signals if edge]
        if 0 < len(edges) < len(signals):
            raise Behavioural("an always block on both edges and levels")
        self.is_blocking = False
        statements = self._statements(statement, 0)
        add_processes(self.module, edges, statements, self.is_blocking, self._line(node))

    def _statements(self, node: Any, depth: int) -> list[Statement]:
        depth, kind = deeper(depth), node.kind
        if kind == SyntaxKind.SequentialBlockStatement:
            return [statement for item in node.items for statement in self._statements(item, depth)]
        if kind == SyntaxKind.ExpressionStatement:
            return [self._assignment(node.expr)]
        if kind == SyntaxKind.ConditionalStatement:
            otherwise = [] if node.elseClause is None else self._statements(node.elseClause.clause, depth)
            return choices(
                _condition(node.predicate, depth), self._statements(node.statement, depth), otherwise
            )
        if kind == SyntaxKind.EmptyStatement:
            return []
        raise Behavioural(f"the statement {node.getFirstToken().rawText}")


def _parameter_values(assignment: Any) -> tuple[tuple[str, Expression], ...]:
    return tuple(
        (item.name.valueText if item.kind == SyntaxKind.NamedParamAssignment else "", _expression(item.expr))
        for item in _nodes(assignment.parameters)
        if item.expr is not None
    )


def _instantiations_in(generate: Any) -> Iterator[Any]:
    waiting = [generate]
    while waiting:
        node = waiting.pop()
        if node.kind == SyntaxKind.HierarchyInstantiation:
            yield node
        elif not isinstance(node, pyslang.syntax.ExpressionSyntax):
            waiting += [child for child in node if child is not None and type(child) is not Token]
