"""pyslang's syntax tree as a description of modules."""

import re
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import pyslang
from pyslang.syntax import SyntaxKind, SyntaxTree

from sser.formats.structural.description import (
    Assignment,
    Behavioural,
    Declaration,
    Instance,
    Module,
    ModulePort,
    Opaque,
    Parameter,
    Statement,
)
from sser.formats.verilog.front_end import (
    TOO_DEEP,
    Refusal,
    add_initial_values,
    add_processes,
    choices,
    deeper,
    placed,
)
from sser.formats.verilog.preprocess import Source
from sser.formats.verilog.pyslang_nodes import (
    bounds_of,
    condition_of,
    connections_of,
    expression_of,
    instantiations_in,
    parameter_values_of,
    port_reference_of,
    without_commas,
)
from sser.netlist.circuit import Direction

_IDENTIFIER = r"(?=[A-Za-z_\\])\\?((?<=\\)\S++|[\w$]++)"
_PLAIN_CONNECTION = re.compile(rf"\.([\w$]++)\s*+\(\s*+{_IDENTIFIER}\s*+\)")
_PLAIN_INSTANCE = re.compile(
    rf"\s*+([\w$]++)\s++{_IDENTIFIER}\s*+\("
    r"((?>\s*+\.[\w$]++\s*+\(\s*+(?:[A-Za-z_][\w$]*+|\\\S++)\s*+\)\s*+,?)++)\)\s*+;"
)
# A plain wire needs no declaration, and half the statements of a netlist are such lines.
_PLAIN_WIRES = re.compile(r";((?>\n[ \t]*+wire (?:\\\S++ |[A-Za-z_][\w$]*+ ?);)++)")
_STACK_BYTES_PER_CHARACTER = 500
_MAX_STACK_MB = 255 if sys.platform == "win32" else 2048
_SUPPLIES = {"supply0": 0, "supply1": 1}
_PLAIN_NETS = ("wire", "tri", "trireg", "uwire", "")
_IGNORED = ("EmptyMember", "SpecparamDeclaration", "TimeUnitsDeclaration", "GenvarDeclaration")
_UNUSED_UNLESS_CALLED = ("FunctionDeclaration", "TaskDeclaration")


def parse_modules(source: Source) -> list[Module]:
    # pyslang limits its recursion in expressions and statements, but not in generate blocks or in chains
    # such as a.b.c, where it would overrun an ordinary stack. Stack that is not touched costs no memory.
    stack_mb = min(16 + (_STACK_BYTES_PER_CHARACTER * len(source.text) >> 20), _MAX_STACK_MB)
    usual_size = threading.stack_size(stack_mb << 20)
    parsing: Callable[[], list[Module]]
    pool = ThreadPoolExecutor(1)
    try:
        parsing = pool.submit(_parse_modules, source).result
    except RuntimeError:  # the address space is limited
        parsing = partial(_parse_modules, source)
    finally:
        threading.stack_size(usual_size)
        pool.shutdown(wait=False)
    return parsing()


