"""Adds up what a volley's strikes did."""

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
    wrong_endpoints,
)
from sser.engine.compiled import SOURCES, kernel
from sser.engine.draws import STRIKE_TIME, draw_point, uniform
from sser.engine.lanes import LANES, Rows
from sser.engine.launch import Launch
from sser.engine.propagate import Reach, Sweep
from sser.engine.spectrum import Spectrum, alpha_share
from sser.engine.volley import Ints, Waves, clear

CHARGE_BINS = 2048  # of 1 fC; the last takes all beyond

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


def new_log(captures: int, endpoints: int) -> CaptureLog:
    site, vector = np.zeros((2, captures), np.int32)
    return CaptureLog(
        site, vector, np.zeros(captures), np.zeros(captures + 1, np.int64), np.zeros(endpoints, np.int32)
    )


@kernel
def add_up(
    sweep: Sweep,
    reach: Reach,
    waves: Waves,
    spectrum: Spectrum,
    windows: Windows,
    is_clocked: Rows,
    sites: Ints,
    launch: Launch,
    hits: Hits,
    tally: Tally,
    log: CaptureLog,
    _sources: int = SOURCES,
) -> bool:
    """Clears the waves. Adds nothing, and returns False, if they or the hits ran out of room.

    `sites` are those of the batch.
    """
    has_room = reach.has_room and list_hits(sweep, windows, is_clocked, waves, reach.signals, hits)
    clear(waves, reach.signals)
    if not has_room:
        return False
    volley, totals, per_period, passes = sweep.volley, tally.totals[0], 1 / windows.period_ps, 0
    for strike in range(sweep.strikes):
        passes += volley.gates_passed[strike] + 1
    visits_per_pass = (reach.arrivals + sweep.strikes) / max(passes, 1)  # blocked ones have only a total
    for strike in range(sweep.strikes):
        site_tally = tally.sites[launch.entry[strike]]
        site_tally.promise += launch.promise[strike]
        site_tally.visits += visits_per_pass * (volley.gates_passed[strike] + 1)
        width_ps = waves.pulses[strike, 1] - waves.pulses[strike, 0]
        if width_ps <= 0:
            continue
        weight_fit = launch.share[strike] * math.exp(np.float64(launch.log_rate[strike]))
        weight_per_ps, unmasked_ps = weight_fit * per_period, width_ps + windows.greatest_overlap_ps
        site_tally.unmasked_fit += weight_per_ps * min(unmasked_ps, windows.period_ps)
        if hits.last[strike] == NO_HIT:
            continue
        taken = capture(windows, waves, hits, strike, weight_per_ps, tally.by_endpoint)
        fit, charge_fc = weight_per_ps * taken.any_ps, launch.charge_fc[strike]
        site_tally.fit += fit
        site_tally.upset_fit += weight_per_ps * taken.each_ps
        totals.arrived_fit += weight_fit
        totals.alpha_fit += fit * alpha_share(spectrum, charge_fc)
        tally.by_charge[int(min(charge_fc, CHARGE_BINS - 1))] += fit
        if len(log.site) and taken.span_count:
            k, draw = totals.captures, draw_point(sweep.points, volley.point[strike])
            log.site[k], log.vector[k] = sites[launch.entry[strike]], volley.tag[strike] % LANES
            log.weight_fit[k] = weight_per_ps * taken.union_ps
            into_ps, start = taken.union_ps * uniform(sweep.points, draw, STRIKE_TIME), log.endpoint_start[k]
            log.endpoint_start[k + 1] = wrong_endpoints(
                hits.spans, taken.span_count, into_ps, log.endpoint, start
            )
            totals.captures += 1
    return True
