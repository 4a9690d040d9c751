"""The deviates of the analyzer that stand for given widths and lengths of the transistors."""

import numpy as np

from sser.engine.single import Strike, trace_strike
from sser.engine.variation import LAG, OWN_WHEN_HIGH, OWN_WHEN_LOW
from sser.library.model import FROM_GATE, FROM_STRIKE, SLEW_KNOTS, knot_weights
from sser.library.templates import IDEAL
from sser.spice.circuit_deck import CircuitBench
from sser.spice.ngspice import Floats
from sser.spice.responses import unit_vectors

_TAIL_FALL_TIMES = 0.8  # the usual slew of a struck node's tail


def paired_deviates(bench: CircuitBench, strike: Strike, deviations: Floats) -> np.ndarray:
    """A die, as in `Variation`. Each deviate is a projection on a unit vector, and so is standard normal."""
    target, mapped, library = bench.target, bench.mapped, bench.mapped.library
    (struck, *others) = active = bench.switchable(strike)
    die = np.zeros((len(mapped.kind), LAG + 1), np.float32)
    deviates = deviations / library.sigma
    direction = library.stages[mapped.model[struck]].strike_direction[strike.state_at(mapped, struck)]
    die[struck, [OWN_WHEN_LOW, OWN_WHEN_HIGH]] = (direction * deviates[struck, : len(direction)]).sum()

    # A stage is paired through a pin that has a pulse, or failing that one that could have.
    could_pulse = set(active)
    pulses = {step.signal for step in trace_strike(target, strike, die) if step.pulses}
    for signal in (signal for signal in others if mapped.model[signal] != IDEAL):
        stage, state = library.stages[mapped.model[signal]], strike.state_at(mapped, signal)
        *_, pin, driver = max(
            (driver in could_pulse, driver in pulses, stage.circuit.passes(pin, state), pin, driver)
            for pin, driver in enumerate(bench.inputs[signal])
        )
        source, slew_ps = FROM_GATE, target.timing.slew_ps[driver, 1 - strike.values[driver]]
        if driver == struck:
            source, slew_ps = FROM_STRIKE, max(slew_ps, _TAIL_FALL_TIMES * library.process.strike_fall_ps)
        load_ff = target.loads.load_ff[signal, 1 - strike.values[signal]] / mapped.size[signal]
        weights = np.outer(
            knot_weights(stage.loads_ff, load_ff), knot_weights(SLEW_KNOTS * library.least_slew_ps, slew_ps)
        )
        directions = unit_vectors(
            np.tensordot(weights, stage.pulse_direction[stage.arc_of[pin, state], source])
        )
        own, lag = (directions * deviates[signal, : directions.shape[1]]).sum(axis=(1, 2))
        die[signal, [OWN_WHEN_LOW, OWN_WHEN_HIGH, LAG]] = own, own, lag
    return die
