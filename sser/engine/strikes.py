"""The main kernel: draws strikes on each site under one pool of vectors, follows them and adds them up."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sser.engine.capture import (
    NO_HIT,
    Hits,
    Windows,
    capture,
    list_hits,
    new_hits,
    new_spans,
    wrong_endpoints,
)
from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.draws import POOLS, STRIKE_TIME, Points, draw_point, key_for, uniform
from sser.engine.graph import Graph
from sser.engine.lanes import LANES, Rows
from sser.engine.launch import Batch, Cursor, Launch, deal_strikes, draw_pulses, draw_vectors, new_launch
from sser.engine.packs import PACK
from sser.engine.pools import Pool
from sser.engine.propagate import Desk, Sweep, follow, least_places, new_desk
from sser.engine.sites import Sites
from sser.engine.spectrum import Spectrum, alpha_share
from sser.engine.tables import Tables
from sser.engine.variation import Variation
from sser.engine.volley import Volley, Waves, clear, new_volley, new_waves

CHARGE_BINS = 2048  # of 1 fC; the last takes all beyond
# More strikes in a volley fill more lanes, and fewer keep its pulses in the processor's caches.
FIRST_VOLLEY, _LARGEST_VOLLEY, _AIMED_PLACES = 2048, 16384, 1 << 19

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
    launch: Launch
    volley: Volley
    waves: Waves
    desk: Desk
    hits: Hits
    spans: NDArray[np.void]


def new_scratch(signal_count: int, endpoint_count: int) -> Scratch:
    strikes = _LARGEST_VOLLEY
    return Scratch(
        new_launch(strikes),
        new_volley(strikes),
        new_waves(signal_count, max(least_places(signal_count), 4 * _AIMED_PLACES)),
        new_desk(strikes),
        new_hits(strikes, max(endpoint_count + PACK, _AIMED_PLACES // 2)),
        new_spans(endpoint_count),
    )


@kernel
def strike_volley(
    graph: Graph,
    tables: Tables,
    sites: Sites,
    spectrum: Spectrum,
    windows: Windows,
    variation: Variation,
    points: Points,
    pool: Pool,
    ranks: Rows,
    batch: Batch,
    cursor: Cursor,
    most: int,
    scratch: Scratch,
    tally: Tally,
    log: CaptureLog,
    _sources: int = SOURCES,
) -> tuple[int, int, int, int]:
    """Up to `most` strikes, or none if their pulses overflow the scratch.

    Returns the fields of the cursor after them, and the most strikes that the next volley should have.
    """
    launch, volley, waves, hits = scratch.launch, scratch.volley, scratch.waves, scratch.hits
    end = deal_strikes(batch, cursor, most, launch, volley)
    strikes, key = end.strike - cursor.strike, key_for(points.key, POOLS + batch.pool)
    draw_vectors(graph, sites, variation, points, pool, ranks, batch, strikes, launch, volley)
    draw_pulses(tables, sites, spectrum, variation, points, strikes, launch, volley, waves)
    sweep = Sweep(graph, tables, variation, points, pool.values, volley, strikes, key, cursor.strike)
    reach = follow(sweep, waves, scratch.desk)
    has_room = reach.has_room and list_hits(sweep, windows, pool.is_clocked, waves, reach.signals, hits)
    clear(waves, reach.signals)
    if not has_room:
        return cursor.entry, cursor.done, cursor.strike, strikes // 4
    _add_up(spectrum, windows, points, batch, strikes, reach.arrivals, scratch, tally, log)
    if strikes == most:
        most = min(_AIMED_PLACES * strikes // reach.places + 1, _LARGEST_VOLLEY)
    return end.entry, end.done, end.strike, most


@inlined
def _add_up(
    spectrum: Spectrum,
    windows: Windows,
    points: Points,
    batch: Batch,
    strikes: int,
    arrivals: int,
    scratch: Scratch,
    tally: Tally,
    log: CaptureLog,
) -> None:
    launch, volley, pulses, totals = scratch.launch, scratch.volley, scratch.waves.pulses, tally.totals[0]
    passes = 0
    for strike in range(strikes):
        passes += volley.gates_passed[strike] + 1
    visits_per_pass = (arrivals + strikes) / max(passes, 1)  # blocked stages are counted only for the volley
    for strike in range(strikes):
        site_tally, weight_fit = (
            tally.sites[launch.entry[strike]],
            launch.share[strike] * math.exp(np.float64(launch.log_rate[strike])),
        )
        weight_per_ps = weight_fit / windows.period_ps
        site_tally.promise += launch.promise[strike]
        site_tally.visits += visits_per_pass * (volley.gates_passed[strike] + 1)
        width_ps = pulses[strike, 1] - pulses[strike, 0]
        if width_ps > 0:
            site_tally.unmasked_fit += weight_per_ps * min(
                width_ps + windows.greatest_overlap_ps, windows.period_ps
            )
        if scratch.hits.last[strike] == NO_HIT:
            continue
        taken = capture(
            windows, scratch.waves, scratch.hits, strike, scratch.spans, weight_per_ps, tally.by_endpoint
        )
        fit, charge_fc = weight_per_ps * taken.any_ps, launch.charge_fc[strike]
        site_tally.fit += fit
        site_tally.upset_fit += weight_per_ps * taken.each_ps
        totals.arrived_fit += weight_fit
        totals.alpha_fit += fit * alpha_share(spectrum, charge_fc)
        tally.by_charge[int(min(charge_fc, CHARGE_BINS - 1))] += fit
        if len(log.site) and taken.span_count:
            k, into_ps = (
                totals.captures,
                taken.union_ps * uniform(points, draw_point(points, volley.point[strike]), STRIKE_TIME),
            )
            log.site[k], log.vector[k] = batch.sites[launch.entry[strike]], volley.tag[strike] % LANES
            log.weight_fit[k] = weight_per_ps * taken.union_ps
            log.endpoint_start[k + 1] = wrong_endpoints(
                scratch.spans, taken.span_count, into_ps, log.endpoint, log.endpoint_start[k]
            )
            totals.captures += 1
