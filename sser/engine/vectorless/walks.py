"""The main kernel: each strike draws a state and one path to an endpoint, and carries its pulse along it."""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from sser.engine.capture import Windows, expected_capture_ps
from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.draws import FORKS, SHARED_VARIATION, Draw, Points, draw_point, normal, uniform
from sser.engine.graph import NO_ARCS, Graph, load_leaving
from sser.engine.launch import Batch
from sser.engine.physics import ZERO, Pulse, pass_pulse, strike_pulse
from sser.engine.sites import Sites
from sser.engine.spectrum import Spectrum, alpha_share, draw_charge
from sser.engine.tables import Cells, Tables
from sser.engine.tally import CHARGE_BINS, Tally
from sser.engine.variation import Variation, deviates
from sser.engine.vectorless.records import AT_ENDPOINT, Origins, Paths
from sser.library.model import FROM_GATE, FROM_STRIKE

# The Sobol dimensions, by importance. The gates' deviates are rotated so that one number holds nearly all of
# their effect on the width. The window is integrated exactly.
CHARGE, PATH, STRUCK_STAGE, ALL_GATES, EACH_GATE = range(5)

# One gate of the path that was drawn.
LEG = np.dtype([("step", np.int32), ("spread_ps", float32), ("draw", float32)])
_GREATEST_TILT = 2.0
_LEAST_RESOLUTION = 2.0**-16  # a number has 32 bits, and is replaced once choices have used half of them


class _Route(NamedTuple):
    """Each weight is a chance in the circuit over the chance of the draw."""

    length: int
    endpoint: int
    weight: float
    fit_share: float
    seen_weight: float
    extra_need_ps: float  # beyond what the paths from its start need on average
    spread_ps: float  # of the width, for one sigma of every gate


@kernel
def strike_paths(
    graph: Graph,
    tables: Tables,
    sites: Sites,
    spectrum: Spectrum,
    windows: Windows,
    variation: Variation,
    paths: Paths,
    origins: Origins,
    points: Points,
    batch: Batch,
    end_pool: int,
    start: int,
    work_limit: int,
    legs: NDArray[np.void],
    tally: Tally,
    _sources: int = SOURCES,
) -> int:
    """Makes the share of each site's strikes from `batch.pool` up to `end_pool`, from the entry `start` on.

    Returns the next entry once it has visited `work_limit` stages.
    """
    totals, work = tally.totals[0], 0
    for entry in range(start, len(batch.sites)):
        if work >= work_limit:
            return entry
        site, count, site_tally = batch.sites[entry], batch.counts[entry], tally.sites[entry]
        signal, first_state, end_state = (
            sites.signal[site],
            sites.first_state[site],
            sites.first_state[site + 1],
        )
        if origins.draws[end_state - 1] == 0:
            continue
        first, last = count * batch.pool // batch.pool_count, count * end_pool // batch.pool_count
        for place in range(first_state, end_state):
            site_tally.promise += origins.states[place].promise * (last - first) / count
        for index in range(first, last):
            draw = draw_point(points, batch.first_points[entry] + index)
            place, drawn, u = _choose(origins.draws, first_state, end_state, uniform(points, draw, PATH))
            struck, origin = sites.states[place], origins.states[place]
            route = _draw_route(paths, origin.junction, points, draw, u, drawn, legs)
            rest = paths.junctions[origin.junction].rest

            # Weak transistors cause most errors, so both main deviates are drawn around a weak value.
            path_weakening = route.spread_ps * variation.own_sigma / origin.ps_per_excess
            own_draw, own_weight = _tilted(
                normal(points, draw, STRUCK_STAGE), origin.weakening * variation.own_sigma * origin.steepness
            )
            gates_draw, gates_weight = _tilted(
                normal(points, draw, ALL_GATES), path_weakening * origin.steepness
            )
            shared_draw = normal(points, draw, SHARED_VARIATION)
            own, shared = deviates(variation, signal, rest, own_draw, shared_draw)
            shift = route.extra_need_ps / origin.ps_per_excess - path_weakening * gates_draw
            centre = min(max(origin.centre + shift, 0.3 * origin.centre), origin.centre + 2.0)
            likely_critical_fc = struck.critical_fc * math.exp(-origin.weakening * (own + shared))
            u_charge = float32(uniform(points, draw, CHARGE))
            charge_fc, log_rate = draw_charge(
                spectrum, float32(likely_critical_fc), float32(centre), origin.scale, u_charge
            )
            rate = math.exp(np.float64(log_rate))
            weight = origin.chance / drawn * own_weight * gates_weight * rate * struck.area_um2 / count

            excess = float32(math.log(charge_fc / struck.critical_fc))
            load = load_leaving(graph.stages[signal], 1 - rest)
            pulse = strike_pulse(tables, struck.row, load, excess, struck.driver_kohm, own, shared)
            work += 1 + route.length
            site_tally.visits += 1 + route.length
            if pulse.trail_ps <= pulse.lead_ps:
                continue
            unmasked_ps = min(pulse.trail_ps - pulse.lead_ps + windows.greatest_overlap_ps, windows.period_ps)
            site_tally.unmasked_fit += weight * unmasked_ps / windows.period_ps
            _draw_gates(points, draw, route, gates_draw, legs)
            width_ps = _carry(graph, tables, variation, paths, legs, route.length, shared_draw, pulse)
            if width_ps <= 0:
                continue
            captured_ps = expected_capture_ps(width_ps, windows.margin_ps[route.endpoint], windows.period_ps)
            upset_fit = weight * route.weight * captured_ps / windows.period_ps
            fit = upset_fit * route.fit_share
            site_tally.fit += fit
            site_tally.upset_fit += upset_fit
            tally.by_endpoint[route.endpoint] += upset_fit
            tally.by_charge[int(min(charge_fc, CHARGE_BINS - 1))] += fit
            totals.arrived_fit += weight * route.seen_weight
            totals.alpha_fit += fit * alpha_share(spectrum, charge_fc)
    return len(batch.sites)


