"""Chooses changes by the rate that they save for their area, in rounds that each start from a measurement."""

import heapq
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from sser.harden.editing import Change
from sser.harden.goal import Goal
from sser.harden.moves import Move, Moves
from sser.harden.rates import Rates, steering_rates
from sser.harden.workshop import Workshop

AREA, DELAY, TARGET, NOTHING_LEFT = "area", "delay", "target", "nothing left"

_ROUND_AREA = 0.05  # of the original; more once much has been added
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 24
# A change must save this share of the present rate for each share of the area, or it is not worth making.
_LEAST_RETURN = 0.005
_TIMING_ATTEMPTS = 3
_ROUNDING = 1e-9

Progress = Callable[[float, float, str], None]


class Round(NamedTuple):
    start_area_um2: float
    start_fit: float  # as measured
    changes: list[Change]


@dataclass(frozen=True)
class Allowance:
    """What one round may do."""

    area_um2: float  # never to be passed
    enough_area_um2: float  # the round ends once it has added this
    enough_fit: float  # or saved this
    least_return: float  # FIT for each µm²
    least_area_um2: float  # what a change that adds no area is charged


@dataclass
class Choice:
    changes: list[Change] = field(default_factory=list)
    # The most that one change would have saved, by what kept it from being made.
    refused_fit: dict[str, float] = field(default_factory=lambda: {NOTHING_LEFT: 0.0, AREA: 0.0, DELAY: 0.0})
    is_exhausted: bool = True


