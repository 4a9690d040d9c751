"""Nominal static timing, and a forecast of what each signal's pulses gain or lose on their way."""

import math
from dataclasses import dataclass

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from sser.engine.capture import Windows
from sser.engine.compiled import SOURCES, inlined, kernel
from sser.engine.graph import NO_ARCS, Graph, arc_of, load_leaving, output_of
from sser.engine.physics import ZERO, Pulse, degrade, free_pulse, leading_edge
from sser.engine.tables import Cells, Tables
from sser.library.mapping import MappedCircuit
from sser.library.model import FROM_GATE, FROM_STRIKE

_SOURCE_SLEW_IN_LEAST = 5.0  # inputs and registers switch about as fast as a lightly loaded gate


@dataclass(frozen=True)
class Timing:
    arrival_ps: Cells  # [signal, the value that it leaves]
    slew_ps: Cells
    critical_path_ps: float  # from a clock edge to the setup time before the next

    def gate_delays_ps(self, mapped: MappedCircuit) -> NDArray[np.float64]:
        """For each gate of the circuit, from its latest input to its output."""
        circuit = mapped.circuit
        net_ps = self.arrival_ps.max(axis=1)[mapped.net_signal].astype(float)
        latest_ps = np.zeros(len(circuit.gate_output))
        np.maximum.at(
            latest_ps,
            np.repeat(np.arange(len(latest_ps)), np.diff(circuit.fanin_start)),
            net_ps[circuit.fanin],
        )
        return np.maximum(net_ps[circuit.gate_output] - latest_ps, 0.0)


def time_circuit(mapped: MappedCircuit, graph: Graph, tables: Tables) -> Timing:
    circuit = mapped.circuit
    models = [mapped.flip_flop(register) for register in circuit.registers]
    arrival_ps = np.zeros((len(mapped.kind), 2), float32)
    arrival_ps[len(circuit.inputs) : mapped.source_count] = np.array(
        [m.clock_to_q_ps if m else 0 for m in models]
    )[:, None]
    slew_ps = np.full_like(arrival_ps, _SOURCE_SLEW_IN_LEAST * mapped.library.least_slew_ps)
    _latest_edges(graph, tables, arrival_ps, slew_ps)
    setup_ps = np.array([0.0] * len(circuit.outputs) + [model.setup_ps if model else 0.0 for model in models])
    return Timing(
        arrival_ps, slew_ps, float((arrival_ps[mapped.endpoint_signal].max(axis=1) + setup_ps).max(initial=0))
    )


def forecast_gains_ps(
    graph: Graph, tables: Tables, timing: Timing, windows: Windows, fall_ps: float
) -> Cells:
    """[signal, resting value]: the width that a struck pulse typically gains, less the window's margin.

    It steers the sampling and has no part in the result.
    """
    count = len(graph.stages)
    sums = np.zeros((count, 2, 3))
    _forecast(graph, tables, timing.slew_ps, windows, float32(fall_ps), sums)
    with np.errstate(divide="ignore", invalid="ignore"):
        gains_ps = GAIN_SCALE * fall_ps * np.log(sums[..., FROM_STRIKE] / sums[..., _CHANCE])
    return np.nan_to_num(gains_ps, nan=-fall_ps, posinf=0.0, neginf=-_GREATEST_GAIN * fall_ps).astype(float32)


# In units of the strike's fall time: the width that multiplies a rate by e, and the pulse that is sent down.
GAIN_SCALE, _TYPICAL_WIDTH, _TYPICAL_TAIL, _GREATEST_GAIN = 0.25, 1.2, 1.0, 3.0
_CHANCE = 2  # beside the sums for FROM_GATE and FROM_STRIKE


@kernel
def _latest_edges(
    graph: Graph, tables: Tables, arrival_ps: Cells, slew_ps: Cells, _sources: int = SOURCES
) -> None:
    for signal in range(graph.source_count, len(graph.stages)):
        stage = graph.stages[signal]
        for state in range(1 << stage.arity):
            rest = output_of(stage, state)
            for pin in range(stage.arity):
                if output_of(stage, state ^ 1 << pin) == rest:
                    continue
                driver, bit = stage.fanin[pin], state >> pin & 1
                delay_ps, out_slew_ps = ZERO, slew_ps[driver, bit]
                if stage.first_arc != NO_ARCS:
                    arc = arc_of(graph, stage, pin, state)
                    delay_ps, out_slew_ps = leading_edge(tables, arc, load_leaving(stage, rest), out_slew_ps)
                if arrival_ps[driver, bit] + delay_ps > arrival_ps[signal, rest]:
                    arrival_ps[signal, rest], slew_ps[signal, rest] = (
                        arrival_ps[driver, bit] + delay_ps,
                        out_slew_ps,
                    )


@kernel
def _forecast(
    graph: Graph,
    tables: Tables,
    slew_ps: Cells,
    windows: Windows,
    fall_ps: float32,
    sums: NDArray[np.float64],
    _sources: int = SOURCES,
) -> None:
    """Sums, over the paths from each signal, their chance of being open and that times exp(gain / scale)."""
    scale_ps = GAIN_SCALE * fall_ps
    for signal in range(len(graph.stages) - 1, graph.source_count - 1, -1):
        stage = graph.stages[signal]
        for value in range(2):
            for place in range(graph.endpoint_start[signal], graph.endpoint_start[signal + 1]):
                worth = math.exp(-windows.margin_ps[graph.endpoints[place]] / scale_ps)
                sums[signal, value, FROM_GATE] += worth
                sums[signal, value, FROM_STRIKE] += worth
                sums[signal, value, _CHANCE] += 1
        for state in range(1 << stage.arity):
            rest = output_of(stage, state)
            onward = sums[signal, rest, _CHANCE]
            if onward == 0:
                continue
            chance = max(min(onward, 1.0) * 2 / (1 << stage.arity), 1e-30)
            worth = min(sums[signal, rest, FROM_GATE] / onward, math.exp(_GREATEST_GAIN / GAIN_SCALE))
            for pin in range(stage.arity):
                if output_of(stage, state ^ 1 << pin) == rest:
                    continue
                driver, bit = stage.fanin[pin], state >> pin & 1
                sums[driver, bit, _CHANCE] += chance
                for source in (FROM_GATE, FROM_STRIKE):
                    gain_ps = typical_gain_ps(graph, tables, slew_ps, fall_ps, signal, pin, state, source)
                    sums[driver, bit, source] += chance * worth * math.exp(gain_ps / scale_ps)


@inlined
def typical_gain_ps(
    graph: Graph,
    tables: Tables,
    slew_ps: Cells,
    fall_ps: float32,
    signal: int,
    pin: int,
    state: int,
    source: int,
) -> float32:
    """What the stage adds to the width of a pulse such as gets captured."""
    stage = graph.stages[signal]
    if stage.first_arc == NO_ARCS:
        return ZERO
    driver, bit = stage.fanin[pin], state >> pin & 1
    tail_ps = float32(_TYPICAL_TAIL * fall_ps) if source == FROM_STRIKE else slew_ps[driver, 1 - bit]
    pulse = Pulse(ZERO, float32(_TYPICAL_WIDTH * fall_ps), slew_ps[driver, bit], tail_ps)
    rest, arc = output_of(stage, state), arc_of(graph, stage, pin, state) + source
    trail_load = load_leaving(stage, 1 - rest)
    free = free_pulse(tables, arc, load_leaving(stage, rest), trail_load, pulse)
    output = degrade(tables, arc, trail_load, pulse.trail_slew_ps, free, ZERO, ZERO)
    return output.trail_ps - output.lead_ps - pulse.trail_ps
