"""The deviates of the analyzer that stand for given widths and lengths of the transistors."""

from collections.abc import Mapping, Sequence

import numpy as np

from sser.engine.single import Interval, Strike, trace_strike
from sser.engine.variation import LAG, OWN_WHEN_HIGH, OWN_WHEN_LOW
from sser.library.model import FROM_GATE, FROM_STRIKE, SLEW_KNOTS, knot_weights
from sser.library.templates import IDEAL
from sser.spice.circuit_deck import CircuitBench
from sser.spice.ngspice import Floats
from sser.spice.responses import unit_vectors

_TAIL_FALL_TIMES = 0.8  # the usual slew of a struck node's tail

_Cause = tuple[int, int]  # a pin, and a state in which the stage's output is at rest


def paired_deviates(bench: CircuitBench, strike: Strike, deviations: Floats) -> np.ndarray:
    """A die, as in `Variation`. Each deviate is a projection on a unit vector, and so is standard normal."""
    mapped, active = bench.mapped, bench.switchable(strike)
    struck, deviates = active[0], deviations / mapped.library.sigma
    die = np.zeros((len(mapped.kind), LAG + 1), np.float32)
    direction = mapped.library.stages[mapped.model[struck]].strike_direction[strike.state_at(mapped, struck)]
    die[struck, [OWN_WHEN_LOW, OWN_WHEN_HIGH]] = (direction * deviates[struck, : len(direction)]).sum()

    for _ in range(2):  # which pins cause a stage's edges depends on the deviates before it
        pulses = dict.fromkeys(active, ()) | {
            step.signal: step.pulses for step in trace_strike(bench.target, strike, die)
        }
        for signal in (signal for signal in active[1:] if mapped.model[signal] != IDEAL):
            (lead_width, lead_lag), (trail_width, trail_lag) = (
                _directions(bench, strike, signal, struck, cause)
                for cause in _causes(bench, strike, signal, pulses)
            )
            lead, trail = lead_lag - lead_width, trail_lag + trail_width
            width = unit_vectors(trail - lead)
            lag = unit_vectors(trail + lead - width * (width * (trail + lead)).sum())
            own, lagging = (np.array([width, lag]) * deviates[signal, : len(width)]).sum(axis=(1, 2))
            die[signal, [OWN_WHEN_LOW, OWN_WHEN_HIGH, LAG]] = own, own, lagging
    return die


def _causes(
    bench: CircuitBench, strike: Strike, signal: int, pulses: Mapping[int, Sequence[Interval]]
) -> tuple[_Cause, _Cause]:
    """Of the two edges of the stage's widest pulse; if it has none, of one that it could have."""
    circuit, drivers = bench.circuits[bench.mapped.model[signal]], bench.inputs[signal]
    state = strike.state_at(bench.mapped, signal)
    *_, likely_pin = max(
        (driver in pulses, bool(pulses.get(driver)), circuit.passes(pin, state), pin)
        for pin, driver in enumerate(drivers)
    )
    lead = likely_pin, state
    rest, start_ps, found = circuit.value(state), 0.0, [(0.0, lead, lead)]
    edges = [
        (time_ps, pin)
        for pin, driver in enumerate(drivers)
        for pulse in pulses.get(driver, ())
        for time_ps in pulse
    ]
    for time_ps, pin in sorted(edges):
        before, state = state, state ^ 1 << pin
        if circuit.value(before) == rest != circuit.value(state):
            start_ps, lead = time_ps, (pin, before)
        elif circuit.value(state) == rest != circuit.value(before):
            found.append((time_ps - start_ps, lead, (pin, state)))
    return max(found)[1:]


def _directions(bench: CircuitBench, strike: Strike, signal: int, struck: int, cause: _Cause) -> Floats:
    """Of the width and of the lag, for a pulse through that arc alone."""
    (pin, state), target, library = cause, bench.target, bench.mapped.library
    stage, driver = library.stages[bench.mapped.model[signal]], bench.inputs[signal][pin]
    source, slew_ps = FROM_GATE, target.timing.slew_ps[driver, 1 - (state >> pin & 1)]
    if driver == struck:
        source, slew_ps = FROM_STRIKE, max(slew_ps, _TAIL_FALL_TIMES * library.process.strike_fall_ps)
    load_ff = target.loads.load_ff[signal, 1 - strike.values[signal]] / bench.mapped.size[signal]
    weights = np.outer(
        knot_weights(stage.loads_ff, load_ff), knot_weights(SLEW_KNOTS * library.least_slew_ps, slew_ps)
    )
    return unit_vectors(np.tensordot(weights, stage.pulse_direction[stage.arc_of[pin, state], source]))
