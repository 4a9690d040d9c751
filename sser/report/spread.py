"""The spread across dies, in words that keep it apart from the sampling interval."""

from collections.abc import Mapping
from typing import Any

PERCENTILE_NAMES = {"p5": "5th percentile", "p50": "median", "p95": "95th percentile"}


def spread_lines(spread: Mapping[str, Any]) -> list[str]:
    mean_fit = spread["mean_fit"]
    lines = [f"Spread across {spread['dies']:,} dies (real differences, not sampling error):"]
    for key, label in PERCENTILE_NAMES.items():
        fit = spread[f"{key}_fit"]
        lines.append(
            f"  {label:17}{fit:.3e} FIT" + (f"  {fit / mean_fit:.3f} × the mean" if mean_fit else "")
        )
    return lines
