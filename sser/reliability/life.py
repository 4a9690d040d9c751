"""Survival at a constant failure rate."""

import math

import numpy as np

from sser.reliability.arrhenius import Values

HOURS_PER_FIT = 1e9
HOURS_PER_YEAR = 8760.0


def survival(fit: float, hours: Values) -> Values:
    """R(t) = exp(−λt)."""
    return np.exp(-fit / HOURS_PER_FIT * hours)


def failure_probability(fit: float, hours: Values) -> Values:
    """1 − R(t), with its digits kept when it is tiny."""
    return -np.expm1(-fit / HOURS_PER_FIT * hours)


def mttf_hours(fit: float) -> float:
    return HOURS_PER_FIT / fit if fit > 0 else math.inf
