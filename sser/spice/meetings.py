"""What happens when edges on two pins of a stage come close together.

Two transistors that turn on side by side move the output sooner than either would. Two in series, turning on
together, move it later than the last of them would alone.
"""

from itertools import combinations, product

import numpy as np
from scipy.optimize import least_squares

from sser.formats.spice import ModelCard
from sser.library.conditions import Process
from sser.library.model import PARALLEL, SERIES
from sser.library.stage_circuit import StageCircuit
from sser.spice.drive import Drive
from sser.spice.ngspice import Deck, Floats, crossings_ps, rail

# Whether the output changes with the first pin, with the second, and with both.
_KIND_BY_CHANGES: dict[tuple[bool, ...], int] = {(True, True, True): PARALLEL, (False, False, True): SERIES}
_MOST_PAIRS = 3  # of pins, for each kind of meeting
_SETTINGS = ((1.5, 2.5), (4.0, 2.5), (1.5, 6.0))  # the load in pins, and the input ramp in transition times
_SKEWS = (-0.9, -0.5, -0.25, -0.1, 0.0, 0.1, 0.25, 0.5, 0.9)  # of the ramp


def measure_meetings(stage: StageCircuit, drive: Drive, card: ModelCard, process: Process) -> Floats:
    """The table `StageModel.meetings`."""
    pairs: dict[tuple[int, int], list[tuple[int, int, int]]] = {}
    for (first, second), state in product(combinations(range(stage.input_count), 2), stage.states):
        corners = (state ^ 1 << first, state ^ 1 << second, state ^ 1 << first ^ 1 << second)
        changes = tuple(stage.value(corner) != stage.value(state) for corner in corners)
        kind = _KIND_BY_CHANGES.get(changes)
        if kind is not None and set(corners) <= set(stage.states):
            pairs.setdefault((stage.value(state), kind), []).append((first, second, state))
    meetings = np.zeros((2, 2, 3))
    meetings[..., 1] = 1.0
    for (value, kind), found in pairs.items():
        chosen = found[:: -(-len(found) // _MOST_PAIRS)]
        runs = [
            _sweep(stage, drive, card, process, kind, *pair, *setting)
            for pair, setting in product(chosen, _SETTINGS)
        ]
        meetings[value, kind] = _fit(*np.vstack(runs).T)
    return meetings


def _sweep(
    stage: StageCircuit,
    drive: Drive,
    card: ModelCard,
    process: Process,
    kind: int,
    first: int,
    second: int,
    state: int,
    load_pins: float,
    ramp_transitions: float,
) -> Floats:
    """Rows of the gap between the two free edges, the shift, and the logarithm of the change in slew.

    Times are in units of the free edges' slew.
    """
    load_ff, supply_v = load_pins * drive.full_swing_pin_ff, process.supply_v
    ramp_ps = ramp_transitions * drive.transition_ps(1.5 * drive.full_swing_pin_ff)
    # Each pin alone, with the other where it lets the edge pass; then both.
    cases = [
        (state ^ (kind == SERIES) << other, {pin: 0.0}) for pin, other in ((first, second), (second, first))
    ]
    cases += [(state, {first: 0.0, second: skew * ramp_ps}) for skew in _SKEWS]
    deck = Deck(card, process)
    for k, (start, skews_ps) in enumerate(cases):
        inputs = [rail(start >> pin & 1) for pin in range(stage.input_count)]
        for pin, skew_ps in skews_ps.items():
            inputs[pin], start_v = f"a{k}_{pin}", supply_v * (start >> pin & 1)
            points = [(0, start_v), (ramp_ps + skew_ps, start_v), (2 * ramp_ps + skew_ps, supply_v - start_v)]
            deck.add_ramps(inputs[pin], points)
        deck.add_stage(stage, inputs, f"y{k}")
        deck.add_capacitor(f"y{k}", load_ff)
    stop_ps = 3 * ramp_ps + 6 * drive.transition_ps(load_ff)
    waves = deck.simulate([f"v(y{k})" for k in range(len(cases))], stop_ps, stop_ps / 150)
    progress = np.abs(stage.value(state) - waves.values / supply_v)
    middle_ps, late_ps = (
        np.array([[*crossings_ps(waves.time_ps, row, level), np.nan][0] for row in progress])
        for level in (0.5, 0.8)
    )
    slews_ps = (late_ps - middle_ps) / 0.3
    free_ps = np.stack([np.full(len(_SKEWS), middle_ps[0]), middle_ps[1] + np.array(_SKEWS) * ramp_ps])
    decisive = free_ps.argmax(axis=0) if kind == SERIES else free_ps.argmin(axis=0)
    unit_ps = slews_ps[:2].mean()
    shifts_ps = middle_ps[2:] - free_ps[decisive, np.arange(len(_SKEWS))]
    rows = np.stack(
        [np.ptp(free_ps, axis=0) / unit_ps, shifts_ps / unit_ps, np.log(slews_ps[2:] / slews_ps[decisive])],
        axis=1,
    )
    return rows[np.isfinite(rows).all(axis=1)]


def _fit(gaps: Floats, shifts: Floats, slew_changes: Floats) -> tuple[float, float, float]:
    def closeness(reach: float) -> Floats:
        return np.maximum(1 - gaps / reach, 0) ** 2

    shift, reach = least_squares(
        lambda p: p[0] * closeness(p[1]) - shifts, [0.0, 1.0], bounds=([-1, 0.2], [1, 3])
    ).x
    near = closeness(reach)
    return shift, reach, float(near @ slew_changes / (near @ near + 1e-12))
