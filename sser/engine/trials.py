"""Measures how precise a way of sampling is, and what it costs, on one circuit."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sser.engine.design import Design
from sser.engine.faults import make_workload
from sser.engine.intervals import half_width, student_95
from sser.engine.planning import REPLICATES, Planner, pilot_plan
from sser.engine.rounds import Plan, Round, run_round
from sser.engine.runner import Runner
from sser.engine.settings import Settings
from sser.engine.strikers import make_striker
from sser.engine.target import prepare_target

_STRIKES_IN_POOL, _STRIKES_ON_SITE_IN_POOL = 2048, 2


@dataclass(frozen=True, eq=False)
class Trial:
    """It has replicates enough to measure their scatter. `strikes`, `interval` and `seconds` are scaled to
    those of an ordinary run, which has REPLICATES of the same size."""

    outcome: Round
    fit: float
    fit_ci95: float
    strikes: int
    interval: float  # the 95% half-width that such a run can expect, relative to the rate
    seconds: float  # of CPU time


class Bench:
    """One circuit. Plain Monte Carlo chooses how the strikes are shared among its sites, for every trial."""

    def __init__(self, design: Design, settings: Settings, replicates: int, runner: Runner):
        self.design, self.replicates, self._runner = design, replicates, runner
        self.workload = make_workload(design, settings)
        self.target = prepare_target(design, settings, self.workload.clock_tree)
        self.site_count = int(self.target.has_path.sum())
        self._rounds = self._pools = 0
        self.pilot = self.run(pilot_plan(self.target), method="mc")
        self._planner = Planner(self.target, self.pilot.outcome)

    def plan(self, strikes: float) -> Plan:
        """About this many strikes in each replicate."""
        plan, pools = self._planner.sized_round(strikes), 1.0
        if self.target.settings.engine == "simulate":
            # Sites share a pool's vectors. With few pools that would be most of Monte Carlo's error.
            pools = max(strikes / max(_STRIKES_IN_POOL, _STRIKES_ON_SITE_IN_POOL * self.site_count), 1.0)
        pool_count = max(plan.pool_count, 1 << round(math.log2(pools)))
        return replace(plan, replicates=self.replicates, pool_count=pool_count)

    def learn(self, trial: Trial) -> None:
        self._planner.learn(trial.outcome)

    def run(self, plan: Plan, **changes: Any) -> Trial:
        """With these settings changed, and with random numbers and vectors that no other trial has."""
        settings = replace(self.target.settings, **changes)
        if "sigma" in changes:
            target = prepare_target(self.design, settings, self.workload.clock_tree)
        else:
            target = replace(self.target, settings=settings)
        striker = make_striker(target, self.workload)
        plan = replace(plan, number=self._rounds, first_pool=self._pools)
        self._rounds, self._pools = self._rounds + 1, self._pools + plan.pool_count
        started = time.process_time()
        outcome = run_round(striker, plan, runner=self._runner)
        seconds, totals = time.process_time() - started, outcome.fit.sum(axis=1)
        scatter = totals.std(ddof=1) / totals.mean() if totals.any() else np.nan
        return Trial(
            outcome,
            fit=float(totals.mean()),
            fit_ci95=float(half_width(totals)),
            strikes=REPLICATES * int(plan.counts.sum()),
            interval=float(student_95(REPLICATES - 1) * scatter / np.sqrt(REPLICATES)),
            seconds=seconds * REPLICATES / plan.replicates,
        )
