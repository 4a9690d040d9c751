"""The simulated trees as one row for each stage: what went in, what it drove, and what came out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from sser.library.model import FROM_GATE, FROM_STRIKE, LEADING, TRAILING
from sser.library.stage_circuit import StageCircuit
from sser.spice.ngspice import Floats
from sser.spice.trees import LEVELS, ROOT, Records

_MIDDLE = LEVELS.index(0.5)
# A gate responds to the part of an edge that follows the midpoint. A struck node's tail is too slow to wait for.
_GATE_EDGE_LEVELS, _STRUCK_TAIL_LEVELS = 3, 2
_LONGEST_LEAD_SHARE = 0.25  # of the width: a low pulse turns back before it has passed those levels


@dataclass(frozen=True)
class Observations:
    """Scaled to size 1. A pulse is (leading edge, trailing edge, leading slew, trailing slew), or NaN."""

    stage: NDArray[np.integer]
    state: NDArray[np.integer]
    pin: NDArray[np.integer]  # ROOT on the struck stage
    source: NDArray[np.integer]
    charge_fc: Floats
    driver_kohm: Floats
    loads_ff: Floats  # [row, edge]
    millers_ff: Floats
    nearly_passed: NDArray[np.bool_]  # the output turned back just short of half the supply
    input: Floats
    output: Floats
    varied_input: Floats
    varied_output: Floats
    deviations: Floats  # [row, transistor, width or length]
    load_deviation: Floats  # the relative change in the area of the gates driven

    def __getitem__(self, rows: NDArray) -> "Observations":
        return Observations(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.stage)

    def of_strike(self, state: int) -> "Observations":
        return self[(self.pin == ROOT) & (self.state == state)]

    def of_arc(self, pin: int, state: int, source: int) -> "Observations":
        has_input = np.isfinite(self.input).all(axis=1)
        return self[(self.pin == pin) & (self.state == state) & (self.source == source) & has_input]


def width_ps(pulses: NDArray[np.floating]) -> Floats:
    return np.asarray(pulses[..., TRAILING] - pulses[..., LEADING], float)


def observe(records: Records, stages: Sequence[StageCircuit], pins_ff: Sequence[Floats]) -> Observations:
    parent, size, is_struck = records["parent"], records["size"], records["parent"] == ROOT
    loads_ff = np.stack([records["wire_ff"]] * 2, axis=1)
    late_ff = loads_ff.copy()
    load_change_ff = np.zeros(len(parent))
    for stage, (pin_ff, late_pin_ff) in enumerate(pins_ff):
        shares = _gate_area_shares(stages[stage])
        rows = np.flatnonzero((records["stage"] == stage) & ~is_struck)
        pin, state = records["pin"][rows], records["state"][rows]
        for edge, start in ((LEADING, state), (TRAILING, state ^ 1 << pin)):
            np.add.at(loads_ff[:, edge], parent[rows], size[rows] * pin_ff[pin, start])
            np.add.at(late_ff[:, edge], parent[rows], size[rows] * late_pin_ff[pin, start])
        area_change = np.einsum("rtk,rt->r", records["deviations"][rows, : len(shares.T)], shares[pin])
        np.add.at(load_change_ff, parent[rows], size[rows] * pin_ff[pin, state] * area_change)
    nominal, varied = (_pulses(records[name], is_struck) for name in ("times_ps", "varied_times_ps"))
    reached = np.isfinite(records["times_ps"][:, LEADING])
    return Observations(
        stage=records["stage"],
        state=records["state"],
        pin=records["pin"],
        source=np.where(records["depth"] == 1, FROM_STRIKE, FROM_GATE),
        charge_fc=records["charge_fc"],
        driver_kohm=records["driver_kohm"] * size,
        loads_ff=loads_ff / size[:, None],
        millers_ff=(late_ff - loads_ff) / size[:, None],
        nearly_passed=reached[:, _MIDDLE - 1] & ~reached[:, _MIDDLE],
        input=nominal[parent],
        output=nominal,
        varied_input=varied[parent],
        varied_output=varied,
        deviations=records["deviations"],
        load_deviation=load_change_ff / np.maximum(loads_ff[:, LEADING], 1e-9),
    )[~records["is_leaf"]]


def _gate_area_shares(stage: StageCircuit) -> Floats:
    """[pin, transistor]"""
    areas = np.array(
        [
            [t.width_um * t.length_um * t.fingers * (t.gate == f"i{pin}") for t in stage.transistors]
            for pin in range(stage.input_count)
        ]
    )
    return areas / areas.sum(axis=1, keepdims=True)


def _pulses(times_ps: Floats, is_struck: NDArray[np.bool_]) -> Floats:
    lead_ps, trail_ps = times_ps[:, LEADING, _MIDDLE], times_ps[:, TRAILING, _MIDDLE]
    step = LEVELS[1] - LEVELS[0]
    rising_ps = times_ps[:, LEADING, _MIDDLE + _GATE_EDGE_LEVELS] - lead_ps
    rising_ps = np.fmin(rising_ps, _LONGEST_LEAD_SHARE * (trail_ps - lead_ps))
    levels = np.where(is_struck, _STRUCK_TAIL_LEVELS, _GATE_EDGE_LEVELS)
    falling_ps = times_ps[np.arange(len(levels)), TRAILING, _MIDDLE - levels] - trail_ps
    pulses = np.stack(
        [lead_ps, trail_ps, rising_ps / (step * _GATE_EDGE_LEVELS), falling_ps / (step * levels)], axis=1
    )
    pulses[~((pulses[:, 2:] > 0).all(axis=1) & (trail_ps > lead_ps))] = np.nan
    return pulses
