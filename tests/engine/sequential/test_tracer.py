"""Single errors, one by one, against the plain simulator."""

import numpy as np
import pytest

from sser.engine.lanes import LANES, unpack
from sser.engine.sequential.cycle import Timing
from sser.engine.sequential.settings import SafetySettings, WorkloadSettings
from sser.engine.sequential.tracer import Tracer, Verdict, Visibility
from sser.engine.sequential.workload import Workload
from sser.netlist.generators import random_circuit
from tests.engine.sequential.designs import bench
from tests.engine.sequential.plain import Plain, clocked_circuit

CYCLES = 6
ERRORS = 60


def tracer_of(circuit, seed=0, gate_ps=0.0, **safety):
    names = [circuit.net_names[net] for net in circuit.inputs]
    rare = {name: 0.05 for name in ("clear", "preset") if name in names}
    workload = Workload(circuit, WorkloadSettings(probabilities=rare, warm_up_cycles=8), seed)
    none = np.zeros(len(circuit.registers))
    timing = Timing(1000.0, np.full(len(circuit.gate_output), gate_ps), none, none)
    return Tracer(workload, timing, SafetySettings(**safety))


def plain_fate(tracer, pool, inputs, lane, **error):
    """The wrong endpoints of the first cycle, the visibility and the verdict."""
    circuit, layout, settings = tracer.workload.circuit, tracer.later_cycle.layout, tracer.settings
    sources = unpack(pool.start.sources)[:, lane]
    start = (
        circuit,
        tracer.workload.controls.clocks,
        sources[layout.registers :],
        sources[layout.previous_inputs :],
    )
    right, wrong = Plain(*start), Plain(*start)
    is_alarm, is_safety = tracer.mechanisms.is_alarm, tracer.mechanisms.is_safety_output
    seen, failed_at, alarmed, first_wrong = False, None, False, None
    for cycle, vector in enumerate(inputs[:, :, lane]):
        expected = np.array(right.cycle(vector))
        differs = expected != wrong.cycle(vector, **(error if cycle == 0 else {}))
        in_state = np.array(right.state) != wrong.state
        first_wrong = int(differs.sum() + in_state.sum()) if cycle == 0 else first_wrong
        seen |= differs.any()
        if failed_at is None and (differs & is_safety).any():
            failed_at = cycle
        limit = settings.alarm_within_cycles
        if (differs & is_alarm & (expected == tracer._idles_high)).any():
            alarmed |= failed_at is None or limit is None or cycle <= failed_at + limit
    visibility = (
        Visibility.AT_OUTPUT if seen else Visibility.IN_STATE if in_state.any() else Visibility.MASKED
    )
    unsafe = failed_at is not None or in_state.any()
    return (
        first_wrong,
        visibility,
        Verdict.ALARMED if alarmed else Verdict.DANGEROUS if unsafe else Verdict.SAFE,
    )


def later_inputs(tracer, pool):
    simulator = tracer.workload.resume(pool, tracer.later_cycle)
    inputs = []
    for _ in range(CYCLES + 1):
        inputs.append(unpack(simulator.inputs))
        simulator.advance()
        simulator.draw_inputs()
        simulator.evaluate()
    return np.array(inputs)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("kind", ["upset", "capture"])
def test_fates_agree_with_the_plain_simulator(seed, kind):
    circuit = clocked_circuit(seed, 6, 12) if seed % 2 else random_circuit(seed, gates=20, flip_flops=6)
    names = circuit.output_names
    safety = [
        {},
        {"safety_outputs": (names[0],)},
        {"alarms": (names[-1],)},
        {"alarms": (names[-1],), "alarm_within_cycles": seed // 8},
    ][seed // 2 % 4 if len(names) > 1 else 0]
    tracer = tracer_of(circuit, seed, cycles=CYCLES, **safety)
    pool, rng = tracer.workload.sample(0), np.random.default_rng(seed)
    lane = rng.integers(LANES, size=ERRORS) % 20 * 53  # several to a lane, so that there are several groups
    if kind == "upset":
        register, half = rng.integers(len(circuit.registers), size=ERRORS), rng.integers(2, size=ERRORS)
        errors = tracer.upset(tracer.begin(pool), register, lane, half, 500.0 * half)
        cases = [{"upset": pair} for pair in zip(register.tolist(), half.tolist(), strict=True)]
    else:
        # Only rising-edge flip-flops come in twos: one wrong capture must not lead into another.
        late = [k for k, r in enumerate(circuit.registers) if seed % 2 == 0]
        endpoints = [[int(rng.integers(len(names) + len(circuit.registers)))] for _ in range(ERRORS)]
        endpoints = [sorted({*one, len(names) + int(rng.choice(late))}) if late else one for one in endpoints]
        start = np.cumsum([0, *map(len, endpoints)])
        errors = tracer.capture(tracer.begin(pool), lane, start, np.concatenate(endpoints))
        cases = [{"wrong_endpoints": wrong} for wrong in endpoints]

    fates, inputs = tracer.follow(pool, errors), later_inputs(tracer, pool)
    expected = [plain_fate(tracer, pool, inputs, at, **case) for at, case in zip(lane, cases, strict=True)]
    assert list(zip(errors.arrivals.wrong, fates.visibility, fates.verdict, strict=True)) == expected


@pytest.mark.parametrize(
    ("gate", "stored", "last_ps"),
    [("AND", 1, 900), ("AND", 0, 700), ("OR", 0, 900), ("OR", 1, 700)],
)
def test_the_controlling_input_decides_when_an_error_arrives(gate, stored, last_ps):
    """q reaches the gate directly and through two buffers. Every gate takes 100 ps."""
    circuit = bench("d", "y", f"q = DFF(d); a = BUF(q); b = BUF(a); y = {gate}(q, b)")
    tracer = tracer_of(circuit, gate_ps=100.0)
    pool = tracer.workload.sample(0)
    lane = np.full(2, np.flatnonzero(unpack(pool.values)[1] == stored)[0])
    times_ps = np.array([last_ps - 1.0, last_ps + 1.0])
    errors = tracer.upset(tracer.begin(pool), np.zeros(2, int), lane, np.ones(2, int), times_ps)
    assert errors.arrivals.in_time.tolist() == [1, 0]
