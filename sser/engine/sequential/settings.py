"""What a user can say about the workload, the upsets and the safety mechanisms. Names may be patterns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sser.errors import InputError

DEFAULT_FOLLOWED_CYCLES = 100
MAX_CYCLES = 1_000_000
UNKNOWN = -1


class InputActivity(NamedTuple):
    probability: float
    toggles_per_cycle: float


@dataclass(frozen=True)
class WorkloadSettings:
    clocks: tuple[str, ...] = ()  # beyond those that are found
    resets: Mapping[str, int] = field(default_factory=dict)  # with the level at which each is active
    scan_enables: Mapping[str, int] = field(default_factory=dict)
    probabilities: Mapping[str, float] = field(
        default_factory=dict
    )  # 0 and 1 hold an input; a name beats a pattern
    warm_up_cycles: int | None = None  # states are drawn from this many cycles after reset, up to twice it

    # From files, by exact name. What is given above comes first.
    clock_periods_ps: Mapping[str, float] = field(default_factory=dict)  # only their ratios matter
    activity: Mapping[str, InputActivity] = field(default_factory=dict)
    # Inputs and registers just before each rising edge: 0, 1 or UNKNOWN.
    recording: Mapping[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, probability in self.probabilities.items():
            if not 0 <= probability <= 1:
                raise InputError(f"the probability of {name!r} must be from 0 to 1, not {probability:g}")
        for name, level in (*self.resets.items(), *self.scan_enables.items()):
            if level not in (0, 1):
                raise InputError(f"the active level of {name!r} must be 0 or 1, not {level!r}")
        if self.warm_up_cycles is not None:
            _check_cycles(self.warm_up_cycles, 1, "the warm-up")


@dataclass(frozen=True)
class SafetySettings:
    safety_outputs: tuple[str, ...] = ()  # none given: every output that is not an alarm
    alarms: tuple[str, ...] = ()
    correctors: tuple[str, ...] = ()
    cycles: int = DEFAULT_FOLLOWED_CYCLES  # after the cycle of the strike
    alarm_within_cycles: int | None = None  # of the first wrong safety-related output; None: any time
    exact_timing: bool = False  # follow a late upset only from the endpoints that it reaches in time

    def __post_init__(self) -> None:
        _check_cycles(self.cycles, 0, "the time for which errors are followed")
        if self.alarm_within_cycles is not None:
            _check_cycles(self.alarm_within_cycles, 0, "the time allowed for an alarm")
            if not self.alarms:
                raise InputError("a time is allowed for an alarm, but no alarm output is named")

    @property
    def names_something(self) -> bool:
        return bool(self.safety_outputs or self.alarms or self.correctors)


def _check_cycles(cycles: int, fewest: int, what: str) -> None:
    if not fewest <= cycles <= MAX_CYCLES:
        raise InputError(f"{what} must be from {fewest} to {MAX_CYCLES:,} cycles, not {cycles:,}")
