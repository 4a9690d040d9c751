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
# A pulse's fullness is sqrt(spare / (spare + recovery)), where spare is its free width less the least one,
# and recovery is a mix of the stage's own recovery time and the slew of the pulse's free leading edge.
FULLNESS_KNOTS = np.linspace(0.0, 1.0, 13)

FROM_GATE, FROM_STRIKE = 0, 1  # where an input pulse comes from: a struck node's edges have their own shape
LEADING, TRAILING = 0, 1
PARALLEL, SERIES = 0, 1  # two edges at one stage: either would switch it, or both are needed
PLAIN, MILLER, CREEP = 0, 1, 2
RECOVERY_TRANSITIONS = 4.0  # a stage's recovery time, in the times that its output roughly takes to swing
# A stage's lightness is its recovery time with no load, over that with its load.
LIGHTNESS_KNOTS = np.array([0.0, 0.15, 0.35, 0.6, 1.0])
# A net's edge time, in least slews, is what its driver takes to swing it, plus a usual input's part.
EDGE_TIME_KNOTS = 6.0 * 2 ** np.arange(5)
_INPUT_EDGE_TIME = 5.0
USUAL_LIGHTNESS, USUAL_EDGE_TIME = 0.4, 10.0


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
    # [PLAIN or MILLER or CREEP, edge time, lightness, pin, state], for the edge that leaves the state.
    # MILLER is what the pin weighs beyond PLAIN past the edge's midpoint, when its stage pushes back.
    # CREEP is what it weighs beyond PLAIN before the midpoint, on an edge as slow as a struck node's tail.
    pins_ff: Table
    current_ma: Table  # [state], with the output at half the supply
    hold_kohm: Table  # [state]
    loads_ff: Table  # the load axis, from zero; the last knot is an extrapolation for very large loads
    recovery_ps: Table  # [load]
    recovery_mix: Table  # the multiples of `recovery_ps` and of the leading slew; the same in every stage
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
    # [arc, source]: the width's deviations grow by this share of the input's leading slew, over the sum of
    # its trailing slew and the stage's part of the recovery.
    deviation_per_slew: Table
    # Unit vectors over [transistor, width or length] along which the deviates lie; used to pair with SPICE.
    strike_direction: Table  # [state, ...]
    pulse_direction: Table  # [arc, source, load, trailing input slew, of the width or of the lag, ...]

    @property
    def pin_ff(self) -> Table:
        """[pin, state], under usual conditions."""
        return self._usual_pins_ff()[PLAIN]

    @property
    def miller_ff(self) -> Table:
        return self._usual_pins_ff()[MILLER]

    def _usual_pins_ff(self) -> Table:
        return pins_at_ff(self.pins_ff, np.array([USUAL_EDGE_TIME]), np.array([USUAL_LIGHTNESS]))[0]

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


def edge_time(recovery_ps: Table, least_slew_ps: float) -> Table:
    """Of a net whose driver has this recovery time."""
    return recovery_ps / (RECOVERY_TRANSITIONS * least_slew_ps) + _INPUT_EDGE_TIME


def pins_at_ff(pins_ff: Table, edge_times: Table, lightnesses: Table) -> Table:
    """[point, PLAIN or MILLER or CREEP, ...], from `StageModel.pins_ff` or a part of it."""
    by_knot = np.moveaxis(pins_ff, 0, 2)
    weights = (
        knot_weights(np.log(EDGE_TIME_KNOTS), np.log(edge_times))[:, :, None]
        * knot_weights(LIGHTNESS_KNOTS, lightnesses)[:, None]
    )
    return np.tensordot(weights, by_knot, 2)


def knot_weights(knots: Table, values: Table) -> Table:
    """[..., knot]: the weights of a linear interpolation, which is level beyond the knots."""
    position = np.interp(values, knots, np.arange(len(knots))).astype(np.float32)
    return np.maximum(1 - np.abs(position[..., None] - np.arange(len(knots), dtype=np.float32)), 0)
