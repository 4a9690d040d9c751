"""The main kernel: draws strikes on each site under one pool of vectors, follows them and adds them up."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from sser.engine.capture import Windows, capture, wrong_endpoints
from sser.engine.compiled import SOURCES, count_ones, inlined, kernel, lowest_one, to_int
from sser.engine.draws import (
    CHARGE,
    SHARED_VARIATION,
    STRIKE_TIME,
    STRUCK_STAGE,
    VECTOR,
    Points,
    draw_point,
    normal,
    uniform,
)
from sser.engine.graph import Graph
from sser.engine.lanes import LANES, WORDS, Rows, load, store, zero_rows
from sser.engine.merge import load_leaving, output_of
from sser.engine.physics import strike_pulse
from sser.engine.propagate import Variation, deviates, follow
from sser.engine.sites import Sites
from sser.engine.spectrum import Spectrum, alpha_share, draw_charge
from sser.engine.tables import Tables
from sser.engine.waves import Waves, clear
from sser.library.stage_circuit import MAX_STAGE_INPUTS

CHARGE_BINS = 2048  # of 1 fC; the last takes all beyond
_GROUPS = 2 << MAX_STAGE_INPUTS
# No group of vectors is left out: these are the least chances, against the site's most promising group.
_CLOSED_PATH_ODDS, _FIRM_STATE_ODDS = 0.03, 0.008
_GREATEST_TILT = 2.0

SITE_TALLY = np.dtype(
    [
        ("fit", np.float64),
        ("upset_fit", np.float64),
        ("unmasked_fit", np.float64),  # if every pulse were captured for all of its width
        ("promise", np.float64),
        ("visits", np.float64),
    ]
)
TOTALS = np.dtype([("arrived_fit", np.float64), ("alpha_fit", np.float64), ("captures", np.int64)])


class Batch(NamedTuple):
    """One pool's part of a replicate."""

    sites: NDArray[np.int32]
    counts: NDArray[np.int64]  # the strikes on each in the whole replicate
    first_points: NDArray[np.int64]
    pool: int
    pool_count: int


class Pool(NamedTuple):
    values: Rows  # by signal
    is_open: Rows
    is_clocked: Rows  # by endpoint


class Tally(NamedTuple):
    sites: NDArray[np.void]  # in the order of the batch
    totals: NDArray[np.void]  # one record
    by_charge: NDArray[np.float64]
    by_endpoint: NDArray[np.float64]


class CaptureLog(NamedTuple):
    """Which endpoints were wrong, at one capturing time for each strike. With no room, nothing is logged."""

    site: NDArray[np.int32]
    vector: NDArray[np.int32]
    weight_fit: NDArray[np.float64]
    endpoint_start: NDArray[np.int64]
    endpoint: NDArray[np.int32]


class Scratch(NamedTuple):
    waves: Waves
    spans: NDArray[np.void]
    groups: Rows  # a site's vectors by twice its state, plus one where a path is open
    group_sizes: NDArray[np.int64]
    group_odds: NDArray[np.float64]


def new_groups() -> tuple[Rows, NDArray[np.int64], NDArray[np.float64]]:
    return zero_rows(_GROUPS), np.zeros(_GROUPS, np.int64), np.zeros(_GROUPS)


