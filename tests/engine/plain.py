"""A slow, plain version of the kernel: float64, the tables as they are stored, every stage in turn."""

import math
from bisect import bisect_right
from collections import namedtuple
from itertools import product

import numpy as np
from scipy.special import ndtr

from sser.library.loading import hold_resistances_kohm
from sser.library.model import EXCESS_KNOTS, FULLNESS_KNOTS, PARALLEL, SERIES, SLEW_KNOTS

Pulse = namedtuple("Pulse", "lead trail lead_slew trail_slew")
Edge = namedtuple("Edge", "time slew input_slew pin arc")
EXCESS_ROOTS = np.sqrt(EXCESS_KNOTS).tolist()


def reader(tables, index, *axes):
    """Reads `tables.name[index]` by multilinear interpolation. An axis is (knots, value)."""
    brackets = []
    for knots, value in axes:
        k = min(max(bisect_right(knots, value) - 1, 0), len(knots) - 2)
        share = min(max((value - knots[k]) / (knots[k + 1] - knots[k]), 0.0), 1.0)
        brackets.append([(k, 1 - share), (k + 1, share)])
    corners = [
        ((*index, *(k for k, _ in corner)), math.prod(share for _, share in corner))
        for corner in product(*brackets)
    ]

    def read(name, *more):
        table = tables[name]
        return sum(table.item(*place, *more) * weight for place, weight in corners)

    return read


def grown(change):
    return 1 + change + change**2 / 2


