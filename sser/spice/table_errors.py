"""How far the tables are from SPICE samples that they were not built from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from sser.engine.lookup import StageLookup
from sser.library.model import FROM_GATE, FROM_STRIKE, LEADING, TRAILING, StageModel
from sser.spice.ngspice import Floats
from sser.spice.observations import Observations, width_ps
from sser.spice.trees import ROOT

LEAST_WIDTH_PS = 50.0
_TRUSTED_ERROR = 0.05  # a sound fit is near 1%
_DEVIATES = ndtri((np.arange(400) + 0.5) / 400)


def table_errors(
    stages: Sequence[StageModel], least_slew_ps: float, unseen: Observations, spreads: Sequence[Observations]
) -> dict[str, dict[str, float]]:
    """For each of the four tables, over pulses wider than LEAST_WIDTH_PS: the relative error and the bias."""
    pairs: dict[str, list[Floats]] = {
        f"{kind}_{moment}": [] for kind in ("strike", "propagation") for moment in ("mean", "deviation")
    }
    for index, stage in enumerate(stages):
        nominal, varied = StageLookup(stage, least_slew_ps), StageLookup(stage, least_slew_ps, 1.0)
        seen = unseen[(unseen.stage == index) & (width_ps(unseen.output) > LEAST_WIDTH_PS)]
        groups = [seen.of_strike(state) for state in stage.circuit.states]
        groups += [
            seen.of_arc(*arc, source) for arc in stage.circuit.arcs for source in (FROM_GATE, FROM_STRIKE)
        ]
        for rows in filter(len, groups):
            pairs[f"{_kind(rows)}_mean"].append(
                np.array([_predict(nominal, rows, 0.0), width_ps(rows.output)])
            )
        for spread in spreads:
            rows = spread[spread.deviations.any(axis=(1, 2))]
            if (
                rows.stage[0] == index
                and width_ps(rows.output)[0] > LEAST_WIDTH_PS
                and not rows.ran_out.any()
            ):
                pairs[f"{_kind(rows)}_deviation"].append(_deviations_ps(nominal, varied, rows))
    errors = {}
    for name, found in pairs.items():
        if found:
            predicted_ps, measured_ps = np.hstack(found)
            errors[name] = {
                "samples": len(measured_ps),
                "mean_error": float(np.mean(np.abs(predicted_ps / measured_ps - 1))),
                "median_error": float(np.median(np.abs(predicted_ps / measured_ps - 1))),
                "bias_ps": float(np.mean(predicted_ps - measured_ps)),
            }
    return errors


def poor_fit_notes(name: str, errors: dict[str, dict[str, float]]) -> list[str]:
    """For every report that uses the library, as its user may never have seen it built."""
    worst = max((errors[key]["mean_error"] for key in errors if key.endswith("_mean")), default=0.0)
    if worst <= _TRUSTED_ERROR:
        return []
    return [
        f"Do not rely on the library {name}: its pulse widths are {worst:.0%} from unseen ngspice runs, on "
        "average. Characterise it again with more --samples or more cells."
    ]


def _deviations_ps(nominal: StageLookup, varied: StageLookup, copies: Observations) -> Floats:
    """Predicted and measured. The table is for a given input, so the input's own change is taken out."""
    predicted_ps = np.maximum(_predict(varied, copies[np.zeros(len(_DEVIATES), int)], _DEVIATES), 0)
    measured_ps = np.nan_to_num(width_ps(copies.varied_output))
    if copies.pin[0] != ROOT:
        measured_ps -= _predict(nominal, replace(copies, input=np.nan_to_num(copies.varied_input)), 0.0)
    return np.array([[predicted_ps.std()], [measured_ps.std()]])


def _kind(rows: Observations) -> str:
    return "strike" if rows.pin[0] == ROOT else "propagation"


def _predict(lookup: StageLookup, rows: Observations, own: Floats | float) -> Floats:
    """The widths of rows that share a stage, state, pin and source."""
    state, pin = int(rows.state[0]), int(rows.pin[0])
    if pin == ROOT:
        load_ff, miller_ff = rows.loads_ff[:, TRAILING], rows.millers_ff[:, TRAILING]
        excess = np.log(
            rows.charge_fc
            / lookup.stage.critical_fc(state, rows.loads_ff[:, LEADING], load_ff, rows.creep_ff)
        )
        return width_ps(lookup.strike(state, load_ff, miller_ff, excess, rows.driver_kohm, own))
    arc, source = int(lookup.stage.arc_of[pin, state]), int(rows.source[0])
    return width_ps(lookup.propagate(arc, source, rows.loads_ff, rows.millers_ff, rows.input, own)[1])
