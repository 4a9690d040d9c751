"""The stages that one type of gate becomes."""

from dataclasses import dataclass, replace

from sser.errors import InputError
from sser.library.cell_choice import CellChooser
from sser.library.model import Cell, Library
from sser.library.stage_circuit import MAX_STAGE_INPUTS
from sser.netlist.circuit import GateType, Op
from sser.netlist.truth import all_ones, input_table, primitive_table, truth_table

IDEAL = -1  # the model of a stage with no transistors: it has no delay and is not struck
_SELECT = 0b11001010  # input 1 if input 2, else input 0


@dataclass(frozen=True)
class TemplateStage:
    """Terminals are numbered: first the gate's inputs, then the output of each stage in turn."""

    table: int
    terminals: tuple[int, ...]
    model: int = IDEAL
    size: float = 1.0
    wires: tuple[bool, ...] = ()  # for each input: it is the first to use a pin of its cell
    cell: str = ""
    node: str = ""  # the output's name inside the cell


@dataclass(frozen=True)
class Template:
    stages: tuple[TemplateStage, ...]  # the last one is the gate's output
    cells: tuple[Cell, ...] = ()


def make_template(kind: GateType, library: Library, chooser: CellChooser) -> Template:
    stages: list[TemplateStage] = []
    if kind.is_virtual or kind.arity == 0:
        _add_ideal(kind.op, kind.table, list(range(kind.arity)), kind.arity, stages)
        return Template(tuple(stages), (library.cells[kind.cell],) if kind.cell in library.cells else ())
    if kind.cell:
        if kind.cell not in library.cells:
            raise InputError(f"the library {library.name} has no tables for the cell {kind.cell}")
        cells = [library.cells[kind.cell]]
        pins = {pin: terminal for terminal, pin in enumerate(kind.input_pins)}
        _add_cell(cells[0], pins, kind.output_pin, kind.arity, library, stages)
        if _function_of(stages, kind.arity) != truth_table(kind):
            raise InputError(
                f"the transistors of {kind.cell} in the library {library.name} compute another function"
            )
        return Template(tuple(stages), tuple(cells))
    planned = chooser.plan(kind.op, kind.arity)
    outputs = list(range(kind.arity))
    for part in planned:
        ((output, function),) = part.cell.logic.outputs.items()
        pins = {pin: outputs[terminal] for pin, terminal in zip(function.inputs, part.terminals, strict=True)}
        _add_cell(part.cell, pins, output, kind.arity, library, stages)
        outputs.append(kind.arity + len(stages) - 1)
    return Template(tuple(stages), tuple(part.cell for part in planned))


def _add_cell(
    cell: Cell, pins: dict[str, int], output: str, first: int, library: Library, stages: list[TemplateStage]
) -> None:
    """Adds the stages on which `output` depends."""
    needed = {output}
    for stage in reversed(cell.stages):
        if stage.output in needed:
            needed.update(stage.inputs)
    terminals, unwired = dict(pins), set(pins)
    for stage in cell.stages:
        if stage.output not in needed:
            continue
        if missing := [node for node in stage.inputs if node not in terminals]:
            raise InputError(
                f"in the library {library.name}, {cell.logic.name} reads an unknown pin {missing[0]}"
            )
        table = library.stages[stage.model].circuit.table
        inputs = tuple(terminals[node] for node in stage.inputs)
        wires = tuple(node in unwired for node in stage.inputs)
        stages.append(
            TemplateStage(table, inputs, stage.model, stage.size, wires, cell.logic.name, stage.output)
        )
        unwired -= set(stage.inputs)
        terminals[stage.output] = first + len(stages) - 1
    if output not in terminals:
        raise InputError(f"in the library {library.name}, {cell.logic.name} has no output {output}")


def _add_ideal(op: Op, table: int, terminals: list[int], first: int, stages: list[TemplateStage]) -> int:
    count = len(terminals)
    if count <= MAX_STAGE_INPUTS:
        stage = TemplateStage(table if op == Op.TABLE else primitive_table(op, count), tuple(terminals))
    elif op == Op.TABLE:
        halves = (table & all_ones(count - 1), table >> (1 << count - 1))
        cofactors = [_add_ideal(op, half, terminals[:-1], first, stages) for half in halves]
        stage = TemplateStage(_SELECT, (*cofactors, terminals[-1]))
    else:
        plain = {Op.NAND: Op.AND, Op.NOR: Op.OR, Op.XNOR: Op.XOR}.get(op, op)
        parts = [
            _add_ideal(plain, 0, part, first, stages)
            for part in (terminals[: count // 2], terminals[count // 2 :])
        ]
        stage = TemplateStage(primitive_table(op, 2), tuple(parts))
    stages.append(replace(stage, wires=(False,) * len(stage.terminals)))
    return first + len(stages) - 1


def _function_of(stages: list[TemplateStage], arity: int) -> int:
    ones = all_ones(arity)
    tables = [input_table(position, arity) for position in range(arity)]
    for stage in stages:
        output = 0
        for state in range(1 << len(stage.terminals)):
            rows = ones * (stage.table >> state & 1)
            for pin, terminal in enumerate(stage.terminals):
                rows &= tables[terminal] ^ (0 if state >> pin & 1 else ones)
            output |= rows
        tables.append(output)
    return tables[-1]
