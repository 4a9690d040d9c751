"""And-inverter graphs in the AIGER format, ASCII (aag) and binary (aig), up to version 1.9."""

import re
from collections import Counter
from dataclasses import dataclass, field

from sser.errors import InputError
from sser.files import decode_text
from sser.netlist.builder import CircuitBuilder
from sser.netlist.circuit import Circuit, Op
from sser.netlist.logic import Literal, Logic

MAX_INPUTS = 1 << 20  # a binary file does not list them, so its size does not bound their number
_SYMBOL = re.compile(r"([ilobcjf])(\d{1,10}) (.*\S)\s*")

Row = tuple[list[int], int]  # AIGER literals (twice a variable, plus 1 if negated), and their line


@dataclass
class _Graph:
    inputs: list[Row] = field(default_factory=list)
    latches: list[Row] = field(default_factory=list)  # state, next state, and perhaps the initial value
    outputs: list[Row] = field(default_factory=list)
    bad_states: list[Row] = field(default_factory=list)
    ands: list[Row] = field(default_factory=list)
    symbols: dict[tuple[str, int], str] = field(default_factory=dict)


def parse_aiger(content: bytes, path: str, name: str) -> Circuit:
    if not content.startswith(b"aig "):
        content = decode_text(content, path).lstrip().encode() + b"\n"
    return _build(_Reader(content, path).graph(), CircuitBuilder(name, path))


class _Reader:
    def __init__(self, content: bytes, path: str):
        self.content, self.path = content, path
        self.position = self.line = 0
        self.largest_literal = 0

    def graph(self) -> _Graph:
        header = self._next_line().split()
        if header[:1] not in (["aag"], ["aig"]) or not 6 <= len(header) <= 10:
            raise self._error("not an AIGER header: expected aag or aig, then M I L O A")
        variables, inputs, latches, outputs, ands, *properties = self._integers(header[1:])
        bad_states, *others = properties or [0]
        if any(others):
            raise self._error("constraints, justice and fairness properties are not part of a circuit")
        if inputs > MAX_INPUTS:
            raise self._error(f"{inputs} inputs are more than the limit of {MAX_INPUTS}")
        if latches + outputs + bad_states + ands > len(self.content) // 2:
            raise self._error("the header promises more than the file holds; is the file cut off?")
        is_binary = header[0] == "aig"
        if is_binary and variables != inputs + latches + ands:
            raise self._error("in a binary file's header, M must be I + L + A")
        self.largest_literal = 2 * variables + 1

        graph = _Graph()
        if is_binary:
            graph.inputs = [([2 * variable], 1) for variable in range(1, inputs + 1)]
            rows = enumerate(self._rows(latches, 1, 2), inputs + 1)
            graph.latches = [([2 * variable, *literals], line) for variable, (literals, line) in rows]
        else:
            graph.inputs, graph.latches = self._rows(inputs, 1, 1), self._rows(latches, 2, 3)
        graph.outputs, graph.bad_states = self._rows(outputs, 1, 1), self._rows(bad_states, 1, 1)
        graph.ands = self._packed_ands(inputs + latches + 1, ands) if is_binary else self._rows(ands, 3, 3)
        while self.position < len(self.content) and (text := self._next_line(may_end=True)).strip() != "c":
            if symbol := _SYMBOL.fullmatch(text):
                graph.symbols[symbol[1], int(symbol[2])] = symbol[3]
            elif text.startswith("c"):  # ABC puts its own binary records straight after the c
                break
            elif text.strip():
                raise self._error(f"cannot read '{text[:40]}': expected a symbol such as 'i0 name', or c")
        return graph

    def _error(self, cause: str) -> InputError:
        return InputError(cause, self.path, max(self.line, 1))

    def _next_line(self, may_end: bool = False) -> str:
        self.line += 1
        end = self.content.find(b"\n", self.position)
        if end < 0:
            if not may_end:
                raise self._error("the file ends too soon; is it cut off?")
            end = len(self.content)
        text, self.position = self.content[self.position : end], end + 1
        return text.decode(errors="replace")

    def _integers(self, words: list[str]) -> list[int]:
        if not all(word.isascii() and word.isdecimal() and len(word) <= 10 for word in words):
            raise self._error(f"expected whole numbers, not '{' '.join(words)[:40]}'")
        return [int(word) for word in words]

    def _rows(self, count: int, least: int, most: int) -> list[Row]:
        rows = []
        for _ in range(count):
            literals = self._integers(self._next_line().split())
            if not least <= len(literals) <= most:
                raise self._error(f"expected {least} literal{'s' * (least > 1)}; is the file cut off?")
            if max(literals) > self.largest_literal:
                raise self._error(f"the literal {max(literals)} is beyond the header's largest variable")
            rows.append((literals, self.line))
        return rows

    def _packed_ands(self, first_variable: int, count: int) -> list[Row]:
        self.line += 1
        rows = []
        for output in range(2 * first_variable, 2 * (first_variable + count), 2):
            left = output - self._packed_number()
            right = left - self._packed_number()
            if right < 0 or left == output:
                raise self._error(f"the AND gate of literal {output} is damaged")
            rows.append(([output, left, right], self.line))
        return rows

    def _packed_number(self) -> int:
        """Seven bits to a byte, the lowest first; a set top bit means that more follow."""
        number = 0
        for offset, byte in enumerate(self.content[self.position : self.position + 5]):
            number |= (byte & 0x7F) << 7 * offset
            if byte < 0x80:
                self.position += offset + 1
                return number
        raise self._error("the AND gates are damaged or end too soon; is the file cut off?")


