"""Results as JSON documents. Rates are in FIT, metrics are fractions, intervals are 95% half-widths."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from sser._version import __version__
from sser.fmeda.base_rates import BaseRates
from sser.fmeda.schema import FAULT_TYPES
from sser.formats.records import records
from sser.reliability.life import failure_probability, mttf_hours, survival

if TYPE_CHECKING:
    from sser.fmeda.analysis import FmedaResult, GoalResult

FORMAT_VERSION = 1
RANKED_ROWS = 10
DEFAULT_HOURS = (1e3, 1e4, 1e5)


def life_table(rates: BaseRates, hours: Sequence[float] = ()) -> list[dict[str, Any]]:
    """MTTF and R(t) for each kind of rate. The time is on the same basis of hours as the rate."""
    lifetime_h = rates.design.project.settings.component.lifetime_h
    times = hours or ((lifetime_h,) if lifetime_h else DEFAULT_HOURS)
    transient_fit = rates.transient_fit * rates.transient_scale
    kinds = [
        ("permanent", rates.hours, rates.permanent_fit),
        ("transient", rates.hours, transient_fit),
        ("together", rates.hours, rates.permanent_fit + transient_fit),
        *((estimate.model, "operating", estimate.fit) for estimate in rates.estimates),
    ]
    return [
        {
            "faults": name,
            "hours": basis,
            "fit": fit,
            "mttf_h": mttf_hours(fit) if fit > 1e-290 else None,
            "survival": [
                {
                    "time_h": time,
                    "reliability": float(survival(fit, time)),
                    "failure_probability": float(failure_probability(fit, time)),
                }
                for time in times
            ],
        }
        for name, basis, fit in kinds
    ]


def base_rates_document(rates: BaseRates, hours: Sequence[float] = ()) -> dict[str, Any]:
    return _header(rates, rates.assumptions, rates.warnings) | _base_rates(rates, hours)


def fmeda_document(result: "FmedaResult") -> dict[str, Any]:
    project = result.base_rates.design.project
    return _header(result.base_rates, result.assumptions, result.warnings) | {
        "passed": result.passed,
        "doubts": list(result.doubts),
        "lifetime_h": project.settings.component.lifetime_h,
        "dual_point": project.settings.component.dual_point,
        "goals": [_goal(result, goal) for goal in result.goals],
        "base_rates": _base_rates(result.base_rates, ()),
        "mechanisms": [
            _timed(entry.item.model_dump(mode="json"), "reaction_time") for entry in project.mechanisms
        ],
        "worksheet": records(result.worksheet),
    }


def _header(rates: BaseRates, assumptions: Sequence[str], warnings: Sequence[str]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "sser_version": __version__,
        "name": rates.name,
        "inputs": [asdict(each) for each in rates.design.project.inputs],
        "hours": rates.hours,
        "assumptions": list(assumptions),
        "warnings": list(warnings),
    }


def _base_rates(rates: BaseRates, hours: Sequence[float]) -> dict[str, Any]:
    handbook = rates.design.project.settings.iec62380
    totals = (
        "die_fit",
        "given_fit",
        "package_fit",
        "overstress_fit",
        "pin_fit",
        "permanent_fit",
        "transient_fit",
    )
    linked = [(node.entry.address, node.measurement) for node in rates.design.nodes if node.measurement]
    return {
        **{name: getattr(rates, name) for name in totals},
        "transient_scale": rates.transient_scale,
        "mixed_technologies": handbook and handbook.mixed_technologies,
        "year": handbook and handbook.year,
        "mission": rates.mission and rates.mission.model_dump(mode="json"),
        "thermal_resistance_k_per_w": rates.thermal_resistance_k_per_w,
        "junction_rise_k": rates.junction_rise_k,
        "die": rates.die and _listed(asdict(rates.die)),
        "die_variants": records(rates.die_variants),
        "package": rates.package and _listed(asdict(rates.package)),
        "structure": records(rates.structure),
        "analyses": [
            {"part": address.part, "subpart": address.subpart}
            | measured.model_dump(mode="json")
            | {name: getattr(measured, name) for name in ("base_fit", "safe_fraction", "coverage")}
            for address, measured in linked
        ],
        "estimates": [asdict(estimate) for estimate in rates.estimates],
        "life": life_table(rates, hours),
    }


def _goal(result: "FmedaResult", goal: "GoalResult") -> dict[str, Any]:
    def ranked(fault_type: str, latent: bool) -> list[dict[str, Any]]:
        rows = result.costliest(goal.id, fault_type, RANKED_ROWS, latent=latent)
        shown = ["id", "part", "subpart", "pin", "failure_mode", "cost_fit", "cost_share"]
        return records(rows[shown].reset_index(names="row"))

    stated = _timed(goal.goal.model_dump(mode="json", exclude={"spfm", "lfm", "pmhf_fit"}), "time_limit")
    by_type = {
        name: asdict(getattr(goal, name))
        | _listed(asdict(goal.verdicts[name]))
        | {"costliest": ranked(name, False), "costliest_latent": ranked(name, True)}
        for name in FAULT_TYPES
    }
    return stated | {
        "targets": asdict(goal.targets),
        "passed": goal.passed,
        "highest_asil": goal.highest_asil,
        "slow_mechanisms": list(goal.slow_mechanisms),
        **by_type,
        "total": asdict(goal.total),
    }


def _timed(keys: dict[str, Any], name: str) -> dict[str, Any]:
    return {f"{key}_ms" if key == name else key: value for key, value in keys.items()}


def _listed(value: Any) -> Any:
    """With lists for tuples, as JSON would give it back."""
    if isinstance(value, dict):
        return {key: _listed(each) for key, each in value.items()}
    return [_listed(each) for each in value] if isinstance(value, tuple) else value
