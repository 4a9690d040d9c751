"""The conditions of an analysis, in words. Every report prints them."""

from collections.abc import Mapping
from typing import Any

from sser.units import format_time

_CLOCK_SOURCES = {
    "given": "",
    "default": " (default)",
    "SDC": " (from the SDC)",
    "critical path": " (the critical path)",
}


def condition_lines(conditions: Mapping[str, Any]) -> dict[str, str]:
    c = conditions
    variation = f"{100 * c['sigma']:g}% variation"
    if c["die_share"] or c["spatial_share"]:
        variation += f" ({c['die_share']:.0%} die to die, {c['spatial_share']:.0%} spatial"
        variation += f" over {c['correlation_length_um']:g} µm)" if c["spatial_share"] else ")"
    area = "true drain areas" if c["site_area_um2"] is None else f"{c['site_area_um2']:g} µm² for each site"
    must = "cover" if c["capture"] == "cover" else "overlap"
    charges = (
        "all charges"
        if not c["charges_fc"]
        else f"charges of {', '.join(f'{q:g}' for q in c['charges_fc'])} fC"
    )
    place = "sea level" if c["flux_factor"] == 1 else f"{c['flux_factor']:.3g} × sea level"
    if c["altitude_m"]:
        place += f" (at {c['altitude_m']:,.0f} m)"
    alphas = "no alphas"
    if c["alpha_emissivity"]:
        alphas = f"{c['alpha_emissivity']:g} alphas/cm²/h with Qs {c['alpha_slope_fc']:g} fC"
    constants = f"F {c['flux_per_m2_s']:g}/m²/s, K {c['collection_factor']:g}, Qs {c['charge_slope_fc']:g} fC"
    return {
        "Cells": f"{c['library']} at {c['supply_v']:g} V and {c['temperature_c']:g} °C, {variation}, {area}",
        "Capture": f"clock {format_time(c['clock_ps'])}{_CLOCK_SOURCES[c['clock_source']]}, "
        f"a pulse must {must} a window of {format_time(c['window_ps'])}"
        + (" at an output, and a flip-flop's own setup and hold" if c.get("liberty_windows") else ""),
        "Particles": f"{constants}, {place}, {charges}, {alphas}",
    }
