"""A board, its parts and its duty. Positions are in mm from the lower left corner, seen from the top."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

import numpy as np

from sser.files import InputFile

Edge = Literal["left", "right", "front", "back"]  # x = 0, x = length, y = 0, y = width
Support = Literal["clamped", "simple", "free"]
Side = Literal["top", "bottom"]
Pattern = Literal["dual", "quad", "grid", "ends"]

EDGES: tuple[Edge, ...] = ("left", "right", "front", "back")


class FailureModel(Protocol):
    def rate_fit(self, junction_c: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class FatigueCurve:
    """A stress amplitude σ is borne for cycles · (strength / σ)^exponent cycles."""

    strength_mpa: float
    cycles: float
    exponent: float


@dataclass(frozen=True)
class Leads:
    """Each lead leaves the package level for `reach_mm`, then drops `height_mm` to its joint."""

    count: int
    pattern: Pattern
    height_mm: float
    width_mm: float
    thickness_mm: float
    joint_area_mm2: float
    modulus_mpa: float
    curve: FatigueCurve
    joint_curve: FatigueCurve
    reach_mm: float = 0.0
    pitch_mm: float | None = None  # None spreads the leads over the package
    steinberg_factor: float = 1.0


@dataclass(frozen=True)
class Part:
    ref: str
    x_mm: float  # of the centre
    y_mm: float
    length_mm: float  # along x before rotation, leads included
    width_mm: float
    power_w: float = 0.0
    theta_jc_k_w: float = 0.0
    mass_g: float = 0.0
    failure: FailureModel | None = None
    leads: Leads | None = None
    rotation_deg: float = 0.0  # anticlockwise
    side: Side = "top"
    fixed: bool = False
    overhang: bool = False  # may stick out over the edge, as a connector does
    max_move_mm: float | None = None
    max_junction_c: float | None = None


@dataclass(frozen=True)
class Sink:
    """A cooled edge, such as a wedge lock."""

    temperature_c: float
    resistance_k_w: float = 0.0  # of the whole edge


@dataclass(frozen=True)
class Cooling:
    ambient_c: float  # of the air and of the walls that the board sees
    sinks: Mapping[Edge, Sink] = field(default_factory=dict)
    convection_w_m2k: float = 0.0  # on each face, and on each edge without a sink
    emissivity: float = 0.0
    cell_mm: float | None = None


@dataclass(frozen=True)
class Sine:
    frequency_hz: float
    acceleration_g: float
    duration_h: float


@dataclass(frozen=True)
class RandomVibration:
    """A spectrum of straight lines between its points on log-log axes."""

    frequencies_hz: tuple[float, ...]
    densities_g2_hz: tuple[float, ...]
    duration_h: float


@dataclass(frozen=True)
class Shock:
    """Half-sine pulses."""

    acceleration_g: float
    pulse_ms: float
    count: float


Load = Sine | RandomVibration | Shock


@dataclass(frozen=True)
class Mechanics:
    supports: Mapping[Edge, Support]  # an edge that is not named is free
    screws_mm: tuple[tuple[float, float], ...] = ()
    modulus_mpa: float = 18_600.0
    poisson: float = 0.18
    density_kg_m3: float = 1850.0
    damping: float = 0.025  # fraction of critical
    loads: tuple[Load, ...] = ()
    load_factor: float = 1.0
    lead_stress: Literal["corner", "plane"] = "corner"


@dataclass(frozen=True)
class KeepOut:
    name: str
    x_mm: float  # of the centre
    y_mm: float
    length_mm: float
    width_mm: float
    side: Side | Literal["both"] = "both"


@dataclass(frozen=True)
class Slots:
    """Equal cells that fill the board inside a margin."""

    columns: int
    rows: int
    margin_mm: float = 0.0


@dataclass(frozen=True)
class Board:
    name: str
    length_mm: float
    width_mm: float
    thickness_mm: float
    conductivity_w_mk: float
    cooling: Cooling
    parts: tuple[Part, ...]
    mission_h: float
    mechanics: Mechanics | None = None
    keep_outs: tuple[KeepOut, ...] = ()
    slots: Slots | None = None
    clearance_mm: float = 0.0  # that placement leaves between parts
    edge_clearance_mm: float = 0.0
    fatigue_variation: float = 0.7
    ageing_variation: float = 1.0
    origin_mm: tuple[float, float] = (0.0, 0.0)  # the lower left corner in the user's coordinates
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    inputs: tuple[InputFile, ...] = ()

    @property
    def size_mm(self) -> np.ndarray:
        return np.array([self.length_mm, self.width_mm])

    @property
    def positions_mm(self) -> np.ndarray:
        """[part, (x, y)]"""
        return np.array([(part.x_mm, part.y_mm) for part in self.parts], dtype=float).reshape(-1, 2)

    def of_parts(self, attribute: str) -> np.ndarray:
        return np.array([getattr(part, attribute) for part in self.parts])

    def moved_to(self, positions_mm: np.ndarray) -> "Board":
        moves = zip(self.parts, positions_mm.tolist(), strict=True)
        return replace(self, parts=tuple(replace(part, x_mm=x, y_mm=y) for part, (x, y) in moves))


def laminate_conductivity_w_mk(copper_mm: float, thickness_mm: float) -> float:
    """In the plane of the board. `copper_mm` is the sum over the layers of thickness times fill."""
    return 0.8 + 350 * copper_mm / thickness_mm


def some_names(names: list[str], most: int = 6) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
