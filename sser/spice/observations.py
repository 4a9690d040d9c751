"""The simulated trees as one row for each stage: what went in, what it drove, and what came out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from sser.library.model import (
    FROM_GATE,
    FROM_STRIKE,
    LEADING,
    PLAIN,
    RECOVERY_TRANSITIONS,
    TRAILING,
    USUAL_EDGE_TIME,
    USUAL_LIGHTNESS,
    Table,
    edge_time,
    pins_at_ff,
)
from sser.library.stage_circuit import StageCircuit
from sser.spice.ngspice import Floats
from sser.spice.small_decks import StageFacts
from sser.spice.trees import LEVELS, ROOT, Records

ENOUGH_SAMPLES = 20
_MIDDLE = LEVELS.index(0.5)
# A gate responds to the part of an edge after the midpoint. A struck node's tail is too slow to wait for.
_GATE_EDGE_LEVELS, _STRUCK_TAIL_LEVELS = 3, 2
# A low pulse turns back before those levels. Its leading edge then counts as slowing by this much.
_GREATEST_SLOWING = 2.2


@dataclass(frozen=True)
class Observations:
    """Scaled to size 1. A pulse is (leading edge, trailing edge, leading slew, trailing slew), or NaN."""

    stage: NDArray[np.integer]
    state: NDArray[np.integer]
    pin: NDArray[np.integer]  # ROOT on the struck stage
    source: NDArray[np.integer]
    charge_fc: Floats
    driver_kohm: Floats
    loads_ff: Floats  # [row, edge]
    millers_ff: Floats
    creep_ff: Floats  # on the trailing edge
    nearly_passed: NDArray[np.bool_]  # the output turned back just short of half the supply
    ran_out: NDArray[np.bool_]  # the varied pulse had not ended when its simulation did
    input: Floats
    output: Floats
    varied_input: Floats
    varied_output: Floats
    deviations: Floats  # [row, transistor, width or length]
    load_deviation: Floats  # the relative change in the area of the gates driven

    def __getitem__(self, rows: NDArray | np.bool_) -> "Observations":
        return Observations(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.stage)

    def of_strike(self, state: int) -> "Observations":
        return self[(self.pin == ROOT) & (self.state == state)]

    def of_arc(self, pin: int, state: int, source: int) -> "Observations":
        has_input = np.isfinite(self.input).all(axis=1)
        return self[(self.pin == pin) & (self.state == state) & (self.source == source) & has_input]


def strike_samples(seen: Observations, stage: StageCircuit, current_ma: Table, state: int) -> Observations:
    """Those of the state; if too few, also those of the states most like it, scaled to its strength."""
    alike = [other for other in stage.states if stage.value(other) == stage.value(state)]
    alike.sort(key=lambda other: (other != state, abs(np.log(current_ma[other] / current_ma[state]))))
    groups = (seen.of_strike(other) for other in alike)
    scales = (current_ma[state] / current_ma[other] for other in alike)
    return _enough(
        replace(rows, charge_fc=rows.charge_fc * scale) for rows, scale in zip(groups, scales, strict=True)
    )


def arc_samples(seen: Observations, stage: StageCircuit, pin: int, state: int, source: int) -> Observations:
    """Those of the arc; if they are too few, also those of the arcs most like it."""
    alike = [arc for arc in stage.arcs if stage.value(arc[1]) == stage.value(state)]
    alike.sort(key=lambda arc: (arc[0] != pin, (arc[1] ^ state).bit_count()))
    return _enough(seen.of_arc(*arc, source) for arc in alike)


def _enough(groups: Iterable[Observations]) -> Observations:
    taken: list[Observations] = []
    for rows in groups:
        taken.append(rows)
        if sum(np.isfinite(width_ps(rows.output)).sum() for rows in taken) >= ENOUGH_SAMPLES:
            break
    return Observations(
        *(np.concatenate([vars(rows)[field.name] for rows in taken]) for field in fields(Observations))
    )


def width_ps(pulses: NDArray[np.floating]) -> Floats:
    return np.asarray(pulses[..., TRAILING] - pulses[..., LEADING], float)


def observe(records: Records, facts: Sequence[StageFacts], least_slew_ps: float) -> Observations:
    parent, size, is_struck = records["parent"], records["size"], records["depth"] == 0
    # As in a circuit, the loads are found twice: a pin's weight depends on its stage's and on its driver's.
    edge_times, lightnesses = np.full(len(size), USUAL_EDGE_TIME), np.full(len(size), USUAL_LIGHTNESS)
    rough_ff = _loads_ff(records, facts, edge_times, lightnesses)[0][PLAIN].mean(axis=1)
    for index, stage in enumerate(facts):
        rows = records["stage"] == index
        recovery_ps = RECOVERY_TRANSITIONS * stage.drive.transition_ps(rough_ff[rows])
        edge_times[rows] = edge_time(recovery_ps, least_slew_ps)
        lightnesses[rows] = stage.drive.lightness(rough_ff[rows])
    (loads_ff, millers_ff, creeps_ff), change_ff = _loads_ff(records, facts, edge_times, lightnesses)
    nominal, varied = (_pulses(records[name], is_struck) for name in ("times_ps", "varied_times_ps"))
    reached = np.isfinite(records["times_ps"][:, LEADING])
    varied_lead_ps = records["varied_times_ps"][:, LEADING, _MIDDLE]
    return Observations(
        stage=records["stage"],
        state=records["state"],
        pin=records["pin"],
        source=np.where(records["depth"] == 1, FROM_STRIKE, FROM_GATE),
        charge_fc=records["charge_fc"],
        driver_kohm=records["driver_kohm"] * size,
        loads_ff=loads_ff,
        millers_ff=millers_ff,
        creep_ff=creeps_ff[:, TRAILING],
        nearly_passed=reached[:, _MIDDLE - 1] & ~reached[:, _MIDDLE],
        ran_out=np.isfinite(varied_lead_ps) & np.isnan(varied[:, LEADING]),
        input=nominal[parent],
        output=nominal,
        varied_input=varied[parent],
        varied_output=varied,
        deviations=records["deviations"],
        load_deviation=change_ff / np.maximum(loads_ff[:, LEADING], 1e-9),
    )[~records["is_leaf"] & (is_struck | (parent != ROOT))]


def _loads_ff(
    records: Records, facts: Sequence[StageFacts], edge_times: Floats, lightnesses: Floats
) -> tuple[Floats, Floats]:
    """[plain or Miller or creep, row, edge], and by row what variation adds to the plain load."""
    parent, size = records["parent"], records["size"]
    loads_ff, change_ff = np.zeros((3, len(parent), 2)), np.zeros(len(parent))
    loads_ff[PLAIN] = records["wire_ff"][:, None]
    for index, stage in enumerate(facts):
        rows = np.flatnonzero((records["stage"] == index) & (parent != ROOT))
        pin, state = records["pin"][rows], records["state"][rows]
        pins_ff = pins_at_ff(stage.pins_ff, edge_times[parent[rows]], lightnesses[rows])
        starts = np.stack([state, state ^ 1 << pin], axis=1)
        weights_ff = size[rows, None, None] * pins_ff[np.arange(len(rows))[:, None], :, pin[:, None], starts]
        np.add.at(loads_ff.transpose(1, 2, 0), parent[rows], weights_ff)
        shares = _gate_area_shares(stage.circuit)
        area_change = np.einsum("rtk,rt->r", records["deviations"][rows, : shares.shape[1]], shares[pin])
        np.add.at(change_ff, parent[rows], weights_ff[:, LEADING, PLAIN] * area_change)
    return loads_ff / size[:, None], change_ff / size


def _gate_area_shares(stage: StageCircuit) -> Floats:
    """[pin, transistor]"""
    areas = np.array(
        [
            [t.width_um * t.length_um * t.fingers * (t.gate == f"i{pin}") for t in stage.transistors]
            for pin in range(stage.input_count)
        ]
    )
    return areas / areas.sum(axis=1, keepdims=True)


def _pulses(times_ps: Floats, is_struck: NDArray[np.bool_]) -> Floats:
    lead_ps, trail_ps = times_ps[:, LEADING, _MIDDLE], times_ps[:, TRAILING, _MIDDLE]
    step = LEVELS[1] - LEVELS[0]
    rising_ps = times_ps[:, LEADING, _MIDDLE + _GATE_EDGE_LEVELS] - lead_ps
    early_ps = lead_ps - times_ps[:, LEADING, _MIDDLE - _GATE_EDGE_LEVELS]
    rising_ps = np.fmin(rising_ps, _GREATEST_SLOWING * early_ps)
    levels = np.where(is_struck, _STRUCK_TAIL_LEVELS, _GATE_EDGE_LEVELS)
    falling_ps = times_ps[np.arange(len(levels)), TRAILING, _MIDDLE - levels] - trail_ps
    pulses = np.stack(
        [lead_ps, trail_ps, rising_ps / (step * _GATE_EDGE_LEVELS), falling_ps / (step * levels)], axis=1
    )
    pulses[~((pulses[:, 2:] > 0).all(axis=1) & (trail_ps > lead_ps))] = np.nan
    return pulses
