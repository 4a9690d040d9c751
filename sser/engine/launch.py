"""Draws a volley's strikes: for each a vector, the struck stage's variation and a charge, and so a pulse."""

from typing import NamedTuple

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from sser.engine.choice import Groups, choose_vector, group_vectors, new_groups
from sser.engine.compiled import SOURCES, inlined, kernel, to_int
from sser.engine.draws import (
    CHARGE,
    SHARED_VARIATION,
    STRUCK_STAGE,
    VECTOR,
    Points,
    bits_at,
    normal_of,
    share_of,
)
from sser.engine.graph import Graph, load_leaving, output_of
from sser.engine.lanes import Rows
from sser.engine.pack_code import ROW
from sser.engine.pack_math import exp, log
from sser.engine.pack_memory import aligned_zeros, read, read_rows, write, write_rows
from sser.engine.packs import PACK, at_most, bits_of, lane_numbers
from sser.engine.physics import HALF, ZERO, Load, strike_pulse
from sser.engine.pools import Pool
from sser.engine.sites import SITE_STATE, Sites
from sser.engine.spectrum import Spectrum, draw_charge
from sser.engine.tables import Tables
from sser.engine.variation import Variation, deviates
from sser.engine.volley import VECTOR_BITS, Ints, Volley

_GREATEST_TILT = 2.0
_ROWS_IN_STATE = SITE_STATE.itemsize // (4 * ROW)
_LOAD_FIELDS = len(Load._fields)

Singles = NDArray[np.float32]


class Batch(NamedTuple):
    """One pool's part of a replicate."""

    sites: NDArray[np.int32]
    counts: NDArray[np.int64]  # the strikes on each in the whole replicate
    first_points: NDArray[np.int64]
    pool: int
    pool_count: int
    order: NDArray[np.intp]  # in which the simulating engine takes the entries


class Cursor(NamedTuple):
    """The next strike of a pool."""

    step: int  # in the batch's order
    done: int  # of that entry's strikes
    strike: int  # counted through the pool


class Launch(NamedTuple):
    """By strike."""

    entry: Ints
    state: Ints  # among those of all sites
    share: NDArray[np.float64]  # of its site's rate
    promise: NDArray[np.float64]
    log_rate: Singles  # of the strikes that its charge and its transistors stand for, in FIT
    charge_fc: Singles
    causes: Singles  # [strike, the fields of its Load and then the die's two deviates, in two rows]
    groups: Groups


def new_launch(strikes: int) -> Launch:
    entry, state = aligned_zeros((2, strikes + PACK), np.int32)
    share, promise = np.zeros((2, strikes))
    log_rate, charge_fc = aligned_zeros((2, strikes + PACK), float32)
    return Launch(
        entry,
        state,
        share,
        promise,
        log_rate,
        charge_fc,
        aligned_zeros((strikes + PACK, 2 * ROW), float32),
        new_groups(),
    )


@kernel
def launch_volley(
    graph: Graph,
    tables: Tables,
    sites: Sites,
    spectrum: Spectrum,
    variation: Variation,
    points: Points,
    pool: Pool,
    ranks: Rows,
    batch: Batch,
    cursor: Cursor,
    most: int,
    launch: Launch,
    volley: Volley,
    pulses: Singles,
    _sources: int = SOURCES,
) -> Cursor:
    """Up to `most` strikes, whose pulses fill the first rows of `pulses`. Returns the next cursor."""
    end = _deal_strikes(batch, cursor, most, launch, volley)
    strikes = end.strike - cursor.strike
    _draw_vectors(graph, sites, variation, points, pool, ranks, batch, strikes, launch, volley)
    _draw_pulses(tables, sites, spectrum, variation, points, strikes, launch, volley, pulses)
    return end


@inlined
def _deal_strikes(batch: Batch, cursor: Cursor, most: int, launch: Launch, volley: Volley) -> Cursor:
    """Gives each its site and its point."""
    done, strike = cursor.done, 0
    for step in range(cursor.step, len(batch.order)):
        entry = batch.order[step]
        # Sites with few strikes take turns at the pools.
        count, turn = batch.counts[entry], (batch.pool + batch.sites[entry]) % batch.pool_count
        first, end = count * turn // batch.pool_count + done, count * (turn + 1) // batch.pool_count
        taken = min(end - first, most - strike)
        for k in range(0, taken, PACK):
            write(launch.entry, strike + k, entry)
            write(volley.point, strike + k, batch.first_points[entry] + first + k + lane_numbers())
        strike += taken
        if first + taken < end:
            return Cursor(step, done + taken, cursor.strike + strike)
        done = 0
    return Cursor(len(batch.order), 0, cursor.strike + strike)