def _parse_modules(source: Source) -> list[Module]:
    failures = []
    source = replace(source, text=_PLAIN_WIRES.sub(lambda run: ";" + "\n" * run[1].count("\n"), source.text))
    # SystemVerilog reserves words such as `bit` and `do` that a Verilog netlist may use as names.
    for keywords in ("1800-2017", "1364-2005"):
        reader = _Reader(source, keywords)
        failure = reader.first_error()
        if failure is None:
            return reader.modules()
        failures.append(failure)
        del reader
    line, _, cause = max(failures, key=lambda failure: failure[:2])
    raise source.error(cause, line)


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
        root: Any = self.tree.root
        for node in root.members:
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
            for declaration in without_commas(header.parameters.declarations) if header.parameters else ():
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
        for port in without_commas(getattr(port_list, "ports", ())):
            kind, line = port.kind, self._line(port)
            if kind == SyntaxKind.ImplicitAnsiPort:
                if str(port.header).strip():
                    inherited = port.header
                direction = getattr(port.header, "direction", None)
                if inherited is None or direction is None:
                    raise Behavioural("an interface port")
                name = port.declarator.name.valueText
                ports.append(ModulePort(name, name, line))
                earlier: Any = next((d.direction for d in reversed(self.module.declarations)), "inout")
                self._declare(
                    inherited.dataType, [port.declarator], line, direction.rawText or earlier, "reg"
                )
            elif kind == SyntaxKind.ExplicitAnsiPort:
                inside = None if port.expr is None else expression_of(port.expr)
                ports.append(ModulePort(port.name.valueText, inside, line, port.direction.rawText or None))
            elif kind == SyntaxKind.ExplicitNonAnsiPort:
                ports.append(ModulePort(port.name.valueText, port_reference_of(port.expr), line))
            else:
                inside = port_reference_of(getattr(port, "expr", None))
                ports.append(ModulePort(inside if isinstance(inside, str) else "", inside, line))

    def _read_member(self, node: Any) -> None:
        module, kind = self.module, node.kind
        if kind in (SyntaxKind.HierarchyInstantiation, SyntaxKind.PrimitiveInstantiation):
            self._read_instances(node, kind == SyntaxKind.PrimitiveInstantiation)
        elif kind == SyntaxKind.NetDeclaration:
            self._declare(
                node.type, without_commas(node.declarators), self._line(node), None, node.netType.rawText
            )
        elif kind == SyntaxKind.ContinuousAssign:
            module.assignments += [self._assignment(item) for item in without_commas(node.assignments)]
        elif kind == SyntaxKind.PortDeclaration:
            direction = getattr(node.header, "direction", None)
            if direction is None:
                raise Behavioural("an interface port")
            self._declare(
                node.header.dataType,
                without_commas(node.declarators),
                self._line(node),
                direction.rawText,
                "reg",
            )
        elif kind == SyntaxKind.DataDeclaration:
            self._declare(node.type, without_commas(node.declarators), self._line(node), None, "reg")
        elif kind == SyntaxKind.ParameterDeclarationStatement:
            self._read_parameters(node.parameter)
        elif kind == SyntaxKind.DefParam:
            for item in without_commas(node.assignments):
                if (
                    item.name.kind != SyntaxKind.ScopedName
                    or item.name.left.kind != SyntaxKind.IdentifierName
                ):
                    raise Behavioural("a defparam that reaches through the hierarchy")
                instance, name = (str(expression_of(part)) for part in (item.name.left, item.name.right))
                module.overrides.append((instance, name, expression_of(item.setter.expr)))
        elif kind == SyntaxKind.InitialBlock:
            add_initial_values(module, self._statements(node.statement, 0))
        elif kind.name.startswith("Always"):
            self._read_always(node)
        elif kind.name not in (*_IGNORED, *_UNUSED_UNLESS_CALLED):
            if "Generate" in kind.name:
                module.instances += map(self._mention, instantiations_in(node))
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
        bounds, is_signed = bounds_of(data_type.dimensions), data_type.signing.rawText == "signed"
        supply = _SUPPLIES.get(net_type)
        for declarator in declarators:
            name = declarator.name.valueText
            if len(declarator.dimensions):
                raise Behavioural(f"the memory or array {name}")
            if bounds or direction or is_signed or supply is not None:
                self.module.declarations.append(Declaration(name, line, bounds, direction, is_signed, supply))
            if declarator.initializer is not None:
                assigned = self.module.initial_values if net_type == "reg" else self.module.assignments
                assigned.append(Assignment(name, expression_of(declarator.initializer.expr), line))

    def _read_parameters(self, node: Any) -> None:
        if node.kind != SyntaxKind.ParameterDeclaration:
            raise Behavioural("a type parameter")
        bounds, is_local = (
            bounds_of(getattr(node.type, "dimensions", ())),
            node.keyword.rawText == "localparam",
        )
        is_signed = "signed" in str(node.type).partition("[")[0].split()
        for declarator in without_commas(node.declarators):
            name, initializer = declarator.name.valueText, declarator.initializer
            value = Opaque("no value") if initializer is None else expression_of(initializer.expr)
            self.module.parameters.append(
                Parameter(name, value, self._line(declarator), is_local, bounds, is_signed)
            )

    def _read_instances(self, node: Any, is_primitive: bool) -> None:
        instances, line = self.module.instances, self._line_at(node.type.location)
        if not is_primitive and (plain := _PLAIN_INSTANCE.fullmatch(str(node))):
            # Nearly every instance of a mapped netlist. Its text is quicker to take apart than its tree.
            module, name, listed = plain.groups()
            pins, nets = zip(*_PLAIN_CONNECTION.findall(listed), strict=True)
            pins, nets = self.pin_lists.setdefault(pins, pins), tuple(map(sys.intern, nets))
            instances.append(Instance(sys.intern(module), name, line, pins, nets))
            return
        module = sys.intern(node.type.valueText)
        parameters = () if is_primitive or node.parameters is None else parameter_values_of(node.parameters)
        for instance in without_commas(node.instances):
            declared, name, bounds = instance.decl, "", None
            if declared is not None:
                name, bounds = declared.name.valueText, bounds_of(declared.dimensions)
            pins, connections = connections_of(instance)
            if pins and (is_primitive or len(pins) < len(connections)):
                raise Refusal(f"{name or module} must be connected by position only, or by name only")
            pin_list = self.pin_lists.setdefault(pins, pins) if pins else None
            instances.append(
                Instance(module, name, line, pin_list, connections, parameters, bounds, is_primitive)
            )

    def _assignment(self, node: Any) -> Assignment:
        if node.kind not in (SyntaxKind.AssignmentExpression, SyntaxKind.NonblockingAssignmentExpression):
            raise Behavioural(f"the statement {node.getFirstToken().rawText}")
        self.is_blocking |= node.kind == SyntaxKind.AssignmentExpression
        return Assignment(
            expression_of(node.left), expression_of(node.right), self._line_at(node.operatorToken.location)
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
                    signals.append((event.edge.rawText, expression_of(event.expr)))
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
            is_system_task = node.getFirstToken().rawText.startswith("$")  # such as $sdf_annotate
            return [] if is_system_task else [self._assignment(node.expr)]
        if kind == SyntaxKind.ConditionalStatement:
            otherwise = [] if node.elseClause is None else self._statements(node.elseClause.clause, depth)
            return choices(
                condition_of(node.predicate, depth), self._statements(node.statement, depth), otherwise
            )
        if kind == SyntaxKind.EmptyStatement:
            return []
        raise Behavioural(f"the statement {node.getFirstToken().rawText}")
