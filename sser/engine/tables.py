"""A library's tables, packed for the kernels: one row of values for each grid point."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sser.engine.interpolation import NARROW, WIDE
from sser.engine.pack_memory import aligned_zeros
from sser.library.model import LEADING, TRAILING, StageModel, Table, width_per_excess_ps

Cells = NDArray[np.float32]


class Tables(NamedTuple):
    """The stages' rows follow each other. The order of the lanes is that in `pack_tables`."""

    strike_shifts: Cells  # [strike row, load, excess]
    strike_shapes: Cells
    leading_edges: Cells  # [arc, source, load, slew]
    trailing_edges: Cells
    pulse_limits: Cells
    pulses: Cells  # [arc, source, load, slew, fullness]
    recovery_per_slew: np.float32
    load_count: int
    per_least_slew: np.float32
    variance: np.float32  # of the process, relative to that of the library


def pack_tables(stages: Sequence[StageModel], least_slew_ps: float, relative_sigma: float) -> Tables:
    variance = relative_sigma**2

    def strike_shifts(stage: StageModel) -> list[Table]:
        s = stage.strike
        deviation = s.width_deviation_ps / width_per_excess_ps(s.width_ps)
        variation = [s.excess_mean - s.excess_skew, deviation, s.excess_skew, s.excess_shared]
        return [*variation, s.excess_per_kohm, s.excess_per_miller_ff, s.lead_slew_deviation, s.slew_skew]

    def strike_shapes(stage: StageModel) -> list[Table]:
        s = stage.strike
        shape = [s.delay_ps, s.width_ps, s.lead_slew_ps, s.trail_slew_ps]
        return [*shape, s.slew_deviation, s.slew_per_kohm, s.slew_per_miller_ff, s.slew_mean - s.slew_skew]

    def edges(edge: int) -> Callable[[StageModel], list[Table]]:
        return lambda stage: [table[:, :, edge] for table in vars(stage.edges).values()]

    def pulse_limits(stage: StageModel) -> list[Table]:
        least_width_ps = stage.pulses.width_loss_ps[..., 0]
        recovery_ps = stage.recovery_mix[0] * stage.recovery_ps[:, None]
        return [*np.broadcast_arrays(least_width_ps, recovery_ps, stage.deviation_per_slew[..., None, None])]

    def pulses(stage: StageModel) -> list[Table]:
        p = stage.pulses
        return [
            p.width_loss_ps - variance * p.width_shift_ps,
            p.width_deviation_ps,
            p.width_shared_ps,
            p.lead_shift_ps,
            p.lead_slew_factor,
            p.trail_slew_factor,
            p.lead_slew_deviation,
            p.trail_slew_deviation,
        ]

    return Tables(
        strike_shifts=_pack(stages, WIDE, strike_shifts),
        strike_shapes=_pack(stages, WIDE, strike_shapes),
        leading_edges=_pack(stages, NARROW, edges(LEADING)),
        trailing_edges=_pack(stages, NARROW, edges(TRAILING)),
        pulse_limits=_pack(stages, NARROW, pulse_limits),
        pulses=_pack(stages, WIDE, pulses),
        recovery_per_slew=np.float32(stages[0].recovery_mix[1] if stages else 0),
        load_count=len(stages[0].loads_ff) if stages else 2,
        per_least_slew=np.float32(1 / least_slew_ps),
        variance=np.float32(variance),
    )


def first_strike_rows(stages: Sequence[StageModel]) -> NDArray[np.int64]:
    return np.cumsum([0, *(len(stage.current_ma) for stage in stages)])


def first_arcs(stages: Sequence[StageModel]) -> NDArray[np.int64]:
    return np.cumsum([0, *(len(stage.edges.delay_ps) for stage in stages)])


def load_position(stage: StageModel, load_ff: Table) -> Cells:
    """The load as a place on the stage's axis: the knot below it, plus the share of the way to the next."""
    last = len(stage.loads_ff) - 1
    return np.minimum(np.interp(load_ff, stage.loads_ff, np.arange(last + 1)), last - 1e-3).astype(np.float32)


def _pack(stages: Sequence[StageModel], width: int, lanes_of: Callable[[StageModel], list[Table]]) -> Cells:
    lanes = [lanes_of(stage) for stage in stages]
    cells = aligned_zeros((sum(tables[0].size for tables in lanes), width), np.float32)
    row = 0
    for tables in lanes:
        for lane, table in enumerate(tables):
            cells[row : row + table.size, lane] = table.ravel()
        row += tables[0].size
    return cells
