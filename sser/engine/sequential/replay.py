"""A recorded waveform as the workload: each lane starts at one of its cycles, and plays on from there."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sser.engine.lanes import ALL_ONES, LANES, pack
from sser.engine.sequential.cones import register_flags
from sser.engine.sequential.cycle import unroll
from sser.engine.sequential.inputs import InputPlan
from sser.engine.sequential.names import listing
from sser.engine.sequential.settings import UNKNOWN
from sser.engine.sequential.simulator import NOT_RECORDED, Simulator, Snapshot, Stimulus
from sser.engine.sequential.symbolic import Layout
from sser.engine.sequential.templates import FALSE
from sser.errors import InputError
from sser.netlist.circuit import Circuit

MOST_REPLAYED_CYCLES = 100_000
MOST_REPLAYED_ROWS = 2_000_000_000  # cycles × rows, which bounds the time and the memory
FEW_CYCLES = 1000


@dataclass(frozen=True, eq=False)
class Replay:
    """Only the cycles outside reset and scan."""

    stimulus: Stimulus
    states: np.ndarray  # [cycle, register] of bool, at the start of the cycle
    layout: Layout
    after_reset: Snapshot
    notes: tuple[str, ...]

    def start(self, random: np.random.Generator) -> Snapshot:
        """The lanes are spread evenly over the recording."""
        cycles, layout = len(self.states), self.layout
        number = ((random.permutation(LANES) + random.random(LANES)) * cycles / LANES).astype(
            np.int64
        ) % cycles
        sources = self.after_reset.sources.copy()
        sources[layout.registers :] = pack(self.states[number].T)
        positions = np.flatnonzero(self.stimulus.recording != NOT_RECORDED)
        sources[layout.previous_inputs + positions] = pack(
            self.stimulus.recorded[:, np.maximum(number - 1, 0)]
        )
        return Snapshot(sources, number)


def replay(
    circuit: Circuit, plan: InputPlan, recording: Mapping[str, np.ndarray], after_reset: Snapshot, key: int
) -> Replay:
    """Simulates the recording once, for the states that it does not hold itself."""
    by_net = {
        circuit.net_by_name[name]: bits for name, bits in recording.items() if name in circuit.net_by_name
    }
    controls = plan.controls
    open_inputs = [p for p in range(len(plan.names)) if p not in controls.clocks and p not in plan.chosen]
    positions = [p for p in open_inputs if int(circuit.inputs[p]) in by_net]
    if not positions:
        raise InputError("the waveform holds none of the circuit's inputs, other than clocks and fixed ones")
    held = {position: value for position, value in plan.roles.held.items() if position not in positions}
    cycle = unroll(circuit, replace(plan.roles, held=held))
    recorded_cycles = min(len(bits) for bits in by_net.values())
    cycles = min(recorded_cycles, MOST_REPLAYED_CYCLES, MOST_REPLAYED_ROWS // len(cycle.operands))
    levels = np.array([by_net[int(circuit.inputs[p])][:cycles] for p in positions])
    rows = np.full(len(plan.names), NOT_RECORDED)
    rows[positions] = np.arange(len(positions))
    stimulus = plan.stimulus._replace(recording=rows, recorded=(levels == 1).astype(np.int8))

    is_used = np.ones(cycles, bool)
    for position, active in (*controls.resets.items(), *controls.scan_enables.items()):
        if rows[position] != NOT_RECORDED:
            is_used &= levels[rows[position]] == 1 - active
    if not is_used.any():
        raise InputError("the waveform has no clock cycle outside reset and scan")

    # Only a rising-edge flip-flop still has, at the end of a cycle, the value with which it began.
    is_steady = (cycle.clock_level[1] == FALSE) & ~register_flags(circuit, "is_latch")
    known = [r for r in np.flatnonzero(is_steady).tolist() if circuit.registers[r].state_net in by_net]
    known_levels = np.array([by_net[circuit.registers[r].state_net][:cycles] for r in known]).reshape(
        -1, cycles
    )
    registers = np.array(known, int)
    simulator = Simulator(cycle, stimulus, after_reset._replace(cycle_number=np.zeros(LANES, np.int64)), key)
    states = np.zeros((cycles, len(circuit.registers)), bool)
    disagreements = 0
    for number in range(cycles):
        is_known = known_levels[:, number] != UNKNOWN
        which, level = registers[is_known], known_levels[is_known, number].astype(np.uint64)
        if number and is_used[number - 1]:
            disagreements += bool((simulator.state[which, 0] & np.uint64(1) != level).any())
        simulator.state[which] = level[:, None] * ALL_ONES
        states[number] = simulator.state[:, 0] & np.uint64(1)
        simulator.run(1)

    used = int(is_used.sum())
    notes = [
        f"The workload is the waveform's {used:,} cycles outside reset and scan, played in a loop. It gives "
        f"{len(positions):,} inputs and {len(known):,} of {len(circuit.registers):,} registers."
    ]
    if cycles < recorded_cycles:
        notes.append(f"Only the first {cycles:,} of the waveform's {recorded_cycles:,} cycles are used.")
    if used < FEW_CYCLES:
        notes.append("The waveform is short. The intervals do not show how well it stands for real use.")
    if missing := [plan.names[p] for p in open_inputs if rows[p] == NOT_RECORDED and p not in held]:
        notes.append(f"Not in the waveform, so random: {listing(missing)}.")
    if unknown := [plan.names[p] for p in positions if (levels[rows[p], is_used] == UNKNOWN).any()]:
        notes.append(f"Unknown (x or z) at times in the waveform, and then taken as 0: {listing(unknown)}.")
    if disagreements:
        notes.append(
            f"In {disagreements:,} cycles the waveform's registers differ from what the netlist computes "
            "from the cycle before. Check that it belongs to this netlist and clock."
        )
    in_use = np.ascontiguousarray(stimulus.recorded[:, is_used])
    return Replay(
        stimulus._replace(recorded=in_use), states[is_used], cycle.layout, after_reset, tuple(notes)
    )
