"""What each stage of a mapped circuit drives, and how firmly its inputs are held."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sser.library.mapping import NO_SIGNAL, MappedCircuit
from sser.library.model import (
    CREEP,
    MILLER,
    PLAIN,
    USUAL_EDGE_TIME,
    USUAL_LIGHTNESS,
    StageModel,
    Table,
    edge_time,
    pins_at_ff,
)
from sser.library.templates import IDEAL
from sser.netlist.circuit import NO_NET

Floats = NDArray[np.float64]
_BLOCK = 1 << 15  # signals at a time, which bounds the memory


@dataclass(frozen=True)
class Loads:
    """By signal, and by the value that the signal leaves."""

    wire_ff: Floats  # by signal alone: wires and registers' pins, which are part of `load_ff`
    load_ff: Floats
    miller_ff: Floats
    creep_ff: Floats


def find_loads(mapped: MappedCircuit, reader_states: Mapping[int, Table]) -> Loads:
    """A pin's weight depends on its own stage's load and on its driver's, so the loads are found twice.

    `reader_states` is by model, [signal, pin, state]: the share of the pin's edges that leave each state.
    """
    wire_ff = _wires_ff(mapped)
    return _add_pins(mapped, reader_states, wire_ff, _add_pins(mapped, reader_states, wire_ff, None))


def pin_loads_ff(
    mapped: MappedCircuit, reader_states: Mapping[int, Table], loads: Loads | None
) -> Iterator[tuple[NDArray[np.intp], int, Table]]:
    """Signals, one of their pins, and its [signal, PLAIN or MILLER or CREEP, the value that it leaves]."""
    return _pin_loads_ff(mapped, reader_states, *_paces(mapped, loads))


def _paces(mapped: MappedCircuit, loads: Loads | None) -> tuple[Floats, Floats]:
    """Each signal's edge time, and the lightness of its stage."""
    edge_times, lightnesses = np.repeat([[USUAL_EDGE_TIME], [USUAL_LIGHTNESS]], len(mapped.kind), axis=1)
    if loads is not None:
        load_ff = loads.load_ff.mean(axis=1) / mapped.size
        for model, signals in mapped.signals_by_model.items():
            stage = mapped.library.stages[model]
            recovery_ps = np.interp(load_ff[signals], stage.loads_ff, stage.recovery_ps)
            edge_times[signals] = edge_time(recovery_ps, mapped.library.least_slew_ps)
            lightnesses[signals] = stage.recovery_ps[0] / recovery_ps
    return edge_times, lightnesses


def _pin_loads_ff(
    mapped: MappedCircuit, reader_states: Mapping[int, Table], edge_times: Floats, lightnesses: Floats
) -> Iterator[tuple[NDArray[np.intp], int, Table]]:
    for model, every_signal in mapped.signals_by_model.items():
        stage = mapped.library.stages[model]
        pins_ff = _in_every_state(stage)
        for pin, start in product(range(stage.circuit.input_count), range(0, len(every_signal), _BLOCK)):
            signals, shares = (
                every_signal[start : start + _BLOCK],
                reader_states[model][start : start + _BLOCK],
            )
            by_state_ff = pins_at_ff(
                pins_ff[..., pin, :], edge_times[mapped.fanin[signals, pin]], lightnesses[signals]
            )
            by_state_ff *= (mapped.size[signals, None] * shares[:, pin])[:, None]
            leaves = np.arange(shares.shape[2])[:, None] >> pin & 1 == [0, 1]
            yield signals, pin, np.tensordot(by_state_ff, leaves.astype(np.float32), 1)


def _in_every_state(stage: StageModel) -> Table:
    """A state in which the stage would float or fight was not measured, and gets the mean of the others."""
    held = list(stage.circuit.states)
    pins_ff = np.repeat(stage.pins_ff[..., held].mean(axis=-1, keepdims=True), len(stage.current_ma), axis=-1)
    pins_ff[..., held] = stage.pins_ff[..., held]
    return pins_ff.astype(np.float32)


def _add_pins(
    mapped: MappedCircuit, reader_states: Mapping[int, Table], wire_ff: Floats, rough: Loads | None
) -> Loads:
    count, outputs = len(mapped.kind), mapped.endpoint_signal[: len(mapped.circuit.outputs)]
    readers = np.bincount(mapped.fanin[mapped.fanin != NO_SIGNAL], minlength=count)
    edge_times, lightnesses = _paces(mapped, rough)
    drivers, weights_ff = [], []
    for signals, pin, pin_ff in _pin_loads_ff(mapped, reader_states, edge_times, lightnesses):
        drivers.append(mapped.fanin[signals, pin])
        weights_ff.append(pin_ff.reshape(len(signals), -1))
    load = mapped.output_load
    unloaded_ff = mapped.library.stages[load.model].pins_ff[..., 0, [0, -1]]  # its pins move together
    drivers.append(outputs)
    weights_ff.append(
        load.size * pins_at_ff(unloaded_ff, edge_times[outputs], np.ones(len(outputs))).reshape(-1, 6)
    )
    every_driver = np.concatenate(drivers)
    sums_ff = [np.bincount(every_driver, column, count) for column in np.concatenate(weights_ff).T]
    pins_ff, wire_ff = np.stack(sums_ff, axis=1).reshape(count, -1, 2).astype(float), wire_ff.copy()

    is_ideal = (mapped.model == IDEAL) & (mapped.arity > 0)
    for signal in np.flatnonzero(is_ideal & ((wire_ff > 0) | (readers > 0)))[::-1].tolist():
        for driver in mapped.fanin[signal, : mapped.arity[signal]].tolist():  # such as the drivers of one bus
            wire_ff[driver] += wire_ff[signal]
            pins_ff[driver] += pins_ff[signal]
    return Loads(wire_ff, wire_ff[:, None] + pins_ff[:, PLAIN], pins_ff[:, MILLER], pins_ff[:, CREEP])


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


def _mean(values: Table, states: list[int]) -> float:
    return float(values[states].mean()) if states else 0.0
