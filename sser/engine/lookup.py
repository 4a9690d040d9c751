"""The kernel's table look-ups for whole arrays of independent pulses."""

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, kernel
from sser.engine.physics import ZERO, Load, Pulse, degrade, free_pulse, strike_pulse
from sser.engine.tables import Cells, Tables, load_position, pack_tables
from sser.library.model import StageModel, Table


class StageLookup:
    """One stage of size 1. Pulses are rows of (leading edge, trailing edge, leading slew, trailing slew)."""

    def __init__(self, stage: StageModel, least_slew_ps: float, relative_sigma: float = 0.0):
        self.stage = stage
        self.tables = pack_tables([stage], least_slew_ps, relative_sigma)

    def strike(
        self,
        state: int,
        load_ff: Table,
        miller_ff: Table,
        excess: Table,
        driver_kohm: Table,
        own: Table | float = 0.0,
    ) -> Cells:
        columns = _columns(load_position(self.stage, load_ff), miller_ff, excess, driver_kohm, own)
        pulses = np.zeros((len(columns), 4), np.float32)
        _strike_each(self.tables, state, columns, pulses)
        return pulses

    def propagate(
        self,
        arc: int,
        source: int,
        loads_ff: Table,
        millers_ff: Table,
        pulses: Table,
        own: Table | float = 0.0,
    ) -> tuple[Cells, Cells]:
        """The free pulses and the real ones. Loads are [pulse, edge]."""
        columns = _columns(*load_position(self.stage, loads_ff).T, *millers_ff.T, own, *pulses.T)
        outputs = np.zeros((2, len(columns), 4), np.float32)
        _propagate_each(self.tables, 2 * arc + source, columns, outputs)
        return outputs[0], outputs[1]


def _columns(*values: Table | float) -> NDArray[np.float32]:
    return np.ascontiguousarray(np.stack(np.broadcast_arrays(*values), axis=1), np.float32)


@kernel
def _strike_each(tables: Tables, row: int, columns: Cells, pulses: Cells, _sources: int = SOURCES) -> None:
    for k in range(len(columns)):
        load = Load(columns[k, 0], columns[k, 1])
        pulse = strike_pulse(tables, row, load, columns[k, 2], columns[k, 3], columns[k, 4], ZERO)
        for field in range(4):
            pulses[k, field] = pulse[field]


@kernel
def _propagate_each(
    tables: Tables, arc: int, columns: Cells, outputs: Cells, _sources: int = SOURCES
) -> None:
    for k in range(len(columns)):
        lead_load, trail_load = Load(columns[k, 0], columns[k, 2]), Load(columns[k, 1], columns[k, 3])
        pulse = Pulse(columns[k, 5], columns[k, 6], columns[k, 7], columns[k, 8])
        free = free_pulse(tables, arc, lead_load, trail_load, pulse)
        real = degrade(
            tables, arc, trail_load, pulse.trail_slew_ps, free, columns[k, 4], ZERO, ZERO, pulse.lead_slew_ps
        )
        for field in range(4):
            outputs[0, k, field], outputs[1, k, field] = free[field], real[field]
