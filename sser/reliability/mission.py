"""Mission profiles of IEC TR 62380: how hot and how long a part works, and how often it is cycled."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from sser.errors import suggestion
from sser.formats.project import Fraction, NonNegative, Number, Table

Celsius = Annotated[Number, Field(ge=-200, le=400)]
Kelvin = Annotated[NonNegative, Field(le=400)]


class Phase(Table):
    ambient_c: Celsius  # around the part
    time: Fraction  # of the year


class Cycle(Table):
    per_year: Annotated[NonNegative, Field(le=1e9)]
    swing_k: Kelvin
    powered: StrictBool = True  # switching on adds a third of the junction rise to the swing


class Mission(Table):
    name: str = "own profile"
    phases: tuple[Phase, ...] = Field(min_length=1, max_length=50)
    cycles: tuple[Cycle, ...] = Field((), max_length=50)

    @model_validator(mode="after")
    def _fits_in_a_year(self) -> Self:
        if not 1e-9 < self.time_on <= 1 + 1e-9:
            raise ValueError(f"the working phases take {self.time_on * 100:g}% of the year")
        return self

    @property
    def time_on(self) -> float:
        """τon."""
        return math.fsum(phase.time for phase in self.phases)

    @property
    def mean_ambient_c(self) -> float:
        return sum(phase.ambient_c * phase.time for phase in self.phases) / self.time_on

    def at_ambient(self, ambient_c: float) -> "Mission":
        """The same duty at another working temperature, which each start then has to climb to."""
        warmer_k = ambient_c - self.mean_ambient_c
        cycles = tuple(
            cycle.model_copy(update={"swing_k": max(cycle.swing_k + warmer_k * cycle.powered, 0.0)})
            for cycle in self.cycles
        )
        phase = Phase.model_construct(ambient_c=ambient_c, time=self.time_on)
        name = f"{self.name} at {ambient_c:g} °C"
        return self.model_copy(update={"name": name, "phases": (phase,), "cycles": cycles})


def _automotive(name: str, phases: dict[float, float], night_k: float, day_k: float) -> dict[str, object]:
    """Two starts by night and four by day on 335 days; the car stands on the other 30."""
    return {
        "name": name,
        "phases": [{"ambient_c": ambient_c, "time": time} for ambient_c, time in phases.items()],
        "cycles": [
            {"per_year": 670, "swing_k": night_k},
            {"per_year": 1340, "swing_k": day_k},
            {"per_year": 30, "swing_k": 10, "powered": False},
        ],
    }


_STANDARD = {
    "motor-control": _automotive("motor-control", {32: 0.020, 60: 0.015, 85: 0.023}, 55, 45),
    "passenger-compartment": _automotive("passenger-compartment", {27: 0.006, 30: 0.046, 85: 0.006}, 30, 20),
}


def _by_name(value: object) -> object:
    if not isinstance(value, str):
        return value
    name = "-".join(value.lower().replace("_", " ").split())
    if name not in _STANDARD:
        raise ValueError(f"unknown mission profile {value!r}{suggestion(name, _STANDARD)}")
    return _STANDARD[name]


MissionOrName = Annotated[Mission, BeforeValidator(_by_name)]
