"""Modules, ports, instances and assignments, free of any parser's types.

A `line` counts through all the files of a design; `SourceMap` turns it into a file and a line there.
"""

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from sser.netlist.circuit import Direction

MAX_BUS_BITS = 1 << 16  # the least that IEEE 1364 asks of a tool
MAX_NESTING = 100  # of expressions and of statements

ASSOCIATIVE = ("&", "|", "^", "&&", "||")


class Constant(NamedTuple):
    value: int
    width: int | None = None  # None if unsized
    is_signed: bool = False
    # Masks. Like the value, one that is negative goes on for as many bits as are needed.
    unknown: int = 0
    floating: int = 0


class Select(NamedTuple):
    name: str
    left: "Expression"
    mode: str = ""  # "" for one bit, or ":", "+:" or "-:"
    right: "Expression | None" = None


class Concatenation(NamedTuple):
    parts: "tuple[Expression, ...]"
    times: "Expression | None" = None


class Operation(NamedTuple):
    """A Verilog operator, or "?". An associative one may have any number of operands."""

    operator: str
    operands: "tuple[Expression, ...]"


class Opaque(NamedTuple):
    """A string, a call or the like: harmless as a parameter that nothing reads."""

    what: str


Expression: TypeAlias = str | Constant | Select | Concatenation | Operation | Opaque  # a str is a name
Range: TypeAlias = tuple[Expression, Expression]


class Declaration(NamedTuple):
    name: str
    line: int
    bounds: Range | None = None
    direction: Direction | None = None
    is_signed: bool = False
    supply: int | None = None


class Parameter(NamedTuple):
    name: str
    value: Expression
    line: int
    is_local: bool = False
    bounds: Range | None = None
    is_signed: bool = False


class ModulePort(NamedTuple):
    name: str  # "" if it can only be connected by position
    inside: Expression | None
    line: int
    direction: Direction | None = None  # None: as the nets inside are declared


class Assignment(NamedTuple):
    target: Expression
    value: Expression
    line: int


class Instance(NamedTuple):
    module: str
    name: str
    line: int
    pins: tuple[str, ...] | None  # None if connected by position
    connections: tuple[Expression | None, ...]
    parameters: tuple[tuple[str, Expression], ...] = ()  # the name is "" if given by position
    bounds: Range | None = None  # of an array of instances
    is_primitive: bool = False


class Choice(NamedTuple):
    condition: Expression
    then: "Statement"
    otherwise: "Statement | None"


Statement: TypeAlias = Assignment | Choice


class Process(NamedTuple):
    """An `always` block that assigns one target."""

    edges: tuple[tuple[bool, Expression | None], ...]  # (rising, signal); None is the implicit clock
    body: Statement
    line: int


class Behavioural(Exception):
    """A construct that describes behaviour and not gates."""


@dataclass
class Module:
    name: str
    line: int
    ports: list[ModulePort] = field(default_factory=list)
    parameters: list[Parameter] = field(default_factory=list)
    declarations: list[Declaration] = field(default_factory=list)  # a plain one-bit wire needs none
    instances: list[Instance] = field(default_factory=list)
    assignments: list[Assignment] = field(default_factory=list)
    processes: list[Process] = field(default_factory=list)
    initial_values: list[Assignment] = field(default_factory=list)
    overrides: list[tuple[str, str, Expression]] = field(default_factory=list)  # instance, parameter, value
    behaviour: tuple[str, int] | None = None  # the first thing that makes it RTL; an error only if it is used

    @property
    def is_stub(self) -> bool:
        return not (self.instances or self.assignments or self.processes or self.behaviour)


class SourceMap:
    def __init__(self) -> None:
        self._starts: list[int] = []
        self._origins: list[tuple[str, int]] = []

    def mark(self, line: int, path: str, line_in_file: int) -> None:
        """From `line` on, the text is that of `path` from `line_in_file` on."""
        self._starts.append(line)
        self._origins.append((path, line_in_file - line))

    def place(self, line: int) -> tuple[str, int]:
        path, offset = self._origins[max(bisect_right(self._starts, line) - 1, 0)]
        return path, line + offset
