"""The die term of IEC TR 62380: λ = (λ1 · N · e^(−0.35·(year − 1998)) + λ2) · Σ(πt · τ) / (τon + τoff)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sser.formats.project import KEYWORD, Count, NonNegative, Positive, Table, number_or_name
from sser.reliability.mission import Kelvin, Mission, MissionOrName
from sser.reliability.package import Fit
from sser.reliability.technologies import Technology

AIR_FLOW_FACTOR = {"natural": 1.4, "assisted": 1.2, "fan": 1.0, "forced": 0.7}
OVERSTRESS_FIT = {"none": 0, "computer": 10, "telecom": 15, "avionics": 20, "power": 40, "railway": 100}

Hours = Literal["operating", "calendar"]
MixingRule = Literal["maximum", "weighted", "sum"]
RULE_IN_WORDS: dict[MixingRule, str] = {
    "maximum": "the largest λ2 counts once",
    "weighted": "λ2 is the mean over the transistors",
    "sum": "each technology counts in full, with its own λ2",
}


class Iec62380(Table):
    """`hours` and `mixed_technologies` have no default, as they move the result a hundredfold."""

    year: Annotated[Count, Field(ge=1970, le=2100)]
    mission: MissionOrName
    hours: Annotated[Hours, KEYWORD]
    mixed_technologies: Annotated[MixingRule, KEYWORD] | None = None
    power_w: Annotated[NonNegative, Field(le=1e4)] | None = None
    thermal_resistance_k_per_w: Annotated[NonNegative, Field(le=1e4)] | None = None
    air_flow: Annotated[Positive, Field(le=10), number_or_name(AIR_FLOW_FACTOR)] = AIR_FLOW_FACTOR["natural"]
    junction_rise_k: Kelvin | None = None
    overstress: Annotated[Fit, number_or_name(OVERSTRESS_FIT)] = 0.0  # πI · λEOS

    @model_validator(mode="after")
    def _has_one_junction_rise(self) -> Self:
        if self.junction_rise_k is None and self.power_w is None:
            raise ValueError("give power_w, or else junction_rise_k")
        if self.junction_rise_k is not None and self.thermal_resistance_k_per_w is not None:
            raise ValueError("give junction_rise_k or thermal_resistance_k_per_w, not both")
        return self


@dataclass(frozen=True)
class TechnologyRate:
    name: str
    constants: Technology
    transistors: float
    transistor_fit: float  # λ1 · N · ageing
    pi_t: tuple[float, ...]  # for each working phase
    temperature_factor: float
    fit: float  # its share of the die


@dataclass(frozen=True)
class DieRate:
    year_factor: float
    junctions_c: tuple[float, ...]  # for each working phase
    technologies: tuple[TechnologyRate, ...]
    lambda2: float  # by the rule
    temperature_factor: float  # the mean over the transistors
    fit: float


def die_rate(
    transistors: Mapping[str, float],
    technologies: Mapping[str, Technology],
    *,
    year: int,
    mission: Mission,
    junction_rise_k: float,
    hours: Hours,
    rule: MixingRule,
) -> DieRate:
    """Under "sum" each technology keeps its own rate; the other rules share the die's by transistors."""
    year_factor = math.exp(-0.35 * (year - 1998))
    junctions_c = tuple(phase.ambient_c + junction_rise_k for phase in mission.phases)
    time_counted = mission.time_on if hours == "operating" else 1.0
    counts = {name: count for name, count in transistors.items() if count > 0}
    weight = {name: count / sum(counts.values()) for name, count in counts.items()}

    pi_t, factor, transistor_fit, lambda2 = {}, {}, {}, {}
    for name, count in counts.items():
        constants = technologies[name]
        # The handbook has 273, not 273.15.
        pi_t[name] = tuple(math.exp(constants.activation_k * (1 / 328 - 1 / (273 + t))) for t in junctions_c)
        stress = sum(pi * phase.time for pi, phase in zip(pi_t[name], mission.phases, strict=True))
        factor[name] = stress / time_counted
        transistor_fit[name] = constants.lambda1 * count * year_factor
        lambda2[name] = constants.lambda2

    mean_factor = sum(weight[name] * factor[name] for name in counts)
    die_lambda2 = {
        "maximum": max(lambda2.values(), default=0.0),
        "weighted": sum(weight[name] * lambda2[name] for name in counts),
        "sum": sum(lambda2.values()),
    }[rule]
    if rule == "sum":
        fit = {name: (transistor_fit[name] + lambda2[name]) * factor[name] for name in counts}
    else:
        die_fit = (sum(transistor_fit.values()) + die_lambda2) * mean_factor
        fit = {name: die_fit * weight[name] for name in counts}
    rates = tuple(
        TechnologyRate(
            name, technologies[name], count, transistor_fit[name], pi_t[name], factor[name], fit[name]
        )
        for name, count in counts.items()
    )
    return DieRate(year_factor, junctions_c, rates, float(die_lambda2), mean_factor, math.fsum(fit.values()))
