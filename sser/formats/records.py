"""A table as JSON holds it."""

from typing import Any

import pandas as pd


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """With None for a missing value, as JSON has no NaN."""
    columns = [
        (
            table[name].astype(object).where(table[name].notna(), None)
            if table[name].hasnans
            else table[name]
        ).tolist()
        for name in table
    ]
    names = list(table)
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
