"""Draws a volley's strikes: for each a vector, the struck stage's variation and a charge, and so a pulse."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from sser.engine.compiled import count_ones, inlined, lowest_one, to_int
from sser.engine.draws import (
    CHARGE,
    FIRST_GATE,
    SHARED_VARIATION,
    STRUCK_STAGE,
    VECTOR,
    Points,
    draw_point,
    normal,
    normals,
    uniform,
)
from sser.engine.graph import Graph, load_leaving, output_of
from sser.engine.lanes import LANES, WORDS, Rows, load, store, zero_rows
from sser.engine.pack_memory import aligned_zeros, read, write, write_rows
from sser.engine.packs import PACK, lane_numbers, where, whole
from sser.engine.physics import Load, strike_pulse
from sser.engine.sites import Sites
from sser.engine.spectrum import Spectrum, draw_charge
from sser.engine.tables import Tables
from sser.engine.variation import Variation, deviates
from sser.engine.volley import VECTOR_BITS, Ints, Volley, Waves
from sser.library.stage_circuit import MAX_STAGE_INPUTS

_GROUPS = 2 << MAX_STAGE_INPUTS
# No group of vectors is left out: these are the least chances, against the site's most promising group.
_CLOSED_PATH_ODDS, _FIRM_STATE_ODDS = 0.03, 0.008
_GREATEST_TILT = 2.0

_ROW, _POSITION, _MILLER_FF, _EXCESS, _DRIVER_KOHM, _OWN, _SHARED = _CAUSES = range(7)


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


class Cursor(NamedTuple):
    """The next strike of a pool."""

    entry: int  # of the batch
    done: int  # of that entry's strikes
    strike: int  # counted through the pool


class Launch(NamedTuple):
    """By strike, and room to work in."""

    entry: Ints
    point: NDArray[np.int64]
    weight_fit: NDArray[np.float64]
    promise: NDArray[np.float64]
    charge_fc: NDArray[np.float64]
    causes: NDArray[np.float32]  # [argument of `strike_pulse`, strike]
    groups: Rows  # a site's vectors by twice its state, plus one where a path is open
    group_sizes: NDArray[np.int64]
    group_odds: NDArray[np.float64]


def new_launch(strikes: int) -> Launch:
    return Launch(
        np.zeros(strikes, np.int32),
        np.zeros(strikes, np.int64),
        np.zeros(strikes),
        np.zeros(strikes),
        np.zeros(strikes),
        aligned_zeros((len(_CAUSES), strikes + PACK), float32),
        zero_rows(_GROUPS),
        np.zeros(_GROUPS, np.int64),
        np.zeros(_GROUPS),
    )


@inlined
def draw_strikes(
    graph: Graph,
    sites: Sites,
    spectrum: Spectrum,
    variation: Variation,
    points: Points,
    pool: Pool,
    batch: Batch,
    cursor: Cursor,
    most: int,
    launch: Launch,
    volley: Volley,
) -> Cursor:
    """Up to `most` of them. Returns the cursor after the last."""
    entry, done, strike = cursor.entry, cursor.done, 0
    while entry < len(batch.sites):
        site, count = batch.sites[entry], batch.counts[entry]
        turn = (batch.pool + site) % batch.pool_count  # so that sites with few strikes use different pools
        first, end = count * turn // batch.pool_count + done, count * (turn + 1) // batch.pool_count
        last = min(end, first + most - strike)
        if first < last:
            signal = to_int(sites.signal[site])
            stage = graph.stages[signal]
            odds_sum, promise = _group_vectors(stage, signal, sites, site, pool, launch)
            for point in range(batch.first_points[entry] + first, batch.first_points[entry] + last):
                draw = draw_point(points, point)
                state, vector, weight = _draw_vector(launch, odds_sum, uniform(points, draw, VECTOR))
                struck, rest = sites.states[sites.first_state[site] + state], output_of(stage, state)

                # Weak transistors cause most errors, so the stage's deviate is drawn around a weak value.
                weakening = struck.weakening * variation.own_sigma
                tilt = min(0.8 * weakening * struck.steepness, _GREATEST_TILT)
                own_draw, shared_draw = (
                    normal(points, draw, STRUCK_STAGE),
                    normal(points, draw, SHARED_VARIATION),
                )
                weight *= math.exp(-tilt * (own_draw + tilt / 2))
                own, shared = deviates(variation, signal, rest, float32(own_draw + tilt), shared_draw)
                likely_critical_fc = struck.critical_fc * math.exp(-struck.weakening * (own + shared))
                u = uniform(points, draw, CHARGE)
                charge_fc, rate = draw_charge(spectrum, likely_critical_fc, struck.centre, struck.scale, u)

                launch.entry[strike], launch.point[strike], launch.charge_fc[strike] = entry, point, charge_fc
                launch.weight_fit[strike], launch.promise[strike] = (
                    weight * rate * struck.area_um2 / count,
                    promise / count,
                )
                causes = launch.causes
                causes[_ROW, strike], causes[_DRIVER_KOHM, strike] = struck.row, struck.driver_kohm
                causes[_POSITION, strike], causes[_MILLER_FF, strike] = load_leaving(stage, 1 - rest)
                causes[_EXCESS, strike] = math.log(charge_fc / struck.critical_fc)
                causes[_OWN, strike], causes[_SHARED, strike] = own, shared
                volley.signal[strike], volley.tag[strike] = signal, strike << VECTOR_BITS | vector
                volley.shared_draw[strike] = shared_draw
                for gate in range(0, volley.gate_draws.shape[1], PACK):
                    is_sobol = lane_numbers() < points.dimensions - FIRST_GATE - gate
                    write(
                        volley.gate_draws,
                        strike * volley.gate_draws.shape[1] + gate,
                        where(is_sobol, normals(points, draw, FIRST_GATE + gate), math.inf),
                    )
                strike += 1
        if last < end:
            return Cursor(entry, done + last - first, cursor.strike + strike)
        entry, done = entry + 1, 0
    return Cursor(entry, 0, cursor.strike + strike)


@inlined
def make_pulses(tables: Tables, launch: Launch, strikes: int, waves: Waves) -> None:
    causes, step = launch.causes, launch.causes.shape[1]
    for k in range(0, strikes, PACK):
        row, excess = whole(read(causes, _ROW * step + k)), read(causes, _EXCESS * step + k)
        load = Load(read(causes, _POSITION * step + k), read(causes, _MILLER_FF * step + k))
        own, shared = read(causes, _OWN * step + k), read(causes, _SHARED * step + k)
        write_rows(
            waves.pulses,
            k,
            strike_pulse(tables, row, load, excess, read(causes, _DRIVER_KOHM * step + k), own, shared),
        )


@inlined
def _group_vectors(
    stage: Any, signal: int, sites: Sites, site: int, pool: Pool, launch: Launch
) -> tuple[float, float]:
    """Sorts the pool by the site's state and by open paths. Returns the sum of the odds, and the promise."""
    groups = launch.groups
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
        launch.group_sizes[group] = size
        if size:
            best = max(best, sites.states[sites.first_state[site] + (group >> 1)].promise)
    for group in range(2 << stage.arity):
        expected = sites.states[sites.first_state[site] + (group >> 1)].promise
        share = 1.0 if group & 1 else _CLOSED_PATH_ODDS
        launch.group_odds[group] = launch.group_sizes[group] * share * (expected / best + _FIRM_STATE_ODDS)
        odds_sum += launch.group_odds[group]
        promise += launch.group_sizes[group] * share * expected / LANES
    return odds_sum, promise


@inlined
def _draw_vector(launch: Launch, odds_sum: float, u: float) -> tuple[int, int, float]:
    """The site's state, the vector, and its chance in the workload over its chance here."""
    group, left = 0, u * odds_sum * (1 - 1e-12)
    while left >= launch.group_odds[group]:
        left -= launch.group_odds[group]
        group += 1
    size, odds = launch.group_sizes[group], launch.group_odds[group]
    word, rank = 0, min(to_int(left / odds * size), size - 1)
    while rank >= count_ones(launch.groups[group, word]):
        rank -= count_ones(launch.groups[group, word])
        word += 1
    bits = launch.groups[group, word]
    for _ in range(rank):
        bits &= bits - uint64(1)
    return group >> 1, 64 * word + lowest_one(bits), size / LANES * odds_sum / odds
