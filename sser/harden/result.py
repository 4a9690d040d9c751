"""What hardening did."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from sser._version import __version__
from sser.engine.result import Result
from sser.harden.goal import Goal

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Hardening:
    """Rates are in FIT, and intervals are 95% half-widths. docs/harden.md explains every field and column."""

    goal: Goal
    output: str
    before: Result
    after: Result  # of the written file, with a seed that had no part in the choice
    summary: pd.DataFrame  # a row for each quantity; the columns are before and after
    changes: pd.DataFrame
    curve: pd.DataFrame
    delay_limit_ps: float
    stopped_by: str
    warnings: tuple[str, ...]
    seconds: float

    @property
    def objective_row(self) -> str:
        return "p95_fit" if self.goal.objective == "p95" else "fit"

    @property
    def reduction(self) -> float:
        """The share of the objective that is gone."""
        before, after = self.summary.loc[self.objective_row].tolist()
        return 1 - after / before if before and len(self.changes) else 0.0

    @property
    def reduction_ci95(self) -> float:
        """The two analyses are independent."""
        before, after = self.summary.loc[self.objective_row].tolist()
        before_ci95, after_ci95 = self.summary.loc[f"{self.objective_row}_ci95"].tolist()
        return (
            math.hypot(after_ci95, before_ci95 * after / before) / before
            if before and len(self.changes)
            else 0.0
        )

    @property
    def target_met(self) -> bool:
        """The whole interval lies at or below the target, if there is one."""
        row, after = self.objective_row, self.summary["after"]
        return self.goal.target_fit is None or bool(after[row] + after[f"{row}_ci95"] <= self.goal.target_fit)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` writes."""
        return {
            "format_version": FORMAT_VERSION,
            "sser_version": __version__,
            "circuit": self.before.circuit["name"],
            "goal": asdict(self.goal),
            "conditions": self.after.conditions,
            "inputs": [asdict(file) for file in self.before.inputs],
            "output": asdict(next(file for file in self.after.inputs if file.path == self.output)),
            "warnings": list(self.warnings),
            **self.summary.to_dict(),
            "reduction": self.reduction,
            "reduction_ci95": self.reduction_ci95,
            "target_met": self.target_met,
            "lower_bound": self.after.lower_bound,
            "estimated": self.after.estimated,
            "delay_limit_ps": self.delay_limit_ps,
            "stopped_by": self.stopped_by,
            "changes": self.changes.to_dict("records"),
            "curve": self.curve.to_dict("records"),
            "seconds": self.seconds,
        }

    def __repr__(self) -> str:
        return f"<Hardening of {self.before.circuit['name']}: {self.reduction:.1%} less FIT>"
