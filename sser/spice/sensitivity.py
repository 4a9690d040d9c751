"""What each transistor's width and length do to its stage, measured one at a time.

The copies of a stage share one deck, and so its time steps: their differences carry no numerical noise.
"""

import math

import numpy as np

from sser.formats.spice import ModelCard
from sser.library.conditions import Process
from sser.library.stage_circuit import StageCircuit
from sser.spice.drive import Drive
from sser.spice.ngspice import Deck, Floats, crossings_ps, rail

LOADS = np.array([0.0, 2.0, 9.0, 45.0])  # in the stage's own pins
RAMPS = np.array([2.0, 8.0, 25.0, 80.0])  # in least slews
_SWINGS = (0.15, 0.5, 0.9)  # of the supply, away from the value that the stage holds
# Points this far out give the slope and the mean that a normal deviate would (Gauss and Hermite).
_STEP_SIGMAS = math.sqrt(3)
_STEPS_IN_RUN = 80


def measure_holding(stage: StageCircuit, card: ModelCard, process: Process, sigma: float) -> Floats:
    """Of the logarithm of the current: [state, swing, slope or curvature, transistor, width or length]."""
    copies = _copies(stage, sigma)
    found = np.zeros((1 << stage.input_count, len(_SWINGS), 2, *copies.shape[1:]))
    for state in stage.states:
        deck, probes = Deck(card, process), []
        inputs = [rail(state >> pin & 1) for pin in range(stage.input_count)]
        for k, j in np.ndindex(len(_SWINGS), len(copies)):
            volts = process.supply_v * abs(stage.value(state) - _SWINGS[k])
            deck.add_stage(stage, inputs, f"y{k}_{j}", deviations=copies[j])
            probes.append(deck.add_ramps(f"y{k}_{j}", [(0, volts), (1, volts)]))
        currents_a = np.abs(deck.simulate(probes, stop_ps=4).values[:, 0])
        found[state] = _differences(np.log(currents_a).reshape(len(_SWINGS), -1))
    return found


def measure_switching(
    stage: StageCircuit, drive: Drive, card: ModelCard, process: Process, sigma: float, least_slew_ps: float
) -> Floats:
    """[arc, load, ramp, delay or slew, slope or curvature, transistor, width or length], in ps."""
    copies = _copies(stage, sigma)
    found = np.zeros((len(stage.arcs), len(LOADS), len(RAMPS), 2, 2, *copies.shape[1:]))
    for arc, load, ramp in np.ndindex(found.shape[:3]):
        (pin, state), load_ff = stage.arcs[arc], LOADS[load] * drive.full_swing_pin_ff
        ramp_ps, start_v = RAMPS[ramp] * least_slew_ps, process.supply_v * (state >> pin & 1)
        deck = Deck(card, process)
        deck.add_ramps("a", [(0, start_v), (ramp_ps, process.supply_v - start_v)])
        inputs = ["a" if other == pin else rail(state >> other & 1) for other in range(stage.input_count)]
        for j, deviations in enumerate(copies):
            deck.add_stage(stage, inputs, f"y{j}", deviations=deviations)
            deck.add_capacitor(f"y{j}", load_ff)
        stop_ps = ramp_ps + 1.2 * drive.transition_ps(load_ff + 2 * drive.full_swing_pin_ff)
        waves = deck.simulate([f"v(y{j})" for j in range(len(copies))], stop_ps, stop_ps / _STEPS_IN_RUN)
        progress = np.abs(stage.value(state) - waves.values / process.supply_v)
        middle_ps, late_ps = (
            np.array([[*crossings_ps(waves.time_ps, row, level), stop_ps][0] for row in progress])
            for level in (0.5, 0.8)
        )
        found[arc, load, ramp] = _differences(np.array([middle_ps, (late_ps - middle_ps) / 0.3]))
    return found


def _copies(stage: StageCircuit, sigma: float) -> Floats:
    """[copy, transistor, width or length]: the nominal stage, then each size raised, then each lowered."""
    steps = _STEP_SIGMAS * sigma * np.eye(2 * len(stage.transistors))
    return np.vstack([np.zeros(len(steps)), steps, -steps]).reshape(-1, len(stage.transistors), 2)


def _differences(values: Floats) -> Floats:
    """From [quantity, copy], the terms in a deviate and in its square."""
    raised, lowered = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
    terms = [(raised - lowered) / (2 * _STEP_SIGMAS), (raised + lowered) / (2 * _STEP_SIGMAS**2)]
    return np.stack(terms, axis=1).reshape(len(values), 2, -1, 2)
