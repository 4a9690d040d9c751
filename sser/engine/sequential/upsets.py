"""The raw rate at which each register flips, and samples of those flips."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, kernel
from sser.engine.lanes import LANES, Rows, count_ones
from sser.engine.sequential.cones import register_flags
from sser.engine.sequential.names import listing
from sser.engine.sequential.simulator import Simulator
from sser.errors import InputError
from sser.library.flip_flop import FlipFlopModel
from sser.netlist.circuit import Circuit

DEFAULT_CELL = "DFF_X1"
BITS_PER_MBIT = 1e6

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Exposure:
    """The particles, as for the logic."""

    fit_per_um2: float  # F·K
    charge_slope_fc: float
    relative_flux: float = 1.0  # scales the neutrons, and so a foundry's figure
    alpha_fit_per_um2: float = 0.0
    alpha_slope_fc: float = 1.0
    site_area_um2: float | None = None
    charges_fc: Sequence[float] | None = None


@dataclass(frozen=True, eq=False)
class UpsetRates:
    fit: Floats  # [register, clock level, stored value], while the register is in that state
    models: tuple[FlipFlopModel, ...]  # by register
    model_fit_per_mbit: float  # of the default cell, by its critical charges, at the reference flux
    calibration: float  # the foundry's figure over that; 1 without one
    notes: tuple[str, ...]


class Upsets(NamedTuple):
    """The same number for each register, register after register."""

    register: NDArray[np.int64]
    lane: NDArray[np.int64]
    half: NDArray[np.int64]  # of the cycle
    share_of_cycle: Floats


def upset_rates(
    circuit: Circuit,
    models: Mapping[str, FlipFlopModel],
    exposure: Exposure,
    fit_per_mbit: float | None = None,
) -> UpsetRates:
    """A register whose cell has no model takes that of DFF_X1, or else the smallest.

    A foundry's figure stands for that cell's neutron rate in every state. Other cells keep their ratio to it.
    """
    if not models:
        raise InputError("the library has no flip-flop: characterise one along with its gates")
    if fit_per_mbit is not None and not 0 < fit_per_mbit < math.inf:
        raise InputError(f"the flip-flops' FIT/Mbit must be greater than zero, not {fit_per_mbit:g}")
    default = (
        DEFAULT_CELL
        if DEFAULT_CELL in models
        else min(models, key=lambda cell: (models[cell].area_um2, cell))
    )
    cells = [register.cell if register.cell in models else default for register in circuit.registers]
    seen = {cell: _as_struck(models[cell], exposure) for cell in {default, *cells}}
    fit = {
        cell: exposure.fit_per_um2 * m.cross_section_um2(exposure.charge_slope_fc) for cell, m in seen.items()
    }
    default_fit = float(fit[default].mean())
    model_fit_per_mbit = default_fit * BITS_PER_MBIT
    calibration = 1.0
    notes = []
    if fit_per_mbit is not None:
        if default_fit == 0:
            raise InputError(f"no strike flips {default} here, so a FIT/Mbit cannot be set against it")
        calibration = fit_per_mbit / model_fit_per_mbit
        fit = {cell: np.full((2, 2), rates.mean() * calibration) for cell, rates in fit.items()}
        notes.append(
            f"Flip-flops flip at the given {fit_per_mbit:g} FIT/Mbit, {calibration:.3g} times the "
            f"{model_fit_per_mbit:.3g} FIT/Mbit that the critical charges of {default} give."
        )
    elif borrowing := sorted({register.cell for register in circuit.registers} - {"", *models}):
        notes.append(
            f"These cells have no critical charges of their own, and take those of {default} "
            f"({model_fit_per_mbit:.3g} FIT/Mbit): {listing(borrowing)}."
        )
    for cell, model in seen.items():
        alpha_fit = exposure.alpha_fit_per_um2 * model.cross_section_um2(exposure.alpha_slope_fc)
        fit[cell] = fit[cell] * exposure.relative_flux + alpha_fit
    by_register = np.array([fit[cell] for cell in cells]).reshape(-1, 2, 2)
    is_latch = register_flags(circuit, "is_latch")
    by_register[is_latch, 1] = 0
    if is_latch.any():
        notes.append("A latch flips like the slave half of a flip-flop, and only while it is closed.")
    return UpsetRates(
        by_register, tuple(models[c] for c in cells), model_fit_per_mbit, calibration, tuple(notes)
    )


def _as_struck(model: FlipFlopModel, exposure: Exposure) -> FlipFlopModel:
    nodes = model.sensitive_nodes
    if exposure.site_area_um2 is not None:
        nodes = tuple(replace(node, area_um2=exposure.site_area_um2) for node in nodes)
    if exposure.charges_fc is not None:  # a level stands for all charges from it up to the next
        levels = [*exposure.charges_fc, math.inf]
        nodes = tuple(
            replace(node, critical_charge_fc=min(q for q in levels if q >= node.critical_charge_fc))
            for node in nodes
        )
    return replace(model, sensitive_nodes=nodes)


def draw_upsets(
    begun: Simulator, rates: UpsetRates, per_register: int, random: np.random.Generator
) -> tuple[Floats, Upsets]:
    """Each register's raw rate over the pool's vectors, and upsets that stand for equal shares of it.

    One stratified number picks the half of the cycle, the clock level, the stored value and the moment.
    """
    level, value = begun.read(begun.cycle.clock_level.T), begun.read(begun.cycle.state.T)
    levels, values = np.stack([~level, level], axis=2), np.stack([~value, value], axis=2)
    in_state = (levels[:, :, :, None] & values[:, :, None, :]).reshape(len(level), 8, -1)
    fit = count_ones(in_state) / (2 * LANES) * np.tile(rates.fit.reshape(-1, 4), 2)
    raw_fit = fit.sum(axis=1)

    weight = np.where(raw_fit[:, None] > 0, fit, count_ones(in_state))
    upper = np.cumsum(weight, axis=1)
    upper /= upper[:, -1:]
    drawn = (np.arange(per_register) + random.random((len(fit), per_register))) / per_register
    register = np.repeat(np.arange(len(fit)), per_register)
    drawn = np.minimum(drawn.ravel(), np.nextafter(1, 0))
    state = (drawn[:, None] >= upper[register]).sum(axis=1)
    lower = np.where(state > 0, upper[register, state - 1], 0)
    moment = (drawn - lower) / (upper[register, state] - lower)

    lane = (np.arange(len(register)) + random.integers(LANES)) % LANES
    _move_to_next_one(lane, in_state.reshape(8 * len(fit), -1), 8 * register + state)
    return raw_fit, Upsets(register, lane, state // 4, (state // 4 + moment) / 2)


@kernel
def _move_to_next_one(
    lanes: NDArray[np.int64], rows: Rows, row: NDArray[np.int64], _sources: int = SOURCES
) -> None:
    """Lanes are independent, so the next lane in a state is a fair draw among those in that state."""
    for k in range(len(lanes)):
        while not np.int64(rows[row[k], lanes[k] >> 6]) >> (lanes[k] & 63) & 1:
            lanes[k] = (lanes[k] + 1) % LANES
