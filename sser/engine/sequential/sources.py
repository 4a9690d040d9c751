"""Adds what SDC, SAIF and VCD files say to a workload's settings."""

from dataclasses import replace

import numpy as np

from sser.engine.sequential.cones import register_nets
from sser.engine.sequential.inputs import plan_inputs
from sser.engine.sequential.names import listing
from sser.engine.sequential.settings import UNKNOWN, InputActivity, WorkloadSettings
from sser.engine.sequential.symbolic import SymbolicCircuit, literals_of_rows
from sser.errors import InputError
from sser.formats.activity import Activity
from sser.formats.sdc import Constraints
from sser.formats.vcd import Waveforms
from sser.netlist.circuit import Circuit

SAMPLES_WITHOUT_CLOCK = 4096


def with_constraints(
    settings: WorkloadSettings, circuit: Circuit, constraints: Constraints
) -> WorkloadSettings:
    names, inputs = circuit.net_names, set(circuit.inputs.tolist())
    periods_ps: dict[str, float] = {}
    for clock in sorted(constraints.clocks, key=lambda clock: -clock.period_ps):
        periods_ps |= {names[net]: clock.period_ps for net in clock.nets if net in inputs}
    constants, inner, notes = {}, [], settings.notes
    literal = _literals_of_inputs(circuit) if constraints.constants else np.zeros(0, int)
    for net, value in constraints.constants.items():
        if 1 <= (row := int(literal[net]) >> 1) <= len(circuit.inputs):
            constants[names[circuit.inputs[row - 1]]] = float(value ^ literal[net] & 1)
        else:
            inner.append(names[net])
    if inner:
        notes += (f"Case analysis holds only inputs and their buffers, and so not {listing(inner)}.",)
    probabilities = constants | dict(settings.probabilities)
    return replace(settings, clock_periods_ps=periods_ps, probabilities=probabilities, notes=notes)


def _literals_of_inputs(circuit: Circuit) -> np.ndarray:
    """By net. Behind buffers and inverters, it is still that of the input."""
    symbols, states = SymbolicCircuit(circuit), register_nets(circuit, "state_net")
    symbols.drive(circuit.inputs, literals_of_rows(symbols.layout.inputs, len(circuit.inputs)))
    symbols.drive(states, literals_of_rows(symbols.layout.registers, len(states)))
    symbols.propagate(symbols.all_gates)
    return symbols.literal


def with_activity(
    settings: WorkloadSettings, circuit: Circuit, activity: Activity, period_ps: float
) -> WorkloadSettings:
    """A waveform is replayed if its cycles can be told apart. Otherwise it is used like SAIF."""
    names = circuit.net_names
    clocks = circuit.inputs[sorted(plan_inputs(circuit, settings).controls.clocks)].tolist()
    toggles_per_ps = np.nan_to_num(activity.toggles_per_ps)
    if isinstance(activity, Waveforms):
        sources = [*circuit.inputs.tolist(), *(register.state_net for register in circuit.registers)]
        nets = [net for net in sources if net in activity.traces]
        if recorded_clocks := [net for net in clocks if net in activity.traces]:
            fastest = max(recorded_clocks, key=lambda net: len(activity.traces[net].times))
            samples = activity.sample(fastest, nets)
            if not len(samples):
                raise InputError(f"the clock {names[fastest]} never rises", activity.files[0].path)
            return replace(
                settings, recording=dict(zip((names[net] for net in nets), samples.T, strict=True))
            )
        if nets and not circuit.registers:
            return replace(settings, recording=_at_even_times(activity, circuit, nets))
        note = "The waveform holds no clock of this circuit, so only its statistics are used."
        settings = replace(settings, notes=(*settings.notes, note))

    # The file's own clock says how long its cycles were, which need not be the period that is analysed.
    clock_toggles_per_ps = toggles_per_ps[clocks].max(initial=0)
    cycle_ps = 2 / clock_toggles_per_ps if clock_toggles_per_ps else period_ps
    toggles = np.where(np.isnan(activity.toggles_per_ps), np.inf, toggles_per_ps * cycle_ps)
    known = [net for net in circuit.inputs.tolist() if not np.isnan(activity.probability[net])]
    if not known:
        raise InputError("none of the circuit's inputs has a value here", activity.files[0].path)
    by_name = {
        names[net]: InputActivity(float(activity.probability[net]), float(toggles[net])) for net in known
    }
    return replace(settings, activity=by_name)


def _at_even_times(waves: Waveforms, circuit: Circuit, nets: list[int]) -> dict[str, np.ndarray]:
    """Up to a little after the last change, which is taken to last as long as the others did on average."""
    changes = np.unique(np.concatenate([waves.traces[net].times for net in nets]))
    if not len(changes):
        raise InputError("none of the circuit's inputs has a value here", waves.files[0].path)
    span = (changes[-1] - changes[0]) * len(changes) / max(len(changes) - 1, 1)
    times = changes[0] + span * (np.arange(SAMPLES_WITHOUT_CLOCK) + 0.5) / SAMPLES_WITHOUT_CLOCK
    return {
        circuit.net_names[net]: np.append(trace.values, UNKNOWN)[
            np.searchsorted(trace.times, times, "right") - 1
        ]
        for net, trace in ((net, waves.traces[net]) for net in nets)
    }
