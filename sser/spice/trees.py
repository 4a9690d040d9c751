"""Random trees of stages, struck at the root: the circuits that the tables are measured on.

Each stage drives real gates. Their sizes are drawn freely, so a few transistors stand for any fan-out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sser.formats.spice import ModelCard
from sser.library.conditions import Process
from sser.library.stage_circuit import StageCircuit
from sser.spice.drive import Drive
from sser.spice.ngspice import Deck, Floats, SimulationError, crossings_ps, rail

LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)  # shares of the swing, away from the resting value
CLIP_SIGMAS = 3.0
ROOT = -1
_TREES_IN_RUN = 10
_GLITCH_STAGES = 6

Records = dict[str, NDArray]


@dataclass(frozen=True)
class Node:
    """One stage of a tree. A leaf drives a bare capacitor, and is there only as a load."""

    stage: int
    state: int
    size: float
    parent: int  # an index into the tree
    pin: int  # the one that the parent drives
    depth: int
    wire_ff: float
    driver_kohm: float  # what holds each of its other inputs
    is_leaf: bool


@dataclass(frozen=True)
class Tree:
    nodes: tuple[Node, ...]
    charge_fc: float
    duration_ps: float
    glitch_ps: float = 0.0  # if not zero, the root is not struck, and gets a sharp pulse this wide on its pin


class TreeMaker:
    def __init__(self, stages: Sequence[StageCircuit], drives: Sequence[Drive], process: Process):
        self.stages, self.drives, self.process = stages, drives, process
        smallest = min(drives, key=lambda drive: drive.transition_ps(0))
        self._load_ff_per_ma = smallest.full_swing_pin_ff / smallest.current_ma
        self.arcs = [(k, pin, state) for k, stage in enumerate(stages) for pin, state in stage.arcs]
        self.strikes = [(k, state) for k, stage in enumerate(stages) for state in stage.states]
        # Small stages, and the weakly held states that cause most errors, get more of the samples.
        self._arc_shares = _shares([len(stages[k].arcs) ** -0.5 for k, _, _ in self.arcs])
        self._strike_shares = _shares([self._strike_priority(k, state) for k, state in self.strikes])
        self._fan_out_shares = _shares([len(stages[k].arcs) ** -1.5 for k, _, _ in self.arcs])
        self._leaf_shares = _shares([len(stage.transistors) ** -1.5 for stage in stages])

    def unit_load_ff(self, stage: int) -> float:
        """The load that is to this stage as one pin of its own kind is to the fastest stage."""
        return self._load_ff_per_ma * self.drives[stage].current_ma

    def draw(self, rng: np.random.Generator) -> Tree:
        stage, state = self.strikes[rng.choice(len(self.strikes), p=self._strike_shares)]
        nodes: list[Node] = []
        # Each entry: stage, state, size, parent, pin, depth, stages still to come, time spent so far.
        pending = [(stage, state, 1.0, ROOT, ROOT, 0, int(rng.choice([3, 4, 5], p=[0.3, 0.5, 0.2])), 0.0)]
        root_load_ff = longest_ps = 0.0
        while pending:
            stage, state, size, parent, pin, depth, to_come, spent_ps = pending.pop(0)
            load_ff = self.unit_load_ff(stage) * _draw_effort(rng)
            root_load_ff = root_load_ff or load_ff
            wire_share = rng.uniform(0, 0.35 if rng.random() < 0.9 else 0.8) * (rng.random() < 0.8)
            if to_come == 0:
                load_ff, wire_share = min(load_ff, 6 * self.unit_load_ff(stage)), float(rng.random() < 0.85)
            driver_kohm = self._draw_hold_kohm(rng, stage, size)
            wire_ff = wire_share * load_ff * size
            nodes.append(Node(stage, state, size, parent, pin, depth, wire_ff, driver_kohm, to_come == 0))
            if to_come == 0:
                continue
            spent_ps += self.drives[stage].transition_ps(load_ff)
            longest_ps = max(longest_ps, spent_ps)
            branches = [to_come - 1]
            if rng.random() < (0.75 if depth == 0 else 0.3):
                branches.append(int(depth == 0 and rng.random() < 0.6))
            for branch, share in zip(branches, rng.dirichlet([2.0] * len(branches)), strict=True):
                child, child_pin, child_state = self._draw_receiver(
                    rng, self.stages[stage].value(state), is_leaf=branch == 0, may_block=branch != to_come - 1
                )
                child_size = share * (1 - wire_share) * load_ff * size / self.drives[child].full_swing_pin_ff
                pending.append(
                    (child, child_state, child_size, len(nodes) - 1, child_pin, depth + 1, branch, spent_ps)
                )
        low, high = ((-0.1, 0.45), (0.3, 1.4), (1.2, 2.6))[rng.choice(3, p=[0.22, 0.64, 0.14])]
        excess = rng.uniform(low, high)
        charge_fc = self.rough_critical_charge_fc(nodes[0].stage, nodes[0].state, root_load_ff) * math.exp(
            excess
        )
        return Tree(
            tuple(nodes), float(charge_fc), self.process.strike_fall_ps * (excess + 1.1) + 1.2 * longest_ps
        )

    def draw_fan_out(self, rng: np.random.Generator) -> Tree:
        """A path on which one stage drives a large load, and gets a pulse that may be too short to swing it.

        Much of each load is wire, or gates that do not switch, as on a net with many readers.
        """
        heavy_depth = int(rng.choice(3, p=[0.2, 0.25, 0.55]))
        last_depth = heavy_depth + 3
        stage, pin, state = self.arcs[rng.choice(len(self.arcs), p=self._fan_out_shares)]
        nodes: list[Node] = []
        size, parent, pin, loads_ff, transitions_ps = 1.0, ROOT, ROOT, [], []

        def add_leaf(parent: int, load_ff: float) -> None:
            driver = nodes[parent]
            value = self.stages[driver.stage].value(driver.state)
            stage, pin, state = self._draw_receiver(rng, value, is_leaf=True, may_block=True)
            size = load_ff / self.drives[stage].full_swing_pin_ff
            wire_ff = size * self.unit_load_ff(stage) * min(_draw_effort(rng), 12.0)
            nodes.append(
                Node(
                    stage,
                    state,
                    size,
                    parent,
                    pin,
                    driver.depth + 1,
                    wire_ff,
                    self._draw_hold_kohm(rng, stage, size),
                    True,
                )
            )

        for depth in range(last_depth):
            heavy_effort = math.exp(rng.uniform(math.log(3.0), math.log(45.0)))
            effort = heavy_effort if depth == heavy_depth else min(_draw_effort(rng), rng.uniform(0.5, 8.0))
            loads_ff.append(self.unit_load_ff(stage) * effort)
            transitions_ps.append(self.drives[stage].transition_ps(loads_ff[-1]))
            wire_ff = size * loads_ff[-1] * rng.uniform(0, 0.95 if rng.random() < 0.3 else 0.3)
            pins_ff = size * loads_ff[-1] - wire_ff
            nodes.append(
                Node(
                    stage,
                    state,
                    size,
                    parent,
                    pin,
                    depth,
                    wire_ff,
                    self._draw_hold_kohm(rng, stage, size),
                    False,
                )
            )
            parent = len(nodes) - 1
            has_leaf = rng.random() < (0.85 if depth == heavy_depth else 0.3)
            leaf_share = 1.0 if depth == last_depth - 1 else rng.uniform(0.2, 0.95) * has_leaf
            if leaf_share:
                add_leaf(parent, leaf_share * pins_ff)
            value = self.stages[stage].value(state)
            stage, pin, state = self._draw_receiver(rng, value, False, False, self._fan_out_shares)
            size = (1 - leaf_share) * pins_ff / self.drives[stage].full_swing_pin_ff

        fall_ps = self.process.strike_fall_ps
        spans = max(
            transitions_ps[heavy_depth] / fall_ps * 2 ** rng.uniform(-0.8, 1.2), rng.uniform(0.7, 1.6)
        )
        excess = min(spans - 0.55, 2.6) if heavy_depth else rng.uniform(0.0, 1.2)
        critical_fc = self.rough_critical_charge_fc(nodes[0].stage, nodes[0].state, loads_ff[0])
        duration_ps = fall_ps * (excess + 1.1) + 1.2 * sum(transitions_ps)
        return Tree(tuple(nodes), float(critical_fc * math.exp(excess)), duration_ps)

    def draw_glitch(self, rng: np.random.Generator) -> Tree:
        """A chain in which a short, sharp pulse dies out. No strike makes one, but pulses that meet do.

        Its depths start at one, as no stage reads a struck node.
        """
        stage, pin, state = self.arcs[rng.choice(len(self.arcs), p=self._arc_shares)]
        nodes: list[Node] = []
        size, transitions_ps = 1.0, []
        for depth in range(1, _GLITCH_STAGES + 2):
            load_ff, is_leaf = (
                self.unit_load_ff(stage) * min(0.6 * _draw_effort(rng), 6.0),
                depth > _GLITCH_STAGES,
            )
            wire_ff = size * load_ff * (1.0 if is_leaf else rng.uniform(0, 0.6))
            kohm = self._draw_hold_kohm(rng, stage, size)
            nodes.append(Node(stage, state, size, len(nodes) - 1, pin, depth, wire_ff, kohm, is_leaf))
            transitions_ps.append(self.drives[stage].transition_ps(load_ff))
            stage, pin, state = self._draw_receiver(rng, self.stages[stage].value(state), False, False)
            size = (size * load_ff - wire_ff) / self.drives[stage].full_swing_pin_ff
        glitch_ps = float(np.mean(transitions_ps)) * math.exp(rng.uniform(math.log(1.4), math.log(4.5)))
        return Tree(tuple(nodes), 0.0, glitch_ps + 1.5 * sum(transitions_ps), glitch_ps)

    def rough_critical_charge_fc(self, stage: int, state: int, load_ff: Floats | float) -> Floats:
        """The charge whose peak current matches the stage's, plus what the load takes."""
        fall_ps, rise_ps = self.process.strike_fall_ps, self.process.strike_rise_ps
        peak_time_ps = math.log(fall_ps / rise_ps) * fall_ps * rise_ps / (fall_ps - rise_ps)
        held_fc = self.drives[stage].half_swing_current_ma[state] * fall_ps * math.exp(peak_time_ps / fall_ps)
        return held_fc + 1.1 * np.asarray(load_ff) * self.process.supply_v

    def _strike_priority(self, stage: int, state: int) -> float:
        drive, circuit = self.drives[stage], self.stages[stage]
        alike = [other for other in circuit.states if circuit.value(other) == circuit.value(state)]
        weakness = drive.half_swing_current_ma[alike].min() / drive.half_swing_current_ma[state]
        return max(weakness**2, 0.3) * len(circuit.states) ** -0.4

    def _draw_hold_kohm(self, rng: np.random.Generator, stage: int, size: float) -> float:
        holds_kohm = self.drives[stage].hold_resistance_kohm.max() / size
        return holds_kohm * rng.uniform(0.1, 1.6) * (rng.random() < 0.75)

    def _draw_receiver(
        self,
        rng: np.random.Generator,
        driver_value: int,
        is_leaf: bool,
        may_block: bool,
        arc_shares: Floats | None = None,
    ) -> tuple[int, int, int]:
        arc_shares = self._arc_shares if arc_shares is None else arc_shares
        while True:
            if is_leaf:
                stage = int(rng.choice(len(self.stages), p=self._leaf_shares))
                circuit = self.stages[stage]
                pin, state = int(rng.integers(circuit.input_count)), int(rng.choice(circuit.states))
            else:
                stage, pin, state = self.arcs[rng.choice(len(self.arcs), p=arc_shares)]
            circuit = self.stages[stage]
            is_usable = state ^ 1 << pin in circuit.states and (may_block or circuit.passes(pin, state))
            if state >> pin & 1 == driver_value and is_usable:
                return stage, pin, state


