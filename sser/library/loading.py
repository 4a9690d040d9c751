"""What each stage of a mapped circuit drives, and how firmly its inputs are held."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sser.library.mapping import NO_SIGNAL, MappedCircuit
from sser.library.model import USUAL_LIGHTNESS, StageModel, Table
from sser.library.templates import IDEAL
from sser.netlist.circuit import NO_NET

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Loads:
    """By signal, and by the value that the signal leaves."""

    wire_ff: Floats  # by signal alone: wires and registers' pins, which are part of `load_ff`
    load_ff: Floats
    miller_ff: Floats
    creep_ff: Floats


def find_loads(mapped: MappedCircuit) -> Loads:
    """A pin's weight depends on its own stage's load, so the loads are found twice."""
    wire_ff = _wires_ff(mapped)
    return _add_pins(mapped, wire_ff, _add_pins(mapped, wire_ff, None))


def _add_pins(mapped: MappedCircuit, wire_ff: Floats, rough: Loads | None) -> Loads:
    """A pin weighs more when its gate switches. On a path that matters, some gate on each net does."""
    count, outputs = len(mapped.kind), mapped.endpoint_signal[: len(mapped.circuit.outputs)]
    readers = np.bincount(mapped.fanin[mapped.fanin != NO_SIGNAL], minlength=count)
    is_endpoint = np.bincount(mapped.endpoint_signal, minlength=count) > 0
    surely_passes = np.where(is_endpoint, 0.0, 1 / np.maximum(readers, 1))

    drivers, weights_ff = [], []
    for model, signals in mapped.signals_by_model.items():
        stage, size = mapped.library.stages[model], mapped.size[signals]
        lighter = np.zeros(len(signals))
        if rough is not None:
            recovery_ps = np.interp(
                rough.load_ff[signals].mean(axis=1) / size, stage.loads_ff, stage.recovery_ps
            )
            lighter = stage.recovery_ps[0] / recovery_ps - USUAL_LIGHTNESS
        for pin in range(stage.circuit.input_count):
            drivers.append(mapped.fanin[signals, pin])
            sure = surely_passes[drivers[-1]]
            mix = np.stack([1 - sure, sure, lighter * (1 - sure), lighter * sure], axis=1)
            weights_ff.append(size[:, None] * mix @ _pin_terms_ff(stage, pin).reshape(4, -1))
    load = mapped.output_load
    terms_ff = _pin_terms_ff(mapped.library.stages[load.model], 0).reshape(4, -1)
    unloaded = [0, 1, 0, 1 - USUAL_LIGHTNESS] @ terms_ff
    drivers.append(outputs)
    weights_ff.append(np.broadcast_to(load.size * unloaded, (len(outputs), len(unloaded))))
    every_driver = np.concatenate(drivers)
    sums_ff = [np.bincount(every_driver, column, count) for column in np.concatenate(weights_ff).T]
    pins_ff, wire_ff = np.stack(sums_ff, axis=1).reshape(count, -1, 2).astype(float), wire_ff.copy()

    is_ideal = (mapped.model == IDEAL) & (mapped.arity > 0)
    for signal in np.flatnonzero(is_ideal & ((wire_ff > 0) | (readers > 0)))[::-1].tolist():
        for driver in mapped.fanin[signal, : mapped.arity[signal]].tolist():  # such as the drivers of one bus
            wire_ff[driver] += wire_ff[signal]
            pins_ff[driver] += pins_ff[signal]
    return Loads(wire_ff, wire_ff[:, None] + pins_ff[:, 0], pins_ff[:, 1], pins_ff[:, 2])


def hold_resistances_kohm(mapped: MappedCircuit) -> Floats:
    """[signal, value]: how softly it is held. An input is ideal; a register ends in a small inverter."""

    def by_value(stage: StageModel) -> list[float]:
        circuit = stage.circuit
        return [
            _mean(stage.hold_kohm, [s for s in circuit.states if circuit.value(s) == value])
            for value in (0, 1)
        ]

    kohm = np.zeros((len(mapped.kind), 2))
    register_kohm = (
        np.array(by_value(mapped.library.stages[mapped.output_load.model])) / mapped.output_load.size
    )
    kohm[len(mapped.circuit.inputs) : mapped.source_count] = register_kohm
    for model, signals in mapped.signals_by_model.items():
        kohm[signals] = by_value(mapped.library.stages[model]) / mapped.size[signals, None]
    return kohm


def _wires_ff(mapped: MappedCircuit) -> Floats:
    circuit, each_ff = mapped.circuit, mapped.library.process.wire_load_ff
    wire_ff = np.zeros(len(mapped.kind))
    for pin in range(mapped.fanin.shape[1]):
        has_wire = np.array([pin < len(kind.wires) and kind.wires[pin] for kind in mapped.kinds])[mapped.kind]
        wire_ff += each_ff * np.bincount(mapped.fanin[has_wire, pin], minlength=len(wire_ff))
    np.add.at(wire_ff, mapped.net_signal[circuit.outputs], each_ff)
    for register in circuit.registers:
        model, logic = mapped.flip_flop(register), circuit.cells.get(register.cell)
        if logic is None:
            nets = [register.data_net, register.clock_net, register.clear_net, register.preset_net]
        else:
            nets = [net for pin, net in register.pin_nets if pin not in logic.outputs]
        for net in nets:
            if net != NO_NET:
                wire_ff[mapped.net_signal[net]] += each_ff + (model.data_capacitance_ff if model else 0.0)
    return wire_ff


def mean_pin_ff(stage: StageModel, pin: int) -> Floats:
    """[over all states or those that pass the pin, plain or Miller, the value that the pin leaves]"""
    return _pin_terms_ff(stage, pin)[0, :, :2]


def _pin_terms_ff(stage: StageModel, pin: int) -> Floats:
    """As `mean_pin_ff`, with creep as a third part; first at the usual lightness, then its slope."""
    circuit, means = stage.circuit, np.zeros((2, 2, 3, 2))
    usual_ff = [stage.pin_ff, stage.miller_ff, stage.creep_ff]
    tables = np.array([usual_ff, stage.pin_per_lightness_ff])[:, :, pin]
    for value in (0, 1):
        states = [state for state in circuit.states if state >> pin & 1 == value]
        for row, chosen in enumerate((states, [s for s in states if circuit.passes(pin, s)] or states)):
            means[:, row, :, value] = tables[..., chosen].sum(axis=-1) / max(len(chosen), 1)
    return means


def _mean(values: Table, states: list[int]) -> float:
    return float(values[states].mean()) if states else 0.0
