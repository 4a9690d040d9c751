"""The outputs and instances that the user names as safety-related, as alarms, or as correcting errors."""

from dataclasses import dataclass

import numpy as np

from sser.engine.sequential.cones import Mask, fanin_cone, net_mask, register_nets
from sser.engine.sequential.names import listing, matching, require_matching
from sser.engine.sequential.settings import SafetySettings
from sser.errors import InputError
from sser.netlist.circuit import Circuit, Indices
from sser.netlist.graph import NO_GATE, driving_gates

NO_CORRECTOR = -1


@dataclass(frozen=True, eq=False)
class Mechanisms:
    is_safety_output: Mask
    is_alarm: Mask
    # The nets that enter and leave each correcting instance: instance after instance, the entering first.
    boundary_net: Indices
    boundary_corrector: Indices
    boundary_leaves: Mask
    notes: tuple[str, ...]


def find_mechanisms(circuit: Circuit, settings: SafetySettings) -> Mechanisms:
    def outputs(patterns: tuple[str, ...]) -> Mask:
        mask = np.zeros(len(circuit.outputs), bool)
        for pattern in patterns:
            mask[require_matching(pattern, circuit.output_names, "output")] = True
        return mask

    is_alarm = outputs(settings.alarms)
    is_safety_output = outputs(settings.safety_outputs or ("*",) * bool(len(circuit.outputs))) & ~is_alarm
    if (settings.safety_outputs or settings.alarms) and not is_safety_output.any():
        raise InputError("no safety-related output is left: an alarm does not count as one")
    notes = [
        f"{role}: {listing([circuit.output_names[k] for k in np.flatnonzero(mask).tolist()])}."
        for role, mask in (("Safety-related outputs", is_safety_output), ("Alarms", is_alarm))
        if mask.any() and (settings.safety_outputs or settings.alarms)
    ]
    if not settings.correctors:
        none = np.zeros(0, np.int32)
        return Mechanisms(is_safety_output, is_alarm, none, none, none.astype(bool), tuple(notes))

    corrector, names = _correctors(circuit, settings.correctors)
    notes.append(f"Correcting: {listing(names)}.")
    boundary = _boundaries(circuit, corrector, circuit.outputs[is_safety_output])
    owner, leaves, net = np.unique(boundary, axis=0).astype(np.int32).T
    return Mechanisms(is_safety_output, is_alarm, net, owner, leaves.astype(bool), tuple(notes))


def _correctors(circuit: Circuit, patterns: tuple[str, ...]) -> tuple[Indices, list[str]]:
    """Each gate's instance. A block is one, and so are all the loose gates that one pattern matches."""
    corrector = np.full(len(circuit.gate_output), NO_CORRECTOR, np.int32)
    outputs = circuit.gate_output.tolist()
    gate_names = [
        name or circuit.net_names[net] for name, net in zip(circuit.gate_names, outputs, strict=True)
    ]
    names: list[str] = []
    for pattern in patterns:
        require_matching(pattern, [*circuit.block_names, *gate_names], "instance or gate")
        matched = {circuit.block_names[block] for block in matching(pattern, circuit.block_names)}
        number_of: dict[str, int] = {}
        of_block = np.full(len(circuit.block_names), NO_CORRECTOR, np.int32)
        for block, name in enumerate(circuit.block_names):
            parts = name.split("/")
            paths = ("/".join(parts[:depth]) for depth in range(1, len(parts) + 1))
            if outermost := next((path for path in paths if path in matched), ""):
                of_block[block] = number_of.setdefault(outermost, len(names) + len(number_of))
        names += number_of
        found = of_block[circuit.gate_block]
        if loose := [gate for gate in matching(pattern, gate_names) if found[gate] == NO_CORRECTOR]:
            found[loose] = len(names)
            names.append(f"{pattern} ({len(loose):,} gates)" if len(loose) > 1 else gate_names[loose[0]])
        if (found == NO_CORRECTOR).all():
            raise InputError(f"{pattern!r} holds no gates that could correct an error")
        corrector = np.where(corrector == NO_CORRECTOR, found, corrector)
    return corrector, names


def _boundaries(circuit: Circuit, corrector: Indices, safety_nets: Indices) -> np.ndarray:
    """Rows of (instance, leaves it, net). A status flag that reaches nothing that matters is left out."""
    driver = driving_gates(circuit.gate_output, len(circuit.net_names))
    source = np.where(driver == NO_GATE, NO_CORRECTOR, corrector[driver])
    gate_of_pin = np.repeat(np.arange(len(corrector)), np.diff(circuit.fanin_start))
    reader, net = corrector[gate_of_pin], circuit.fanin
    crosses = reader != source[net]
    enters = crosses & (reader != NO_CORRECTOR)

    endpoints = np.concatenate(
        [safety_nets, *(register_nets(circuit, f"{pin}_net") for pin in ("data", "clock", "clear", "preset"))]
    )
    matters = fanin_cone(circuit, endpoints)[circuit.gate_output[gate_of_pin]]
    leaving = np.flatnonzero(net_mask(circuit, endpoints, net[crosses & matters]) & (source != NO_CORRECTOR))
    return np.concatenate(
        [
            np.stack(np.broadcast_arrays(reader[enters], 0, net[enters]), axis=1),
            np.stack(np.broadcast_arrays(source[leaving], 1, leaving), axis=1),
        ]
    )