@inlined
def _choose(accumulated: Cells, first: int, end: int, u: float) -> tuple[int, float, float]:
    """The option that `u` falls in, its chance, and where in it `u` falls, which is uniform again."""
    low, high = first, end - 1
    while low < high:
        middle = (low + high) >> 1
        if u < accumulated[middle]:
            high = middle
        else:
            low = middle + 1
    below = np.float64(accumulated[low - 1]) if low > first else 0.0
    chance = accumulated[low] - below
    return low, chance, min((u - below) / chance, 1 - 1e-12)


@inlined
def _draw_route(
    paths: Paths, start: int, points: Points, draw: Draw, u: float, resolution: float, legs: NDArray[np.void]
) -> _Route:
    """One number makes every choice, so that evenly spread numbers give evenly spread paths."""
    index, source, length = start, FROM_STRIKE, 0
    weight = fit_share = seen_weight = 1.0
    extra_need_ps = variance = 0.0
    while True:
        junction = paths.junctions[index]
        place, drawn = junction.first_step, 1.0
        if junction.end_step > place + 1:
            if resolution < _LEAST_RESOLUTION:
                u, resolution = uniform(points, draw, FORKS + length), 1.0
            place, drawn, u = _choose(paths.step_draws[source], place, junction.end_step, u)
            resolution *= drawn
        step = paths.steps[place]
        odds = step.chance / drawn
        weight *= odds * step.kept
        seen_weight *= odds * junction.seen_share
        fit_share *= junction.fit_share
        extra_need_ps += step.need_ps[source] - junction.need_ps[source]
        if step.junction == AT_ENDPOINT:
            return _Route(
                length, step.arc, weight, fit_share, seen_weight, extra_need_ps, math.sqrt(variance)
            )
        legs[length].step, legs[length].spread_ps = place, step.spread_ps[source]
        variance += step.spread_ps[source] ** 2
        index, source, length = step.junction, FROM_GATE, length + 1


@inlined
def _tilted(standard: float32, log_rate_per_sigma: float) -> tuple[float32, float]:
    """A deviate from a shifted normal law, and the weight that undoes the shift."""
    tilt = min(0.9 * log_rate_per_sigma, _GREATEST_TILT)
    return float32(standard + tilt), math.exp(-tilt * (standard + tilt / 2))


@inlined
def _draw_gates(
    points: Points, draw: Draw, route: _Route, gates_draw: float32, legs: NDArray[np.void]
) -> None:
    """Independent normal deviates, whose part along the gates' spreads is `gates_draw`."""
    along_ps = ZERO
    for k in range(route.length):
        legs[k].draw = normal(points, draw, EACH_GATE + k)
        along_ps += legs[k].spread_ps * legs[k].draw
    if route.spread_ps > 0:
        change = float32((gates_draw - along_ps / route.spread_ps) / route.spread_ps)
        for k in range(route.length):
            legs[k].draw += change * legs[k].spread_ps


@inlined
def _carry(
    graph: Graph,
    tables: Tables,
    variation: Variation,
    paths: Paths,
    legs: NDArray[np.void],
    length: int,
    shared_draw: float32,
    pulse: Pulse,
) -> float:
    """The width at the end of the path; zero if the pulse dies."""
    for k in range(length):
        step = paths.steps[legs[k].step]
        if step.arc == NO_ARCS:
            continue
        junction = paths.junctions[step.junction]
        stage, rest, arc = graph.stages[junction.signal], junction.rest, step.arc + (k == 0)
        own, shared = deviates(variation, junction.signal, rest, legs[k].draw, shared_draw)
        pulse = pass_pulse(
            tables, arc, load_leaving(stage, rest), load_leaving(stage, 1 - rest), pulse, own, shared, ZERO
        )
        if pulse.trail_ps <= pulse.lead_ps:
            return 0.0
    return float(pulse.trail_ps - pulse.lead_ps)
