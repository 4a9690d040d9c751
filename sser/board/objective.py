"""What free placement minimises, quick enough to be asked many thousand times."""

from typing import Literal

import numpy as np

from sser.board.geometry import footprints_mm
from sser.board.heat import FastHeat
from sser.board.model import Board
from sser.board.rates import rate_table_fit
from sser.board.vibration import Shaker
from sser.reliability.diffusion import dm_log_hazard, dn_log_hazard, in_series
from sser.reliability.life import HOURS_PER_FIT

Objective = Literal["survival", "failure-rate", "mean-temperature", "fatigue"]

_TABLE_C = np.arange(-100, 1000.1, 0.5)


class LayoutCost:
    """The logarithm of the failure probability or of the rate, or the mean junction temperature."""

    def __init__(self, board: Board, objective: Objective):
        self._objective = objective
        self._fatigue_variation, self._ageing_variation = board.fatigue_variation, board.ageing_variation
        self._heat, self._sizes_mm = FastHeat(board), footprints_mm(board)
        self._power_w = board.of_parts("power_w")
        self._junction_rise_k = self._power_w * board.of_parts("theta_jc_k_w")
        rates_fit, curve = rate_table_fit(board, _TABLE_C)
        self._ageing = np.flatnonzero(rates_fit[curve].any(axis=1))
        self._curve = curve[self._ageing]
        self._log_age = np.log(np.maximum(rates_fit * board.mission_h / HOURS_PER_FIT, 1e-200))
        self._shaker = None
        if board.mechanics and board.mechanics.loads and objective in ("survival", "fatigue"):
            self._shaker = Shaker(board, board.mechanics, quick=True)

    def __call__(self, centres_mm: np.ndarray, to_beat: float = np.inf) -> float:
        """Once the cost is known to exceed `to_beat`, any value above that may be returned."""
        log_hazard = -np.inf
        if self._objective != "fatigue":
            junction_c = (
                self._heat.under_parts_c(centres_mm, self._sizes_mm, self._power_w) + self._junction_rise_k
            )
            if self._objective == "mean-temperature":
                return float(junction_c.mean())
            log_ages = self._log_ages(junction_c[self._ageing])
            if self._objective == "failure-rate":
                return in_series(log_ages)
            log_hazard = in_series(dn_log_hazard(np.exp(log_ages), self._ageing_variation))
        if self._shaker and np.arcsinh(log_hazard) <= to_beat:
            damage = self._shaker.solve(centres_mm).damage
            log_hazard = np.logaddexp(log_hazard, in_series(dm_log_hazard(damage, self._fatigue_variation)))
        # The logarithm itself can be −3 or −1e12; asinh keeps its order and tames its scale for the polish.
        return float(np.arcsinh(log_hazard))

    def _log_ages(self, junction_c: np.ndarray) -> np.ndarray:
        place = (junction_c - _TABLE_C[0]) / (_TABLE_C[1] - _TABLE_C[0])
        step = np.clip(place.astype(int), 0, len(_TABLE_C) - 2)
        below, above = self._log_age[self._curve, step], self._log_age[self._curve, step + 1]
        return below + (place - step) * (above - below)
