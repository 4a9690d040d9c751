"""The gates that stand for an instance of a library cell, worked out once for each cell."""

from dataclasses import dataclass

from sser.netlist.cells import CellLogic, Function
from sser.netlist.circuit import GateType, Op
from sser.netlist.truth import all_ones, recognise, widen


@dataclass(frozen=True)
class Term:
    """One gate of a cell."""

    kind: GateType
    reads: tuple[str, ...]  # pins, or the cell's state
    is_three_state: bool = False

    @property
    def copies(self) -> str:
        """What the gate would merely repeat, or ""."""
        return self.reads[0] if self.kind.op == Op.BUF and not self.is_three_state else ""


@dataclass(frozen=True)
class CellPlan:
    outputs: dict[str, Term]
    controls: dict[str, Term]  # of the register: "next", "clock", "clear" and "preset"
    clock_inverted: bool = False


def plan_cell(cell: CellLogic) -> CellPlan:
    outputs = {pin: _output_term(cell, pin) for pin in cell.outputs}
    storage = cell.storage
    if storage is None:
        return CellPlan(outputs, {})
    clock = storage.clock
    clock_inverted = recognise(clock.table, len(clock.inputs)) == Op.NOT
    if clock_inverted:
        clock = Function(clock.inputs, 0b10)
    functions = {"next": storage.data, "clock": clock, "clear": storage.clear, "preset": storage.preset}
    controls = {role: _virtual_term(cell, function) for role, function in functions.items() if function}
    return CellPlan(outputs, controls, clock_inverted)


def _output_term(cell: CellLogic, pin: str) -> Term:
    function = cell.outputs[pin]
    floats = cell.three_state.get(pin)
    if floats is not None:
        inputs = tuple(dict.fromkeys(function.inputs + floats.inputs))
        function = Function(inputs, _over(function, inputs) & ~_over(floats, inputs))
    if cell.storage is not None:
        term = _virtual_term(cell, function)
        return Term(term.kind, term.reads, floats is not None)
    arity = len(function.inputs)
    kind = GateType(recognise(function.table, arity), arity, function.table, cell.name, function.inputs, pin)
    return Term(kind, function.inputs, floats is not None)


def _virtual_term(cell: CellLogic, function: Function) -> Term:
    """The function with the inverted state replaced by the state, for which there is a net."""
    assert cell.storage is not None
    state, inverted = cell.storage.state, cell.storage.inverted_state
    reads = tuple(dict.fromkeys(state if name == inverted else name for name in function.inputs))
    positions = [reads.index(state if name == inverted else name) for name in function.inputs]
    flip = sum(1 << j for j, name in enumerate(function.inputs) if name == inverted)
    flipped = sum((function.table >> (row ^ flip) & 1) << row for row in range(1 << len(function.inputs)))
    table = widen(flipped, positions, len(reads))
    return Term(GateType(recognise(table, len(reads)), len(reads), table, is_virtual=True), reads)


def _over(function: Function, inputs: tuple[str, ...]) -> int:
    positions = [inputs.index(name) for name in function.inputs]
    return widen(function.table, positions, len(inputs)) & all_ones(len(inputs))