def _build(graph: _Graph, builder: CircuitBuilder) -> Circuit:
    logic = Logic(builder)
    nets: dict[int, int] = {}

    def define(literal: int, name: str) -> int:
        if literal < 2 or literal % 2 or literal // 2 in nets:
            raise builder.error(f"the literal {literal} is negated, constant or defined twice")
        nets[literal // 2] = builder.new_net(name)
        return nets[literal // 2]

    def use(literal: int) -> Literal:
        if literal < 2:
            return builder.constant(bool(literal))
        if literal // 2 not in nets:
            raise builder.error(f"the literal {literal} is undriven: no input, latch or AND gate defines it")
        return ~nets[literal // 2] if (literal % 2 == 1) != (literal // 2 in inverted) else nets[literal // 2]

    # An AND that only a negated output reads is made inverting, as any tool would make it.
    endpoints = [("o", row) for row in enumerate(graph.outputs)] + [
        ("b", row) for row in enumerate(graph.bad_states)
    ]
    reads = Counter(literal for literals, _ in graph.ands for literal in literals[1:])
    reads.update(literals[1] for literals, _ in graph.latches)
    reads.update(literals[0] for _, (_, (literals, _)) in endpoints)
    inverted = {
        output // 2 for (output, _, _), _ in graph.ands if not reads[output] and reads[output + 1]
    } & {literals[0] // 2 for _, (_, (literals, _)) in endpoints}

    for index, (literals, builder.line) in enumerate(graph.inputs):
        builder.add_input(define(literals[0], graph.symbols.get(("i", index), f"i{index}")))
    for index, (literals, builder.line) in enumerate(graph.latches):
        define(literals[0], graph.symbols.get(("l", index), f"l{index}"))
    for literals, builder.line in graph.ands:
        define(literals[0], f"n{literals[0] // 2}")
    for (output, left, right), builder.line in graph.ands:
        logic.gate(Op.AND, nets[output // 2], (use(right), use(left)), output // 2 in inverted)
    for (literal, following, *initial), builder.line in graph.latches:
        state = nets[literal // 2]
        if initial not in ([], [0], [1], [literal]):
            raise builder.error("a latch's initial value must be 0, 1 or its own literal")
        data = logic.net(use(following), state)
        builder.add_register(builder.name_of(state), state, data, initial_value=int(initial == [1]))
    for kind, (index, (literals, builder.line)) in endpoints:
        net = builder.new_net(graph.symbols.get((kind, index), f"{kind}{index}"))
        logic.copy(net, use(literals[0]))
        builder.add_output(net)
    if graph.bad_states:
        builder.note("bad-state properties are taken as outputs")
    return builder.build()
