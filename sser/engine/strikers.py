"""Chooses the engine."""

from copy import copy
from typing import TYPE_CHECKING, TypeAlias

from sser.engine.sequential.workload import Workload
from sser.engine.simulating import SimulatingStriker
from sser.engine.target import Target

if TYPE_CHECKING:
    from sser.engine.vectorless.striker import VectorlessStriker

Engine: TypeAlias = "SimulatingStriker | VectorlessStriker"


def make_striker(target: Target, workload: Workload) -> Engine:
    if target.settings.engine == "simulate":
        return SimulatingStriker(target, workload)
    from sser.engine.vectorless.striker import VectorlessStriker

    return VectorlessStriker(target, workload)


def engine_notes(target: Target, workload: Workload) -> list[str]:
    if target.settings.engine == "simulate":
        return []
    from sser.engine.vectorless.striker import describe_method

    return describe_method(workload)


def with_target(striker: Engine, target: Target) -> Engine:
    """The same engine with the same random numbers, for a target that differs only in its variation."""
    other = copy(striker)
    other.target = target
    return other