class PlainCircuit:
    """`variance` is that of the process over that of the library. Deviates are (own, shared) by signal."""

    def __init__(self, target, variance=0.0):
        self.mapped, self.loads, self.variance = target.mapped, target.loads, variance
        mapped = self.mapped
        self.kinds = [mapped.kinds[kind] for kind in mapped.kind]
        self.inputs = [
            row[: len(k.terminals)] for row, k in zip(mapped.fanin.tolist(), self.kinds, strict=True)
        ]
        self.models = [mapped.library.stages[kind.model] for kind in self.kinds]
        self.slews = (SLEW_KNOTS * mapped.library.least_slew_ps).tolist()
        self.hold_kohm = hold_resistances_kohm(mapped)
        self.strike_tables = {}
        for model in set(self.models):
            slope = np.maximum(np.gradient(model.strike.width_ps, EXCESS_KNOTS, axis=-1), 1e-3)
            self.strike_tables[model] = vars(model.strike) | {
                "sigma": model.strike.width_deviation_ps / slope
            }

    def settle(self, sources):
        values = [int(bit) for bit in sources]
        for signal in range(len(values), len(self.kinds)):
            values.append(self.output(signal, self.state(signal, values)))
        return values

    def state(self, signal, values):
        return sum(values[driver] << pin for pin, driver in enumerate(self.inputs[signal]))

    def output(self, signal, state):
        return self.kinds[signal].table >> state & 1

    def critical_fc(self, signal, values):
        size, rest, loads = self.kinds[signal].size, values[signal], self.loads
        edges_ff = (
            loads.load_ff[signal, rest],
            loads.load_ff[signal, 1 - rest],
            loads.creep_ff[signal, 1 - rest],
        )
        return size * float(
            self.models[signal].critical_fc(self.state(signal, values), *np.divide(edges_ff, size))
        )

    def strike(self, struck, charge_fc, values, deviates=lambda signal: (0.0, 0.0)):
        """The pulses by signal."""
        first = self._struck_pulse(struck, charge_fc, values, *deviates(struck))
        pulses = {struck: [first]} if first else {}
        for signal in range(struck + 1, len(self.kinds)):
            if any(driver in pulses for driver in self.inputs[signal]):
                edges = self._input_edges(signal, values, pulses, struck)
                if made := self._output_pulses(signal, self.state(signal, values), edges, *deviates(signal)):
                    pulses[signal] = made
        return pulses

    def _load(self, signal, leaving):
        """The load axis with the load on it, and the Miller load."""
        size = self.kinds[signal].size
        axis = (self.models[signal].loads_ff.tolist(), self.loads.load_ff.item(signal, leaving) / size)
        return axis, self.loads.miller_ff.item(signal, leaving) / size

    def _struck_pulse(self, signal, charge_fc, values, own, shared):
        model, state = self.models[signal], self.state(signal, values)
        load, miller_ff = self._load(signal, 1 - values[signal])
        drivers = self.inputs[signal]
        holding = [d for pin, d in enumerate(drivers) if model.circuit.passes(pin, state)] or drivers
        kohm = (
            self.kinds[signal].size * sum(self.hold_kohm.item(d, values[d]) for d in holding) / len(holding)
        )

        def at(excess):
            return reader(
                self.strike_tables[model], (state,), load, (EXCESS_ROOTS, math.sqrt(max(excess, 0)))
            )

        excess = nominal = math.log(charge_fc / self.critical_fc(signal, values))
        for _ in range(2):
            shift = at(excess)
            weakening = shift("sigma") * own + shift("excess_shared") * shared
            excess = nominal + weakening + shift("excess_mean") * self.variance
            excess += shift("excess_skew") * (own**2 + shared**2 - self.variance)
            excess += shift("excess_per_kohm") * kohm + shift("excess_per_miller_ff") * miller_ff
        if excess <= 0:
            return None
        shape, deviate = at(excess), weakening / max(shift("sigma"), 1e-3)
        change = shape("slew_deviation") * deviate + shift("slew_skew") * deviate**2
        change += (shape("slew_mean") - shape("slew_skew")) * self.variance
        change += shape("slew_per_kohm") * kohm + shape("slew_per_miller_ff") * miller_ff
        return Pulse(
            shape("delay_ps"),
            shape("delay_ps") + shape("width_ps"),
            shape("lead_slew_ps") * grown(shift("lead_slew_deviation") * deviate),
            shape("trail_slew_ps") * grown(change),
        )

    def _input_edges(self, signal, values, pulses, struck):
        """Each input edge as it would reach the output by itself."""
        model, state, edges = self.models[signal], self.state(signal, values), []

        def delayed(pin, arc, which, leaving, time_ps, slew_ps, ended_arc):
            load, miller_ff = self._load(signal, leaving)
            read = reader(vars(model.edges), (*arc, which), load, (self.slews, slew_ps))
            out_slew_ps = read("slew_ps") * grown(read("slew_per_miller_ff") * miller_ff)
            return Edge(time_ps + read("delay_ps"), out_slew_ps, slew_ps, pin, ended_arc)

        def state_at(time_ps, resting_pin):
            return state ^ sum(
                1 << pin
                for pin, driver in enumerate(self.inputs[signal])
                if pin != resting_pin and any(p.lead < time_ps <= p.trail for p in pulses.get(driver, ()))
            )

        for pin, driver in enumerate(self.inputs[signal]):
            for pulse in pulses.get(driver, ()):
                states = state_at(pulse.lead, pin), state_at(pulse.trail, pin)
                lead_arc, arc = ((model.arc_of.item(pin, s), int(driver == struck)) for s in states)
                back = (model.arc_of.item(pin, states[0] ^ 1 << pin), 0)
                lead = delayed(pin, lead_arc, 0, 1 - values[driver], pulse.lead, pulse.lead_slew, back)
                trail = delayed(pin, arc, 1, values[driver], pulse.trail, pulse.trail_slew, arc)
                if trail.time > lead.time:
                    edges += [lead, trail]
        return sorted(edges, key=lambda edge: edge.time)

    def _output_pulses(self, signal, state, edges, own, shared):
        rest, switches = self.output(signal, state), []
        for k, edge in enumerate(edges):
            before, state = state, state ^ 1 << edge.pin
            if self.output(signal, before) != self.output(signal, state):
                switches.append(self._moved_by_neighbours(signal, edges, k, state))
        free = []
        for lead, trail in zip(switches[::2], switches[1::2], strict=True):
            if free:
                first, last = free.pop()
                if gap := self._degraded(signal, 1 - rest, last, lead, 0.0, 0.0):
                    free.append((first, last._replace(time=gap.lead, slew=gap.lead_slew)))
                    lead = lead._replace(time=gap.trail, slew=gap.trail_slew)
                else:
                    lead = first
            free.append((lead, trail))
        made = []
        for pulse in filter(None, (self._degraded(signal, rest, *pair, own, shared) for pair in free)):
            if made and pulse.lead <= made[-1].trail:
                earlier = made.pop()
                pulse = Pulse(
                    earlier.lead, max(earlier.trail, pulse.trail), earlier.lead_slew, pulse.trail_slew
                )
            made.append(pulse)
        return made

    def _moved_by_neighbours(self, signal, edges, k, state):
        cause = moved = edges[k]
        value = self.output(signal, state)
        for kind, neighbours in ((PARALLEL, edges[k + 1 :]), (SERIES, edges[:k][::-1])):
            shift, reach, slew_change = self.models[signal].meetings[1 - value, kind].tolist()
            pins = {cause.pin}
            for other in neighbours:
                slew_ps = (cause.slew + other.slew) / 2
                if other.pin in pins or abs(other.time - cause.time) >= reach * slew_ps:
                    break
                pins.add(other.pin)
                is_alike = state >> other.pin & 1 == state >> cause.pin & 1
                if kind == PARALLEL:
                    meets = (
                        not is_alike and self.output(signal, state ^ 1 << other.pin ^ 1 << cause.pin) == value
                    )
                else:
                    meets = is_alike and self.output(signal, state ^ 1 << other.pin) != value
                weight = meets * (1 - abs(other.time - cause.time) / (reach * slew_ps)) ** 2
                moved = moved._replace(
                    time=moved.time + shift * slew_ps * weight, slew=moved.slew * grown(slew_change * weight)
                )
        return moved

    def _least_width_ps(self, signal, leaving, edge):
        axes = self._load(signal, leaving)[0], (self.slews, edge.input_slew)
        return reader(vars(self.models[signal].pulses), edge.arc, *axes)("width_loss_ps", 0)

    def _degraded(self, signal, rest, lead, trail, own, shared):
        model, load = self.models[signal], self._load(signal, 1 - rest)[0]
        spare_ps = trail.time - lead.time - self._least_width_ps(signal, 1 - rest, trail)
        if spare_ps <= 0 or trail.time <= lead.time:
            return None
        own_share, per_slew = model.recovery_mix.tolist()
        recovery_ps = own_share * reader(vars(model), (), load)("recovery_ps")
        fullness = math.sqrt(spare_ps / (spare_ps + recovery_ps + per_slew * lead.slew))
        axes = load, (self.slews, trail.input_slew), (FULLNESS_KNOTS.tolist(), fullness)
        read = reader(vars(model.pulses), trail.arc, *axes)
        widening_ps = read("width_deviation_ps") * own + read("width_shared_ps") * shared
        slow_lead = lead.input_slew / (recovery_ps + trail.input_slew)
        widening_ps *= 1 + model.deviation_per_slew.item(*trail.arc) * slow_lead
        width_ps = trail.time - lead.time - read("width_loss_ps") + read("width_shift_ps") * self.variance
        start_ps = lead.time + read("lead_shift_ps") - widening_ps / 2
        if width_ps + widening_ps <= 0:
            return None
        return Pulse(
            start_ps,
            start_ps + width_ps + widening_ps,
            lead.slew * read("lead_slew_factor") * grown(read("lead_slew_deviation") * own),
            trail.slew * read("trail_slew_factor") * grown(read("trail_slew_deviation") * own),
        )


def capture_chances(pulses_by_endpoint, period_ps, margin_ps, phases=500):
    """That any endpoint is wrong, and the sum of each one's chance, by trying the clock edge at every phase.

    An endpoint is wrong if half its window is less than the edge's depth inside a pulse.
    """
    edge_ps = (np.arange(phases) + 0.5) * period_ps / phases
    all_right, each = np.ones(phases), 0.0
    for pulses in filter(None, pulses_by_endpoint):
        depths_ps = [
            (trail - lead - period_ps) / 2 + abs((edge_ps - (lead + trail) / 2) % period_ps - period_ps / 2)
            for lead, trail, *_ in pulses
        ]
        wrong = ndtr((2 * np.max(depths_ps, axis=0) - margin_ps) / (0.1 * abs(margin_ps)))
        all_right, each = all_right * (1 - wrong), each + wrong.mean()
    return 1 - all_right.mean(), each
