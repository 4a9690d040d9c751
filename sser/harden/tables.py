"""The list of changes, and the curve of the rate against the area."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from sser.harden.editing import Change
from sser.harden.search import Round

_POINTS_IN_ROUND = 50


def change_table(rounds: Sequence[Round]) -> pd.DataFrame:
    """One row for each instance, in the order in which they were first chosen."""
    merged: dict[str, Change] = {}
    for change in (change for done in rounds for change in done.changes):
        first = merged.get(change.instance)
        merged[change.instance] = (
            change
            if first is None
            else replace(
                change,
                from_cell=first.from_cell,
                added_area_um2=first.added_area_um2 + change.added_area_um2,
                saved_fit=first.saved_fit + change.saved_fit,
            )
        )
    return pd.DataFrame(map(vars, merged.values()), columns=[field.name for field in fields(Change)])


def curve_table(
    rounds: Sequence[Round], first: tuple[float, float], last: tuple[float, float]
) -> pd.DataFrame:
    """`first` and `last` are an area and a rate. Between two measurements, the forecast gives the shape."""
    measured = [first, *((done.start_area_um2, done.start_fit) for done in rounds[1:]), last]
    rows = [(*first, True)]
    for done, (start_um2, start_fit), (end_um2, end_fit) in zip(rounds, measured, measured[1:], strict=False):
        area_um2 = start_um2 + np.cumsum([change.added_area_um2 for change in done.changes])
        saved_fit = np.cumsum([change.saved_fit for change in done.changes])
        fit = start_fit + (end_fit - start_fit) * saved_fit / saved_fit[-1]
        shown = range(0, len(fit) - 1, len(fit) // _POINTS_IN_ROUND + 1)
        rows += [*((area_um2[k], fit[k], False) for k in shown), (end_um2, end_fit, True)]
    curve = pd.DataFrame(rows, columns=["area_um2", "fit", "measured"])
    curve.insert(0, "added_area", curve["area_um2"] / first[0] - 1 if first[0] else 0.0)
    return curve