@inlined
def _draw_vectors(
    graph: Graph,
    sites: Sites,
    variation: Variation,
    points: Points,
    pool: Pool,
    ranks: Rows,
    batch: Batch,
    strikes: int,
    launch: Launch,
    volley: Volley,
) -> None:
    for first in range(0, strikes, PACK):
        write(volley.tag, first, bits_at(points, read(volley.point, first), VECTOR))
    first = 0
    while first < strikes:
        entry, end = launch.entry[first], first + 1
        while end < strikes and launch.entry[end] == entry:
            end += 1
        site, each = batch.sites[entry], 1 / batch.counts[entry]
        signal, first_state = to_int(sites.signal[site]), sites.first_state[site]
        stage = graph.stages[signal]
        promise = group_vectors(stage, sites, site, pool, launch.groups)
        for strike in range(uint64(first), uint64(end)):
            u = (np.uint32(volley.tag[strike]) + 0.5) * 2.0**-32
            state, vector, weight = choose_vector(launch.groups, stage.arity, ranks, signal, u)
            volley.signal[strike], volley.tag[strike] = signal, to_int(strike) << VECTOR_BITS | vector
            launch.state[strike] = first_state + state
            launch.share[strike], launch.promise[strike] = weight * each, promise * each
            rest, causes = output_of(stage, state), launch.causes
            load = load_leaving(stage, 1 - rest)
            for field in range(_LOAD_FIELDS):
                causes[strike, field] = load[field]
            causes[strike, ROW], causes[strike, ROW + 1] = deviates(variation, signal, rest, ZERO, ZERO)
        first = end
    write(launch.state, strikes, 0)  # for the idle lanes of the last pack
    for field in range(2 * ROW):
        write(launch.causes, 2 * ROW * strikes + PACK * field, 0)


@inlined
def _draw_pulses(
    tables: Tables,
    sites: Sites,
    spectrum: Spectrum,
    variation: Variation,
    points: Points,
    strikes: int,
    launch: Launch,
    volley: Volley,
    pulses: Singles,
) -> None:
    for first in range(0, strikes, PACK):
        indices, state = read(volley.point, first), read(launch.state, first)
        row, area_um2, critical_fc, driver_kohm = read_rows(sites.states, _ROWS_IN_STATE * state)
        centre, scale, weakening, steepness = read_rows(sites.states, _ROWS_IN_STATE * state + 1)
        load = Load(*read_rows(launch.causes, 2 * (first + lane_numbers()))[:_LOAD_FIELDS])
        die_own, die_shared, _, _ = read_rows(launch.causes, 2 * (first + lane_numbers()) + 1)

        # Weak transistors cause most errors, so the stage's deviate is drawn around a weak value.
        tilt = at_most(0.8 * variation.own_sigma * weakening * steepness, _GREATEST_TILT)
        own_draw = normal_of(points, bits_at(points, indices, STRUCK_STAGE) >> 16)
        shared_draw = normal_of(points, bits_at(points, indices, SHARED_VARIATION) >> 16)
        own = (own_draw + tilt) * variation.own_sigma + die_own
        shared = shared_draw * variation.shared_sigma + die_shared
        likely_critical_fc = critical_fc * exp(ZERO - weakening * (own + shared))
        u = share_of(bits_at(points, indices, CHARGE))
        charge_fc, log_rate = draw_charge(spectrum, likely_critical_fc, centre, scale, u)

        write(launch.charge_fc, first, charge_fc)
        write(launch.log_rate, first, log_rate + log(area_um2) - tilt * (own_draw + HALF * tilt))
        write(volley.shared_draw, first, shared_draw)
        excess = log(charge_fc / critical_fc)
        pulse = strike_pulse(tables, bits_of(row), load, excess, driver_kohm, own, shared)
        write_rows(pulses, first, pulse)
