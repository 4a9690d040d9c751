"""How a Liberty library's process compares with that of the base library, judged by their inverters.

Pairs are indexed by the value at which the transistors hold an output: 0 for n-type, 1 for p-type.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from sser.errors import InputError
from sser.formats.liberty import Arc, CellData, Corner, Liberty, Table
from sser.library.estimate.topology import MAX_STACK
from sser.library.model import Library, StageModel
from sser.netlist.circuit import Op
from sser.netlist.truth import primitive_table

TYPICAL_FAN_OUT = 4
# Liberty cannot tell a narrow transistor from a slow one. Inverters are built between 1 and 2.
_P_TO_N_WIDTH = 1.5


@dataclass(frozen=True, eq=False)
class Stack:
    """A stage of the base library, in the state in which one stack of transistors holds its output."""

    model: StageModel
    state: int
    supply_v: float

    @cached_property
    def current_ma(self) -> float:
        return float(self.model.current_ma[self.state])

    @cached_property
    def width_um(self) -> float:
        """Of one transistor that would conduct like the stack, if each of them were a resistor."""
        bulk = "vdd" if self.model.circuit.value(self.state) else "vss"
        return 1 / sum(1 / (t.width_um * t.fingers) for t in self.model.circuit.transistors if t.bulk == bulk)

    @cached_property
    def drain_width_um(self) -> float:
        transistors = self.model.circuit.transistors
        return sum(t.width_um * t.fingers for t in transistors if "y" in (t.drain, t.source))

    @cached_property
    def _knee(self) -> float:
        """With I = Isat·tanh(knee·V/supply), this gives the stack's resistance and its half-swing current."""
        share = min(self.current_ma * float(self.model.hold_kohm[self.state]) / (self.supply_v / 2), 0.99)
        return 2 * brentq(lambda x: math.tanh(x) / x - share, 1e-3, 1e3)

    def swing_at_half_current(self, near: float, far: float) -> float:
        """The swing that the half-swing current would make while the stack pulls from `far` to `near`."""
        knee = self._knee
        return (
            math.tanh(knee / 2) * math.log(math.sinh(knee * far) / math.sinh(knee * max(near, 0.01))) / knee
        )


