"""The options of an analysis that concern flip-flops, the workload and safety mechanisms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real

from sser.engine.sequential.settings import DEFAULT_FOLLOWED_CYCLES, SafetySettings, WorkloadSettings
from sser.errors import InputError


@dataclass(frozen=True, kw_only=True)
class SequentialOptions:
    """docs/sequential.md explains each one."""

    clock_inputs: tuple[str, ...] = ()
    resets: Mapping[str, int] = field(default_factory=dict, hash=False)
    scan_enables: Mapping[str, int] = field(default_factory=dict, hash=False)
    input_probabilities: Mapping[str, float] = field(default_factory=dict, hash=False)
    warm_up_cycles: int | None = None

    ff_fit_per_mbit: float | None = None
    calibrate_logic: bool = False

    safety_outputs: tuple[str, ...] = ()
    alarms: tuple[str, ...] = ()
    correctors: tuple[str, ...] = ()
    cycles: int = DEFAULT_FOLLOWED_CYCLES
    alarm_within_cycles: int | None = None
    exact_timing: bool = False

    def __post_init__(self) -> None:
        for name in ("clock_inputs", "safety_outputs", "alarms", "correctors"):
            given = getattr(self, name)
            patterns = (given,) if isinstance(given, str) else given
            if not isinstance(patterns, tuple | list) or not all(isinstance(p, str) for p in patterns):
                raise InputError(f"{name} must be a list of names, not {given!r}")
            object.__setattr__(self, name, tuple(patterns))
        for name in ("resets", "scan_enables", "input_probabilities"):
            given = getattr(self, name)
            if not isinstance(given, Mapping) or not all(
                isinstance(key, str) and isinstance(value, Real) for key, value in given.items()
            ):
                raise InputError(f"{name} must give a number for each name, not {given!r}")
            object.__setattr__(self, name, dict(given))
        for name in ("warm_up_cycles", "cycles", "alarm_within_cycles"):
            given = getattr(self, name)
            if not isinstance(given, Integral) and (given is not None or name == "cycles"):
                raise InputError(f"{name} must be a whole number, not {given!r}")
        for name in ("calibrate_logic", "exact_timing"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}")
        figure = self.ff_fit_per_mbit
        if figure is not None and not (isinstance(figure, Real) and 0 < figure < math.inf):
            raise InputError(f"ff_fit_per_mbit must be a number above 0, not {figure!r}")
        if self.calibrate_logic and figure is None:
            raise InputError("to calibrate the logic, give the flip-flops' FIT/Mbit (--ff-fit-per-mbit)")
        self.workload_settings(), self.safety_settings()  # they check their own ranges

    def workload_settings(self) -> WorkloadSettings:
        return WorkloadSettings(
            self.clock_inputs,
            self.resets,
            self.scan_enables,
            self.input_probabilities,
            self.warm_up_cycles,
        )

    def safety_settings(self) -> SafetySettings:
        return SafetySettings(
            self.safety_outputs,
            self.alarms,
            self.correctors,
            self.cycles,
            self.alarm_within_cycles,
            self.exact_timing,
        )
