"""Figures and sentences about an FMEDA, for any kind of report."""

from collections.abc import Iterator, Mapping
from typing import Any

from sser.fmeda.analysis import FmedaResult, GoalResult
from sser.fmeda.metrics import ROUNDING_NOISE, Targets
from sser.fmeda.project import Address, some

CLASS_NAMES = {
    "safe_fit": "Safe",
    "single_point_fit": "Single-point",
    "residual_fit": "Residual",
    "detected_fit": "Multi-point, detected",
    "latent_fit": "Multi-point, latent",
}


def rate(fit: float) -> str:
    """Three decimals, and at least three significant digits."""
    return f"{fit:,.3f}" if fit >= 0.1 else f"{fit:#.3g}" if fit else "0"


def percent(value: float | None, target: float | None = None) -> str:
    """With as many decimals as it takes for a miss not to look like the target."""
    if value is None:
        return "n/a"
    limits = [limit for limit in (target, 1.0) if limit is not None and value < limit - ROUNDING_NOISE]
    decimals = next(
        (n for n in range(2, 12) if all(round(value * 100, n) < limit * 100 for limit in limits)), 12
    )
    return f"{value:.{decimals}%}"


def metric(goal: GoalResult, fault_type: str, name: str) -> str:
    metrics = getattr(goal, fault_type)
    value, width = getattr(metrics, name), getattr(metrics, f"{name}_ci95")
    if name == "pmhf_fit":
        return rate(value) + (f" ± {width:.2g}" if width > ROUNDING_NOISE * value else "")
    interval = f" ± {max(width * 100, 1e-4):.2g}%" if width > ROUNDING_NOISE else ""
    return percent(value, getattr(goal.targets, name, None)) + interval


def verdict(goal: GoalResult) -> str:
    if goal.targets == Targets():
        reach = f"; it would meet those of ASIL {goal.highest_asil}" if goal.highest_asil else ""
        return f"not judged: ASIL {goal.asil} sets no targets{reach}"
    if not goal.passed:
        missed = [f"{name} {m.upper()}" for name, each in goal.verdicts.items() for m in each.missed]
        reach = f"; it meets ASIL {goal.highest_asil}" if goal.highest_asil not in (None, goal.asil) else ""
        return f"FAIL for ASIL {goal.asil}: misses the target for {', '.join(missed)}{reach}"
    judged = " and ".join(name for name, each in goal.verdicts.items() if each.passed)
    doubts = "".join(f"; BUT {doubt}" for doubt in goal.doubts)
    return f"PASS for ASIL {goal.asil}: {judged} faults meet the targets{doubts}"


def row_name(row: Mapping[Any, Any]) -> str:
    name = f"{Address(row['part'], row['subpart'], row['pin'])}: {row['failure_mode']}"
    return f"{row['id']} ({name})" if row["id"] else name


def remedies(result: FmedaResult, goal: GoalResult, fault_type: str) -> Iterator[str]:
    for step, remedy in enumerate(goal.verdicts[fault_type].remedies):
        names = [row_name(row) for row in result.worksheet.loc[list(remedy.rows)].to_dict("records")]
        rows = f"{len(names):,} {fault_type} row{'s' * (len(names) > 1)}"
        after, targets = remedy.metrics, goal.targets
        yield (
            f"{'Then raise' if step else 'Raise'} the {remedy.column.replace('_', ' ')} of {rows} "
            f"to {remedy.coverage * 100:g}%: {some(names, 6, '; ')}. "
            f"That gives SPFM {percent(after.spfm, targets.spfm)}, LFM {percent(after.lfm, targets.lfm)} "
            f"and PMHF {rate(after.pmhf_fit)} FIT."
        )
