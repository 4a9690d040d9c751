"""A guessed stage's tables, by similarity with the stacks of the base library.

A node obeys C·dV/dt = I. If the supply is v times the base's and the current i times, then under a load of
i/v times the base's, a charge i times as large makes the same pulse. That gives the strike tables, since the
strike itself is no slower in a slower process. Propagation has no clock of its own, so its tables are also
stretched in time, by the ratio of the two inverters' delays.
"""

from functools import cache

import numpy as np

from sser.library.estimate.sizing import SizedStage
from sser.library.estimate.technology import Stack, Technology
from sser.library.model import (
    FULLNESS_KNOTS,
    LEADING,
    PLAIN,
    SLEW_KNOTS,
    TRAILING,
    EdgeTables,
    PulseTables,
    StageModel,
    StrikeTables,
    knot_weights,
)
from sser.library.stage_circuit import StageCircuit

LOAD_KNOTS = np.array([0, 0.6, 1.4, 2.6, 4.5, 8, 16, 45, 1000])  # in pins of an inverter of the same drive


def stage_model(sized: SizedStage, alike: dict[str, str]) -> StageModel:
    """Inputs that are `alike` share a pair of arcs: the even one starts from 0, and the odd one from 1."""
    stage, technology = sized.stage, sized.technology
    states = range(1 << len(stage.inputs))
    circuit = StageCircuit(len(stage.inputs), stage.table, tuple(states), ())
    current_ma = np.array([sized.holding(state)[0] for state in states])
    count = len(technology.base_inverter.loads_ff) if technology.extends_base else len(LOAD_KNOTS)
    # Only the last span is an extrapolation, so more knots go to the others.
    places = np.linspace(0, len(LOAD_KNOTS) - 2, count - 1)
    knots = np.append(np.interp(places, np.arange(len(LOAD_KNOTS)), LOAD_KNOTS), LOAD_KNOTS[-1])
    loads_ff = knots * technology.pin_ff * current_ma.min() / technology.current_ma.min()
    scaler = _Scaler(technology, float(sized.drains_um.sum()), loads_ff, float(current_ma.min()))
    stacks = [technology.stack(circuit.value(state), sized.holding(state)[1]) for state in states]
    strike_of = cache(scaler.strike)
    critical_fc, strikes = zip(*map(strike_of, stacks, np.round(current_ma, 9).tolist()), strict=True)

    leaders = list(dict.fromkeys(alike.values()))
    edges, pulses, deviations_per_slew = [], [], []
    for leader in leaders:
        drives = []
        for value in (0, 1):
            reached = [
                state ^ 1 << pin
                for pin, state in circuit.arcs
                if alike[stage.inputs[pin]] == leader and state >> pin & 1 == value
            ] or [state for state in states if circuit.value(state) == value]
            drives.append(
                (stacks[min(reached, key=current_ma.__getitem__)], 1 / np.mean(1 / current_ma[reached]))
            )
        for value in (0, 1):
            lead, trail = drives[value], drives[1 - value]
            edges.append([scaler.edge(*lead, value, LEADING), scaler.edge(*trail, value, TRAILING)])
            pulses.append(scaler.pulse(lead[1], *trail, value))
            deviations_per_slew.append(trail[0].model.deviation_per_slew[_arc(trail[0], value)])

    first_arc = np.array([2 * leaders.index(alike[name]) for name in stage.inputs])
    held_kohm = [stack.model.hold_kohm[stack.state] * stack.current_ma for stack in stacks]
    inverter = technology.base_inverter
    pin_values = np.array(states) >> np.arange(len(stage.inputs))[:, None] & 1
    inverters = sized.pin_ff[:, None] / technology.base_pin_ff
    passes = [[circuit.passes(pin, state) for state in states] for pin in range(len(stage.inputs))]
    blocked_ff = np.zeros((3, 1, 1, *pin_values.shape))
    blocked_ff[PLAIN] = inverter.pin_ff[0, pin_values]
    return StageModel(
        circuit=circuit,
        drain_area_um2=sized.drains_um[::-1] * technology.diffusion_um,
        pins_ff=inverters * np.where(passes, inverter.pins_ff[..., 0, pin_values], blocked_ff),
        excess_per_ff=np.zeros((len(states), len(loads_ff), 2)),
        meetings=_usual_meetings(technology),
        current_ma=current_ma,
        hold_kohm=technology.voltage_scale * np.array(held_kohm) / current_ma,
        loads_ff=loads_ff,
        recovery_ps=scaler.recovery_ps,
        recovery_mix=inverter.recovery_mix,
        critical_charge_fc=np.array(critical_fc),
        arc_of=(first_arc[:, None] + pin_values).astype(np.int32),
        strike=StrikeTables(*np.stack(strikes, axis=1)),
        edges=EdgeTables(*np.array(edges).transpose(2, 0, 3, 1, 4, 5).copy()),
        pulses=PulseTables(*np.stack(pulses, axis=1)),
        deviation_per_slew=np.array(deviations_per_slew),
        strike_direction=np.zeros((len(states), 0, 2)),
        pulse_direction=np.zeros((len(pulses), 2, len(loads_ff), len(SLEW_KNOTS), 2, 0, 2)),
    )


