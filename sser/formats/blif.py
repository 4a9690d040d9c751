"""The Berkeley Logic Interchange Format, with the extensions that Yosys writes."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from sser.errors import InputError
from sser.formats.structural.description import (
    Assignment,
    Choice,
    Constant,
    Expression,
    Instance,
    Module,
    ModulePort,
    Operation,
    Process,
    SourceMap,
)
from sser.formats.structural.elaborate import elaborate
from sser.netlist.cells import CellLogic
from sser.netlist.circuit import Circuit, Direction, Op
from sser.netlist.truth import all_ones, input_table, recognise

_WIDEST_RECOGNISED = 8
_PRIMITIVES = {
    Op.AND: ("&", False),
    Op.NAND: ("&", True),
    Op.OR: ("|", False),
    Op.NOR: ("|", True),
    Op.XOR: ("^", False),
    Op.XNOR: ("^", True),
}
_ANNOTATIONS = frozenset(
    [
        ".attr",
        ".param",
        ".blackbox",
        ".area",
        ".delay",
        ".wire_load_slope",
        ".wire",
        ".input_arrival",
        ".default_input_arrival",
        ".output_required",
        ".default_output_required",
        ".input_drive",
        ".default_input_drive",
        ".output_load",
        ".default_output_load",
        ".max_input_load",
        ".default_max_input_load",
        ".cycle",
        ".clock_event",
        ".search",
    ]
)


class _Command(NamedTuple):
    words: list[str]
    rows: list[list[str]]  # the lines that follow it
    line: int


class _Refusal(Exception):
    pass


def parse_blif(
    texts: Mapping[str, str],
    name: str,
    cells: Mapping[str, CellLogic],
    top: str | None,
    black_boxes: Collection[str],
) -> Circuit:
    sources, first_line = SourceMap(), 1
    modules: list[Module] = []
    for path, text in texts.items():
        sources.mark(first_line, path, 1)
        modules += _models(text, path, name, first_line)
        first_line += text.count("\n") + 1
    instantiated = {instance.module for module in modules for instance in module.instances}
    if top is None and modules and modules[0].name not in instantiated:
        top = modules[0].name  # as the format prescribes
    return elaborate(modules, sources, cells, top, black_boxes)


def _commands(text: str, path: str) -> Iterator[_Command]:
    command, words, start = None, [], 0
    for number, line in enumerate([*text.split("\n"), ""], 1):
        line = line.partition("#")[0].rstrip()
        start = start or number
        words += line.removesuffix("\\").split()
        if line.endswith("\\"):
            continue
        if words and words[0].startswith("."):
            if command is not None:
                yield command
            command = _Command([words[0].lower(), *words[1:]], [], start)
        elif words:
            if command is None or command.words[0] != ".names":
                raise InputError(
                    f"cannot read '{words[0][:40]}': expected a command such as .names", path, start
                )
            command.rows.append(words)
        words, start = [], 0
    if command is not None:
        yield command


def _models(text: str, path: str, default_name: str, first_line: int) -> list[Module]:
    modules: list[Module] = []
    is_open = is_dont_care = False
    for command in _commands(text, path):
        keyword, line = command.words[0], command.line + first_line - 1
        if keyword == ".model" or not (is_open or keyword in _ANNOTATIONS):
            named = keyword == ".model" and len(command.words) > 1
            modules.append(Module(command.words[1].removesuffix(".blif") if named else default_name, line))
            is_open, is_dont_care = True, False
        if keyword == ".end":
            is_open = False
        elif (
            keyword == ".exdc"
        ):  # a second network, of don't-care conditions, which is no part of the circuit
            is_dont_care = True
        elif not is_dont_care and keyword != ".model" and keyword not in _ANNOTATIONS:
            try:
                _add(modules[-1], command, line)
            except _Refusal as refusal:
                raise InputError(str(refusal), path, command.line) from None
    if is_open:
        raise InputError("the model has no .end; is the file cut off?", path, text.rstrip().count("\n") + 1)
    for module in modules:  # a clock may be listed as an input too
        module.ports = list({(port.name, port.direction): port for port in module.ports}.values())
    return modules


def _add(module: Module, command: _Command, line: int) -> None:
    keyword, *words = command.words
    if keyword in (".inputs", ".clock", ".outputs"):
        direction: Direction = "output" if keyword == ".outputs" else "input"
        module.ports += [ModulePort(word, word, line, direction) for word in words]
    elif keyword == ".names" and words:
        module.assignments.append(Assignment(words[-1], _cover(words[:-1], command.rows), line))
    elif keyword in (".conn", ".barbuf") and len(words) == 2:
        module.assignments.append(Assignment(words[1], words[0], line))
    elif keyword == ".latch":
        _add_latch(module, words, line)
    elif keyword in (".subckt", ".gate") and words and all("=" in word for word in words[1:]):
        pairs = [word.split("=", 1) for word in words[1:]]
        pins, nets = tuple(pin for pin, _ in pairs), tuple(net or None for _, net in pairs)
        module.instances.append(Instance(words[0], f"{words[0]}_{len(module.instances)}", line, pins, nets))
    elif keyword == ".cname" and len(words) == 1:
        if module.instances and module.instances[-1].line >= max(
            (items[-1].line for items in (module.assignments, module.processes) if items), default=0
        ):
            module.instances[-1] = module.instances[-1]._replace(name=words[0])
    else:
        raise _Refusal(f"the command {keyword[:40]} is incomplete, or is not one that sser reads")


def _add_latch(module: Module, words: list[str], line: int) -> None:
    initial = words[-1] if len(words) in (3, 5) else "0"
    kind, control = words[2:4] if len(words) > 3 else ("re", "NIL")
    if (
        not 2 <= len(words) <= 5
        or initial not in ("0", "1", "2", "3")
        or kind not in ("re", "fe", "ah", "al")
    ):
        raise _Refusal("expected .latch input output [re|fe|ah|al control] [0|1|2|3]")
    load = Assignment(words[1], words[0], line)
    if kind in ("re", "fe"):
        process = Process(((kind == "re", None if control == "NIL" else control),), load, line)
    else:
        process = Process((), Choice(_literal(control, kind == "al"), load, None), line)
    module.processes.append(process)
    if initial == "1":
        module.initial_values.append(Assignment(words[1], Constant(1, 1), line))


def _literal(value: Expression, is_negated: bool) -> Expression:
    return Operation("~", (value,)) if is_negated else value


def _joined(symbol: str, operands: list[Expression]) -> Expression:
    if len(operands) > 1:
        return Operation(symbol, tuple(operands))
    return operands[0] if operands else Constant(int(symbol == "&"), 1)


def _cover(inputs: list[str], rows: list[list[str]]) -> Expression:
    arity = len(inputs)
    cubes = ["".join(row[:-1]) for row in rows]
    values = {row[-1] for row in rows}
    for cube, row in zip(cubes, rows, strict=True):
        if len(cube) != arity or cube.strip("01-") or row[-1] not in ("0", "1"):
            raise _Refusal(f"the row '{' '.join(row)[:60]}' is not {arity} of 0, 1 and -, and then 0 or 1")
    if len(values) > 1:
        raise _Refusal("the rows of one .names must all give 1, or all give 0")
    is_off_set = values == {"0"}
    if len(cubes) > 1 and arity <= _WIDEST_RECOGNISED:
        table = _table(cubes, arity) ^ (all_ones(arity) if is_off_set else 0)
        if primitive := _PRIMITIVES.get(recognise(table, arity)):
            return _literal(Operation(primitive[0], tuple(inputs)), primitive[1])
    products = [
        _joined(
            "&", [_literal(name, bit == "0") for name, bit in zip(inputs, cube, strict=True) if bit != "-"]
        )
        for cube in cubes
    ]
    return _literal(_joined("|", products), is_off_set)


def _table(cubes: list[str], arity: int) -> int:
    table = 0
    for cube in cubes:
        rows = all_ones(arity)
        for position, bit in enumerate(cube):
            if bit != "-":
                rows &= input_table(position, arity) if bit == "1" else ~input_table(position, arity)
        table |= rows
    return table
