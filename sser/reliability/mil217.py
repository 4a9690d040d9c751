"""MIL-HDBK-217F section 5.1, microcircuits: λ = (C1·πT + C2·πE)·πQ·πL for each million hours."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sser.formats.project import Count, NonNegative, Positive, Table
from sser.reliability.arrhenius import Values

FIT_PER_FAILURE_IN_MILLION_HOURS = 1000.0
_BOLTZMANN_EV_PER_K = 8.617e-5  # the handbook's own rounding, as are 273 and 298 below

Device = Literal["mos-digital", "bipolar-digital", "linear", "mos-processor", "bipolar-processor"]
Housing = Literal["hermetic", "glass-dip", "flatpack", "can", "non-hermetic"]
Environment = Literal["GB", "GF", "GM", "NS", "NU", "AIC", "AIF", "AUC", "AUF", "ARW", "SF", "MF", "ML", "CL"]
Quality = Literal["S", "B", "B-1", "commercial"]

_GATE_BANDS = (100, 1_000, 3_000, 10_000, 30_000, 60_000)
# The key that gives the size, the upper end of each band, C1 in each band, and Ea in eV.
_DEVICES: dict[Device, tuple[str, tuple[int, ...], tuple[float, ...], float]] = {
    "mos-digital": ("gates", _GATE_BANDS, (0.01, 0.02, 0.04, 0.08, 0.16, 0.29), 0.35),
    "bipolar-digital": ("gates", _GATE_BANDS, (0.0025, 0.005, 0.01, 0.02, 0.04, 0.08), 0.4),
    "linear": ("transistors", (100, 300, 1_000, 10_000), (0.01, 0.02, 0.04, 0.06), 0.65),
    "mos-processor": ("bits", (8, 16, 32), (0.14, 0.28, 0.56), 0.35),
    "bipolar-processor": ("bits", (8, 16, 32), (0.06, 0.12, 0.24), 0.4),
}
_C2_FACTOR_AND_EXPONENT: dict[Housing, tuple[float, float]] = {
    "hermetic": (2.8e-4, 1.08),
    "glass-dip": (9e-5, 1.51),
    "flatpack": (3e-5, 1.82),
    "can": (3e-5, 2.01),
    "non-hermetic": (3.6e-4, 1.08),
}
PI_E: dict[Environment, float] = {
    "GB": 0.5, "GF": 2, "GM": 4, "NS": 4, "NU": 6, "AIC": 4, "AIF": 5,
    "AUC": 5, "AUF": 8, "ARW": 8, "SF": 0.5, "MF": 5, "ML": 12, "CL": 220,
}  # fmt: skip
PI_Q: dict[Quality, float] = {"S": 0.25, "B": 1, "B-1": 2, "commercial": 10}


class Microcircuit(Table):
    """One part. `c1`, `c2`, `activation_ev`, `pi_e`, `pi_q` and `pi_l` replace the handbook's values."""

    device: Device
    gates: Count | None = None
    transistors: Count | None = None
    bits: Count | None = None
    package: Housing = "non-hermetic"
    pins: Annotated[Count, Field(le=100_000)]
    environment: Environment
    quality: Quality = "commercial"
    years_in_production: NonNegative = 2.0
    c1: NonNegative | None = None
    c2: NonNegative | None = None
    activation_ev: Annotated[Positive, Field(le=3)] | None = None
    pi_e: Positive | None = None
    pi_q: Positive | None = None
    pi_l: Positive | None = None

    @model_validator(mode="after")
    def _has_a_size_in_the_handbook(self) -> Self:
        key, bands, _, _ = _DEVICES[self.device]
        size = getattr(self, key)
        if self.c1 is None and size is None:
            raise ValueError(f"a {self.device} device needs the key {key!r}")
        if self.c1 is None and size > bands[-1]:
            raise ValueError(f"MIL-HDBK-217F ends at {bands[-1]:,} {key} for this device; give c1 yourself")
        return self

    def factors(self) -> dict[str, float]:
        """Everything but πT, with the user's values in place of the handbook's."""
        key, bands, c1_of_band, activation_ev = _DEVICES[self.device]
        factor, exponent = _C2_FACTOR_AND_EXPONENT[self.package]
        years = self.years_in_production
        size = getattr(self, key) or 0
        handbook = {
            "c1": next((c1 for end, c1 in zip(bands, c1_of_band, strict=True) if size <= end), math.nan),
            "c2": factor * self.pins**exponent,
            "activation_ev": activation_ev,
            "pi_e": PI_E[self.environment],
            "pi_q": PI_Q[self.quality],
            "pi_l": 1.0 if years >= 2 else 0.01 * math.exp(5.35 - 0.35 * years),
        }
        own = {name: getattr(self, name) for name in handbook}
        return {name: float(value if own[name] is None else own[name]) for name, value in handbook.items()}

    def pi_t(self, junction_c: Values) -> Values:
        exponent = -self.factors()["activation_ev"] / _BOLTZMANN_EV_PER_K * (1 / (junction_c + 273) - 1 / 298)
        return 0.1 * np.exp(exponent)

    def fit(self, junction_c: Values) -> Values:
        """For each operating hour."""
        given = self.factors()
        stress = given["c1"] * self.pi_t(junction_c) + given["c2"] * given["pi_e"]
        return stress * given["pi_q"] * given["pi_l"] * FIT_PER_FAILURE_IN_MILLION_HOURS
