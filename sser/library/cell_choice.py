"""Which library cells stand for a primitive gate. Cells are found by their function, never by name."""

from dataclasses import dataclass

from sser.errors import InputError
from sser.library.model import Cell, Library
from sser.netlist.circuit import Op
from sser.netlist.truth import primitive_table

_WIDEST_CELL = 6
_UNINVERTED = {Op.NAND: Op.AND, Op.NOR: Op.OR, Op.XNOR: Op.XOR, Op.NOT: Op.BUF}
_OPPOSITE = _UNINVERTED | {plain: inverted for inverted, plain in _UNINVERTED.items()}
_DUAL = {Op.AND: Op.NOR, Op.OR: Op.NAND, Op.NAND: Op.OR, Op.NOR: Op.AND}  # the same, on inverted inputs


@dataclass(frozen=True)
class PlannedCell:
    """Terminals are numbered: first the gate's inputs, then the output of each planned cell in turn."""

    cell: Cell
    terminals: tuple[int, ...]  # one for each input of the cell's function


class CellChooser:
    def __init__(self, library: Library):
        self._name = library.name
        self._smallest: dict[tuple[int, int], Cell] = {}
        for cell in sorted(library.cells.values(), key=lambda cell: (cell.area_um2, cell.logic.name)):
            logic = cell.logic
            if len(logic.outputs) == 1 and cell.stages and not (logic.storage or logic.three_state):
                (function,) = logic.outputs.values()
                self._smallest.setdefault((len(function.inputs), function.table), cell)

    def find(self, op: Op, arity: int) -> Cell | None:
        return self._smallest.get((arity, primitive_table(op, arity))) if arity <= _WIDEST_CELL else None

    def plan(self, op: Op, arity: int) -> list[PlannedCell]:
        """The smallest cell with that function, or a balanced tree of cells. The last one is the output."""
        cells: list[PlannedCell] = []
        self._build(op, list(range(arity)), arity, cells)
        return cells

    def _build(self, op: Op, terminals: list[int], first: int, cells: list[PlannedCell]) -> int:
        def build(op: Op, *terminals: int) -> int:
            return self._build(op, list(terminals), first, cells)

        count, plain = len(terminals), _UNINVERTED.get(op, op)
        if cell := self.find(op, count):
            cells.append(PlannedCell(cell, tuple(terminals)))
            return first + len(cells) - 1
        if op == Op.NOT or not (self.find(Op.NAND, 2) or self.find(Op.NOR, 2)):
            raise InputError(
                f"the library {self._name} has no {count}-input {op.name}; to build one it needs "
                "an inverter, and a two-input NAND or NOR"
            )
        if self.find(_OPPOSITE[op], count):
            return build(Op.NOT, build(_OPPOSITE[op], *terminals))
        if count > 2:
            widths = range(2, min(count, _WIDEST_CELL + 1))
            widest = max(
                (k for k in widths if self.find(plain, k) or self.find(_OPPOSITE[plain], k)), default=2
            )
            groups = -(-count // widest)
            parts = [terminals[k * count // groups : (k + 1) * count // groups] for k in range(groups)]
            return build(op, *(part[0] if len(part) == 1 else build(plain, *part) for part in parts))
        if op in _DUAL:
            return build(_DUAL[op], *(build(Op.NOT, terminal) for terminal in terminals))
        both = build(Op.NAND, *terminals)
        parity = build(Op.NAND, *(build(Op.NAND, terminal, both) for terminal in terminals))
        return parity if op == Op.XOR else build(Op.NOT, parity)
