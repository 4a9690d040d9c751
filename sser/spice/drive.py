"""What a stage does on its own: how hard it holds its output, and what its pins weigh."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.integrate import cumulative_trapezoid

from sser.formats.spice import ModelCard
from sser.library.conditions import Process
from sser.library.model import EDGE_TIME_KNOTS, LIGHTNESS_KNOTS
from sser.library.stage_circuit import StageCircuit
from sser.spice.ngspice import Deck, Floats, rail

_Load = TypeVar("_Load", float, Floats)
_SMALL_SIGNAL = 0.03  # of the supply
_ROUGH_RAMP_PS = 30.0
# A real edge slows as it goes: ramps like its early and its late part, in edge times.
_EARLY_RAMP, _LATE_RAMP = 1.1, 1.5
_EARLY_SWING, _LATE_SWING = (0.0, 0.5), (0.5, 0.75)
_TAIL_RAMP = 1.6  # what a struck node's tail adds, in the strike's fall times


@dataclass(frozen=True)
class Drive:
    """Indexed by state; zero in a state that the stage cannot hold."""

    half_swing_current_ma: Floats
    hold_resistance_kohm: Floats
    full_swing_pin_ff: float  # the mean of all pins and states
    supply_v: float

    @property
    def current_ma(self) -> float:
        """That of the weakest state."""
        return float(self.half_swing_current_ma[self.half_swing_current_ma > 0].min())

    def lightness(self, load_ff: Floats) -> Floats:
        return self.full_swing_pin_ff / (self.full_swing_pin_ff + load_ff)

    def transition_ps(self, load_ff: _Load) -> _Load:
        """Roughly how long the output takes to swing, with its own drains counted as one more pin."""
        return (load_ff + self.full_swing_pin_ff) * self.supply_v / self.current_ma


def measure_drive(stage: StageCircuit, card: ModelCard, process: Process) -> Drive:
    deck = Deck(card, process)
    probes = []
    for state in stage.states:
        inputs = [rail(state >> pin & 1) for pin in range(stage.input_count)]
        for k, swing in enumerate((0.5, _SMALL_SIGNAL)):
            deck.add_stage(stage, inputs, f"y{state}_{k}")
            volts = process.supply_v * abs(stage.value(state) - swing)
            probes.append(deck.add_ramps(f"y{state}_{k}", [(0, volts), (1, volts)]))
    measured_ma = np.abs(deck.simulate(probes, stop_ps=4).values[:, 0]).reshape(-1, 2) * 1e3
    current_ma, resistance_kohm = np.zeros((2, 1 << stage.input_count))
    current_ma[list(stage.states)] = measured_ma[:, 0]
    resistance_kohm[list(stage.states)] = _SMALL_SIGNAL * process.supply_v / measured_ma[:, 1]
    pins_ff = _pin_capacitances_ff(stage, card, process, _ROUGH_RAMP_PS, load_ff=0.0, swing=(0.0, 1.0))
    return Drive(current_ma, resistance_kohm, float(pins_ff[:, list(stage.states)].mean()), process.supply_v)


def measure_pins_ff(
    stage: StageCircuit, drive: Drive, card: ModelCard, process: Process, least_slew_ps: float
) -> Floats:
    """A pin's charge for each volt: the table `StageModel.pins_ff`.

    The early part of an edge sets its time. In the late part the stage's own output moves and pushes back:
    the sooner, the less it is loaded and the slower the edge is.
    """
    edges_ps = EDGE_TIME_KNOTS * least_slew_ps
    parts = (
        (_EARLY_RAMP * edges_ps, _EARLY_SWING),
        (_LATE_RAMP * edges_ps, _LATE_SWING),
        (_EARLY_RAMP * edges_ps + _TAIL_RAMP * process.strike_fall_ps, _EARLY_SWING),
    )
    loads_ff = drive.full_swing_pin_ff * (1 / np.maximum(LIGHTNESS_KNOTS, 0.02) - 1)
    measured_ff = np.array(
        [
            [
                [_pin_capacitances_ff(stage, card, process, ramp_ps, load_ff, swing) for load_ff in loads_ff]
                for ramp_ps in ramps_ps
            ]
            for ramps_ps, swing in parts
        ]
    )
    measured_ff[1:] -= measured_ff[0]
    return measured_ff


def _pin_capacitances_ff(
    stage: StageCircuit,
    card: ModelCard,
    process: Process,
    ramp_ps: float,
    load_ff: float,
    swing: tuple[float, float],
) -> Floats:
    deck = Deck(card, process)
    probes = {}
    for pin in range(stage.input_count):
        for state in stage.states:
            inputs = [rail(state >> other & 1) for other in range(stage.input_count)]
            inputs[pin] = f"a{pin}_{state}"
            deck.add_stage(stage, inputs, f"y{pin}_{state}")
            deck.add_capacitor(f"y{pin}_{state}", load_ff)
            start_v = process.supply_v * (state >> pin & 1)
            probes[pin, state] = deck.add_ramps(
                inputs[pin], [(0, start_v), (ramp_ps, process.supply_v - start_v)]
            )
    waves = deck.simulate(list(probes.values()), stop_ps=swing[1] * ramp_ps, step_ps=ramp_ps / 60)
    capacitance_ff = np.zeros((stage.input_count, 1 << stage.input_count))
    for place, current_a in zip(probes, waves.values, strict=True):
        charge_fc = cumulative_trapezoid(current_a, waves.time_ps, initial=0) * 1e3
        taken_fc = charge_fc[-1] - np.interp(swing[0] * ramp_ps, waves.time_ps, charge_fc)
        capacitance_ff[place] = abs(taken_fc) / ((swing[1] - swing[0]) * process.supply_v)
    return capacitance_ff