class Search:
    def __init__(self, workshop: Workshop, goal: Goal, on_progress: Progress = lambda *_: None):
        self.workshop, self.goal, self._on_progress = workshop, goal, on_progress
        self.version, self.rounds, self.stopped_by = workshop.first, list[Round](), NOTHING_LEFT
        self.first_area_um2, first_ps = workshop.first.area_um2, workshop.first.critical_path_ps
        self.limit_ps, period_ps = first_ps * (1 + goal.max_delay), workshop.settings.clock_ps or math.inf
        if first_ps <= period_ps:
            self.limit_ps = min(self.limit_ps, period_ps)
        self._margin_ps = 0.0
        self._budget_um2 = math.inf if goal.area is None else self.first_area_um2 * (goal.area + _ROUNDING)

    def run(self, aim_fit: float = 0.0, known: Rates | None = None, most_rounds: int = _MOST_ROUNDS) -> None:
        """Until the rate is down to `aim_fit`, or no change is left. `known` are the present rates."""
        for _ in range(most_rounds):
            rates, known = known or self._measure(), None
            if rates.fit <= aim_fit:
                self.stopped_by = TARGET if aim_fit else NOTHING_LEFT
                return
            area_um2 = self.version.area_um2
            self._report(area_um2, rates.fit, aim_fit)
            choice = self._round(rates, self._allowance(area_um2, rates.fit, aim_fit))
            if choice.changes:
                self.rounds.append(Round(area_um2, rates.fit, choice.changes))
            self.stopped_by = max(choice.refused_fit, key=choice.refused_fit.__getitem__)
            left_um2 = self._budget_um2 - (self.version.area_um2 - self.first_area_um2)
            if choice.refused_fit[AREA] and left_um2 < 0.1 * self._budget_um2:
                self.stopped_by = AREA
            if not choice.changes or (choice.is_exhausted and self.stopped_by == AREA):
                return

    def choose(self, moves: Moves, rates: Rates, allowance: Allowance) -> Choice:
        return choose_by_return(moves, allowance)

    def _measure(self) -> Rates:
        return steering_rates(self.workshop.design(self.version), self.workshop.settings, self.goal.objective)

    def _allowance(self, area_um2: float, fit: float, aim_fit: float) -> Allowance:
        added_um2, instances = area_um2 - self.first_area_um2, len(self.version.circuit.gate_names) + 1
        step_um2 = min(
            max(_ROUND_AREA * self.first_area_um2, added_um2 / 2), self._budget_um2 / _LEAST_ROUNDS
        )
        left_um2 = self._budget_um2 - added_um2
        return Allowance(
            area_um2=left_um2,
            enough_area_um2=step_um2 if left_um2 > 1.3 * step_um2 else math.inf,
            enough_fit=fit - aim_fit if aim_fit else math.inf,
            least_return=_LEAST_RETURN * fit / (area_um2 or 1.0),
            least_area_um2=0.02 * (area_um2 or 1.0) / instances,
        )

    def _round(self, rates: Rates, allowance: Allowance) -> Choice:
        """The model's timing is approximate, so the new netlist has the last word.

        If that is late, the round is tried again with a margin, and in the end cut short.
        """
        self._margin_ps /= 2
        choice = Choice()
        for attempt in count():
            if attempt < _TIMING_ATTEMPTS:
                moves = Moves(self.workshop, self.version, rates, self.limit_ps - self._margin_ps)
                choice = self.choose(moves, rates, allowance)
            else:
                kept = choice.changes[: len(choice.changes) // 2]
                choice = Choice(kept, {AREA: 0.0, DELAY: rates.fit}, is_exhausted=False)
            version = self.workshop.changed(self.version, choice.changes) if choice.changes else self.version
            late_ps = version.critical_path_ps - self.limit_ps
            if late_ps <= 0 or not choice.changes:
                self.version = version
                break
            if attempt < _TIMING_ATTEMPTS:
                self._margin_ps = 2 * self._margin_ps + late_ps + 1e-4 * self.limit_ps
        return choice

    def _report(self, area_um2: float, fit: float, aim_fit: float) -> None:
        first_fit, added_um2 = (
            self.rounds[0].start_fit if self.rounds else fit,
            area_um2 - self.first_area_um2,
        )
        done = max(added_um2 / self._budget_um2, (first_fit - fit) / (first_fit - aim_fit) if aim_fit else 0)
        self._on_progress(done, 1.0, f"{fit:.3g} FIT at +{added_um2 / (self.first_area_um2 or 1):.1%} area")


def choose_by_return(moves: Moves, allowance: Allowance) -> Choice:
    """Greedy and lazy: a move waits under its last known return, which is checked when its turn comes."""
    choice, added_um2, saved_fit = Choice(), 0.0, 0.0
    edition: Counter[str] = Counter()

    def cost_um2(move: Move) -> float:
        return max(moves.added_area_um2(move), allowance.least_area_um2)

    def entries(instance: str) -> list[tuple[float, Move, int]]:
        return [(-moves.most_saved_fit(m) / cost_um2(m), m, edition[instance]) for m in moves.of(instance)]

    queue = [entry for instance in moves.instances for entry in entries(instance)]
    heapq.heapify(queue)
    while queue and -queue[0][0] > allowance.least_return:
        _, move, its_edition = heapq.heappop(queue)
        if its_edition != edition[move.instance]:
            continue
        if added_um2 + moves.added_area_um2(move) > allowance.area_um2:
            choice.refused_fit[AREA] = max(choice.refused_fit[AREA], moves.most_saved_fit(move))
            continue
        gain_fit = moves.saved_fit(move)
        # Saving more than the target asks for is worth nothing.
        worth = min(gain_fit, allowance.enough_fit - saved_fit) / cost_um2(move)
        if gain_fit / cost_um2(move) <= allowance.least_return:
            continue
        if queue and allowance.least_return < worth < -queue[0][0]:
            heapq.heappush(queue, (-worth, move, its_edition))
            continue
        change = moves.make(move, gain_fit)
        if change is None:
            choice.refused_fit[DELAY] = max(choice.refused_fit[DELAY], gain_fit)
            continue
        choice.changes.append(change)
        added_um2, saved_fit = added_um2 + change.added_area_um2, saved_fit + gain_fit
        if added_um2 >= allowance.enough_area_um2 or saved_fit >= allowance.enough_fit:
            choice.is_exhausted = False
            break
        edition[move.instance] += 1
        for entry in entries(move.instance):
            heapq.heappush(queue, entry)
    return choice