def draw_deviations(rng: np.random.Generator, sigma: float, shape: tuple[int, ...]) -> Floats:
    """Relative changes of width or length."""
    return sigma * np.clip(rng.standard_normal(shape), -CLIP_SIGMAS, CLIP_SIGMAS)


def describe_trees(trees: Sequence[Tree]) -> Records:
    """One row for each node, with `parent` as a row number."""
    nodes = [node for tree in trees for node in tree.nodes]
    records = {name: np.array([getattr(node, name) for node in nodes]) for name in Node.__annotations__}
    sizes = [len(tree.nodes) for tree in trees]
    first_row = np.repeat(np.cumsum([0, *sizes[:-1]]), sizes)
    records["parent"] = np.where(records["parent"] == ROOT, ROOT, records["parent"] + first_row)
    records["charge_fc"] = np.repeat([tree.charge_fc for tree in trees], sizes)
    return records


def simulate_trees(
    trees: Sequence[Tree],
    stages: Sequence[StageCircuit],
    card: ModelCard,
    process: Process,
    deviations: Floats | None = None,
) -> Floats:
    """[row, edge, level]: when each node's leading and trailing edge pass LEVELS; NaN if they do not.

    `deviations` is [row, transistor, width or length].
    """
    first_row = np.cumsum([0, *(len(tree.nodes) for tree in trees)])
    times_ps = np.full((first_row[-1], 2, len(LEVELS)), np.nan)
    by_duration = sorted(range(len(trees)), key=lambda k: trees[k].duration_ps)
    groups = [by_duration[k : k + _TREES_IN_RUN] for k in range(0, len(trees), _TREES_IN_RUN)]
    failures = 0
    while groups:
        group = groups.pop()
        deck = Deck(card, process)
        resting: dict[int, int] = {}
        for k in group:
            resting |= _add_tree(deck, trees[k], stages, int(first_row[k]), deviations)
        try:
            waves = deck.simulate([f"v(n{row})" for row in resting], max(trees[k].duration_ps for k in group))
        except SimulationError:
            failures += len(group) == 1
            if failures > len(trees) // 10:
                raise
            groups += [[k] for k in group if len(group) > 1]  # one bad tree must not cost the others
            continue
        for (row, value), volts in zip(resting.items(), waves.values, strict=True):
            progress = 1 - volts / process.supply_v if value else volts / process.supply_v
            for j, level in enumerate(LEVELS):
                passes_ps = crossings_ps(waves.time_ps, progress, level)[:2]
                times_ps[row, : len(passes_ps), j] = passes_ps
    return times_ps


