"""The conditions of an analysis, and how hard it works."""

import math
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral, Real
from os import PathLike
from typing import Any, Literal

from sser.engine.sequential.options import SequentialOptions
from sser.engine.sobol import MAX_SOBOL_DIMENSIONS
from sser.errors import InputError

MAX_CHARGE_LEVELS = 64
WITHOUT_EFFECT = ("jobs", "scheduler", "checkpoint")  # on the figures
DEFAULT_DIES, FEWEST_DIES = 200, 20
# The paper has one area for all sites and one clock for all circuits, and gives neither: those two are ours.
PAPER_PRESET: dict[str, Any] = {
    "engine": "vectorless",
    "method": "qmc",
    "flux_per_m2_s": 56.5,
    "collection_factor": 2.2e-5,
    "sigma": 0.05,
    "charges_fc": (34.0, 66.0, 99.0, 132.0),
    "site_area_um2": 1.0,
    "window_ps": 100.0,
    "clock_ps": 1000.0,
    "capture": "cover",
    "charge_slope_fc": 10.84,
}

_RANGES = {
    "sigma": (0, 0.15),
    "die_share": (0, 1),
    "spatial_share": (0, 1),
    "correlation_length_um": (0.1, 1e6),
    "clock_ps": (10, 1e12),
    "window_ps": (0, 1e5),
    "site_area_um2": (1e-6, 1e4),
    "flux_per_m2_s": (0, 1e15),
    "collection_factor": (1e-12, 1),
    "charge_slope_fc": (0.5, 1e3),
    "relative_flux": (0, 1e12),
    "altitude_m": (-500, 20_000),
    "alpha_emissivity": (0, 1e9),
    "alpha_slope_fc": (0.1, 1e3),
    "precision": (1e-4, 0.5),
}
_WHOLE_RANGES = {
    "dies": (0, 100_000),
    "samples": (2, 10**9),
    "seed": (0, 2**63 - 1),
    "jobs": (1, 4096),
    "sobol_dimensions": (1, MAX_SOBOL_DIMENSIONS),
}
_CHOICES = {"engine": ("simulate", "vectorless"), "method": ("qmc", "mc"), "capture": ("cover", "overlap")}


@dataclass(frozen=True, kw_only=True)
class Settings(SequentialOptions):
    """None leaves a value to the library or the design. docs/run.md explains each one."""

    engine: Literal["simulate", "vectorless"] = "simulate"
    sigma: float = 0.05
    die_share: float = 0.0  # of the variance, common to a die
    spatial_share: float = 0.0  # of the variance, common to neighbours
    correlation_length_um: float | None = None
    dies: int | None = None  # for the spread across dies; 0 leaves it out

    clock_ps: float | None = None
    window_ps: float | None = None
    capture: Literal["cover", "overlap"] = "cover"
    site_area_um2: float | None = None
    charges_fc: tuple[float, ...] | None = None

    flux_per_m2_s: float = 56.5  # F
    collection_factor: float = 2.2e-5  # K
    charge_slope_fc: float | None = None  # Qs
    relative_flux: float = 1.0  # against New York at sea level
    altitude_m: float = 0.0
    alpha_emissivity: float = 0.0  # particles for each cm² and hour
    alpha_slope_fc: float | None = None

    method: Literal["qmc", "mc"] = "qmc"
    sobol_dimensions: int = 16
    precision: float = 0.01
    samples: int | None = None  # strikes on each site
    seed: int = 1
    jobs: int | None = None
    scheduler: str | None = None  # the address of a Dask cluster
    checkpoint: str | PathLike[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be {' or '.join(choices)}, not {getattr(self, name)!r}")
        for name, (low, high) in (_RANGES | _WHOLE_RANGES).items():
            value, kind = getattr(self, name), Integral if name in _WHOLE_RANGES else Real
            if value is None and getattr(Settings, name) is None:
                continue
            if not isinstance(value, kind) or isinstance(value, bool) or not low <= float(value) <= high:
                what = "a whole number" if kind is Integral else "a number"
                raise InputError(f"{name} must be {what} from {low:g} to {high:g}, not {value!r}")
        if not isinstance(self.scheduler, str | None):
            raise InputError(f"scheduler must be an address, such as tcp://HOST:8786, not {self.scheduler!r}")
        if not isinstance(self.checkpoint, str | PathLike | None):
            raise InputError(f"checkpoint must be a path, not {self.checkpoint!r}")
        if self.die_share + self.spatial_share > 1 + 1e-9:
            raise InputError("the die-to-die and the spatial share of the variation add up to over 100%")
        if self.spatial_share and self.correlation_length_um is None:
            raise InputError("a spatial share of the variation needs a correlation length")
        if self.correlation_length_um is not None and not self.spatial_share:
            raise InputError("a correlation length needs a spatial share of the variation")
        if 0 < self.die_count < FEWEST_DIES:
            raise InputError(f"a 5th and a 95th percentile need at least {FEWEST_DIES} dies, not {self.dies}")
        if self.engine == "vectorless" and self.safety_settings().names_something:
            raise InputError(
                "the vectorless engine cannot tell which outputs are wrong together: safety outputs, alarms "
                "and correctors need --engine simulate"
            )
        if (self.alpha_emissivity > 0) != (self.alpha_slope_fc is not None):
            raise InputError("the alpha term needs both an emissivity and a charge slope")
        if self.flux_per_m2_s * self.relative_flux == 0 and self.alpha_emissivity == 0:
            raise InputError("with no neutron flux and no alpha particles, nothing strikes the circuit")
        if self.charges_fc is not None:
            object.__setattr__(self, "charges_fc", _checked_levels(self.charges_fc))

    @property
    def die_count(self) -> int:
        """By default there is a spread only if some of the variation is shared."""
        return DEFAULT_DIES * bool(self.die_share or self.spatial_share) if self.dies is None else self.dies

    @property
    def flux_factor(self) -> float:
        """Of neutrons against New York at sea level, with the altitude as in JESD89A."""
        return self.relative_flux * math.exp((_air_g_per_cm2(0) - _air_g_per_cm2(self.altitude_m)) / 131.3)


def with_preset(options: dict[str, Any]) -> dict[str, Any]:
    """Replaces the option `preset` by what it stands for. Other options win, as does an SDC's clock."""
    given = dict(options)
    if (preset := given.pop("preset", None)) is None:
        return given
    if preset != "paper":
        raise InputError(f"preset must be paper, not {preset!r}")
    return PAPER_PRESET | ({"clock_ps": None} if given.get("sdc") else {}) | given


def _air_g_per_cm2(altitude_m: float) -> float:
    return ((44331.514 - altitude_m) / 11880.516) ** 5.255877 / 0.980665


def _checked_levels(charges_fc: tuple[float, ...]) -> tuple[float, ...]:
    try:
        if isinstance(charges_fc, str | bytes):  # which would be read digit by digit
            raise TypeError
        levels = tuple(sorted(map(float, charges_fc)))
    except (TypeError, ValueError):
        raise InputError(f"charges_fc must be a list of numbers, not {charges_fc!r}") from None
    if not 1 <= len(levels) <= MAX_CHARGE_LEVELS or not all(0 < level <= 2000 for level in levels):
        raise InputError(f"give 1 to {MAX_CHARGE_LEVELS} charges, each above 0 and up to 2000 fC")
    if any(low == high for low, high in pairwise(levels)):
        raise InputError("a charge is given twice")
    return levels
