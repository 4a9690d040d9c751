"""Runs a Cycle without errors, in 1,024 lanes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.lanes import ALL_ONES, LANES, WORDS, Rows, load, spread, store, zero_rows
from sser.engine.sequential.cycle import Cycle
from sser.engine.sequential.symbolic import Layout
from sser.netlist.circuit import Indices

CERTAIN = 1 << 24  # probabilities are whole numbers up to this
NOT_RECORDED = -1

Integers = NDArray[np.int64]


class Stimulus(NamedTuple):
    """How each input is driven."""

    probability: Integers  # of a 1
    renewal: Integers  # the probability of being drawn afresh in a cycle, rather than kept
    ticks_per_cycle: NDArray[np.float64]  # of a slow clock; 0 for other inputs
    recording: Integers  # the input's row of `recorded`, or NOT_RECORDED
    recorded: NDArray[np.int8]  # [row, cycle]; played in a loop


class Snapshot(NamedTuple):
    """Enough to go on from the start of a cycle."""

    sources: Rows  # the rows before the first multiplexer
    cycle_number: Integers  # by lane


class Simulator:
    """`values` holds a row for each row of the cycle, and `spare_rows` more for the caller."""

    def __init__(self, cycle: Cycle, stimulus: Stimulus, start: Snapshot, key: int, spare_rows: int = 0):
        self.cycle, self.stimulus = cycle, stimulus
        self.values = zero_rows(len(cycle.operands) + spare_rows)
        self.values[: cycle.layout.muxes] = start.sources
        self.cycle_number = start.cycle_number.copy()
        self._random_state = np.array([key], np.uint64)
        self._next_state = zero_rows(len(cycle.next_state))

    @property
    def inputs(self) -> Rows:
        return self.values[self.cycle.layout.inputs : self.cycle.layout.previous_inputs]

    @property
    def state(self) -> Rows:
        return self.values[self.cycle.layout.registers : self.cycle.layout.muxes]

    def read(self, literals: np.ndarray) -> Rows:
        return self.values[literals >> 1] ^ (literals & 1).astype(np.uint64)[..., None] * ALL_ONES

    def snapshot(self) -> Snapshot:
        return Snapshot(self.values[: self.cycle.layout.muxes].copy(), self.cycle_number.copy())

    def draw_inputs(self) -> None:
        _draw_inputs(self.values, self.cycle.layout, self.stimulus, self.cycle_number, self._random_state)

    def evaluate(self) -> None:
        _evaluate(self.values, self.cycle.operands, self.cycle.layout.muxes)

    def advance(self) -> None:
        cycle, every_lane = self.cycle, np.ones(LANES, np.int64)
        _advance(self.values, cycle.layout, cycle.next_state, self._next_state, self.cycle_number, every_lane)

    def run(self, cycles: Integers | int) -> None:
        """Each lane may have its own number of cycles. Only the state can be read afterwards."""
        cycles_left = np.zeros(LANES, np.int64) + cycles
        layout, (steps, next_state) = self.cycle.layout, self.cycle.program
        for _ in range(cycles_left.max()):
            self.draw_inputs()
            _evaluate_in_place(self.values, steps)
            _advance(self.values, layout, next_state, self._next_state, self.cycle_number, cycles_left)


@inlined
def _write_mux(values: Rows, row: int, a: int, b: int, c: int) -> None:
    select = load(values, a >> 1) ^ spread(a)
    if_one, if_zero = load(values, b >> 1) ^ spread(b), load(values, c >> 1) ^ spread(c)
    store(values, row, if_zero ^ select & (if_one ^ if_zero))


@kernel
def _evaluate(values: Rows, operands: Indices, first_mux: int, _sources: int = SOURCES) -> None:
    for row in range(first_mux, len(operands)):
        _write_mux(values, row, operands[row, 0], operands[row, 1], operands[row, 2])


@kernel
def _evaluate_in_place(values: Rows, steps: Indices, _sources: int = SOURCES) -> None:
    for step in range(len(steps)):
        _write_mux(values, steps[step, 3], steps[step, 0], steps[step, 1], steps[step, 2])


@kernel
def _advance(
    values: Rows,
    layout: Layout,
    next_state: Indices,
    spare: Rows,
    cycle_number: Integers,
    cycles_left: Integers,
    _sources: int = SOURCES,
) -> None:
    for word in range(WORDS):  # the row of the constant 0 lends itself for a moment
        bits = 0
        for bit in range(64):
            moves = min(cycles_left[64 * word + bit], 1)
            cycles_left[64 * word + bit] -= moves
            cycle_number[64 * word + bit] += moves
            bits |= moves << bit
        values[0, word] = bits
    moving = load(values, 0)
    store(values, 0, spread(0))

    for register in range(len(next_state)):
        store(spare, register, load(values, next_state[register] >> 1) ^ spread(next_state[register]))
    for register in range(len(next_state)):
        row = layout.registers + register
        store(values, row, load(spare, register) & moving | load(values, row) & ~moving)
    for position in range(layout.previous_inputs - layout.inputs):
        row = layout.previous_inputs + position
        store(values, row, load(values, layout.inputs + position) & moving | load(values, row) & ~moving)


@inlined
def _random_word(state: Rows, probability: int) -> np.uint64:
    """64 bits that are 1 with this probability: one SplitMix64 draw for each of its binary digits."""
    if probability >= CERTAIN:
        return ALL_ONES
    word, digit = np.uint64(0), probability & -probability
    while 0 < digit < CERTAIN:
        state[0] += np.uint64(0x9E3779B97F4A7C15)
        mixed = (state[0] ^ state[0] >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        mixed ^= mixed >> np.uint64(31)
        word = word | mixed if probability & digit else word & mixed
        digit <<= 1
    return word


@kernel
def _draw_inputs(
    values: Rows,
    layout: Layout,
    stimulus: Stimulus,
    cycle_number: Integers,
    state: Rows,
    _sources: int = SOURCES,
) -> None:
    for position in range(len(stimulus.probability)):
        recording, ticks = stimulus.recording[position], stimulus.ticks_per_cycle[position]
        for word in range(WORDS):
            if recording == NOT_RECORDED and ticks == 0:
                renewed = _random_word(state, stimulus.renewal[position])
                kept = values[layout.previous_inputs + position, word] & ~renewed
                fresh = _random_word(state, stimulus.probability[position]) & renewed
                values[layout.inputs + position, word] = kept | fresh
                continue
            bits = 0
            for bit in range(64):
                number = cycle_number[64 * word + bit]
                if ticks > 0:
                    bits |= (int((number + 1) * ticks) - int(number * ticks)) << bit
                else:
                    bits |= stimulus.recorded[recording, number % stimulus.recorded.shape[1]] << bit
            values[layout.inputs + position, word] = bits
