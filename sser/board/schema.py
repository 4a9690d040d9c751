"""The keys of a board project, and their units."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sser.board.model import Pattern, Side, Support
from sser.formats.positions import LENGTH_MM
from sser.formats.project import Count, Fraction, Name, NonNegative, Number, Positive, Table, quantity
from sser.reliability.arrhenius import acceleration
from sser.reliability.life import HOURS_PER_YEAR
from sser.reliability.mil217 import Microcircuit
from sser.units import FREQUENCY_HZ

FORMAT_VERSION = 1

_HOURS = {
    "s": 1 / 3600,
    "min": 1 / 60,
    "h": 1.0,
    "days": 24.0,
    "year": HOURS_PER_YEAR,
    "years": HOURS_PER_YEAR,
}

Coordinate = Annotated[float, quantity(LENGTH_MM), Field(ge=-1e5, le=1e5)]
Distance = Annotated[float, quantity(LENGTH_MM), Field(ge=0, le=1e4)]
Size = Annotated[float, quantity(LENGTH_MM), Field(ge=1e-3, le=1e4)]
Angle = Annotated[float, quantity({"": 1, "deg": 1, "°": 1})]
Temperature = Annotated[float, quantity({"C": 1, "°C": 1, "degC": 1}), Field(ge=-272, le=1000)]
Power = Annotated[float, quantity({"W": 1, "mW": 1e-3, "uW": 1e-6}), Field(ge=0, le=1e4)]
Resistance = Annotated[float, quantity({"K/W": 1, "C/W": 1, "°C/W": 1}), Field(ge=0, le=1e5)]
Conductivity = Annotated[float, quantity({"W/mK": 1, "W/m/K": 1, "W/(m·K)": 1}), Field(ge=0.01, le=1e4)]
Film = Annotated[float, quantity({"W/m2K": 1, "W/m2/K": 1, "W/(m2·K)": 1}), Field(ge=0, le=1e6)]
Mass = Annotated[float, quantity({"g": 1, "mg": 1e-3, "kg": 1e3}), Field(ge=0, le=1e5)]
Stress = Annotated[float, quantity({"MPa": 1, "GPa": 1e3, "psi": 6.894757e-3}), Field(ge=0.01, le=1e7)]
Density = Annotated[float, quantity({"kg/m3": 1, "kg/m³": 1, "g/cm3": 1e3}), Field(ge=10, le=1e5)]
Area = Annotated[float, quantity({"mm2": 1}), Field(ge=1e-6, le=1e4)]
Duration = Annotated[float, quantity(_HOURS), Field(gt=0, le=1e9)]
Frequency = Annotated[float, quantity(FREQUENCY_HZ), Field(ge=1e-3, le=1e5)]
Acceleration = Annotated[float, quantity({"g": 1, "m/s2": 1 / 9.80665}), Field(gt=0, le=1e6)]
SpectralDensity = Annotated[float, quantity({"g2/Hz": 1}), Field(ge=1e-12, le=1e4)]
Rate = Annotated[float, quantity({"FIT": 1, "/Mh": 1e3, "/h": 1e9}), Field(ge=0, le=1e12)]
Variation = Annotated[Positive, Field(ge=0.01, le=10)]


class Copper(Table):
    thickness: Size
    fill: Fraction
    layers: Count = 1


class Outline(Table):
    length: Size
    width: Size
    thickness: Size
    origin: tuple[Coordinate, Coordinate] = (0.0, 0.0)
    copper: tuple[Copper, ...] | None = None
    conductivity: Conductivity | None = None

    @model_validator(mode="after")
    def _conducts_one_way(self) -> Self:
        if (self.copper is None) == (self.conductivity is None):
            raise ValueError("give either the copper layers or the conductivity")
        if sum(layer.thickness * layer.layers for layer in self.copper or ()) > self.thickness:
            raise ValueError("the copper is thicker than the board")
        return self


class CooledEdge(Table):
    temperature: Temperature
    resistance: Resistance = 0.0


class CoolingTable(Table):
    ambient: Temperature | None = None
    convection: Film = 0.0
    emissivity: Fraction = 0.0
    left: CooledEdge | None = None
    right: CooledEdge | None = None
    front: CooledEdge | None = None
    back: CooledEdge | None = None
    cell: Size | None = None


class MechanicsTable(Table):
    left: Support = "free"
    right: Support = "free"
    front: Support = "free"
    back: Support = "free"
    screws: Annotated[tuple[tuple[Coordinate, Coordinate], ...], Field(max_length=24)] = ()
    modulus: Stress = 18_600.0
    poisson: Annotated[NonNegative, Field(lt=0.5)] = 0.18
    density: Density = 1850.0
    damping: Annotated[Fraction, Field(ge=0.001, le=0.3)] = 0.025
    load_factor: Annotated[Positive, Field(le=1e6)] = 1.0
    lead_stress: Literal["corner", "plane"] = "corner"


class SineTable(Table):
    frequency: Frequency
    acceleration: Acceleration
    duration: Duration


class RandomTable(Table):
    spectrum: Annotated[tuple[tuple[Frequency, SpectralDensity], ...], Field(min_length=2, max_length=200)]
    duration: Duration

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if np.any(np.diff([frequency for frequency, _ in self.spectrum]) <= 0):
            raise ValueError("the spectrum's frequencies must rise")
        return self


class ShockTable(Table):
    acceleration: Acceleration
    pulse: Annotated[float, quantity({"ms": 1, "us": 1e-3, "s": 1e3}), Field(ge=1e-3, le=1e5)]
    count: Count


class Mission(Table):
    time: Duration
    fatigue_variation: Variation = 0.7
    ageing_variation: Variation = 1.0
    chip_ambient: Literal["board", "profile"] = "board"


class Arrhenius(Table):
    rate: Rate
    at: Temperature
    activation: Annotated[float, quantity({"eV": 1}), Field(ge=-1, le=3)]

    def rate_fit(self, junction_c: np.ndarray) -> np.ndarray:
        return self.rate * acceleration(self.activation, self.at, junction_c)


class Mil217(Microcircuit):
    def rate_fit(self, junction_c: np.ndarray) -> np.ndarray:
        return self.fit(junction_c)


class Handbook(Table):
    """λ = rate · a · exp(b · (Tj + 273)) · the product of the factors."""

    rate: Rate
    a: Positive = 1.0
    b: Annotated[Number, Field(ge=0, le=0.2)] = 0.0
    factors: tuple[Annotated[Positive, Field(le=1e6)], ...] = ()

    def rate_fit(self, junction_c: np.ndarray) -> np.ndarray:
        return self.rate * self.a * np.exp(self.b * (junction_c + 273)) * np.prod(self.factors)


class Curve(Table):
    strength: Stress
    cycles: Annotated[Positive, Field(ge=1)]
    exponent: Annotated[Positive, Field(ge=1, le=20)]


class LeadsTable(Table):
    count: Annotated[Count, Field(ge=2, le=1200)]
    pattern: Pattern
    pitch: Size | None = None
    height: Size
    reach: Distance = 0.0
    width: Size
    thickness: Size
    joint_area: Area
    material: Literal["copper", "kovar", "solder"] = "copper"
    modulus: Stress | None = None
    fatigue: Curve | None = None
    joint_fatigue: Curve | None = None
    steinberg_factor: Positive = 1.0


class PartRule(Table):
    """Data for the parts that match `ref`, `package` and `value`."""

    ref: Name | None = None
    package: Name | None = None
    value: Name | None = None
    x: Coordinate | None = None
    y: Coordinate | None = None
    rotation: Angle | None = None
    side: Side | None = None
    length: Size | None = None
    width: Size | None = None
    mass: Mass | None = None
    power: Power | None = None
    theta_jc: Resistance | None = None
    max_junction: Temperature | None = None
    failure: Name | None = None
    chip: Name | None = None
    leads: Name | None = None
    fixed: bool | None = None
    overhang: bool | None = None
    max_move: Distance | None = None
    ignore: bool | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not (self.ref or self.package or self.value):
            raise ValueError("name the part by its ref, package or value")
        if (self.x is None) != (self.y is None):
            raise ValueError("give both x and y")
        if self.failure and self.chip:
            raise ValueError("give either a failure model or a chip")
        return self


class Files(Table):
    parts: Name | None = None
    positions: Name | None = None
    unit: Literal["mm", "mil", "in"] | None = None
    bottom_x_negated: bool = False


class SlotsTable(Table):
    columns: Count
    rows: Count
    margin: Distance = 0.0


class PlacementTable(Table):
    slots: SlotsTable | None = None
    clearance: Distance = 0.25
    edge_clearance: Distance = 0.0
    max_move: Distance | None = None


class KeepOutTable(Table):
    name: Name
    x: Coordinate
    y: Coordinate
    length: Size
    width: Size
    side: Side | Literal["both"] = "both"


class ProjectFile(Table):
    name: Name | None = None
    assumptions: tuple[Name, ...] = ()
    board: Outline
    cooling: CoolingTable = Field(default_factory=CoolingTable)
    mission: Mission
    mechanics: MechanicsTable | None = None
    sine: Annotated[tuple[SineTable, ...], Field(max_length=200)] = ()
    random: Annotated[tuple[RandomTable, ...], Field(max_length=20)] = ()
    shock: Annotated[tuple[ShockTable, ...], Field(max_length=20)] = ()
    arrhenius: dict[str, Arrhenius] = Field(default_factory=dict)
    mil217: dict[str, Mil217] = Field(default_factory=dict)
    handbook: dict[str, Handbook] = Field(default_factory=dict)
    leads: dict[str, LeadsTable] = Field(default_factory=dict)
    files: Files = Field(default_factory=Files)
    part: tuple[PartRule, ...] = ()
    placement: PlacementTable = Field(default_factory=PlacementTable)
    keep_out: Annotated[tuple[KeepOutTable, ...], Field(max_length=1000)] = ()
