"""Measures a flip-flop in ngspice: the critical charge of every node in every state, and its timing."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from sser.formats.spice import ModelCard, Subcircuit
from sser.library.conditions import Process
from sser.library.flip_flop import FlipFlopModel, SensitiveNode
from sser.spice.ngspice import GROUND, SUPPLY, Deck, Floats, Waveforms, crossings_ps

LARGEST_CHARGE_IN_SLOPES = 12  # six strikes in a million carry more
CHARGE_BISECTIONS = 10  # to 1.2% of the slope, so the middle of the bracket is within 0.6% in rate
TIMING_BISECTIONS = 9
SETTLING_IN_FALL_TIMES = 7
EDGE_PS = 20.0
OUTPUT_LOAD_FF = 2.0
SLOWDOWN_AT_LIMIT = 1.1  # setup and hold end where clock-to-Q has grown by this factor
STEP_PS = 1000.0  # of the exercise; the cell must settle within it
MOST_OTHER_INPUTS = 5
CELLS_IN_DECK = 24  # ngspice slows down on more
POLY_PITCH_UM, CELL_HEIGHT_UM, GATE_LENGTH_UM = 0.19, 1.4, 0.045

_CLOCK_PIN = re.compile(r"(ck|clk|cp|clock|c)_?[nb]?", re.IGNORECASE)
_DATA_PIN = re.compile(r"d|di|data", re.IGNORECASE)


class NotAFlipFlopError(Exception):
    """The cell does not load its data pin on a clock edge."""


class _State(NamedTuple):
    clock: int  # 1 after the loading edge, whichever way the pin moves
    data: int
    stored: int


# One pin moves at each step, and every state comes up. In the first, the stored bit is not known yet.
_STEPS = ("000", "100", "110", "010", "000", "010", "111", "101", "001", "011", "001", "100")
_EXERCISE = tuple(_State(*map(int, step)) for step in _STEPS)


@dataclass(frozen=True)
class _Wiring:
    clock: str
    data: str
    outputs: tuple[str, ...]
    loads_on_falling_edge: bool
    tied: Mapping[str, int]  # resets, scan pins and enables


def characterize_flip_flop(cell: Subcircuit, card: ModelCard, process: Process) -> FlipFlopModel:
    """`cell` comes from `prepare_cell`. Its other inputs are tied so that it acts as a plain flip-flop."""
    bench = next((b for wiring in _wirings(cell) if (b := _Bench(cell, card, process, wiring)).works()), None)
    if bench is None:
        raise NotAFlipFlopError("it does not load its data pin on a clock edge")
    clock_to_q_ps = bench.clock_to_q_ps()
    setup_ps, hold_ps = bench.setup_and_hold_ps(clock_to_q_ps)
    largest_fc = LARGEST_CHARGE_IN_SLOPES * process.charge_slope_fc
    return FlipFlopModel(
        name=cell.name,
        transistors=round(sum(t.fingers for t in cell.transistors)),
        area_um2=round(footprint_um2(cell, card), 4),
        clock_to_q_ps=round(float(clock_to_q_ps.mean()), 1),
        setup_ps=round(setup_ps, 1),
        hold_ps=round(hold_ps, 1),
        data_capacitance_ff=round(bench.capacitance_ff("data"), 3),
        clock_capacitance_ff=round(bench.capacitance_ff("clock"), 3),
        sensitive_nodes=bench.sensitive_nodes(largest_fc),
        largest_charge_fc=round(largest_fc, 2),
        pins=bench.plain_pins(),
    )


def _wirings(cell: Subcircuit) -> Iterator[_Wiring]:
    """Every way to drive the cell, the likeliest first."""
    driven = {end for t in cell.transistors for end in (t.drain, t.source)}
    clock = next((pin for pin in cell.pins if _CLOCK_PIN.fullmatch(pin)), None)
    data = next((pin for pin in cell.pins if _DATA_PIN.fullmatch(pin)), None)
    outputs = tuple(pin for pin in cell.pins if pin in driven and pin not in (clock, data))
    others = [pin for pin in cell.pins if pin not in (clock, data, *outputs)]
    if clock is None or data is None or not outputs:
        raise NotAFlipFlopError("it needs an output, and pins with names such as D and CK")
    if len(others) > MOST_OTHER_INPUTS:
        raise NotAFlipFlopError(f"it has more than {MOST_OTHER_INPUTS} inputs beside data and clock")
    likeliest_first = [(1, 0) if pin[-1] in "nNbB" else (0, 1) for pin in (clock, *others)]
    for falling, *levels in product(*likeliest_first):
        yield _Wiring(clock, data, outputs, bool(falling), dict(zip(others, levels, strict=True)))


def footprint_um2(cell: Subcircuit, card: ModelCard) -> float:
    """A poly pitch for each pair of fingers and one more, scaled with the gate length."""
    fingers = [
        sum(t.fingers for t in cell.transistors if card.is_p_type[t.model] == p) for p in (False, True)
    ]
    scale = min(t.length_um for t in cell.transistors) / GATE_LENGTH_UM
    return (max(fingers) + 1) * POLY_PITCH_UM * CELL_HEIGHT_UM * scale**2


def _bisect(is_enough: Callable[[Floats], np.ndarray], low: Floats, high: Floats, steps: int) -> Floats:
    """For several searches at once, the least value that is enough."""
    for _ in range(steps):
        middle = (low + high) / 2
        enough = is_enough(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return (low + high) / 2


class _Bench:
    """Copies of one cell in decks. Creating it runs the exercise, which gives the voltages of each state."""

    def __init__(self, cell: Subcircuit, card: ModelCard, process: Process, wiring: _Wiring):
        self.cell, self.card, self.process, self.wiring = cell, card, process, wiring
        ends = {end for t in cell.transistors for end in (t.drain, t.source)}
        self.nodes = sorted(ends - {"vdd", "vss", wiring.clock, wiring.data, *wiring.tied})
        self.output = wiring.outputs[0]

        deck = Deck(card, process)
        names, currents = self._place(
            deck,
            0,
            [(STEP_PS * k, state.clock) for k, state in enumerate(_EXERCISE)],
            [(STEP_PS * k, state.data) for k, state in enumerate(_EXERCISE)],
        )
        waves = deck.simulate(
            [*(f"v({names[node]})" for node in self.nodes), *currents], STEP_PS * len(_EXERCISE)
        )
        self.exercise = waves
        ends_ps = STEP_PS * np.arange(1, len(_EXERCISE) + 1) - EDGE_PS
        self.settled_v = {
            node: np.interp(ends_ps, waves.time_ps, volts)
            for node, volts in zip(self.nodes, waves.values, strict=False)
        }

    def works(self) -> bool:
        is_high = self.settled_v[self.output][1:] > self.process.supply_v / 2
        return len(set(is_high ^ np.array([state.stored for state in _EXERCISE[1:]], bool))) == 1

    def plain_pins(self) -> tuple[str, ...]:
        wiring, one = self.wiring, _State(clock=1, data=1, stored=1)
        is_true = self._volts(self.output, one) > self.process.supply_v / 2
        is_plain = is_true and len(self.cell.pins) == 3 and not wiring.loads_on_falling_edge
        return (wiring.data, wiring.clock, self.output) if is_plain else ()

    def capacitance_ff(self, pin: str) -> float:
        """The charge that the pin takes, averaged over its edges."""
        time_ps, current_a = self.exercise.time_ps, self.exercise.values[-2 if pin == "clock" else -1]
        charges_fc = []
        for step, (before, after) in enumerate(pairwise(_EXERCISE), 1):
            if getattr(before, pin) != getattr(after, pin) and step > 1:
                during = np.abs(time_ps - STEP_PS * (step + 0.2)) <= 0.3 * STEP_PS
                charges_fc.append(abs(np.trapezoid(current_a[during], time_ps[during])) * 1e3)
        return float(np.mean(charges_fc)) / self.process.supply_v

    def clock_to_q_ps(self) -> Floats:
        """For loading a 0, and a 1."""
        delay_ps = np.zeros(2)
        edges_ps = self._edges_ps(self.exercise, self.nodes.index(self.output))
        for step, (before, after) in enumerate(pairwise(_EXERCISE), 1):
            if before.stored != after.stored:
                delay_ps[after.stored] = edges_ps[edges_ps > STEP_PS * step][0] - STEP_PS * step
        return delay_ps

    def setup_and_hold_ps(self, clock_to_q_ps: Floats) -> tuple[float, float]:
        """Each is the longer of the two for the values loaded."""
        long_ps = 3 * float(clock_to_q_ps.max()) + EDGE_PS
        edge_ps = 2 * long_ps
        searches = list(product(("setup", "hold"), (0, 1)))

        def loads_in_time(margins_ps: Floats) -> np.ndarray:
            deck, probes = Deck(self.card, self.process), []
            for copy, ((kind, value), margin_ps) in enumerate(zip(searches, margins_ps, strict=True)):
                old = 1 - value
                data = [(0.0, old), (edge_ps - margin_ps, value)]
                if kind == "hold":
                    data = [(0.0, value), (edge_ps + margin_ps, old)]
                start = _State(0, data[0][1], old)
                names, _ = self._place(deck, copy, [(0.0, 0), (edge_ps, 1)], data, start)
                probes.append(f"v({names[self.output]})")
            waves = deck.simulate(probes, edge_ps + 2 * long_ps)
            limits_ps = [edge_ps + SLOWDOWN_AT_LIMIT * clock_to_q_ps[value] for _, value in searches]
            edges = [self._edges_ps(waves, probe) for probe in range(len(probes))]
            return np.array(
                [len(e) == 1 and e[0] <= limit for e, limit in zip(edges, limits_ps, strict=True)]
            )

        margins_ps = _bisect(loads_in_time, np.full(4, -long_ps), np.full(4, long_ps), TIMING_BISECTIONS)
        return float(margins_ps[:2].max()), float(margins_ps[2:].max())

    def sensitive_nodes(self, largest_fc: float) -> tuple[SensitiveNode, ...]:
        states = sorted(set(_EXERCISE))
        cases = [(node, state) for state in states for node in self.nodes if self._area_um2(node, state) > 0]
        is_sensitive = self.flips(cases, np.full(len(cases), largest_fc))
        cases = [case for case, flips in zip(cases, is_sensitive, strict=True) if flips]
        bounds_fc = np.zeros(len(cases)), np.full(len(cases), largest_fc)
        charges_fc = _bisect(lambda trial_fc: self.flips(cases, trial_fc), *bounds_fc, CHARGE_BISECTIONS)
        return tuple(
            SensitiveNode(
                node, s.clock, s.stored, s.data, round(self._area_um2(node, s), 6), round(charge_fc, 2)
            )
            for (node, s), charge_fc in zip(cases, charges_fc.tolist(), strict=True)
        )

    def flips(self, cases: Sequence[tuple[str, _State]], charges_fc: Floats) -> np.ndarray:
        """Whether the output is wrong once each strike has died away."""
        flipped = []
        half_v = self.process.supply_v / 2
        for first in range(0, len(cases), CELLS_IN_DECK):
            deck, probes, expected = Deck(self.card, self.process), [], []
            for copy, (node, state) in enumerate(cases[first : first + CELLS_IN_DECK], first):
                names, _ = self._place(deck, copy, [(0.0, state.clock)], [(0.0, state.data)], state)
                deck.add_strike(names[node], charges_fc[copy], self._volts(node, state) > half_v)
                probes.append(f"v({names[self.output]})")
                expected.append(self._volts(self.output, state) > half_v)
            stop_ps = SETTLING_IN_FALL_TIMES * self.process.strike_fall_ps + 2 * self.clock_to_q_ps().max()
            is_high = deck.simulate(probes, stop_ps).values > half_v
            if (is_high[:, 0] != expected).any():
                raise NotAFlipFlopError("it does not keep its value while the clock stands still")
            flipped += (is_high[:, -1] != expected).tolist()
        return np.array(flipped, bool)

    def _volts(self, node: str, state: _State) -> float:
        return float(self.settled_v[node][_EXERCISE.index(state, 1)])

    def _area_um2(self, node: str, state: _State) -> float:
        """The junctions under reverse bias: n-type on a high node, p-type on a low one."""
        is_high = self._volts(node, state) > self.process.supply_v / 2
        return sum(
            t.fingers * ((t.drain == node) * t.drain_area_um2 + (t.source == node) * t.source_area_um2)
            for t in self.cell.transistors
            if self.card.is_p_type[t.model] != is_high
        )

    def _edges_ps(self, waves: Waveforms, probe: int) -> Floats:
        return crossings_ps(waves.time_ps, waves.values[probe], self.process.supply_v / 2)

    def _place(
        self,
        deck: Deck,
        copy: int,
        clock: Sequence[tuple[float, int]],
        data: Sequence[tuple[float, int]],
        start: _State | None = None,
    ) -> tuple[dict[str, str], list[str]]:
        """Adds a cell whose pins take these (time, level). Returns its nodes, and its pins' currents."""
        wiring, supply_v = self.wiring, self.process.supply_v
        own = dict.fromkeys(end for t in self.cell.transistors for end in (t.drain, t.gate, t.source, t.bulk))
        own |= dict.fromkeys(end for c in self.cell.capacitors for end in (c.first, c.second))
        names = {node: f"c{copy}_{k}" for k, node in enumerate(own | dict.fromkeys(self.cell.pins))}
        names |= {"vdd": SUPPLY, "vss": GROUND}
        names |= {pin: SUPPLY if level else GROUND for pin, level in wiring.tied.items()}
        for transistor in self.cell.transistors:
            deck.add_transistor(transistor, names)
        for capacitor in self.cell.capacitors:
            deck.add_capacitor(names[capacitor.first], capacitor.capacitance_ff, names[capacitor.second])
        for pin in wiring.outputs:
            deck.add_capacitor(names[pin], OUTPUT_LOAD_FF)
        if start is not None:
            for node in self.nodes:
                deck.suggest_voltage(names[node], self._volts(node, start))
        currents = []
        for pin, levels, inverted in (
            (wiring.clock, clock, wiring.loads_on_falling_edge),
            (wiring.data, data, 0),
        ):
            points = [(0.0, (levels[0][1] ^ inverted) * supply_v)]
            for time_ps, level in levels[1:]:
                points += [
                    (time_ps - EDGE_PS / 2, points[-1][1]),
                    (time_ps + EDGE_PS / 2, (level ^ inverted) * supply_v),
                ]
            currents.append(deck.add_ramps(names[pin], points))
        return names, currents