class Technology:
    def __init__(self, liberty: Liberty, corner: Corner, base: Library, extends_base: bool = False):
        """With `extends_base`, the base is the same process, and the new stages keep to its axes."""
        self.extends_base = extends_base
        if math.isnan(corner.supply_v):
            raise InputError(f"the library {corner.name} gives no nom_voltage", liberty.files[0].path)
        self.base, self.corner, self.supply_v = base, corner, corner.supply_v
        self.stacks = _stacks(base)
        n_type, p_type = self.stacks[0][1], self.stacks[1][1]
        self.base_inverter = n_type.model
        # Liberty counts a pin's charge over the whole swing, half of which is past the midpoint.
        self.base_pin_ff = float((self.base_inverter.pin_ff + self.base_inverter.miller_ff / 2).mean())
        self.miller_share = 1 - float(self.base_inverter.pin_ff.mean()) / self.base_pin_ff
        # A gate's capacitance for each µm of width changes little from one process to the next.
        self.gate_ff_per_um = self.base_pin_ff / (n_type.width_um + p_type.width_um)

        self.inverter, arc, currents_ma = self._smallest_inverter(liberty)
        self.pin_ff = self.inverter.capacitance_ff[arc.related_pin]
        self.width_um = np.array([1, _P_TO_N_WIDTH]) / (1 + _P_TO_N_WIDTH) * self.pin_ff / self.gate_ff_per_um
        self.current_ma = np.array(currents_ma)
        self.slew_sensitivity = slew_sensitivity(arc)

        self.voltage_scale = self.supply_v / base.process.supply_v
        self.time_scale = (self.pin_ff * self.voltage_scale * float((1 / self.current_ma).sum())) / (
            self.base_pin_ff * (1 / n_type.current_ma + 1 / p_type.current_ma)
        )
        if extends_base:
            self.time_scale = 1.0
        base_area_um2 = min(cell.area_um2 for cell in base.cells.values() if cell.stages)
        self.scales_by_area = self.inverter.area_um2 > 0 and not extends_base
        self.length_scale = math.sqrt(self.inverter.area_um2 / base_area_um2) if self.scales_by_area else 1.0
        self.inverter_area_um2 = base_area_um2 * self.length_scale**2
        base_diffusion_um = float(self.base_inverter.drain_area_um2.sum()) / n_type.drain_width_um
        self.diffusion_um = base_diffusion_um * self.length_scale
        loaded_ps = arc.rise_transition.at(0, TYPICAL_FAN_OUT * self.pin_ff) if arc.rise_transition else 0.0
        self.typical_transition_ps = max(loaded_ps, 0.0)  # in Liberty's measure

    def stack(self, value: int, depth: int) -> Stack:
        known = self.stacks[value]
        return known[max(other for other in known if other <= depth)]

    def held_current_ma(self, value: int, width_um: float, depth: int) -> float:
        """With saturated velocity, a stack conducts more than its widths in series suggest."""
        single, stack = self.stack(value, 1), self.stack(value, depth)
        gain = (stack.current_ma / stack.width_um) / (single.current_ma / single.width_um)
        return float(self.current_ma[value] * width_um / self.width_um[value] * gain)

    def arc_current_ma(self, arc: Arc, corner: Corner, value: int, depth: int) -> float | None:
        """The half-swing current, from how the time to reach `value` grows with a heavy load."""
        lower, upper = corner.rise_thresholds if value else corner.fall_thresholds
        near, far = (1 - upper, 1 - lower) if value else (lower, upper)
        ps_per_ff = _load_slope(transition_table(arc, value)) * corner.slew_derate
        if ps_per_ff <= 0:
            near, far, ps_per_ff = 0.5, 1.0, _load_slope(delay_table(arc, value))
        if ps_per_ff <= 0:
            return None
        return self.supply_v * self.stack(value, depth).swing_at_half_current(near, far) / ps_per_ff

    def base_load_ff(
        self, stack: Stack, current_ma: float, drains_um: float, load_ff: np.ndarray, time_scale: float
    ) -> np.ndarray:
        """The load under which the base stack moves like this one, `time_scale` times as fast."""
        total_ff = (
            (load_ff + self.gate_ff_per_um * drains_um) * self.voltage_scale * stack.current_ma / current_ma
        )
        return total_ff / time_scale - self.gate_ff_per_um * stack.drain_width_um

    def _smallest_inverter(self, liberty: Liberty) -> tuple[CellData, Arc, list[float]]:
        candidates = []
        for name, logic in liberty.logic.items():
            tables = [(len(function.inputs), function.table) for function in logic.outputs.values()]
            if tables != [(1, 1)] or logic.storage or logic.three_state or logic.unsupported:
                continue
            cell = liberty.cells[name]
            for arc in cell.arcs[:1] if cell.corner.supply_v == self.supply_v else ():
                currents_ma = [self.arc_current_ma(arc, cell.corner, value, 1) or 0.0 for value in (0, 1)]
                pin_ff = cell.capacitance_ff.get(arc.related_pin, 0.0)
                if all(currents_ma) and pin_ff > 0:
                    rank = (cell.corner != self.corner, cell.dont_use, np.nan_to_num(cell.area_um2), pin_ff)
                    candidates.append((rank, (cell, arc, currents_ma)))
        if not candidates:
            raise InputError(
                f"the library {self.corner.name} has no inverter with a pin capacitance and delay tables, "
                "from which to estimate the process",
                liberty.files[0].path,
            )
        return min(candidates, key=lambda candidate: candidate[0])[1]


def delay_table(arc: Arc, value: int) -> Table | None:
    return arc.cell_rise if value else arc.cell_fall


def transition_table(arc: Arc, value: int) -> Table | None:
    return arc.rise_transition if value else arc.fall_transition


def slew_sensitivity(arc: Arc) -> float:
    """How far an unloaded output's transition follows the input's. An inner stage all but hides the input."""
    tables = [table for value in (0, 1) if (table := transition_table(arc, value)) and len(table.rows) > 1]
    slopes = [(t.values_ps[-1, 0] - t.values_ps[0, 0]) / (t.rows[-1] - t.rows[0]) for t in tables]
    return float(np.mean(slopes)) if slopes else 0.0


def _load_slope(table: Table | None) -> float:
    if table is None or len(table.columns) < 2:
        return 0.0
    return float(np.diff(table.values_ps[0, -2:])[0] / np.diff(table.columns[-2:])[0])


def _stacks(base: Library) -> Sequence[dict[int, Stack]]:
    """By value and depth: the inverter's transistors, the NANDs' n-type stacks and the NORs' p-type ones."""
    stacks: list[dict[int, Stack]] = [{}, {}]
    for model in base.stages:
        depth = model.circuit.input_count
        if depth > MAX_STACK or len(model.circuit.transistors) != 2 * depth:
            continue
        for value, (op, state) in enumerate(((Op.NAND, (1 << depth) - 1), (Op.NOR, 0))):
            if model.circuit.table == primitive_table(Op.NOT if depth == 1 else op, depth):
                stacks[value].setdefault(depth, Stack(model, state, base.process.supply_v))
    if 1 not in stacks[0]:
        raise InputError(
            f"the library {base.name} has no inverter made by SPICE, from which to estimate others"
        )
    return stacks
