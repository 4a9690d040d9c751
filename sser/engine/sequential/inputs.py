"""Decides how each input is driven, from the settings and from the controls that were found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sser.engine.sequential.controls import Controls, find_controls
from sser.engine.sequential.cycle import InputRoles
from sser.engine.sequential.names import has_wildcard, listing, require_matching
from sser.engine.sequential.settings import WorkloadSettings
from sser.engine.sequential.simulator import CERTAIN, NOT_RECORDED, Stimulus
from sser.errors import InputError
from sser.netlist.circuit import Circuit

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class InputPlan:
    names: list[str]
    controls: Controls
    roles: InputRoles  # once reset is over
    stimulus: Stimulus  # with nothing recorded
    chosen: frozenset[int]  # the inputs whose probability the user has set
    notes: tuple[str, ...]


def plan_inputs(circuit: Circuit, settings: WorkloadSettings) -> InputPlan:
    names = [circuit.net_names[net] for net in circuit.inputs]
    position_of = {name: position for position, name in enumerate(names)}

    def expand(values: Mapping[str, _Value]) -> dict[int, _Value]:
        return {p: value for text, value in values.items() for p in require_matching(text, names, "input")}

    periods_ps = {position_of[n]: ps for n, ps in settings.clock_periods_ps.items() if n in position_of}
    given = Controls(
        frozenset(expand(dict.fromkeys(settings.clocks, 1))),
        expand(settings.resets),
        expand(settings.scan_enables),
    )
    _refuse_double_roles(given, names)
    by_wildcard = expand({text: p for text, p in settings.probabilities.items() if has_wildcard(text)})
    named = expand({text: p for text, p in settings.probabilities.items() if not has_wildcard(text)})
    if stopped := given.clocks & named.keys():
        raise InputError(f"{names[min(stopped)]} is named as a clock, and is given a value too")
    clocks = (
        (given.clocks | periods_ps.keys()) - named.keys() - given.resets.keys() - given.scan_enables.keys()
    )
    controls = find_controls(
        circuit, Controls(frozenset(clocks), given.resets, given.scan_enables), set(named)
    )

    inactive = {p: 1 - level for p, level in (*controls.resets.items(), *controls.scan_enables.items())}
    # A pattern such as *=0.3 is meant for data. It stops no clock, and only 0 or 1 overrides another control.
    chosen = {
        p: value
        for p, value in by_wildcard.items()
        if p not in controls.clocks and not (p in inactive and 0 < value < 1)
    } | named
    probability, renewal = np.full(len(names), 0.5), np.ones(len(names))
    active = {position_of[n]: value for n, value in settings.activity.items() if n in position_of}
    for position, (share, toggles) in active.items():
        probability[position] = share
        if 0 < share < 1:  # a fresh draw differs from the last value with probability 2p(1 − p)
            renewal[position] = min(1.0, toggles / (2 * share * (1 - share)))
    for position, value in (dict.fromkeys(controls.clocks, 0) | inactive | chosen).items():
        probability[position], renewal[position] = value, 1.0

    ticks = np.zeros(len(names))
    periods_ps = {position: ps for position, ps in periods_ps.items() if position in controls.clocks}
    for position, period_ps in periods_ps.items():
        ticks[position] = min(periods_ps.values()) / period_ps
    ticks[ticks > 1 - 1e-6] = 0
    slow = frozenset(np.flatnonzero(ticks).tolist())
    constant = np.flatnonzero((probability == 0) | (probability == 1)).tolist()
    held = {position: int(probability[position]) for position in constant if position not in controls.clocks}
    stimulus = Stimulus(
        np.rint(probability * CERTAIN).astype(np.int64),
        np.rint(renewal * CERTAIN).astype(np.int64),
        ticks,
        np.full(len(names), NOT_RECORDED),
        np.zeros((0, 1), np.int8),
    )
    notes = [*settings.notes, *_control_notes(circuit, names, controls, chosen, ticks)]
    if settings.activity:
        notes += _activity_notes(names, set(active), {*controls.clocks, *inactive, *chosen})
    roles = InputRoles(controls.clocks - slow, slow, held)
    return InputPlan(names, controls, roles, stimulus, frozenset(chosen), tuple(notes))


def _refuse_double_roles(given: Controls, names: list[str]) -> None:
    seen: set[int] = set()
    for positions in (given.clocks, given.resets, given.scan_enables):
        if twice := seen.intersection(positions):
            raise InputError(f"{names[min(twice)]} can be only one of clock, reset and scan enable")
        seen.update(positions)


def _control_notes(
    circuit: Circuit, names: list[str], controls: Controls, chosen: Mapping[int, float], ticks: np.ndarray
) -> list[str]:
    notes = []
    if controls.clocks:
        clocks = [
            names[p] + (f" (one pulse in {1 / ticks[p]:.3g} cycles)" if ticks[p] else "")
            for p in sorted(controls.clocks)
        ]
        together = "; all have their edges at the same moments" if len(clocks) > 1 else ""
        notes.append(f"Taken as clock: {listing(clocks)}{together}.")
    for levels, role, state in (
        (controls.resets, "reset", "released after the start"),
        (controls.scan_enables, "scan or test enable", "held off"),
    ):
        described = [
            f"{names[p]} (active {'high' if level else 'low'}, "
            + (state if chosen.get(p, 1 - level) == 1 - level else f"but set to {chosen[p]:g} as asked")
            + ")"
            for p, level in sorted(levels.items())
        ]
        if described:
            notes.append(f"Taken as {role}: {listing(described)}.")
    if circuit.registers and not controls.resets:
        start = "their initial values" if any(r.initial_value for r in circuit.registers) else "all zeros"
        notes.append(f"No reset input was found, so the registers start from {start}.")
    if chosen:
        values = [f"{names[position]}={value:g}" for position, value in sorted(chosen.items())]
        notes.append(f"Probability of a 1, as given: {listing(values)}.")
    return notes


def _activity_notes(names: list[str], found: set[int], decided: set[int]) -> list[str]:
    missing = [name for position, name in enumerate(names) if position not in found | decided]
    note = f"{len(found - decided):,} inputs have the probability and toggle rate of the activity file, "
    note += "independently of each other; the states come from simulating them."
    return [note, *([f"Not in the activity file, so random: {listing(missing)}."] if missing else [])]
