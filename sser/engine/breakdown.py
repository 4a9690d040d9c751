"""The rate of transients, taken apart: by node, by masking, by charge and by endpoint."""

from typing import Any

import numpy as np
import pandas as pd

from sser.engine.intervals import half_width
from sser.engine.rounds import Floats
from sser.engine.settings import WITHOUT_EFFECT
from sser.engine.sites import areas_by_value_um2
from sser.engine.strikers import Engine
from sser.engine.target import Target
from sser.engine.transients import TransientRates
from sser.library.templates import Template

CHARGE_BAND_FC = 10


def node_table(target: Target, rates: TransientRates) -> pd.DataFrame:
    """In the order of the target's nodes."""
    mapped, circuit, sites = target.mapped, target.mapped.circuit, rates.counted.sites
    fit = rates.node_fit.mean(axis=0)
    has_path = target.by_node(target.has_path) > 0
    is_unseen = has_path & (fit <= 0)
    cell_labels = np.array([_cell_label(template) for template in mapped.templates], object)
    gate = target.node_gate
    return pd.DataFrame(
        {
            "name": np.array(circuit.net_names, object)[target.node_net],
            "kind": "gate",
            "cell": cell_labels[circuit.gate_type[gate]],
            "block": np.array(circuit.block_names, object)[circuit.gate_block[gate]],
            "fit": fit,
            "fit_ci95": np.where(
                is_unseen, target.by_node(_unseen_bounds(target, rates)), half_width(rates.node_fit)
            ),
            "upset_fit": target.by_node(sites["upset_fit"]),
            "strikes": target.by_node(rates.site_strikes).astype(np.int64),
            "status": np.select([is_unseen, has_path], ["upper bound", "measured"], "no path").astype(object),
        }
    )


def total_ci95(rates: TransientRates, nodes: pd.DataFrame) -> float:
    """If nothing at all was seen to fail, the nodes' upper bounds take the place of the interval."""
    return rates.fit_ci95 if rates.fit > 0 else float(nodes["fit_ci95"].sum())


def masking_steps(striker: Engine, rates: TransientRates) -> dict[str, float]:
    """The rate of all strikes, and what is left after each masking."""
    spectrum = striker.target.spectrum
    raw_fit, logical_fit = striker.struck_areas_um2() * (spectrum.neutron_fit + spectrum.alpha_fit)
    electrical_fit = max(rates.counted.arrived_fit, rates.fit)
    return {
        "raw_fit": float(raw_fit),
        "after_logical_fit": float(
            max(logical_fit, electrical_fit)
        ),  # a glitch can pass where a lasting flip cancels
        "after_electrical_fit": float(electrical_fit),
        "after_timing_fit": rates.fit,
    }


def charge_table(target: Target, rates: TransientRates) -> pd.DataFrame:
    """Bands of charge, up to the last that matters; `to_fc` is missing for the open-ended one."""
    by_fc = rates.counted.by_charge
    if target.settings.charges_fc:
        starts_fc = np.array(target.settings.charges_fc)
        bins = starts_fc.astype(int)
        fit = by_fc[bins] / np.bincount(bins)[bins]
    else:
        cumulative = np.cumsum(by_fc)
        first, last = (
            np.searchsorted(cumulative, [0.0, 0.999 * cumulative[-1]], side="right")
            % len(by_fc)
            // CHARGE_BAND_FC
        )
        starts_fc = CHARGE_BAND_FC * np.arange(first, max(first, last) + 1)
        fit = np.add.reduceat(by_fc, starts_fc)
    return pd.DataFrame({"from_fc": starts_fc.astype(float), "to_fc": [*starts_fc[1:], np.nan], "fit": fit})


def endpoint_table(target: Target, rates: TransientRates) -> pd.DataFrame:
    circuit = target.mapped.circuit
    table = pd.DataFrame(
        {
            "name": [*circuit.output_names, *(register.name for register in circuit.registers)],
            "kind": ["output"] * len(circuit.outputs) + ["flip-flop"] * len(circuit.registers),
            "set_fit": rates.counted.by_endpoint,
        }
    )
    return table.sort_values("set_fit", ascending=False, kind="stable", ignore_index=True)


def describe_conditions(target: Target) -> dict[str, Any]:
    settings, library = target.settings, target.mapped.library
    resolved = {
        "clock_ps": target.windows.period_ps,
        "clock_source": target.clock_source,
        "window_ps": library.process.window_ps if settings.window_ps is None else settings.window_ps,
        "charges_fc": list(settings.charges_fc) if settings.charges_fc else None,
        "charge_slope_fc": target.spectrum.neutron_slope_fc,
        "flux_factor": settings.flux_factor,
        "library": library.name,
        "supply_v": library.process.supply_v,
        "temperature_c": library.process.temperature_c,
        "strike_fall_ps": library.process.strike_fall_ps,
        "strike_rise_ps": library.process.strike_rise_ps,
    }
    return {name: value for name, value in vars(settings).items() if name not in WITHOUT_EFFECT} | resolved


def _unseen_bounds(target: Target, rates: TransientRates) -> Floats:
    """By site: the 95% limit on the share of failing strikes, after none in n, times the unmasked rate."""
    share = 1 - 0.05 ** (1 / np.maximum(rates.site_strikes, 1))
    unmasked_fit = rates.counted.sites["unmasked_fit"]
    # Where no strike even made a pulse, every strike is taken to make one that lasts the fall time.
    lasting = min(target.mapped.library.process.strike_fall_ps / target.windows.period_ps, 1.0)
    raw_fit = np.maximum(*areas_by_value_um2(target.sites)) * (
        target.spectrum.neutron_fit + target.spectrum.alpha_fit
    )
    return target.has_path * share * np.where(unmasked_fit > 0, unmasked_fit, raw_fit * lasting)


def _cell_label(template: Template) -> str:
    if len(template.cells) > 1:
        return f"{template.cells[-1].logic.name} and {len(template.cells) - 1} more"
    return template.cells[0].logic.name if template.cells else ""
