"""The part of an `sser run` result that an FMEDA needs, from a saved file or from a fresh analysis."""

import json
import math
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from sser.errors import InputError
from sser.files import read_text
from sser.fmeda.project import Entry, Project
from sser.fmeda.schema import Element
from sser.formats.project import NonNegative, explain
from sser.reliability.package import Fit

NEWEST_FORMAT_VERSION = 1


class _Lenient(BaseModel):
    model_config = ConfigDict(extra="ignore", frozen=True, allow_inf_nan=False)


class Input(_Lenient):
    path: str
    sha256: str


class Block(_Lenient):
    name: str
    base_fit: Fit
    safe_fit: Fit
    covered_fit: Fit
    dangerous_fit: Fit
    safe_fit_ci95: Fit
    covered_fit_ci95: Fit
    dangerous_fit_ci95: Fit
    corrected_fit: Fit = 0.0
    transistors: NonNegative | None = None
    gates: NonNegative | None = None
    area_um2: NonNegative | None = None

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if not math.isclose(
            self.safe_fit + self.covered_fit + self.dangerous_fit, self.base_fit, rel_tol=1e-4
        ):
            raise ValueError(
                f"the safe, covered and dangerous rates of {self.name!r} do not add up to base_fit"
            )
        return self


class RunResult(_Lenient):
    sser_version: str = ""
    conditions: dict[str, Any] = Field(default_factory=dict)
    inputs: tuple[Input, ...] = ()
    warnings: tuple[str, ...] = ()
    blocks: tuple[Block, ...] = Field(min_length=1)

    @property
    def relative_flux(self) -> float | None:
        flux = self.conditions.get("relative_flux")
        return float(flux) if isinstance(flux, int | float) else None

    def describe(self) -> str:
        stated = (
            f"{key} {_short(value)}" for key, value in self.conditions.items() if value not in (None, [], {})
        )
        return f"analysed by sser {self.sser_version} with {', '.join(stated) or 'no stated conditions'}"


def _short(value: object) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def read_result(path: Path) -> RunResult:
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno) from None
    except RecursionError:
        raise InputError("not a result of sser run: it nests too deeply", path) from None
    try:
        return _checked(document)
    except ValueError as error:
        raise InputError(str(error), path) from None


def analyse_netlist(netlists: list[Path], owner: Entry[Element], project: Project) -> RunResult:
    raise NotImplementedError


def _checked(document: Any) -> RunResult:
    if not isinstance(document, dict) or type(document.get("format_version")) is not int:
        raise ValueError("not a result of sser run: it has no format_version")
    if document["format_version"] > NEWEST_FORMAT_VERSION:
        raise ValueError(
            f"format version {document['format_version']} is newer than this sser reads; upgrade sser"
        )
    conditions = document.get("conditions")
    if document.get("lower_bound") or (isinstance(conditions, dict) and conditions.get("charges_fc")):
        raise ValueError(
            "the result covers fixed charges only, so it is a lower bound; run without --charges"
        )
    if document.get("partial"):
        raise ValueError("the result is partial: its analysis was stopped early; run it to the end")
    try:
        return RunResult.model_validate(document)
    except ValidationError as invalid:
        cause, keys = explain(invalid, RunResult, document)
        raise ValueError(
            f"not a usable result of sser run: {'.'.join(map(str, keys)) or 'top level'}: {cause}"
        ) from None
