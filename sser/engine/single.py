"""One given strike, followed by the same code as the millions in an analysis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from sser.engine.capture import WINDOW_SPREAD
from sser.engine.compiled import SOURCES, kernel
from sser.engine.draws import make_points
from sser.engine.graph import load_leaving, output_of, state_of
from sser.engine.intervals import normal_quantile
from sser.engine.lanes import zero_rows
from sser.engine.logic import settle
from sser.engine.physics import ZERO, strike_pulse
from sser.engine.propagate import Desk, Sweep, follow, least_places, new_desk
from sser.engine.sites import Sites
from sser.engine.target import Target
from sser.engine.variation import Variation, deviates
from sser.engine.volley import COUNT_BITS, COUNT_MASK, Waves, new_volley, new_waves

Interval = tuple[float, float]  # a pulse's edges, in ps after the strike
Fate = Literal["struck", "too weak", "passed", "blocked", "cancelled", "filtered"]
_WINDOW_DRAWS = 512


@dataclass(frozen=True, eq=False)
class Strike:
    site: int
    charge_fc: float
    values: NDArray[np.bool_]  # of every signal, at rest


@dataclass(frozen=True)
class Step:
    """A stage that the pulse reached."""

    signal: int
    fate: Fate
    pulses: tuple[Interval, ...]


def settled_values(target: Target, sources: Sequence[int] | NDArray) -> NDArray[np.bool_]:
    """Every signal's value, from those of the inputs and then the registers."""
    rows = zero_rows(len(target.graph.stages))
    rows[: target.graph.source_count, 0] = sources
    settle(target.graph, rows)
    return (rows[:, 0] & np.uint64(1)).astype(bool)


def trace_strike(target: Target, strike: Strike, die: NDArray[np.float32] | None = None) -> list[Step]:
    """The nominal circuit, or the one with the deviates `die` (see `Variation`)."""
    count = len(strike.values)
    rows, waves = zero_rows(count), new_waves(count, least_places(count))
    rows[:, 0] = strike.values
    tables = target.tables._replace(variance=ZERO) if die is None else target.tables
    variation = Variation(ZERO, ZERO, np.zeros((0, 3), float32) if die is None else die)
    points = make_points(0, np.random.default_rng(0))  # scaled by a sigma of zero
    sweep = Sweep(target.graph, tables, variation, points, rows, new_volley(1), 1, points.key, 0)
    visited = _trace(sweep, target.sites, strike.site, strike.charge_fc, waves, new_desk(1))
    steps: list[Step] = []
    for signal in waves.visited[:visited].tolist():
        start, end, has_switched = waves.spans[signal].tolist()
        train = int(waves.trains[start]) * (end > start)
        found = waves.pulses[train >> COUNT_BITS :][: train & COUNT_MASK]
        pulses = tuple((float(lead_ps), float(trail_ps)) for lead_ps, trail_ps, *_ in found)
        fate: Fate = "passed" if pulses else "filtered"
        if not steps:
            fate = "struck" if pulses else "too weak"
        elif not pulses and not has_switched:
            fate = "cancelled" if _could_switch(target, strike.values, waves, signal) else "blocked"
        steps.append(Step(signal, fate, pulses))
    return steps


def endpoint_pulses(
    target: Target, pulses: Mapping[int, Sequence[Interval]]
) -> dict[int, Sequence[Interval]]:
    """By endpoint, from pulses by signal."""
    graph = target.graph
    return {
        endpoint: found
        for signal, found in pulses.items()
        for endpoint in graph.endpoints[
            graph.endpoint_start[signal] : graph.endpoint_start[signal + 1]
        ].tolist()
        if found
    }


def capture_chance(target: Target, pulses: Mapping[int, Sequence[Interval]]) -> float:
    """That some endpoint takes a wrong value, for a strike at a random time. `pulses` is by endpoint."""
    windows, period_ps = target.windows, target.windows.period_ps
    quantiles = normal_quantile((np.arange(_WINDOW_DRAWS) + 0.5) / _WINDOW_DRAWS)
    starts, ends = [np.zeros(_WINDOW_DRAWS)], [np.zeros(_WINDOW_DRAWS)]
    for endpoint, found in pulses.items():
        spread = WINDOW_SPREAD * np.random.default_rng(endpoint).permutation(quantiles)
        margin_ps = windows.margin_ps[endpoint] * (1 + spread)
        for lead_ps, trail_ps in found:
            start_ps = (windows.centre_ps[endpoint] + margin_ps / 2 - trail_ps) % period_ps
            end_ps = start_ps + np.clip(trail_ps - lead_ps - margin_ps, 0, period_ps)
            starts += [start_ps, np.zeros(_WINDOW_DRAWS)]
            ends += [np.minimum(end_ps, period_ps), np.maximum(end_ps - period_ps, 0)]
    order = np.argsort(starts, axis=0)
    start_ps, end_ps = (np.take_along_axis(np.array(edges), order, axis=0) for edges in (starts, ends))
    reached_ps = np.maximum.accumulate(end_ps, axis=0)
    new_ps = reached_ps[1:] - np.maximum(start_ps[1:], reached_ps[:-1])
    return float((end_ps[0] - start_ps[0] + np.maximum(new_ps, 0).sum(axis=0)).mean() / period_ps)


def _could_switch(target: Target, values: NDArray[np.bool_], waves: Waves, signal: int) -> bool:
    """Whether the quiet inputs leave the output open to those with pulses."""
    stage = target.graph.stages[signal]
    inputs = stage["fanin"][: stage["arity"]].tolist()
    is_quiet = waves.spans["start"][inputs] == waves.spans["end"][inputs]
    quiet = sum(1 << pin for pin in range(len(inputs)) if is_quiet[pin])
    state = sum(int(values[driver]) << pin for pin, driver in enumerate(inputs))
    return (
        len(
            {
                int(stage["table"]) >> other & 1
                for other in range(1 << len(inputs))
                if not (other ^ state) & quiet
            }
        )
        > 1
    )


@kernel
def _trace(
    sweep: Sweep, sites: Sites, site: int, charge_fc: float, waves: Waves, desk: Desk, _sources: int = SOURCES
) -> int:
    """Returns the number of signals visited."""
    signal = sweep.volley.signal[0] = sites.signal[site]
    stage = sweep.graph.stages[signal]
    state = state_of(stage, sweep.values, 0)
    struck, rest = sites.states[sites.first_state[site] + state], output_of(stage, state)
    own, shared = deviates(sweep.variation, signal, rest, ZERO, ZERO)
    excess, load = float32(math.log(charge_fc / struck.critical_fc)), load_leaving(stage, 1 - rest)
    pulse = strike_pulse(sweep.tables, struck.row, load, excess, struck.driver_kohm, own, shared)
    waves.pulses[0, 0], waves.pulses[0, 1], waves.pulses[0, 2], waves.pulses[0, 3] = pulse
    return follow(sweep, waves, desk).signals
