"""What a stage does on its own: how hard it holds its output, and what its pins weigh."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from sser.formats.spice import ModelCard
from sser.library.conditions import Process
from sser.library.model import USUAL_LIGHTNESS
from sser.library.stage_circuit import StageCircuit
from sser.spice.ngspice import Deck, Floats, rail

_SMALL_SIGNAL = 0.03  # of the supply
_ROUGH_RAMP_PS = 30.0
# The ramp's length in transition times, and the part of its swing over which charge is counted.
_EARLY_RAMP = (4.0, (0.0, 0.5))
_LATE_RAMP = (6.0, (0.5, 0.75))
_SLOW_RAMP = (16.0, (0.0, 0.5))
_LIGHTNESSES = np.array([0.1, 0.35, 0.6, 0.85])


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

    def transition_ps(self, load_ff: float) -> float:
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


def measure_pins_ff(stage: StageCircuit, drive: Drive, card: ModelCard, process: Process) -> Floats:
    """A pin's charge for each volt, by [usual or per lightness, plain or Miller or creep, pin, state].

    The early part of an edge sets its time. In the late part the stage's own output moves and pushes back,
    the sooner the less it is loaded.
    """
    transition_ps = drive.transition_ps(1.5 * drive.full_swing_pin_ff)
    measured_ff = np.array(
        [
            [
                _pin_capacitances_ff(stage, card, process, ramp * transition_ps, load_ff, swing)
                for ramp, swing in (_EARLY_RAMP, _LATE_RAMP, _SLOW_RAMP)
            ]
            for load_ff in drive.full_swing_pin_ff * (1 / _LIGHTNESSES - 1)
        ]
    )
    measured_ff[:, 1:] -= measured_ff[:, :1]
    line = np.polynomial.polynomial.polyfit(
        _LIGHTNESSES - USUAL_LIGHTNESS, measured_ff.reshape(len(_LIGHTNESSES), -1), 1
    )
    return line.reshape(2, *measured_ff.shape[1:])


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
