"""One layout's temperatures, failure rates, fatigue and survival."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from sser._version import __version__
from sser.board import notes
from sser.board.chip import ChipOnBoard
from sser.board.geometry import footprints_mm
from sser.board.heat import HeatField, Solver, solve_heat
from sser.board.model import Board
from sser.board.plate import deflection_map
from sser.board.rates import rates_fit
from sser.board.vibration import Fatigue, Shaker, steinberg_limit_mm
from sser.errors import InputError
from sser.formats.records import records
from sser.reliability import life
from sser.reliability.diffusion import dm_log_hazard, dn_log_hazard, in_series, log10_failure, survival_at

FORMAT_VERSION = 1
MAX_JUNCTION_C = 1000.0
_MODES_SHOWN = 6
_FATIGUE_COLUMNS = ("lead_stress_mpa", "joint_stress_mpa", "lead_damage", "joint_damage", "steinberg_ratio")


@dataclass(frozen=True)
class ChipResult:
    ref: str
    name: str
    junction_c: float
    permanent_fit: float
    transient_fit: float
    fmeda: Any  # an FmedaResult, or None if the chip's project has no safety goals


@dataclass(frozen=True)
class BoardAnalysis:
    board: Board
    parts: pd.DataFrame  # in the board's order; NaN where a part has no leads
    heat: HeatField
    mesh_error_k: float  # estimated, of the worst junction
    modes: pd.DataFrame
    first_mode: np.ndarray | None  # [x, y] from edge to edge, with a peak of 1
    survival: pd.DataFrame  # against time, to ten missions
    chips: tuple[ChipResult, ...]
    log_hazard_fatigue: float  # ln(−ln P) at the end of the mission; −∞ where nothing is modelled
    log_hazard_ageing: float
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    missed: tuple[str, ...]  # the stated limits that the layout breaks

    @property
    def fit(self) -> float:
        return float(self.parts["fit"].sum())

    @property
    def log_hazard(self) -> float:
        return in_series([self.log_hazard_fatigue, self.log_hazard_ageing])

    def summary(self) -> dict[str, float]:
        """NaN or infinite where a figure does not apply."""
        parts, mission_h = self.parts, self.board.mission_h
        figures = {
            "fit": self.fit,
            "mttf_h": life.mttf_hours(self.fit),
            "transient_fit": parts["transient_fit"].sum(min_count=1),
            "mean_junction_c": parts["junction_c"].mean(),
            "max_junction_c": parts["junction_c"].max(),
            "first_mode_hz": self.modes["frequency_hz"].min(),
            "max_lead_stress_mpa": parts["lead_stress_mpa"].max(),
            "max_joint_stress_mpa": parts["joint_stress_mpa"].max(),
            "fatigue_life_h": parts["fatigue_life_h"].min(),
            "survival_constant_rate": life.survival(self.fit, mission_h),
        }
        hazards = {
            "_fatigue": self.log_hazard_fatigue,
            "_ageing": self.log_hazard_ageing,
            "": self.log_hazard,
        }
        for cause, log_hazard in hazards.items():
            figures[f"survival{cause}"] = survival_at(log_hazard) if np.isfinite(log_hazard) else np.nan
            figures[f"log10_failure{cause}"] = log10_failure(log_hazard)
        return {name: float(value) for name, value in figures.items()}

    def to_dict(self) -> dict[str, Any]:
        board, heat = self.board, self.heat
        return {
            "format_version": FORMAT_VERSION,
            "sser_version": __version__,
            "name": board.name,
            "inputs": [asdict(file) for file in board.inputs],
            "conditions": {
                "mission_h": board.mission_h,
                "conductivity_w_mk": board.conductivity_w_mk,
                "cell_mm": list(heat.cell_mm),
                "fatigue_variation": board.fatigue_variation,
                "ageing_variation": board.ageing_variation,
            },
            **finite_or_none(self.summary()),
            "heat": {"in_w": heat.heat_in_w, "out_w": heat.heat_out_w, "mesh_error_k": self.mesh_error_k},
            "modes": finite_records(self.modes),
            "parts": finite_records(self.parts),
            "chips": [vars(chip) | {"fmeda": chip.fmeda and chip.fmeda.to_dict()} for chip in self.chips],
            "assumptions": list(self.assumptions),
            "warnings": list(self.warnings),
            "missed": list(self.missed),
        }


def analyze(board: Board, solver: Solver = "direct") -> BoardAnalysis:
    heat = solve_heat(board, solver)
    if heat.junction_c.max() > MAX_JUNCTION_C:
        raise InputError(
            f"part {board.parts[heat.junction_c.argmax()].ref} comes to {heat.junction_c.max():.4g} °C: "
            "the heat has next to no path off the board, or a power or theta_jc is wrong"
        )
    # Second order: doubling the cell makes the error four times as large.
    coarse = solve_heat(board, cell_mm=2 * max(heat.cell_mm))
    mesh_error_k = float(np.abs(coarse.junction_c - heat.junction_c).max() / 3)
    fit = rates_fit(board, heat.junction_c)
    chips = _chips(board, heat.junction_c, fit)
    x_mm, y_mm = (board.positions_mm + board.origin_mm).T
    parts = pd.DataFrame(
        {
            "ref": [part.ref for part in board.parts],
            "x_mm": x_mm,
            "y_mm": y_mm,
            "side": board.of_parts("side"),
            "power_w": board.of_parts("power_w").astype(float),
            "board_c": heat.under_parts_c,
            "junction_c": heat.junction_c,
            "fit": np.where([part.failure is None for part in board.parts], np.nan, fit),
        }
    )
    parts["transient_fit"] = parts["ref"].map({chip.ref: chip.transient_fit for chip in chips}).astype(float)
    parts[list(_FATIGUE_COLUMNS)] = np.nan

    ages = fit * board.mission_h / life.HOURS_PER_FIT
    log_hazards = np.where(ages > 0, dn_log_hazard(ages, board.ageing_variation), -np.inf)
    log_hazard_ageing, damage = in_series(log_hazards), np.zeros(0)
    modes, first_mode = pd.DataFrame({"frequency_hz": [], "mass_fraction": []}), None
    fatigue = None
    if board.mechanics:
        shaker = Shaker(board, board.mechanics)
        fatigue = shaker.solve(board.positions_mm)
        found = fatigue.modes
        modes = pd.DataFrame({"frequency_hz": found.frequencies_hz, "mass_fraction": found.mass_fractions})
        shape = deflection_map(found.shapes[0])
        first_mode = shape / shape.flat[np.abs(shape).argmax()]
        if board.mechanics.loads and len(shaker.leads.parts):
            damage, leaded = fatigue.damage, shaker.leads.parts
            parts.loc[leaded, list(_FATIGUE_COLUMNS)] = _fatigue_by_part(board, shaker, fatigue)
            of_leads = np.logaddexp(*dm_log_hazard(damage, board.fatigue_variation))
            log_hazards[leaded] = np.logaddexp(
                log_hazards[leaded], np.logaddexp.reduceat(of_leads, shaker.leads.starts)
            )
    parts["fatigue_life_h"] = board.mission_h / parts[["lead_damage", "joint_damage"]].max(axis=1)
    parts["log10_failure"] = np.where(np.isfinite(log_hazards), log10_failure(log_hazards), np.nan)
    return BoardAnalysis(
        board,
        parts,
        heat,
        mesh_error_k,
        modes.head(_MODES_SHOWN),
        first_mode,
        _survival_table(board, ages[ages > 0], damage),
        chips,
        in_series(dm_log_hazard(damage, board.fatigue_variation)),
        log_hazard_ageing,
        (*board.assumptions, *notes.assumptions(board)),
        (
            *board.warnings,
            *notes.heat_warnings(board, heat, mesh_error_k),
            *(notes.vibration_warnings(board, parts, fatigue.modes) if fatigue else ()),
            *(f"{chip.ref}: {text}" for chip in chips if chip.fmeda for text in chip.fmeda.warnings),
        ),
        _missed(board, heat.junction_c, chips),
    )


def finite_or_none(values: dict[Any, Any]) -> dict[str, Any]:
    return {key: None if isinstance(v, float) and not np.isfinite(v) else v for key, v in values.items()}


def finite_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """An endless life is None."""
    return list(map(finite_or_none, records(table)))


def _chips(board: Board, junction_c: np.ndarray, fit: np.ndarray) -> tuple[ChipResult, ...]:
    results = []
    for part, own_c, own_fit in zip(board.parts, junction_c.tolist(), fit.tolist(), strict=True):
        if isinstance(part.failure, ChipOnBoard):
            chip, (rise_k, ambient_c) = part.failure.chip, part.failure.conditions(own_c)
            fmeda = chip.fmeda(rise_k, ambient_c=ambient_c)
            results.append(ChipResult(part.ref, chip.name, own_c, own_fit, chip.transient_fit, fmeda))
    return tuple(results)


def _fatigue_by_part(board: Board, shaker: Shaker, fatigue: Fatigue) -> np.ndarray:
    """[part with leads, column]: each part's worst lead or joint."""
    leads = shaker.leads
    by_lead = np.vstack([fatigue.stress_mpa.max(axis=0), fatigue.damage, fatigue.sway_mm])
    worst = np.maximum.reduceat(by_lead, leads.starts, axis=1)
    for column, (index, size_mm) in enumerate(
        zip(leads.parts, footprints_mm(board)[leads.parts], strict=True)
    ):
        part_mm = max(board.parts[index].length_mm, board.parts[index].width_mm)
        edge_mm = board.size_mm[size_mm > size_mm.max() - 1e-9].min()  # the edge along the part
        factor = leads.leads[column].steinberg_factor
        worst[-1, column] /= steinberg_limit_mm(edge_mm, board.thickness_mm, part_mm, factor)
    worst[-1, worst[-1] == 0] = np.nan  # the rule is not for shocks
    return worst.T


