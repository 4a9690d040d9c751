"""Parts that several reports share."""

from collections.abc import Mapping
from typing import Any

from sser.engine.result import Result
from sser.report.html.page import Facts, Section

SOFT_ERROR_LIMITS = (
    "The intervals cover sampling, and not the error of the model.",
    "The default library is a predictive 45 nm model. It is checked against SPICE, and not against beam "
    "tests. Absolute rates are in proportion to the flux F and the factor K, and depend steeply on Qs: "
    "calibrate them with data for your process before you quote one.",
    "One particle strikes one node. Charge shared between cells, and two errors at once, are not modelled.",
    "Strikes in the clock tree, transients on asynchronous resets and metastability are not modelled.",
    "Memories and other black boxes add nothing to the rate.",
    "Rates hold for the workload and the conditions above.",
)


def conditions_section(lines: dict[str, str], conditions: Mapping[str, Any]) -> Section:
    every = {name: _setting(value) for name, value in conditions.items()}
    return Section(
        "Conditions", [Facts(lines), Facts(every, is_folded_as="Every setting, by its Python name")]
    )


def cautions_of(result: Result) -> list[str]:
    cautions = {
        "The analysis was stopped early: these are the estimates so far.": result.partial,
        "The precision that was asked for was not reached.": not (result.precision_met or result.partial),
        "Only some charges were struck, so every rate is a lower bound.": result.lower_bound,
        "The cell models were estimated from Liberty, and not made by SPICE.": result.estimated,
    }
    return [text for text, applies in cautions.items() if applies]


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_setting(each)}" for key, each in value.items()) or "-"
    if isinstance(value, list | tuple):
        return ", ".join(map(_setting, value)) or "-"
    return "-" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
