"""Which nets lie before or behind others, within one cycle."""

from operator import attrgetter
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import kernel
from sser.netlist.circuit import NO_NET, Circuit, Indices

Mask = NDArray[np.bool_]


_COLUMNS: WeakKeyDictionary[Circuit, dict[str, Indices]] = WeakKeyDictionary()


def register_nets(circuit: Circuit, field: str) -> Indices:
    """One of the nets of every register, such as "clock_net". The array is shared: do not change it."""
    columns = _COLUMNS.setdefault(circuit, {})
    if field not in columns:
        columns[field] = np.fromiter(map(attrgetter(field), circuit.registers), np.int32)
    return columns[field]


def register_flags(circuit: Circuit, field: str) -> Mask:
    return register_nets(circuit, field) != 0


def net_mask(circuit: Circuit, *nets: np.ndarray) -> Mask:
    mask = np.zeros(len(circuit.net_names), bool)
    for some in nets:
        mask[some[some != NO_NET]] = True
    return mask


def fanin_cone(circuit: Circuit, *nets: np.ndarray) -> Mask:
    """The nets themselves, and every net from which gates lead to one of them."""
    mask = net_mask(circuit, *nets)
    _mark_backwards(mask, circuit.gate_output, circuit.fanin_start, circuit.fanin)
    return mask


def fanout_cone(circuit: Circuit, *nets: np.ndarray) -> Mask:
    mask = net_mask(circuit, *nets)
    _mark_forwards(mask, circuit.gate_output, circuit.fanin_start, circuit.fanin)
    return mask


@kernel
def _mark_backwards(mask: Mask, output: Indices, fanin_start: Indices, fanin: Indices) -> None:
    for gate in range(len(output) - 1, -1, -1):
        if mask[output[gate]]:
            for pin in range(fanin_start[gate], fanin_start[gate + 1]):
                mask[fanin[pin]] = True


@kernel
def _mark_forwards(mask: Mask, output: Indices, fanin_start: Indices, fanin: Indices) -> None:
    for gate in range(len(output)):
        for pin in range(fanin_start[gate], fanin_start[gate + 1]):
            if mask[fanin[pin]]:
                mask[output[gate]] = True
