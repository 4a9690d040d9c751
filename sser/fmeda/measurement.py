"""What a soft-error analysis found for one block, as the FMEDA uses it."""

import hashlib
from typing import Literal

from sser.formats.project import NonNegative, Number, Table
from sser.reliability.package import Fit

RATES = ("safe_fit", "covered_fit", "dangerous_fit")


class Fingerprint(Table):
    path: str  # as it can be opened from here
    sha256: str


class Measurement(Table):
    """The three rates are disjoint and add up to the base rate, so nothing is derated twice."""

    source: str
    conditions: str = ""  # of the analysis, and its notes
    safe_fit: Fit
    covered_fit: Fit
    dangerous_fit: Fit
    safe_fit_ci95: Fit = 0.0
    covered_fit_ci95: Fit = 0.0
    dangerous_fit_ci95: Fit = 0.0
    corrected_fit: Fit = 0.0  # the part of covered_fit that raises no alarm, and so stays latent
    transistors: NonNegative | None = None
    gates: NonNegative | None = None
    area_mm2: Number | None = None
    inputs: tuple[Fingerprint, ...] = ()
    state: Literal["current", "stale", "unchecked"] = "current"

    @property
    def seal(self) -> str:
        """Shows whether the figures were changed in a workbook. It is no defence against forgery."""
        figures = (f"{value:.7g}" for value in self.model_dump().values() if isinstance(value, float | int))
        return hashlib.sha256(" ".join(figures).encode()).hexdigest()[:12]

    @property
    def base_fit(self) -> float:
        return self.safe_fit + self.covered_fit + self.dangerous_fit

    @property
    def safe_fraction(self) -> float:
        return self.safe_fit / self.base_fit if self.base_fit else 0.0

    @property
    def coverage(self) -> float:
        unsafe_fit = self.covered_fit + self.dangerous_fit
        return self.covered_fit / unsafe_fit if unsafe_fit else 0.0

    @property
    def latent_coverage(self) -> float:
        return max(1 - self.corrected_fit / self.covered_fit, 0.0) if self.covered_fit else 1.0
