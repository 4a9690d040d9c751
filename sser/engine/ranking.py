"""Ranks a pool's vectors, for each signal, by how much of a pulse its open paths should let through.

Taking a site's vectors in that order makes its rate a nearly smooth function of one Sobol dimension. A poor
forecast costs precision and biases nothing, as every vector keeps a chance, and is weighted for it.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int8, uint64
from numpy.typing import NDArray

from sser.engine.capture import Windows
from sser.engine.compiled import SOURCES, kernel
from sser.engine.graph import Graph, output_of
from sser.engine.lanes import LANES, WORDS, Rows, store, zero_rows
from sser.engine.levels import LEVELS_PER_E, Levels, add_levels, level_bits
from sser.engine.logic import passing
from sser.engine.pack_memory import aligned_zeros
from sser.engine.tables import Cells, Tables
from sser.engine.timing import GAIN_SCALE, typical_gain_ps
from sser.library.model import FROM_GATE, FROM_STRIKE
from sser.library.stage_circuit import MAX_STAGE_INPUTS

RANK_BITS = 7  # of a level's eight
MOST_RANKED_SIGNALS = 50_000  # each takes 2 kB in every thread
_MIDDLE_LEVEL = 128


class Gains(NamedTuple):
    """In levels."""

    of_pins: NDArray[np.int8]  # [signal, pin, source, the pin's value]
    of_endpoints: NDArray[np.int8]


class Ranking(NamedTuple):
    ranks: Rows  # RANK_BITS rows for each signal, the highest bit first
    levels: Levels  # by signal, for a pulse from a gate; then one for a struck pulse, and a constant one
    passes: Rows  # one, to work in


def find_gains(graph: Graph, tables: Tables, slew_ps: Cells, windows: Windows, fall_ps: float) -> Gains:
    gains_ps = np.zeros((len(graph.stages), MAX_STAGE_INPUTS, 2, 2), float32)
    _mean_gains_ps(graph, tables, slew_ps, float32(fall_ps), gains_ps)
    return Gains(
        *(
            np.rint(LEVELS_PER_E * found_ps / (GAIN_SCALE * fall_ps)).clip(-100, 100).astype(int8)
            for found_ps in (gains_ps, np.median(windows.margin_ps) - windows.margin_ps)
        )
    )


def new_ranking(signal_count: int) -> Ranking:
    levels = aligned_zeros((signal_count + 2, LANES), np.uint8)
    levels[-1] = _MIDDLE_LEVEL
    return Ranking(zero_rows(RANK_BITS * signal_count), levels, zero_rows(1))


@kernel
def rank_vectors(
    graph: Graph, gains: Gains, values: Rows, is_clocked: Rows, ranking: Ranking, _sources: int = SOURCES
) -> None:
    """From the endpoints back, sums exp(gain) over each signal's open paths."""
    levels, struck, middle = ranking.levels, len(graph.stages), len(graph.stages) + 1
    for signal in range(len(graph.stages) - 1, graph.source_count - 1, -1):
        for vector in range(LANES):
            levels[signal, vector] = levels[struck, vector] = 0
        for place in range(graph.endpoint_start[signal], graph.endpoint_start[signal + 1]):
            endpoint = graph.endpoints[place]
            gain = gains.of_endpoints[endpoint]
            for word in range(WORDS):
                add_levels(levels, signal, middle, word, is_clocked[endpoint, word], uint64(0), (gain, gain))
                add_levels(levels, struck, middle, word, is_clocked[endpoint, word], uint64(0), (gain, gain))
        for place in range(graph.stages[signal].fanout_start, graph.stages[signal].fanout_end):
            reader, pin = graph.fanout[place], 0
            while graph.stages[reader].fanin[pin] != signal:
                pin += 1
            store(ranking.passes, 0, passing(graph, reader, values, pin))
            from_gate = gains.of_pins[reader, pin, FROM_GATE, 0], gains.of_pins[reader, pin, FROM_GATE, 1]
            from_strike = (
                gains.of_pins[reader, pin, FROM_STRIKE, 0],
                gains.of_pins[reader, pin, FROM_STRIKE, 1],
            )
            for word in range(WORDS):
                passes, is_high = ranking.passes[0, word], values[signal, word]
                add_levels(levels, signal, reader, word, passes, is_high, from_gate)
                add_levels(levels, struck, reader, word, passes, is_high, from_strike)
        for word in range(WORDS):
            for bit in range(RANK_BITS):
                ranking.ranks[RANK_BITS * signal + bit, word] = level_bits(levels, struck, word, 7 - bit)


@kernel
def _mean_gains_ps(
    graph: Graph, tables: Tables, slew_ps: Cells, fall_ps: float32, gains_ps: Cells, _sources: int = SOURCES
) -> None:
    """Over the states that pass each pin."""
    for signal in range(graph.source_count, len(graph.stages)):
        stage = graph.stages[signal]
        for pin in range(stage.arity):
            for bit in range(2):
                states = 0
                for state in range(1 << stage.arity):
                    if state >> pin & 1 == bit and output_of(stage, state) != output_of(
                        stage, state ^ 1 << pin
                    ):
                        states += 1
                        for source in (FROM_GATE, FROM_STRIKE):
                            gain_ps = typical_gain_ps(
                                graph, tables, slew_ps, fall_ps, signal, pin, state, source
                            )
                            gains_ps[signal, pin, source, bit] += (
                                gain_ps - gains_ps[signal, pin, source, bit]
                            ) / states
