"""The package term of IEC TR 62380: fatigue from thermal cycles."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from sser.formats.project import KEYWORD, Count, NonNegative, Positive, Table, number_or_name
from sser.reliability.mission import Mission

SHARE_WITHOUT_SOLDER_JOINTS = 0.8
SUBSTRATE_PPM_PER_K = {"fr4": 16.0, "ptfe": 20.0, "polyimide-aramid": 6.5, "copper-invar": 5.4}
MATERIAL_PPM_PER_K = {"plastic": 21.5, "ceramic": 6.5, "metal": 5.0}

# λ3 = factor · diagonal^1.68 (table 17b)
DIAGONAL_FACTOR = {"two-rows": 0.024, "peripheral": 0.048, "matrix": 0.073}
# λ3 = constant + factor · pins^exponent, or by the side of a square body (table 17a)
_BY_PINS = {
    "so": (0, 0.012, 1.65),
    "soj": (0, 0.023, 1.5),
    "ssop": (0, 0.013, 1.35),
    "tssop": (0, 0.011, 1.4),
    "plcc": (0, 0.021, 1.57),
    "dil": (9, 0.09, 1),
    "pga": (9, 0.09, 1),
}
_BY_SIDE_MM: dict[str, dict[float, float]] = {
    "qfp": {5: 1.3, 7: 2.5, 10: 4.1, 14: 7.2, 20: 12, 28: 23, 32: 29, 40: 42},
    "pbga": {23: 26.6, 27: 33, 35: 51.3},
}

Kind = Literal[
    "two-rows", "peripheral", "matrix", "so", "soj", "ssop", "tssop", "plcc", "dil", "pga", "qfp", "pbga"
]
Millimetres = Annotated[Positive, Field(le=1000)]
Expansion = Annotated[NonNegative, Field(le=1000)]
Fit = Annotated[NonNegative, Field(le=1e12)]


class Package(Table):
    """`lambda3` replaces the handbook's tables, and `fit` its whole package model."""

    pins: Annotated[Count, Field(le=100_000)]
    type: Annotated[Kind, KEYWORD] | None = None
    pitch_mm: Millimetres | None = None
    width_mm: Millimetres | None = None
    length_mm: Millimetres | None = None
    substrate: Annotated[Expansion, number_or_name(SUBSTRATE_PPM_PER_K)] = SUBSTRATE_PPM_PER_K["fr4"]
    material: Annotated[Expansion, number_or_name(MATERIAL_PPM_PER_K)] = MATERIAL_PPM_PER_K["plastic"]
    solder_joints: StrictBool = False
    hours: Annotated[Literal["calendar", "operating"], KEYWORD] = "calendar"
    lambda3: Fit | None = None
    fit: Fit | None = None

    @model_validator(mode="after")
    def _has_its_dimensions(self) -> Self:
        if self.fit is not None or self.lambda3 is not None:
            return self
        if self.type is None:
            raise ValueError("give the package's type, or else its lambda3 or fit")
        needed = [] if self.type in _BY_PINS else ["width_mm"]
        needed += ["pitch_mm"] if self.type in ("two-rows", "peripheral") else []
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"a {self.type} package needs the key {missing[0]!r}")
        sides = _BY_SIDE_MM.get(self.type)
        if sides and (self.width_mm not in sides or self.length_mm not in (None, self.width_mm)):
            raise ValueError(
                f"the handbook has square {self.type} packages of {', '.join(map(str, sides))} mm only; "
                'use the type "peripheral" or "matrix", or give lambda3'
            )
        return self

    @property
    def diagonal_mm(self) -> float | None:
        """D, where the package's rate comes from it."""
        if self.lambda3 is not None or self.type not in DIAGONAL_FACTOR or self.width_mm is None:
            return None
        if self.type == "matrix":
            return math.hypot(self.length_mm or self.width_mm, self.width_mm)
        pins_on_a_side = self.pins / (2 if self.type == "two-rows" else 4)
        return math.hypot((pins_on_a_side - 1) * (self.pitch_mm or 0), self.width_mm)

    @property
    def base_fit(self) -> float:
        """λ3."""
        if self.lambda3 is not None:
            return self.lambda3
        assert self.type is not None
        if (diagonal_mm := self.diagonal_mm) is not None:
            return DIAGONAL_FACTOR[self.type] * diagonal_mm**1.68
        if self.type in _BY_PINS:
            constant, factor, exponent = _BY_PINS[self.type]
            return constant + factor * self.pins**exponent
        return _BY_SIDE_MM[self.type][self.width_mm or 0]


@dataclass(frozen=True)
class PackageRate:
    pi_alpha: float
    pi_n: tuple[float, ...]  # for each kind of cycle
    swings_k: tuple[float, ...]
    diagonal_mm: float | None
    lambda3: float
    with_solder_fit: float
    without_solder_fit: float
    fit: float  # whichever of the two the project counts


def package_rate(package: Package, mission: Mission, junction_rise_k: float) -> PackageRate:
    """λ = 2.75·10⁻³ · πα · Σ(πn · ΔT^0.68) · λ3, which is for each calendar hour."""
    pi_alpha = 0.06 * abs(package.substrate - package.material) ** 1.68
    counts = [cycle.per_year for cycle in mission.cycles]
    pi_n = tuple(count**0.76 if count <= 8760 else 1.7 * count**0.6 for count in counts)
    swings_k = tuple(
        max(cycle.swing_k + cycle.powered * junction_rise_k / 3, 0.0) for cycle in mission.cycles
    )
    fatigue = sum(factor * swing_k**0.68 for factor, swing_k in zip(pi_n, swings_k, strict=True))
    with_solder = 2.75e-3 * pi_alpha * fatigue * package.base_fit
    if package.hours == "operating":
        with_solder /= mission.time_on
    without_solder = SHARE_WITHOUT_SOLDER_JOINTS * with_solder
    counted = with_solder if package.solder_joints else without_solder
    return PackageRate(
        pi_alpha, pi_n, swings_k, package.diagonal_mm, package.base_fit, with_solder, without_solder, counted
    )


def estimated_thermal_resistance(package: Package, air_flow: float) -> float | None:
    """RTHja in K/W, for the packages that the handbook has a formula for."""
    if package.type in ("matrix", "pbga"):
        return (0.4 + 0.6 * air_flow) * (6.6 + 1.1e6 / package.pins**2)
    if package.type in ("peripheral", "qfp"):
        return (0.4 + 0.6 * air_flow) * (27 + 2260 / (package.pins + 3))
    if package.type == "plcc":
        return (0.28 + 0.72 * air_flow) * (20 + 1390 / (package.pins + 3))
    if package.type in ("two-rows", "so", "soj"):
        return (0.28 + 0.72 * air_flow) * (15 + 1600 / (package.pins + 3))
    return None
