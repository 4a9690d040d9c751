"""A small sample of single strikes that stands for the whole rate, for a slower tool to check."""

import math

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, kernel
from sser.engine.lanes import LANES, lane_bits, unpack
from sser.engine.pools import stream
from sser.engine.rounds import Floats
from sser.engine.simulating import SimulatingStriker
from sser.engine.single import Strike
from sser.engine.spectrum import Spectrum, draw_charge

# So that what the analyzer takes to be harmless is checked too.
_EVEN_SITE_SHARE, _CLOSED_PATH_ODDS, _FIRM_STATE_ODDS = 0.15, 0.05, 0.01
_STRIKES_IN_POOL = 32


def pick_strikes(
    striker: SimulatingStriker, site_fit: Floats, count: int
) -> list[tuple[Strike, float, NDArray[np.bool_]]]:
    """Each strike, the rate that it stands for, and which endpoints are clocked under its vector."""
    target, sites = striker.target, striker.target.sites
    rng = stream(target.settings.seed, "picks")
    shares = (
        1 - _EVEN_SITE_SHARE
    ) * site_fit / site_fit.sum() + _EVEN_SITE_SHARE * target.has_path / target.has_path.sum()
    picks = []
    for number, site in enumerate(rng.choice(len(shares), count, p=shares).tolist()):
        if number % _STRIKES_IN_POOL == 0:
            pool = striker.pool(striker.vectors.sample(number // _STRIKES_IN_POOL, 0))
        stage = target.graph.stages[sites.signal[site]]
        bits = unpack(pool.values[stage["fanin"][: stage["arity"]]])
        states = sites.states[sites.first_state[site] + (1 << np.arange(len(bits))) @ bits]
        odds = states["promise"] / states["promise"].max() + _FIRM_STATE_ODDS
        odds *= np.where(unpack(pool.is_open[sites.signal[site]]), 1.0, _CLOSED_PATH_ODDS)
        vector = rng.choice(LANES, p=odds / odds.sum())
        state = states[vector]
        # The transistors are drawn apart from the charge here, so the charges must spread wider.
        scale = np.hypot(state["scale"], 0.55 * state["weakening"] * target.variation.own_sigma)
        aim = (float(state["critical_fc"]), float(state["centre"]), float(scale))
        charge_fc, rate = _draw_charge(target.spectrum, *aim, rng.random())
        weight_fit = rate * state["area_um2"] * odds.mean() / odds[vector] / (shares[site] * count)
        values, is_clocked = (
            lane_bits(rows, np.arange(len(rows)), np.array(vector)) for rows in (pool.values, pool.is_clocked)
        )
        picks.append((Strike(site, charge_fc, values), float(weight_fit), is_clocked))
    return picks


@kernel
def _draw_charge(
    spectrum: Spectrum, critical_fc: float, centre: float, scale: float, u: float, _sources: int = SOURCES
) -> tuple[float, float]:
    charge_fc, log_rate = draw_charge(
        spectrum, float32(critical_fc), float32(centre), float32(scale), float32(u)
    )
    return charge_fc, math.exp(np.float64(log_rate))
