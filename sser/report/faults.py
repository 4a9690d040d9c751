"""The part of a run's summary on flip-flops and on what becomes of errors."""

import pandas as pd
from rich.console import Console
from rich.table import Table

from sser.engine.result import Result
from sser.report.output import side_by_side, table

DERATING_STEPS = {
    "raw_fit": "All upsets",
    "after_logical_fit": "After logical masking",
    "after_timing_fit": "After timing masking",
}
_MOST_BLOCKS = 8


def sources_line(result: Result) -> str:
    return (
        f"From flip-flops: {result.seu_fit:.3e} FIT; from transients in the logic: {result.set_fit:.3e} FIT"
    )


def print_fates(out: Console, result: Result) -> None:
    whole = result.blocks.iloc[0]
    if "followed" not in result.nodes or whole["base_fit"] <= 0:
        return
    after = f"After {result.conditions['cycles']:,} cycles" if result.circuit["flip_flops"] else "Errors"
    shares = side_by_side(
        _shares(
            whole, after, {"masked": "Masked", "in_state": "Still in the state", "at_output": "At an output"}
        ),
        _shares(whole, "For safety", {"safe": "Safe", "covered": "Covered", "dangerous": "Dangerous"}),
    )
    out.print("", shares, sep="\n")
    has_mechanism = result.conditions["alarms"] or result.conditions["correctors"]
    coverage = _percent(whole, "coverage") if has_mechanism else "none (no alarm or corrector is named)"
    out.print(
        f"Base rate {whole['base_fit']:.3e} FIT, safe {_percent(whole, 'safe_fraction')}, coverage {coverage}"
    )

    blocks = result.blocks.iloc[1:]
    if len(blocks := blocks[blocks["base_fit"] > 0]):
        rows = table("Most dangerous blocks", "Base FIT", "Dangerous FIT", "Safe", "Coverage")
        for _, block in blocks.nlargest(_MOST_BLOCKS, "dangerous_fit").iterrows():
            rows.add_row(
                block["name"],
                f"{block['base_fit']:.2e}",
                f"{block['dangerous_fit']:.2e}",
                _percent(block, "safe_fraction"),
                _percent(block, "coverage") if has_mechanism else "",
            )
        out.print("", rows, sep="\n")


def _shares(whole: pd.Series, title: str, labels: dict[str, str]) -> Table:
    rows = table(title, "FIT", "Share")
    for name, label in labels.items():
        fit = whole[f"{name}_fit"]
        rows.add_row(label, f"{fit:.2e}", f"{fit / whole['base_fit']:.1%}")
    return rows


def _percent(block: pd.Series, name: str) -> str:
    """With as many digits as the interval needs, so that it never reads as zero."""
    share, width = block[name], block[f"{name}_ci95"]
    digits = next((digits for digits in range(1, 6) if width >= 10.0 ** -(digits + 2)), 1)
    return f"{share:.{digits}%} ± {width:.{digits}%}"
