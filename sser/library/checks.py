"""Checks that a library's parts fit together. The kernels index its tables without bounds checks."""

import math
from dataclasses import astuple

import numpy as np

from sser.library.model import (
    EDGE_TIME_KNOTS,
    EXCESS_KNOTS,
    FULLNESS_KNOTS,
    LIGHTNESS_KNOTS,
    SLEW_KNOTS,
    Cell,
    Library,
    StageModel,
)
from sser.library.stage_circuit import MAX_STAGE_INPUTS


def check_library(library: Library) -> None:
    """Raises ValueError with the first fault."""
    process = library.process
    positive = [
        library.sigma,
        library.least_slew_ps,
        process.supply_v,
        process.charge_slope_fc,
        process.strike_rise_ps,
    ]
    _require(all(map(math.isfinite, [*positive, *astuple(process)])), "a condition is not a number")
    _require(
        min(positive) > 0 and process.strike_fall_ps > process.strike_rise_ps, "a condition is out of range"
    )
    _require(min(process.window_ps, process.wire_load_ff) >= 0, "a condition is out of range")
    _require(bool(library.stages), "it has no stages")
    for index, stage in enumerate(library.stages):
        _check_stage(stage, len(library.stages[0].loads_ff), f"stage {index}")
    mixes = np.array([stage.recovery_mix for stage in library.stages])
    _require((mixes == mixes[0]).all(), "its stages differ in how they recover")
    _require(mixes[0, 0] > 0 and mixes[0, 1] >= 0, "its stages recover in no time")
    for name, cell in library.cells.items():
        _check_cell(cell, library, f"cell {name}")


def _check_stage(stage: StageModel, loads: int, what: str) -> None:
    pins = stage.circuit.input_count
    _require(
        1 <= pins <= MAX_STAGE_INPUTS and 0 <= stage.circuit.table < 1 << (1 << pins),
        f"{what} has a bad function",
    )
    states, arcs, slews = 1 << pins, len(stage.edges.delay_ps), len(SLEW_KNOTS)
    _require(set(stage.circuit.states) <= set(range(states)), f"{what} has a bad state")
    sizes = (len(stage.circuit.transistors), 2)
    expected: list[tuple[tuple[int, ...], list[np.ndarray]]] = [
        ((2,), [stage.drain_area_um2, stage.recovery_mix]),
        ((pins, states), [stage.arc_of]),
        ((states, loads, 2), [stage.excess_per_ff]),
        ((3, len(EDGE_TIME_KNOTS), len(LIGHTNESS_KNOTS), pins, states), [stage.pins_ff]),
        ((arcs, 2), [stage.deviation_per_slew]),
        ((states, *sizes), [stage.strike_direction]),
        ((arcs, 2, loads, slews, 2, *sizes), [stage.pulse_direction]),
        ((2, 2, 3), [stage.meetings]),
        ((states,), [stage.current_ma, stage.hold_kohm]),
        ((loads,), [stage.loads_ff, stage.recovery_ps]),
        ((states, loads), [stage.critical_charge_fc]),
        ((states, loads, len(EXCESS_KNOTS)), list(vars(stage.strike).values())),
        ((arcs, 2, 2, loads, slews), list(vars(stage.edges).values())),
        ((arcs, 2, loads, slews, len(FULLNESS_KNOTS)), list(vars(stage.pulses).values())),
    ]
    for shape, tables in expected:
        _require(all(table.shape == shape for table in tables), f"a table of {what} has the wrong shape")
        _require(
            all(np.isfinite(table).all() for table in tables), f"a table of {what} holds NaN or infinity"
        )
    arc_of = stage.arc_of
    _require(
        arc_of.dtype.kind == "i" and arc_of.min() >= 0 and arc_of.max() < arcs, f"{what} names a missing arc"
    )
    _require(loads >= 2 and (np.diff(stage.loads_ff) > 0).all(), f"the loads of {what} do not rise")
    _require(
        min(stage.critical_charge_fc.min(), stage.recovery_ps.min(), stage.drain_area_um2.min()) > 0,
        f"{what} has a charge, time or area of zero or less",
    )


def _check_cell(cell: Cell, library: Library, what: str) -> None:
    for stage in cell.stages:
        _require(stage.model in range(len(library.stages)), f"{what} names a missing stage")
        fits = len(stage.inputs) == library.stages[stage.model].circuit.input_count
        _require(fits and 0 < stage.size < math.inf, f"a stage of {what} is misconnected")


def _require(condition: bool | np.bool_, fault: str) -> None:
    if not condition:
        raise ValueError(fault)
