"""What a library offers for hardening: stronger gates, harder flip-flops, and the cells of a voter."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import permutations
from typing import TYPE_CHECKING, NamedTuple

from sser.engine.design import Design
from sser.engine.faults import find_upset_rates
from sser.engine.settings import Settings
from sser.library.known_cells import known_cells
from sser.library.model import Cell, Library
from sser.netlist.cells import CellLogic
from sser.netlist.circuit import Circuit, Register
from sser.netlist.truth import widen

if TYPE_CHECKING:
    from sser.formats.liberty import Liberty

# The critical charge goes with the drive, so four times the drive leaves nothing to gain.
_GREATEST_GROWTH = 4.0
# Flip-flops of one design differ a little in their rates, and by less than an estimate can tell.
_HARDER_FLIP_FLOP = 0.5

_NAND2, _NAND3, _OAI21, _MAJORITY = 0b0111, 0b01111111, 0b00011111, 0b11101000
# Each gate is a table and its terminals: first the three copies, then the output of each gate in turn.
_VOTERS = (
    ((_MAJORITY, (0, 1, 2)),),
    ((_NAND2, (0, 1)), (_OAI21, (0, 1, 2)), (_NAND2, (3, 4))),
    ((_NAND2, (0, 1)), (_NAND2, (0, 2)), (_NAND2, (1, 2)), (_NAND3, (3, 4, 5))),
)


class VoterCell(NamedTuple):
    logic: CellLogic
    terminals: tuple[int, ...]  # one for each input of the cell's function


class Catalogue:
    def __init__(self, design: Design, settings: Settings):
        self.library, self._vendor = design.library, design.vendor
        self.logic = design.vendor.logic if design.vendor else known_cells(design.library)
        self._families = _families(self.logic, [*self.library.cells, *self.library.flip_flops], self._vendor)
        usable = [name for name in self.library.cells if _may_use(name, self._vendor)]
        self.voter = _smallest_voter(self.logic, usable, lambda name: self.library.cells[name].area_um2)
        self._flip_flop_fit = _flip_flop_fits(design, settings)

    @property
    def voter_area_um2(self) -> float:
        return sum(self.library.cells[part.logic.name].area_um2 for part in self.voter)

    def stronger_gates(self, name: str) -> list[Cell]:
        """With the same pins, function and stages, the smallest first."""
        cells, cell = self.library.cells, self.library.cells[name]
        found = [
            cells[other]
            for other in self._families.get(name, ())
            if _may_use(other, self._vendor)
            and self._layout(cells[other]) == self._layout(cell)
            and cells[other].area_um2 >= cell.area_um2
            and self._drive_ma(cells[other]) > self._drive_ma(cell)
        ]
        return sorted(found, key=lambda cell: (cell.area_um2, self._drive_ma(cell)))

    def harder_flip_flops(self, name: str) -> dict[str, float]:
        """Each with its rate of upsets, relative to this one's."""
        fits = self._flip_flop_fit
        return {
            other: fits[other] / fits[name]
            for other in self._families.get(name, ())
            if _may_use(other, self._vendor) and fits.get(other, 0) < _HARDER_FLIP_FLOP * fits.get(name, 0)
        }

    def plain_flip_flop(self) -> CellLogic | None:
        """The cell that a register with no cell of its own is taken to be, if its pins are known."""
        models = self.library.flip_flops.values()
        smallest = min(models, key=lambda model: (model.area_um2, model.name), default=None)
        return None if smallest is None or self._vendor else self.logic.get(smallest.name)

    def _layout(self, cell: Cell) -> list[object]:
        """Inner nodes go by their stage's number."""
        inner = {s.output: k for k, s in enumerate(cell.stages) if s.output not in cell.logic.outputs}
        return [
            (self.library.stages[s.model].circuit.table, [inner.get(n, n) for n in (*s.inputs, s.output)])
            for s in cell.stages
        ]

    def _drive_ma(self, cell: Cell) -> float:
        outputs = [stage for stage in cell.stages if stage.output in cell.logic.outputs]
        return sum(s.size * float(abs(self.library.stages[s.model].current_ma).mean()) for s in outputs)


def cells_to_estimate(vendor: "Liberty", circuit: Circuit, used: Iterable[str], base: Library) -> list[str]:
    """The Liberty cells that hardening may bring in. Only SPICE can tell that a flip-flop is harder."""
    usable = [name for name, logic in vendor.logic.items() if not logic.unsupported]
    families, starts = (
        _families(vendor.logic, usable, vendor),
        [name for name in used if name in vendor.logic],
    )

    def area_um2(name: str) -> float:
        return vendor.cells[name].area_um2

    if circuit.registers:
        small = [name for name in usable if len(vendor.logic[name].pins) <= 4 and _may_use(name, vendor)]
        starts += [part.logic.name for part in _smallest_voter(vendor.logic, small, area_um2)]
    wanted = {
        other
        for name in starts
        for other in families.get(name, ())
        if _may_use(other, vendor)
        and area_um2(name) <= area_um2(other) <= _GREATEST_GROWTH * area_um2(name)
        and (vendor.logic[other].storage is None or other in base.flip_flops)
    }
    return sorted(wanted)


def _may_use(name: str, vendor: "Liberty | None") -> bool:
    return vendor is None or (name in vendor.logic and not vendor.cells[name].dont_use)


def _families(
    logic: Mapping[str, CellLogic], names: Iterable[str], vendor: "Liberty | None"
) -> dict[str, list[str]]:
    """Cells that can stand in each other's place.

    A vendor's delay, clock and power-gating cells compute what its buffers do, so there a gate's name must
    also be the same, but for its numbers.
    """
    groups: dict[object, list[str]] = defaultdict(list)
    for name in sorted(set(names) & logic.keys()):
        cell = logic[name]
        stem = re.sub(r"p?\d+", "", name) if vendor and cell.storage is None else ""
        functions = (frozenset(cell.outputs.items()), frozenset(cell.three_state.items()), cell.storage)
        groups[stem, frozenset(cell.pins), functions].append(name)
    return {name: group for group in groups.values() for name in group}


def _smallest_voter(
    logic: Mapping[str, CellLogic], names: list[str], area_um2: Callable[[str], float]
) -> tuple[VoterCell, ...]:
    """Empty if the library lacks the cells."""

    def cells_for(table: int, terminals: tuple[int, ...]) -> Iterator[VoterCell]:
        for cell in map(logic.__getitem__, names):
            if len(cell.outputs) == 1 and not (cell.storage or cell.three_state):
                (function,) = cell.outputs.values()
                if len(function.inputs) == len(terminals) == len(cell.pins) - 1:
                    for order in permutations(range(len(terminals))):
                        if widen(function.table, list(order), len(order)) == table:
                            yield VoterCell(cell, tuple(terminals[k] for k in order))

    def area_of(part: VoterCell) -> float:
        return area_um2(part.logic.name)

    voters = []
    for gates in _VOTERS:
        choices = [list(cells_for(*gate)) for gate in gates]
        if all(choices):
            voters.append(tuple(min(parts, key=area_of) for parts in choices))
    return min(voters, key=lambda parts: sum(map(area_of, parts)), default=())


def _flip_flop_fits(design: Design, settings: Settings) -> dict[str, float]:
    names = list(design.library.flip_flops)
    if not design.circuit.registers or not names:
        return {}
    one_of_each = replace(design.circuit, registers=tuple(Register(name, 0, 0, cell=name) for name in names))
    rates = find_upset_rates(replace(design, circuit=one_of_each), settings)
    assert rates is not None
    return dict(zip(names, rates.fit.mean(axis=(1, 2)).tolist(), strict=True))
