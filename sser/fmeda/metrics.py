"""Fault classes, and the metrics of ISO 26262-5 and IEC 61508 that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sser.fmeda.schema import Goal
from sser.reliability.life import HOURS_PER_FIT

CLASSES = ("safe_fit", "single_point_fit", "residual_fit", "detected_fit", "latent_fit", "unrelated_fit")
INPUTS = (
    *("fit", "safety_related", "safe_fraction", "single_point", "coverage"),
    *("multi_point", "latent_coverage", "no_effect"),
)
# Coverage of exactly 60% must meet a target of 60% although binary floating point has neither.
ROUNDING_NOISE = 1e-12

Columns = Mapping[str, np.ndarray]  # an array for each of INPUTS


def classify(rows: Columns) -> dict[str, np.ndarray]:
    """Splits each row's rate into CLASSES, which add up to it."""
    related = np.where(rows["safety_related"], rows["fit"], 0.0)
    unsafe = np.where(rows["single_point"] | rows["multi_point"], related * (1 - rows["safe_fraction"]), 0.0)
    uncovered = np.where(rows["single_point"], unsafe * (1 - rows["coverage"]), 0.0)
    latent = np.where(rows["multi_point"], (unsafe - uncovered) * (1 - rows["latent_coverage"]), 0.0)
    return {
        "safe_fit": related - unsafe,
        "single_point_fit": np.where(rows["coverage"] > 0, 0.0, uncovered),
        "residual_fit": np.where(rows["coverage"] > 0, uncovered, 0.0),
        "detected_fit": unsafe - uncovered - latent,
        "latent_fit": latent,
        "unrelated_fit": rows["fit"] - related,
    }


def sums(rows: Columns) -> dict[str, float]:
    totals = {name: float(rates.sum()) for name, rates in classify(rows).items()}
    return totals | {"no_effect_fit": float(rows["fit"][rows["no_effect"] & rows["safety_related"]].sum())}


@dataclass(frozen=True)
class Exposure:
    """What the dual-point term of PMHF needs."""

    lifetime_h: float
    counts_latent_twice: bool = True  # λDPF is detected plus latent, and not detected alone


@dataclass(frozen=True)
class Metrics:
    """Rates in FIT; metrics as fractions, or None where there is no rate to divide by.

    The `_ci95` values are 95% half-widths from the linked analyses' sampling, and zero without any.
    """

    fit: float  # safety-related
    safe_fit: float
    single_point_fit: float
    residual_fit: float
    detected_fit: float
    latent_fit: float
    unrelated_fit: float
    no_effect_fit: float
    spfm: float | None
    lfm: float | None
    pmhf_fit: float
    sff: float | None
    spfm_ci95: float = 0.0
    lfm_ci95: float = 0.0
    pmhf_fit_ci95: float = 0.0
    sff_ci95: float = 0.0


def metrics_of(totals: Mapping[str, float], exposure: Exposure) -> Metrics:
    """From the sums of the classes."""
    violating = totals["single_point_fit"] + totals["residual_fit"]
    latent, detected = totals["latent_fit"], totals["detected_fit"]
    harmless_alone = totals["safe_fit"] + detected + latent
    fit = violating + harmless_alone
    dual_point = detected + latent * exposure.counts_latent_twice
    with_effect = fit - totals["no_effect_fit"]
    figures: dict[str, Any] = {
        "spfm": 1 - violating / fit if fit > 0 else None,
        "lfm": 1 - latent / harmless_alone if harmless_alone > 0 else None,
        "pmhf_fit": violating + dual_point * latent * exposure.lifetime_h / HOURS_PER_FIT,
        "sff": 1 - violating / with_effect if with_effect > ROUNDING_NOISE * fit else None,
    }
    return Metrics(fit=fit, **totals, **figures)


@dataclass(frozen=True)
class Targets:
    spfm: float | None = None
    lfm: float | None = None
    pmhf_fit: float | None = None

    def missed(self, metrics: Metrics, intervals: float = 0.0) -> tuple[str, ...]:
        """Judges the unrounded values, moved by that many half-widths for the worse."""
        missed = []
        for name in ("spfm", "lfm"):
            target, value = getattr(self, name), getattr(metrics, name)
            if None not in (target, value):
                value -= intervals * getattr(metrics, f"{name}_ci95")
                missed += [name] if value < target - ROUNDING_NOISE else []
        pmhf_fit = metrics.pmhf_fit + intervals * metrics.pmhf_fit_ci95
        if self.pmhf_fit is not None and pmhf_fit >= self.pmhf_fit * (1 - ROUNDING_NOISE):
            missed.append("pmhf")
        return tuple(missed)


ASIL_TARGETS = {
    "QM": Targets(),
    "A": Targets(),
    "B": Targets(0.90, 0.60, 100.0),
    "C": Targets(0.97, 0.80, 100.0),
    "D": Targets(0.99, 0.90, 10.0),
}


def targets_of(goal: Goal) -> Targets:
    standard = vars(ASIL_TARGETS[goal.asil])
    return Targets(**standard | goal.model_dump(include=set(standard), exclude_none=True))