def _usual_meetings(technology: Technology) -> np.ndarray:
    """The mean of the base library's stages, over those in which each kind of meeting occurs."""
    meetings = np.array([stage.meetings for stage in technology.base.stages])
    return np.average(
        meetings, axis=0, weights=np.broadcast_to((meetings[..., :1] != 0) + 1e-9, meetings.shape)
    )


def critical_charge_fc(
    technology: Technology, stack: Stack, current_ma: float, drains_um: float, load_ff: np.ndarray
) -> np.ndarray:
    base_ff = technology.base_load_ff(stack, current_ma, drains_um, load_ff, time_scale=1.0)
    base_fc = np.interp(base_ff, stack.model.loads_ff, stack.model.critical_charge_fc[stack.state])
    return base_fc * current_ma / stack.current_ma


class _Scaler:
    def __init__(self, technology: Technology, drains_um: float, loads_ff: np.ndarray, weakest_ma: float):
        self.technology, self.drains_um, self.loads_ff = technology, drains_um, loads_ff
        self.time_scale = technology.time_scale
        inverter = technology.stack(0, 1)
        self.recovery_ps = self.time_scale * self._mixing(inverter, weakest_ma) @ inverter.model.recovery_ps

    def strike(self, stack: Stack, current_ma: float) -> tuple[np.ndarray, np.ndarray]:
        """The critical charges, and the tables as [field, load, excess]."""
        tables = self._scaled(stack.model.strike, stack.state, current_ma / stack.current_ma, time_scale=1.0)
        tables = self._mixing(stack, current_ma, time_scale=1.0) @ tables
        critical_fc = critical_charge_fc(self.technology, stack, current_ma, self.drains_um, self.loads_ff)
        return critical_fc, tables

    def edge(self, stack: Stack, current_ma: float, from_value: int, edge: int) -> np.ndarray:
        """[field, source, load, input slew]"""
        tables = self._scaled(
            stack.model.edges, _arc(stack, from_value), current_ma / stack.current_ma, self.time_scale
        )
        return self._mixing(stack, current_ma) @ tables[:, :, edge]

    def pulse(self, lead_ma: float, stack: Stack, trail_ma: float, from_value: int) -> np.ndarray:
        """[field, source, load, input slew, fullness]

        For straight ramps, what a short pulse loses is set by the trailing edge's time, and how much wider it
        must be to lose nothing, by the leading edge's. The base stages are balanced, and these need not be.
        """
        mixing = self._mixing(stack, trail_ma)
        tables = self._scaled(
            stack.model.pulses, _arc(stack, from_value), trail_ma / stack.current_ma, self.time_scale
        )
        tables = (mixing @ tables.reshape(*tables.shape[:3], -1)).reshape(
            *tables.shape[:2], -1, *tables.shape[3:]
        )
        technology = self.technology
        node_ff = self.loads_ff + technology.gate_ff_per_um * self.drains_um
        input_edge = technology.pin_ff / technology.current_ma.mean()
        stretch = (node_ff / trail_ma + input_edge) / (node_ff / lead_ma + input_edge)
        stretch *= self.recovery_ps / (self.time_scale * mixing @ stack.model.recovery_ps)
        own_share = stack.model.recovery_mix[0]  # the rest of the recovery follows the leading edge as it is
        stretch = own_share * stretch + 1 - own_share
        spare = stretch[:, None] * FULLNESS_KNOTS**2
        refill = knot_weights(FULLNESS_KNOTS, np.sqrt(spare / (spare + 1 - FULLNESS_KNOTS**2)))
        return tables @ refill.transpose(0, 2, 1)

    def _scaled(
        self,
        tables: StrikeTables | EdgeTables | PulseTables,
        row: int,
        current_scale: float,
        time_scale: float,
    ) -> np.ndarray:
        """One row of each table, scaled by the unit that ends its name."""
        per_kohm = current_scale / self.technology.voltage_scale
        scale = {"ps": time_scale, "kohm": per_kohm, "ff": 1 / (per_kohm * time_scale)}
        return np.array(
            [table[row] * scale.get(name.rpartition("_")[2], 1.0) for name, table in vars(tables).items()],
            np.float32,
        )

    def _mixing(self, stack: Stack, current_ma: float, time_scale: float | None = None) -> np.ndarray:
        """[load, the base's load]: the weights that interpolate a base table at the equivalent loads."""
        base_ff = self.technology.base_load_ff(
            stack, current_ma, self.drains_um, self.loads_ff, time_scale or self.time_scale
        )
        return knot_weights(stack.model.loads_ff, base_ff)


def _arc(stack: Stack, from_value: int) -> int:
    """The arc of the stack's first pin, with the other pins open."""
    return int(stack.model.arc_of[0, stack.state & ~1 | from_value])