@kernel
def strike_sites(
    graph: Graph,
    tables: Tables,
    sites: Sites,
    spectrum: Spectrum,
    windows: Windows,
    variation: Variation,
    points: Points,
    pool: Pool,
    batch: Batch,
    start: int,
    work_limit: int,
    scratch: Scratch,
    tally: Tally,
    log: CaptureLog,
    _sources: int = SOURCES,
) -> int:
    """Works through the batch from `start`. Returns the next entry after `work_limit` visits."""
    waves, totals, work = scratch.waves, tally.totals[0], 0
    for entry in range(start, len(batch.sites)):
        site, count, site_tally = batch.sites[entry], batch.counts[entry], tally.sites[entry]
        turn = (batch.pool + site) % batch.pool_count  # so that sites with few strikes use different pools
        first, last = count * turn // batch.pool_count, count * (turn + 1) // batch.pool_count
        if first == last:
            continue
        if work >= work_limit or (
            len(log.site) > 0 and not _has_room(log, totals.captures, last - first, windows)
        ):
            return entry
        signal = to_int(sites.signal[site])
        stage = graph.stages[signal]
        odds_sum, promise = _group_vectors(stage, signal, sites, site, pool, scratch)
        site_tally.promise += promise * (last - first) / count
        for index in range(first, last):
            draw = draw_point(points, batch.first_points[entry] + index)
            state, vector, weight = _draw_vector(scratch, odds_sum, uniform(points, draw, VECTOR))
            struck, rest = sites.states[sites.first_state[site] + state], output_of(stage, state)

            # Weak transistors cause most errors, so the struck stage's deviate is drawn around a weak value.
            weakening = struck.weakening * variation.own_sigma
            tilt = min(0.8 * weakening * struck.steepness, _GREATEST_TILT)
            own_draw, shared_draw = normal(points, draw, STRUCK_STAGE), normal(points, draw, SHARED_VARIATION)
            weight *= math.exp(-tilt * (own_draw + tilt / 2))
            own, shared = deviates(variation, signal, rest, float32(own_draw + tilt), shared_draw)
            likely_critical_fc = struck.critical_fc * math.exp(-struck.weakening * (own + shared))
            u = uniform(points, draw, CHARGE)
            charge_fc, rate = draw_charge(spectrum, likely_critical_fc, struck.centre, struck.scale, u)
            weight *= rate * struck.area_um2 / count

            excess = float32(math.log(charge_fc / struck.critical_fc))
            pulse = strike_pulse(
                tables, struck.row, load_leaving(stage, 1 - rest), excess, struck.driver_kohm, own, shared
            )
            work += 1
            if pulse.trail_ps <= pulse.lead_ps:
                continue
            reach = follow(
                graph, tables, variation, points, draw, shared_draw, pool.values, vector, signal, pulse, waves
            )
            work += reach.visits
            site_tally.visits += reach.visits
            weight_per_ps = weight / windows.period_ps
            unmasked_ps = min(pulse.trail_ps - pulse.lead_ps + windows.greatest_overlap_ps, windows.period_ps)
            site_tally.unmasked_fit += weight_per_ps * unmasked_ps
            if reach.endpoint_signals:
                taken = capture(
                    graph, windows, pool.is_clocked, vector, points, draw, waves, reach.endpoint_signals,
                    scratch.spans, weight_per_ps, tally.by_endpoint,
                )  # fmt: skip
                fit = weight_per_ps * taken.any_ps
                site_tally.fit += fit
                site_tally.upset_fit += weight_per_ps * taken.each_ps
                totals.arrived_fit += weight * taken.has_arrived
                totals.alpha_fit += fit * alpha_share(spectrum, charge_fc)
                tally.by_charge[int(min(charge_fc, CHARGE_BINS - 1))] += fit
                if len(log.site) and taken.span_count:
                    k, into_ps = totals.captures, taken.union_ps * uniform(points, draw, STRIKE_TIME)
                    log.site[k], log.vector[k], log.weight_fit[k] = (
                        site,
                        vector,
                        weight_per_ps * taken.union_ps,
                    )
                    end = wrong_endpoints(
                        scratch.spans, taken.span_count, into_ps, log.endpoint, log.endpoint_start[k]
                    )
                    log.endpoint_start[k + 1] = end
                    totals.captures += 1
            clear(waves, reach.visits)
    return len(batch.sites)


@inlined
def _has_room(log: CaptureLog, used: int, strikes: int, windows: Windows) -> bool:
    return log.endpoint_start[used] + strikes * len(windows.margin_ps) <= len(log.endpoint)


@inlined
def _group_vectors(
    stage: Any, signal: int, sites: Sites, site: int, pool: Pool, scratch: Scratch
) -> tuple[float, float]:
    """Sorts the pool by the site's state and by open paths. Returns the sum of the odds, and the promise."""
    groups = scratch.groups
    store(groups, 0, ~load(pool.is_open, signal))
    store(groups, 1, load(pool.is_open, signal))
    for pin in range(stage.arity):
        high = load(pool.values, stage.fanin[pin])
        for group in range(2 << pin):
            store(groups, group + (2 << pin), load(groups, group) & high)
            store(groups, group, load(groups, group) & ~high)
    best = promise = odds_sum = 0.0
    for group in range(2 << stage.arity):
        size = 0
        for word in range(WORDS):
            size += count_ones(groups[group, word])
        scratch.group_sizes[group] = size
        if size:
            best = max(best, sites.states[sites.first_state[site] + (group >> 1)].promise)
    for group in range(2 << stage.arity):
        expected = sites.states[sites.first_state[site] + (group >> 1)].promise
        share = 1.0 if group & 1 else _CLOSED_PATH_ODDS
        scratch.group_odds[group] = scratch.group_sizes[group] * share * (expected / best + _FIRM_STATE_ODDS)
        odds_sum += scratch.group_odds[group]
        promise += scratch.group_sizes[group] * share * expected / LANES
    return odds_sum, promise


@inlined
def _draw_vector(scratch: Scratch, odds_sum: float, u: float) -> tuple[int, int, float]:
    """The site's state, the vector, and its chance in the workload over its chance here."""
    group, left = 0, u * odds_sum * (1 - 1e-12)
    while left >= scratch.group_odds[group]:
        left -= scratch.group_odds[group]
        group += 1
    size, odds = scratch.group_sizes[group], scratch.group_odds[group]
    word, rank = 0, min(to_int(left / odds * size), size - 1)
    while rank >= count_ones(scratch.groups[group, word]):
        rank -= count_ones(scratch.groups[group, word])
        word += 1
    bits = scratch.groups[group, word]
    for _ in range(rank):
        bits &= bits - uint64(1)
    return group >> 1, 64 * word + lowest_one(bits), size / LANES * odds_sum / odds
