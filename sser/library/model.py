"""A cell library: cells made of inverting stages, and each stage's tables.

A stage of size k is k copies in parallel, so it behaves like size 1 at 1/k of the load and of the charge.
All tables are for size 1. Times are taken at half the supply. A slew is the full swing at the rate that an
edge has just after that point, which is what the next gate responds to.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sser.files import InputFile
from sser.library.conditions import Process
from sser.library.flip_flop import FlipFlopModel
from sser.library.stage_circuit import StageCircuit
from sser.netlist.cells import CellLogic

Table = NDArray[np.floating]

# A strike's excess is ln(charge / critical charge). The width grows as its square root at first.
EXCESS_ROOT_STEP = 0.04
EXCESS_KNOTS = (np.arange(61) * EXCESS_ROOT_STEP) ** 2
# In units of the library's `least_slew_ps`: 1, 1.5, 2, 3, 4, 6, ...
SLEW_KNOTS = np.array([2.0 ** (k // 2) * (1.5 if k % 2 else 1.0) for k in range(15)])
# A pulse's fullness is sqrt(spare / (spare + recovery)), where spare is its free width less the least one.
FULLNESS_KNOTS = np.linspace(0.0, 1.0, 13)

FROM_GATE, FROM_STRIKE = 0, 1  # where an input pulse comes from: a struck node's edges have their own shape
LEADING, TRAILING = 0, 1
PARALLEL, SERIES = 0, 1  # two edges at one stage: either would switch it, or both are needed
# A stage's lightness is its recovery time with no load, over that with its load. Pins are given at this one.
USUAL_LIGHTNESS = 0.4


@dataclass(frozen=True, eq=False)
class StrikeTables:
    """The pulse on a struck output, by [state, load, excess]. Variation is at the library's `sigma`."""

    width_ps: Table
    width_deviation_ps: Table
    delay_ps: Table  # from the strike to the leading edge
    lead_slew_ps: Table
    trail_slew_ps: Table
    # Variation and a soft driver act like a change of charge, so these add to the excess.
    excess_mean: Table
    excess_skew: Table  # times the square of the stage's deviate
    excess_shared: Table  # for one sigma that all transistors share
    excess_per_kohm: Table  # for the resistance that holds the stage's inputs
    excess_per_miller_ff: Table
    # Relative changes of the trailing slew, at the same width.
    slew_mean: Table
    slew_deviation: Table
    slew_skew: Table
    slew_per_kohm: Table
    slew_per_miller_ff: Table
    lead_slew_deviation: Table  # and of the leading one


@dataclass(frozen=True, eq=False)
class EdgeTables:
    """An edge of a wide pulse, by [arc, source, edge, load, input slew]."""

    delay_ps: Table
    slew_ps: Table
    slew_per_miller_ff: Table  # a relative change


@dataclass(frozen=True, eq=False)
class PulseTables:
    """What a stage does to a pulse, by [arc, source, load, trailing input slew, fullness].

    The free width is the input's, plus the trailing edge's delay, less the leading edge's. The mean width at
    the output is the free width less `width_loss_ps`. The loss at zero fullness is the least free width.
    """

    width_loss_ps: Table
    width_deviation_ps: Table
    width_shift_ps: Table  # what variation adds to the mean
    width_shared_ps: Table  # for one sigma that all transistors share
    lead_shift_ps: Table
    lead_slew_factor: Table
    trail_slew_factor: Table
    lead_slew_deviation: Table  # relative, for one sigma of the width
    trail_slew_deviation: Table


@dataclass(frozen=True, eq=False)
class StageModel:
    circuit: StageCircuit  # an estimated stage has no transistors
    drain_area_um2: Table  # [output value]: the p-type drains when low, the n-type ones when high
    pin_ff: Table  # [pin, state], for the edge that leaves the state
    miller_ff: Table  # [pin, state]: what the pin weighs beyond that, once the edge is past its midpoint
    creep_ff: Table  # [pin, state]: what it weighs beyond that before the midpoint, if the edge is slow
    pin_per_lightness_ff: Table  # [plain or Miller or creep, pin, state]: a quick output pushes back harder
    current_ma: Table  # [state], with the output at half the supply
    hold_kohm: Table  # [state]
    loads_ff: Table  # the load axis, from zero; the last knot is an extrapolation for very large loads
    recovery_ps: Table  # [load]
    critical_charge_fc: Table  # [state, load]
    # [state, load, 2]: the excess for each fF of creep, and of the leading edge's load beyond the trailing's
    excess_per_ff: Table
    arc_of: NDArray[np.integer]  # [pin, state]: the arc, or the nearest one where the state blocks the pin
    # [the value that the output leaves, PARALLEL or SERIES]: (shift, reach, relative change of slew).
    # Two free edges a gap apart move the output by shift * (1 - gap / reach)**2, in units of their slew.
    meetings: Table
    strike: StrikeTables
    edges: EdgeTables
    pulses: PulseTables
    # Unit vectors over [transistor, width or length] along which the deviates lie; used to pair with SPICE.
    strike_direction: Table  # [state, ...]
    pulse_direction: Table  # [arc, source, ...]

    def critical_fc(self, state: int, lead_ff: Table, trail_ff: Table, creep_ff: Table) -> Table:
        """The least charge that makes a pulse, for these loads on its two edges."""
        tables = (self.critical_charge_fc[state], *self.excess_per_ff[state].T)
        charge_fc, per_creep, per_lead = (np.interp(trail_ff, self.loads_ff, table) for table in tables)
        return charge_fc * np.exp(-np.clip(per_creep * creep_ff + per_lead * (lead_ff - trail_ff), -0.2, 0.2))


@dataclass(frozen=True)
class CellStage:
    model: int  # an index into the library's stages
    size: float
    inputs: tuple[str, ...]  # pins of the cell, or outputs of earlier stages
    output: str


@dataclass(frozen=True)
class Cell:
    logic: CellLogic
    stages: tuple[CellStage, ...]  # each after its drivers; none for a tie cell
    area_um2: float
    transistors: int


@dataclass(frozen=True, eq=False)
class Library:
    name: str
    process: Process
    sigma: float  # the variation at which the deviations were measured
    least_slew_ps: float
    stages: tuple[StageModel, ...]
    cells: Mapping[str, Cell]  # combinational ones
    flip_flops: Mapping[str, FlipFlopModel] = field(default_factory=dict)
    record: Mapping[str, Any] = field(default_factory=dict)  # how it was made, as JSON values
    is_estimated: bool = False
    notes: tuple[str, ...] = ()  # shown in every report that uses the library
    files: tuple[InputFile, ...] = ()


def width_per_excess_ps(width_ps: Table) -> Table:
    """The slope that turns a strike's deviation of width into one of excess, and back."""
    return np.maximum(np.gradient(width_ps, EXCESS_KNOTS, axis=-1), 1e-3)
