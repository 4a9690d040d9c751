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
from sser.engine.graph import Graph, load_leaving, output_of
from sser.engine.intervals import normal_quantile
from sser.engine.lanes import zero_rows
from sser.engine.logic import settle
from sser.engine.physics import ZERO, Pulse, strike_pulse
from sser.engine.propagate import Sweep, follow, least_places, new_desk
from sser.engine.sites import Sites
from sser.engine.tables import Tables
from sser.engine.target import Target
from sser.engine.variation import Variation, deviates
from sser.engine.volley import (
    COUNT_BITS,
    COUNT_MASK,
    TOO_MANY_PULSES,
    VECTOR_BITS,
    Waves,
    new_volley,
    new_waves,
)
from sser.errors import InputError
from sser.library.mapping import MappedCircuit

Interval = tuple[float, float]  # a pulse's edges, in ps after the strike
Fate = Literal["struck", "too weak", "passed", "blocked", "cancelled", "filtered"]
_WINDOW_DRAWS = 512


@dataclass(frozen=True, eq=False)
class Strike:
    site: int
    charge_fc: float
    values: NDArray[np.bool_]  # of every signal, at rest

    def state_at(self, mapped: MappedCircuit, signal: int) -> int:
        """Bit k is the value on the stage's pin k."""
        drivers = mapped.fanin[signal, : mapped.arity[signal]]
        return sum(int(self.values[driver]) << pin for pin, driver in enumerate(drivers))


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
    waves, visited = fire_strikes(target, [strike], die)
    steps: list[Step] = []
    for signal in visited:
        pulses = pulses_on(waves, signal).get(0, ())
        fate: Fate = "passed" if pulses else "filtered"
        if not steps:
            fate = "struck" if pulses else "too weak"
        elif not pulses and not waves.spans["has_switched"][signal]:
            fate = "cancelled" if _could_switch(target, strike, waves, signal) else "blocked"
        steps.append(Step(signal, fate, pulses))
    return steps


def fire_strikes(
    target: Target, strikes: Sequence[Strike], die: NDArray[np.float32] | None
) -> tuple[Waves, list[int]]:
    """One volley of up to LANES strikes, those on one site together. Also returns the signals reached."""
    graph, count = target.graph, len(strikes)
    tables = target.tables._replace(variance=ZERO) if die is None else target.tables
    variation = Variation(ZERO, ZERO, np.zeros((0, 3), float32) if die is None else die)
    values, volley = zero_rows(len(graph.stages)), new_volley(count)
    waves = new_waves(len(graph.stages), least_places(count * len(graph.stages)))
    for k, strike in enumerate(strikes):
        signal = target.sites.signal[strike.site]
        state = strike.state_at(target.mapped, signal)
        values[:, k // 64] |= strike.values.astype(np.uint64) << np.uint64(k % 64)
        volley.signal[k], volley.tag[k] = signal, k << VECTOR_BITS | k
        waves.pulses[k] = _struck_pulse(
            graph, tables, variation, target.sites, strike.site, state, float(strike.charge_fc)
        )
    points = make_points(0, np.random.default_rng(0))  # scaled by a sigma of zero
    reach = follow(
        Sweep(graph, tables, variation, points, values, volley, count, 0, 0), waves, new_desk(count)
    )
    if not reach.has_room:
        raise InputError(TOO_MANY_PULSES)
    return waves, waves.visited[: reach.signals].tolist()


def pulses_on(waves: Waves, signal: int) -> dict[int, tuple[Interval, ...]]:
    """By the strike's number in the volley."""
    span = slice(waves.spans["start"][signal], waves.spans["end"][signal])
    return {
        tag >> VECTOR_BITS: tuple(
            map(tuple, waves.pulses[train >> COUNT_BITS :][: train & COUNT_MASK, :2].tolist())
        )
        for tag, train in zip(waves.tags[span].tolist(), waves.trains[span].tolist(), strict=True)
    }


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


def _could_switch(target: Target, strike: Strike, waves: Waves, signal: int) -> bool:
    """Whether the quiet inputs leave the output open to those with pulses."""
    stage = target.graph.stages[signal]
    inputs = stage["fanin"][: stage["arity"]].tolist()
    is_quiet = waves.spans["start"][inputs] == waves.spans["end"][inputs]
    quiet = sum(1 << pin for pin in range(len(inputs)) if is_quiet[pin])
    state = strike.state_at(target.mapped, signal)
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
def _struck_pulse(
    graph: Graph,
    tables: Tables,
    variation: Variation,
    sites: Sites,
    site: int,
    state: int,
    charge_fc: float,
    _sources: int = SOURCES,
) -> Pulse:
    signal = sites.signal[site]
    stage, struck = graph.stages[signal], sites.states[sites.first_state[site] + state]
    rest = output_of(stage, state)
    own, shared = deviates(variation, signal, rest, ZERO, ZERO)
    excess, load = float32(math.log(charge_fc / struck.critical_fc)), load_leaving(stage, 1 - rest)
    return strike_pulse(tables, struck.row, load, excess, struck.driver_kohm, own, shared)
