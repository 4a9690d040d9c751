"""Pyverilog's syntax tree as a description of modules."""

import re
import warnings
from functools import cache
from typing import Any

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
from sser.formats.structural.leaves import PRIMITIVES
from sser.formats.verilog.front_end import (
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

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # its source has escapes that Python deprecates
    from ply.yacc import NullLogger, yacc
    from pyverilog.utils.op2mark import op2mark
    from pyverilog.vparser import ast
    from pyverilog.vparser.lexer import VerilogLexer
    from pyverilog.vparser.parser import ParseError, VerilogParser

_DIRECTIONS: dict[type, Direction] = {ast.Input: "input", ast.Output: "output", ast.Inout: "inout"}

# Spellings that Pyverilog lacks, each with one that it has and that means the same here.
_SYNONYMS = {"trireg": "wire", "uwire": "wire", "^~": "~^"}
_RESPELLED = re.compile(
    r'\\\S+|"[^"\n]*"|(?<![\w$])(?:trireg|uwire)(?![\w$])|\^~'
    rf"|(?<![\w$])({'|'.join(sorted(PRIMITIVES))})(\s*+#\s*+(?:\([^()]*+\)|[\w.]++))"  # a gate's delay
)


class _Parser(VerilogParser):
    """Keeps its tables in memory; the original writes them into the current folder."""

    def __init__(self) -> None:
        self.lexer = VerilogLexer(error_func=self._lexer_error_func)
        self.lexer.build()
        self.tokens = self.lexer.tokens
        self.parser = yacc(
            module=self, start="source_text", debug=False, write_tables=False, errorlog=NullLogger()
        )


@cache
def _parser() -> _Parser:
    return _Parser()


def parse_modules(source: Source) -> list[Module]:
    if not source.text.strip():
        return []
    parser = _parser()
    parser.lexer.lexer.lineno = source.first_line
    try:
        tree = parser.parse(_RESPELLED.sub(_respelled, source.text) + "\n")
    except (ParseError, AttributeError, IndexError, TypeError, ValueError) as error:
        # Its grammar actions fail in these ways on some input that the grammar lets through.
        last_line = source.first_line + source.text.rstrip().count("\n")
        found = re.match(r"\s*line:(\d+)[^:]*(?::\d+)?: (.*)", str(error))
        line = min(int(found[1]) if found else parser.lexer.lexer.lineno, last_line)
        if "end of input" in str(error):
            raise source.error("Verilog syntax: the text ends too soon; is the file cut off?", line) from None
        cause = found[2][:200] if found else "here"
        raise source.error(
            f"Pyverilog cannot parse this ({cause}); pyslang reads more of Verilog", line
        ) from None
    return [_Reader(source, node).module for node in tree.description.definitions]


def _respelled(found: re.Match[str]) -> str:
    if found[1]:
        return found[1] + " " + "\n" * found[2].count("\n")
    return _SYNONYMS.get(found[0], found[0])


def _name(identifier: str | None) -> str:
    return (identifier or "").removeprefix("\\")


def _split(node: Any) -> Binary | None:
    if isinstance(node, ast.Operator) and not isinstance(node, ast.UnaryOperator | ast.Cond):
        return op2mark(type(node).__name__), node.left, node.right
    return None


def _expression(node: Any, depth: int = 0) -> Expression:
    if isinstance(node, ast.Lvalue | ast.Rvalue):
        node = node.var
    if isinstance(node, ast.Identifier) and node.scope is None:
        return _name(node.name)
    depth = deeper(depth)
    if isinstance(node, ast.IntConst):
        return parse_number(node.value)
    if isinstance(node, ast.Pointer | ast.Partselect):
        return _select(node, depth)
    if isinstance(node, ast.Concat):
        return Concatenation(tuple(_expression(part, depth) for part in node.list))
    if isinstance(node, ast.Repeat):
        return Concatenation((_expression(node.value, depth),), _expression(node.times, depth))
    if isinstance(node, ast.Cond):
        return Operation(
            "?", tuple(_expression(n, depth) for n in (node.cond, node.true_value, node.false_value))
        )
    if isinstance(node, ast.UnaryOperator):
        return Operation(op2mark(type(node).__name__), (_expression(node.right, depth),))
    if binary := _split(node):
        return chain(binary, _split, lambda operand: _expression(operand, depth))
    if isinstance(node, ast.SystemCall) and node.syscall == "clog2" and len(node.args) == 1:
        return Operation("$clog2", (_expression(node.args[0], depth),))
    return Opaque("a call, a string, a real number or a hierarchical name")


def _select(node: Any, depth: int) -> Expression:
    name = _expression(node.var, depth)
    if not isinstance(name, str):
        return Opaque("an array of several dimensions")
    if isinstance(node, ast.Pointer):
        return Select(name, _expression(node.ptr, depth))
    # Pyverilog gives a[i +: n] as a[i : i + n], in which both i are the same object.
    if isinstance(node.lsb, ast.Plus | ast.Minus) and node.lsb.left is node.msb:
        mode = "+:" if isinstance(node.lsb, ast.Plus) else "-:"
        return Select(name, _expression(node.msb, depth), mode, _expression(node.lsb.right, depth))
    return Select(name, _expression(node.msb, depth), ":", _expression(node.lsb, depth))


def _bounds(width: Any) -> Range | None:
    return None if width is None else (_expression(width.msb), _expression(width.lsb))


class _Reader:
    def __init__(self, source: Source, node: Any):
        self.module = module = Module(_name(node.name), node.lineno)
        self.line = node.lineno
        self.is_blocking = False
        for item in (*node.paramlist.params, *node.portlist.ports, *node.items):
            self.line = item.lineno or self.line
            with placed(source, module, lambda: self.line):
                self._read_item(item)

    def _read_item(self, item: Any) -> None:
        module = self.module
        if isinstance(item, ast.InstanceList):
            module.instances += map(self._instance, item.instances)
        elif isinstance(item, ast.Assign):
            module.assignments.append(self._assignment(item))
        elif isinstance(item, ast.Decl):
            is_variable = any(isinstance(part, ast.Reg) for part in item.list)
            for part in item.list:
                if isinstance(part, ast.Assign):
                    (module.initial_values if is_variable else module.assignments).append(
                        self._assignment(part)
                    )
                else:
                    self._declare(part)
        elif isinstance(item, ast.Port | ast.Ioport):
            name = _name((item.first if isinstance(item, ast.Ioport) else item).name)
            module.ports.append(ModulePort(name, name, self.line))
            if isinstance(item, ast.Ioport):
                self._declare(item.first)
        elif isinstance(item, ast.Initial):
            add_initial_values(module, self._statements(item.statement, 0))
        elif isinstance(item, ast.Always):
            self._read_always(item)
        elif isinstance(item, ast.GenerateStatement):
            waiting = [item]
            while waiting:
                node = waiting.pop()
                if isinstance(node, ast.InstanceList):
                    module.instances.append(Instance(_name(node.module), "", self.line, None, ()))
                else:
                    waiting += node.children()
            raise Behavioural("a generate block")
        elif not isinstance(item, ast.Function | ast.Task):
            raise Behavioural(f"a {type(item).__name__}")

    def _declare(self, node: Any) -> None:
        name = _name(node.name)
        if isinstance(node, ast.Supply):
            supply = int(node.value.value)
            self.module.declarations.append(Declaration(name, self.line, _bounds(node.width), supply=supply))
        elif isinstance(node, ast.Parameter):
            is_local = isinstance(node, ast.Localparam)
            self.module.parameters.append(
                Parameter(
                    name, _expression(node.value), self.line, is_local, _bounds(node.width), node.signed
                )
            )
        elif isinstance(node, ast.Integer | ast.Real):
            raise Behavioural(f"a variable of type {type(node).__name__.lower()}")
        elif node.dimensions is not None:
            raise Behavioural(f"the memory or array {name}")
        elif not isinstance(node, ast.Genvar) and (node.width or node.signed or type(node) in _DIRECTIONS):
            self.module.declarations.append(
                Declaration(name, self.line, _bounds(node.width), _DIRECTIONS.get(type(node)), node.signed)
            )

    def _instance(self, node: Any) -> Instance:
        is_primitive = node.module in PRIMITIVES
        pins = tuple(_name(port.portname) for port in node.portlist if port.portname)
        if pins and is_primitive:
            raise Refusal(f"{node.name or node.module} must be connected by position only, or by name only")
        connections = tuple(
            None if port.argname is None else _expression(port.argname) for port in node.portlist
        )
        parameters = tuple(
            (_name(value.paramname), _expression(value.argname)) for value in node.parameterlist
        )
        module, name = _name(node.module), _name(node.name)
        return Instance(
            module, name, self.line, pins or None, connections, parameters, _bounds(node.array), is_primitive
        )

    def _assignment(self, node: Any) -> Assignment:
        return Assignment(_expression(node.left), _expression(node.right), self.line)

    def _read_always(self, node: Any) -> None:
        signals = node.sens_list.list
        edges = [
            (s.type == "posedge", _expression(s.sig)) for s in signals if s.type in ("posedge", "negedge")
        ]
        if 0 < len(edges) < len(signals):
            raise Behavioural("an always block on both edges and levels")
        self.is_blocking = False
        statements = self._statements(node.statement, 0)
        add_processes(self.module, edges, statements, self.is_blocking, self.line)

    def _statements(self, node: Any, depth: int) -> list[Statement]:
        depth = deeper(depth)
        if node is None or (
            isinstance(node, ast.SingleStatement) and isinstance(node.statement, ast.SystemCall)
        ):
            return []
        if isinstance(node, ast.Block):
            return [statement for item in node.statements for statement in self._statements(item, depth)]
        if isinstance(node, ast.Substitution):
            self.is_blocking |= isinstance(node, ast.BlockingSubstitution)
            return [self._assignment(node)]
        if isinstance(node, ast.IfStatement):
            then, otherwise = (
                self._statements(n, depth) for n in (node.true_statement, node.false_statement)
            )
            return choices(_expression(node.cond, depth), then, otherwise)
        raise Behavioural(f"a {type(node).__name__}")
