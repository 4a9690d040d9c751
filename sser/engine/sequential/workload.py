"""The vectors under which a circuit is struck: inputs, and states that it can reach from reset."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sser.engine.lanes import ALL_ONES, LANES, Rows, count_ones, pack, zero_rows
from sser.engine.sequential.cones import Mask, register_flags
from sser.engine.sequential.controls import clock_tree
from sser.engine.sequential.cycle import Cycle, unroll
from sser.engine.sequential.inputs import plan_inputs
from sser.engine.sequential.names import listing
from sser.engine.sequential.replay import Replay, replay
from sser.engine.sequential.settings import WorkloadSettings
from sser.engine.sequential.simulator import CERTAIN, NOT_RECORDED, Simulator, Snapshot
from sser.engine.sequential.symbolic import Layout
from sser.netlist.circuit import NO_NET, Circuit

RESET_CYCLES = 16  # of the slowest clock
MOST_RESET_CYCLES = 1024
WARM_UP_CYCLES = 128
WARM_UP_CYCLES_OF_LARGE_CIRCUIT = 32
LARGE_CIRCUIT_GATES = 200_000
POOLS_PER_WARM_UP = 16

_RESET, _WARM_UP, _POOL, _AFTERWARDS = range(4)  # streams of random numbers


@dataclass(frozen=True, eq=False)
class Pool:
    """1,024 vectors, one in each lane."""

    values: Rows  # the inputs, then the registers, as they are just before the rising edge
    loads: Rows  # by register: it takes its data in this cycle
    start: Snapshot  # of this cycle, with its inputs drawn
    key: int  # for the inputs of later cycles


class Workload:
    """A pool depends on the seed, its replicate and its index, and on nothing else. Threads may share one."""

    def __init__(self, circuit: Circuit, settings: WorkloadSettings | None = None, seed: int = 0):
        settings = settings or WorkloadSettings()
        self.circuit, self.seed = circuit, seed
        self._plan = plan_inputs(circuit, settings)
        self.roles, self.controls, self.stimulus = self._plan.roles, self._plan.controls, self._plan.stimulus
        self.cycle = Cycle.without_logic(Layout.of(circuit))
        self.clock_tree: Mask = np.zeros(len(circuit.gate_output), bool)
        if circuit.registers:
            self.cycle, self.clock_tree = (
                unroll(circuit, self.roles),
                clock_tree(circuit, self.controls.clocks),
            )
        is_large = len(circuit.gate_output) > LARGE_CIRCUIT_GATES
        self.warm_up_cycles = settings.warm_up_cycles or (
            WARM_UP_CYCLES_OF_LARGE_CIRCUIT if is_large else WARM_UP_CYCLES
        )
        in_reset = replace(self.roles, held={**self.roles.held, **self.controls.resets})
        self._reset_cycle = unroll(circuit, in_reset) if self.controls.resets else None
        self._latest_warm_up: dict[int, tuple[int, Snapshot]] = {}
        self._replay: Replay | None = None
        if settings.recording:
            key = self._random(_RESET).integers(1 << 63)
            after_reset = self._reset(self._random(_RESET))
            self._replay = replay(circuit, self._plan, settings.recording, after_reset, int(key))
            self.stimulus = self._replay.stimulus
        self.notes = (*self._plan.notes, *(self._replay.notes if self._replay else ()), *self._state_notes())

    @property
    def input_probability(self) -> NDArray[np.float64]:
        """Of a 1, just before the rising edge. It is 0 for a clock."""
        probability = self.stimulus.probability / CERTAIN
        probability[self.stimulus.recording != NOT_RECORDED] = self.stimulus.recorded.mean(axis=1)
        return probability

    @property
    def inputs_are_independent(self) -> bool:
        """Of each other and of the state, so that a caller may draw them itself."""
        return self._replay is None and bool((self.stimulus.renewal == CERTAIN).all())

    def sample(self, replicate: int, index: int = 0) -> Pool:
        key = int(self._random(_POOL, replicate, index).integers(1 << 63))
        start = self._warmed_up(replicate, index if self._replay else index // POOLS_PER_WARM_UP)
        simulator = Simulator(self.cycle, self.stimulus, start, key)
        if self.circuit.registers and not self._replay:
            simulator.run(1)  # so that the pools of one warm-up differ in their states too
        simulator.draw_inputs()
        start = simulator.snapshot()
        if self.circuit.registers:
            simulator.evaluate()
        values = np.concatenate([simulator.inputs, simulator.read(self.cycle.state[1])])
        values[list(self.controls.clocks)] = 0
        key = int(self._random(_AFTERWARDS, replicate, index).integers(1 << 63))
        return Pool(values, simulator.read(self.cycle.loads), start, key)

    def resume(self, pool: Pool, cycle: Cycle, spare_rows: int = 0) -> Simulator:
        """A simulator that has just evaluated the pool's cycle. `cycle` must have this workload's roles."""
        simulator = Simulator(cycle, self.stimulus, pool.start, pool.key, spare_rows)
        simulator.evaluate()
        return simulator

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(ord("w"), *stream)))

    def _warmed_up(self, replicate: int, number: int) -> Snapshot:
        latest = self._latest_warm_up.get(replicate)
        if latest is None or latest[0] != number:
            random = self._random(_WARM_UP, replicate, number)
            start = self._replay.start(random) if self._replay else self._reset(random)
            if self.circuit.registers and not self._replay:
                # Lanes stop at different times, or a counter would have the same value in all of them.
                simulator = Simulator(self.cycle, self.stimulus, start, int(random.integers(1 << 63)))
                simulator.run(self.warm_up_cycles - 1 + random.integers(self.warm_up_cycles, size=LANES))
                start = simulator.snapshot()
            latest = self._latest_warm_up[replicate] = (number, start)
        return latest[1]

    def _reset(self, random: np.random.Generator) -> Snapshot:
        layout, stimulus = self.cycle.layout, self._plan.stimulus
        sources = zero_rows(layout.muxes)
        sources[layout.registers :][register_flags(self.circuit, "initial_value")] = ALL_ONES
        key = int(random.integers(1 << 63))
        if (stimulus.renewal < CERTAIN).any():  # inputs that keep their value need one to start with
            ones = (
                random.integers(CERTAIN, size=(len(stimulus.renewal), LANES)) < stimulus.probability[:, None]
            )
            sources[layout.previous_inputs : layout.registers] = pack(ones)
        start = Snapshot(sources, random.integers(1 << 20, size=LANES))
        if self._reset_cycle is None:
            return start
        probability = stimulus.probability.copy()
        probability[list(self.controls.resets)] = [level * CERTAIN for level in self.controls.resets.values()]
        simulator = Simulator(self._reset_cycle, stimulus._replace(probability=probability), start, key)
        slowest = stimulus.ticks_per_cycle[stimulus.ticks_per_cycle > 0].min(initial=1)
        simulator.run(min(math.ceil(RESET_CYCLES / slowest), MOST_RESET_CYCLES))
        return simulator.snapshot()

    def _state_notes(self) -> list[str]:
        circuit = self.circuit
        if not circuit.registers:
            return []
        notes = []
        if not self._replay:
            first = self.warm_up_cycles
            notes.append(f"States are those from {first:,} to {2 * first - 1:,} cycles after the start.")
        simulator = self.resume(self.sample(0), self.cycle)
        in_reset = count_ones(simulator.read(self.cycle.forced)) > LANES // 4
        idle = (count_ones(simulator.read(self.cycle.loads)) == 0) & ~in_reset
        restless = count_ones(simulator.read(self.cycle.unsettled)) > 0
        for which, what in (
            (in_reset, "often held in asynchronous reset"),
            (idle, "not seen to be clocked"),
            (restless, "whose results are unreliable, as they do not settle after a clock edge"),
        ):
            if which.any():
                names = [circuit.registers[r].name for r in np.flatnonzero(which).tolist()]
                notes.append(f"Registers {what} under this workload: {listing(names)}.")
        is_real = np.array([not kind.is_virtual for kind in circuit.gate_types], bool)[circuit.gate_type]
        has_resets = any(r.clear_net != NO_NET or r.preset_net != NO_NET for r in circuit.registers)
        clock_gates = int((self.clock_tree & is_real).sum())
        notes.append(
            "Not modelled: strikes in the clock tree"
            + (f" ({clock_gates:,} of the gates), " if clock_gates else ", ")
            + ("transients on asynchronous resets, " if has_resets else "")
            + "and one particle that upsets several cells."
        )
        return notes