def _add_tree(
    deck: Deck, tree: Tree, stages: Sequence[StageCircuit], first_row: int, deviations: Floats | None
) -> dict[int, int]:
    """Returns the resting value of each node to be measured, by row."""
    resting = {}
    for row, node in enumerate(tree.nodes, first_row):
        stage = stages[node.stage]
        inputs = [rail(node.state >> pin & 1) for pin in range(stage.input_count)]
        for pin, source in enumerate(inputs):
            if pin == node.pin:
                inputs[pin] = f"g{row}" if node.parent == ROOT else f"n{first_row + node.parent}"
            elif node.driver_kohm > 0:
                inputs[pin] = f"h{row}_{pin}"
                deck.add("r", inputs[pin], source, node.driver_kohm * 1e3)
        deck.add_stage(stage, inputs, f"n{row}", node.size, None if deviations is None else deviations[row])
        deck.add_capacitor(f"n{row}", node.wire_ff)
        if not node.is_leaf:
            resting[row] = stage.value(node.state)
    if tree.glitch_ps:
        root, edge_ps = tree.nodes[0], tree.glitch_ps / 3
        rest_v, away_v = deck.process.supply_v * np.abs((root.state >> root.pin & 1) - np.array([0, 1]))
        corners = [
            (0, rest_v),
            (edge_ps, away_v),
            (tree.glitch_ps, away_v),
            (tree.glitch_ps + edge_ps, rest_v),
        ]
        deck.add_ramps(f"g{first_row}", corners)
    else:
        deck.add_strike(f"n{first_row}", tree.charge_fc, bool(resting[first_row]))
    return resting


def _draw_effort(rng: np.random.Generator) -> float:
    """A load, in unit loads: mostly one to four gates, sometimes next to none or dozens."""
    if rng.random() < 0.75:
        return math.exp(rng.normal(math.log(2.0), 0.6))
    return math.exp(rng.uniform(math.log(0.15), math.log(45.0)))


def _shares(weights: Sequence[float]) -> Floats:
    return np.array(weights) / sum(weights)
