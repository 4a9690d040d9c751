"""What an analysis found."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from sser._version import __version__
from sser.files import InputFile
from sser.formats.records import records

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Rates are in FIT, and intervals are 95% half-widths. docs/results.md explains every field."""

    circuit: Mapping[str, Any]
    conditions: Mapping[str, Any]
    inputs: tuple[InputFile, ...]
    warnings: tuple[str, ...]

    fit: float
    fit_ci95: float
    set_fit: float
    set_fit_ci95: float = 0.0
    seu_fit: float
    seu_fit_ci95: float = 0.0
    upset_fit: float
    upset_fit_ci95: float
    base_fit: float
    base_fit_ci95: float = 0.0
    alpha_fit: float
    lower_bound: bool
    estimated: bool
    precision_met: bool
    partial: bool = False

    masking: Mapping[str, float]
    flip_flops: Mapping[str, float] = field(default_factory=dict)
    blocks: pd.DataFrame = field(default_factory=pd.DataFrame)  # the whole design first
    die_spread: Mapping[str, Any] | None = None  # differences between dies, not a sampling interval
    by_charge: pd.DataFrame
    endpoints: pd.DataFrame
    nodes: pd.DataFrame  # the weakest first

    strikes: int
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` writes."""
        document: dict[str, Any] = {"format_version": FORMAT_VERSION, "sser_version": __version__}
        for name, value in vars(self).items():
            document[name] = records(value) if isinstance(value, pd.DataFrame) else value
        return document | {"inputs": [asdict(file) for file in self.inputs], "warnings": list(self.warnings)}

    def __repr__(self) -> str:
        return f"<Result of {self.circuit['name']}: {self.fit:.4g} ± {self.fit_ci95:.2g} FIT>"
