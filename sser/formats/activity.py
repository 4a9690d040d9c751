"""What SAIF and VCD share: signals in a simulator's hierarchy, matched to a circuit's nets."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sser.errors import InputError
from sser.files import InputFile, PathLike
from sser.formats.design_names import DesignNames, plain, some_of
from sser.netlist.circuit import Circuit
from sser.units import TIME_PS, parse_quantity

MAX_SCOPE_DEPTH = 100

Scope = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Activity:
    probability: NDArray[np.float64]  # of each net being 1, over the time it is 0 or 1; NaN if never
    toggles_per_ps: NDArray[
        np.float64
    ]  # changes between 0 and 1 over that time; NaN if the file does not say
    scope: str  # the design's instance in the simulation
    files: tuple[InputFile, ...]
    notes: tuple[str, ...]


def timescale_ps(text: str) -> float:
    """NaN if it cannot be read, since only the toggle rates need it."""
    try:
        unit_ps = parse_quantity(text, TIME_PS, "timescale")
    except InputError:
        return math.nan
    return unit_ps if unit_ps > 0 else math.nan


def match_signals(
    signals: Sequence[tuple[Scope, str]], circuit: Circuit, wanted_scope: str | None, path: PathLike
) -> tuple[dict[int, int], str, list[str]]:
    """Each net's index in `signals`, the design's scope, and notes."""
    names = DesignNames(circuit)
    scope, notes = _design_scope(signals, names, wanted_scope, path)
    inside = {
        index: "/".join((*where[len(scope) :], name))
        for index, (where, name) in enumerate(signals)
        if where[: len(scope)] == scope
    }
    signal_of: dict[int, int] = {}
    for table in ("ports", "nets", "pins"):
        if len(signal_of) < len(circuit.net_names):
            lookup = getattr(names, table).get
            for index, name in inside.items():
                if (net := lookup(name)) is not None:
                    signal_of.setdefault(net, index)
    return signal_of, "/".join(scope), notes


def coverage_notes(
    probability: NDArray[np.float64], circuit: Circuit, scope: str, path: PathLike
) -> list[str]:
    known = ~np.isnan(probability)
    if not known.any():
        raise InputError(f"no net of {circuit.name} is ever 0 or 1 for any length of time in {scope}", path)
    notes = [
        f"{path} gives the activity of {known.sum()} of {len(known)} nets, in the scope {scope or '(top)'}."
    ]
    if unknown := [circuit.net_names[net] for net in circuit.inputs if not known[net]]:
        notes.append(f"{path} has no values for the inputs {some_of(unknown)}.")
    return notes


def _design_scope(
    signals: Sequence[tuple[Scope, str]], names: DesignNames, wanted: str | None, path: PathLike
) -> tuple[Scope, list[str]]:
    """A test bench shares the design's port names, but not its inner nets, and lies above it."""
    ports: Counter[Scope] = Counter()
    nets: Counter[Scope] = Counter()
    for scope, name in dict.fromkeys(signals):
        ports[scope] += names.ports.get(name) is not None
        nets[scope] += names.nets.get(name) is not None
    ranked = sorted(ports, key=lambda scope: (-ports[scope], -nets[scope], -len(scope)))
    if wanted is not None:
        for scope in ranked:
            if plain("/".join(scope)) == plain(wanted).strip("."):
                return scope, []
        likely = some_of("/".join(scope) for scope in ranked)
        raise InputError(
            f"there are no signals in the scope {wanted}; the likeliest scopes are {likely}", path
        )
    if not ranked:
        raise InputError("the file has no signals", path, 1)
    best = ranked[0]
    inputs = {names.ports.get(name) for scope, name in signals if scope == best}
    if 2 * len(inputs.intersection(names.input_ports.values())) < len(names.input_ports) or not ports[best]:
        raise InputError(
            f"no scope has even half the inputs of {names.circuit.name} ({some_of(names.input_ports)}): "
            "is the file from this design?",
            path,
        )
    twins = [
        "/".join(scope)
        for scope in ranked[1:]
        if (ports[scope], nets[scope]) == (ports[best], nets[best]) and scope != best[: len(scope)]
    ]
    return best, [f"The design also fits {some_of(twins)} in {path}; name a scope to choose."] * bool(twins)
