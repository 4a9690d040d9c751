"""The diffusion life distributions: DM (Birnbaum-Saunders) for fatigue, DN (inverse Gaussian) for ageing.

`age` is the fraction of the life that is used up, and `variation` the coefficient of variation v:

    DM: P = Φ(u1)        DN: P = Φ(u1) − exp(2/v²)·Φ(u2)
    u1 = (1 − age)/(v·√age)        u2 = −(1 + age)/(v·√age)

Each function gives ln H, where H = −ln P is the cumulative hazard. Hazards of parts in series add, and
ln H stays exact where P rounds to 1 (there it is the logarithm of the failure probability) or to 0.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, log_ndtr

_YOUNGEST, _OLDEST = 1e-200, 1e200  # keeps u1² finite


def dm_log_hazard(age: ArrayLike, variation: ArrayLike) -> np.ndarray:
    u1, _ = _arguments(age, variation)
    return _log_hazard(log_ndtr(-u1), log_ndtr(u1))


def dn_log_hazard(age: ArrayLike, variation: ArrayLike) -> np.ndarray:
    u1, u2 = _arguments(age, variation)
    # As u2² − u1² = 4/v², both terms share the factor exp(−u1²/2), and exp(2/v²) is never formed.
    log_factor = -0.5 * u1**2 - np.log(2)
    first, second = erfcx(np.abs(u1) / np.sqrt(2)), erfcx(-u2 / np.sqrt(2))
    young = u1 > 0
    difference = np.maximum(first - second, np.finfo(float).tiny)
    log_tail = log_factor + np.log(np.where(young, first + second, difference))
    log_rest = np.log1p(-np.exp(log_tail))
    return _log_hazard(np.where(young, log_tail, log_rest), np.where(young, log_rest, log_tail))


def in_series(log_hazards: ArrayLike) -> float:
    """ln H of a system that fails when any member does."""
    return float(np.logaddexp.reduce(np.ravel(log_hazards), initial=-np.inf))


def survival_at(log_hazard: ArrayLike) -> np.ndarray:
    return np.exp(-np.exp(np.minimum(log_hazard, 700)))


def log10_failure(log_hazard: ArrayLike) -> np.ndarray:
    """log10(1 − P)."""
    moderate = np.log(-np.expm1(-np.exp(np.clip(log_hazard, -40, 700))))
    return np.where(np.less(log_hazard, -40), log_hazard, moderate) / np.log(10)


def _arguments(age: ArrayLike, variation: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    used = np.clip(age, _YOUNGEST, _OLDEST)
    spread = np.multiply(variation, np.sqrt(used))
    return (1 - used) / spread, -(1 + used) / spread


def _log_hazard(log_failure: np.ndarray, log_survival: np.ndarray) -> np.ndarray:
    return np.where(log_failure < -40, log_failure, np.log(np.maximum(-log_survival, 1e-300)))