def _survival_table(board: Board, ages: np.ndarray, damage: np.ndarray) -> pd.DataFrame:
    """The duty is spread evenly over the mission, and goes on at that pace after it."""
    missions = np.concatenate([[0], np.geomspace(0.01, 10, 121)])
    fatigue = np.array([in_series(dm_log_hazard(damage * m, board.fatigue_variation)) for m in missions])
    ageing = np.array([in_series(dn_log_hazard(ages * m, board.ageing_variation)) for m in missions])
    return pd.DataFrame(
        {
            "time_h": missions * board.mission_h,
            "fatigue": survival_at(fatigue),
            "ageing": survival_at(ageing),
            "combined": survival_at(np.logaddexp(fatigue, ageing)),
            "constant_rate": np.exp(-ages.sum() * missions),
        }
    )


def _missed(board: Board, junction_c: np.ndarray, chips: tuple[ChipResult, ...]) -> tuple[str, ...]:
    too_hot = [
        f"the junction of {part.ref} is at {own_c:.1f} °C, over its limit of {part.max_junction_c:g} °C"
        for part, own_c in zip(board.parts, junction_c, strict=True)
        if part.max_junction_c is not None and own_c > part.max_junction_c
    ]
    unsafe = [
        f"the FMEDA of {chip.ref} misses a target at {chip.junction_c:.1f} °C"
        for chip in chips
        if chip.fmeda and not chip.fmeda.passed
    ]
    return (*too_hot, *unsafe)
