"""The part of an `sser run` result that an FMEDA needs, from a saved file or from a fresh analysis."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from sser.errors import InputError
from sser.files import read_text
from sser.formats.project import NonNegative, Positive, explain
from sser.reliability.package import Fit
from sser.units import format_time

NEWEST_FORMAT_VERSION = 1
_BUILT_IN = "built-in "  # how the name of an input starts if it is no file of the user's

Progress = Callable[[int, int, str], None]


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


class Conditions(_Lenient):
    library: str = "unnamed"
    clock_ps: Positive | None = None
    flux_factor: NonNegative | None = None
    sigma: NonNegative | None = None
    cycles: int | None = None
    alarms: tuple[str, ...] = ()
    alarm_within_cycles: int | None = None
    seed: int | None = None

    @property
    def alarm_window_ms(self) -> float | None:
        """How late an alarm could come and still count as coverage."""
        cycles = self.cycles if self.alarm_within_cycles is None else self.alarm_within_cycles
        return cycles * self.clock_ps * 1e-9 if self.alarms and cycles and self.clock_ps else None

    def describe(self) -> str:
        parts = (
            f"{self.library} cells",
            self.clock_ps and f"a clock of {format_time(self.clock_ps)}",
            self.sigma is not None and f"{self.sigma * 100:g}% variation",
            self.flux_factor is not None and f"{self.flux_factor:.4g} × the flux of New York",
            self.cycles is not None and f"errors followed for {self.cycles:,} cycles",
            self.alarm_within_cycles is not None
            and f"alarms due within {self.alarm_within_cycles:,} of them",
            self.seed is not None and f"seed {self.seed}",
        )
        return ", ".join(part for part in parts if isinstance(part, str))


class RunResult(_Lenient):
    sser_version: str = ""
    conditions: Conditions = Conditions()
    inputs: tuple[Input, ...] = ()
    warnings: tuple[str, ...] = ()
    estimated: bool = False
    precision_met: bool = True
    blocks: tuple[Block, ...] = Field(min_length=1)

    @property
    def files(self) -> list[Input]:
        return [each for each in self.inputs if not each.path.startswith(_BUILT_IN)]


def read_result(path: Path) -> RunResult:
    try:
        return usable_result(json.loads(read_text(path)))
    except InputError as error:
        raise InputError(error.cause, path, error.line) from None
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno) from None
    except (RecursionError, ValueError):
        raise InputError(
            "not a result of sser run: it nests too deeply, or has a huge number", path
        ) from None


def usable_result(document: Any) -> RunResult:
    if not isinstance(document, dict) or type(document.get("format_version")) is not int:
        raise InputError("not a result of sser run: it has no format_version")
    if (version := document["format_version"]) > NEWEST_FORMAT_VERSION:
        raise InputError(f"format version {version} is newer than this sser reads; upgrade sser")
    if document.get("partial"):
        raise InputError("the result is partial: its analysis was stopped early; run it to the end")
    if document.get("lower_bound"):
        raise InputError(
            "the result covers fixed charges only, so it is a lower bound; run without --charges"
        )
    try:
        return RunResult.model_validate(document)
    except ValidationError as invalid:
        cause, keys = explain(invalid, RunResult, document)
        place = ".".join(map(str, keys)) or "top level"
        raise InputError(f"not a usable result of sser run: {place}: {cause}") from None
