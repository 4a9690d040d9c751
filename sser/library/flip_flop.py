"""What a strike does to a flip-flop cell, and the cell's timing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sser.netlist.cells import CellLogic, Function, Storage


@dataclass(frozen=True)
class SensitiveNode:
    """One node in one state in which a strike can change the stored bit."""

    node: str
    clock_level: int  # 1 after the loading edge, while the master holds; 0 while the slave holds
    stored_value: int
    data_value: int  # on the data pin; a strike on the cell's own clock matters only if it differs
    area_um2: float  # of the drains that collect charge in this state
    critical_charge_fc: float


@dataclass(frozen=True)
class FlipFlopModel:
    name: str
    transistors: int
    area_um2: float  # the footprint
    clock_to_q_ps: float
    setup_ps: float
    hold_ps: float
    data_capacitance_ff: float
    clock_capacitance_ff: float
    sensitive_nodes: tuple[SensitiveNode, ...]
    largest_charge_fc: float  # nodes that are not listed withstood every strike up to this charge
    # Data, clock and output of a plain rising-edge cell. Empty for any other, whose function needs Liberty.
    pins: tuple[str, ...] = ("d", "ck", "q")

    @property
    def logic(self) -> CellLogic | None:
        if not self.pins:
            return None
        data, clock, output = self.pins
        passed = 0b10  # the table of a function that equals its one input
        storage = Storage("IQ", "IQN", Function((data,), passed), Function((clock,), passed))
        return CellLogic(self.name, self.pins, {output: Function((storage.state,), passed)}, storage)

    def cross_section_um2(self, charge_slope_fc: float) -> NDArray[np.float64]:
        """Σ A·exp(−Qcrit/Qs) by [clock level, stored value]. Times F·K, it is the rate in that state.

        Both values of the data pin count as equally likely.
        """
        section = np.zeros((2, 2))
        for node in self.sensitive_nodes:
            share_above = math.exp(-node.critical_charge_fc / charge_slope_fc)
            section[node.clock_level, node.stored_value] += node.area_um2 * share_above / 2
        return section

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "FlipFlopModel":
        """The inverse of `dataclasses.asdict`."""
        nodes = tuple(SensitiveNode(**node) for node in fields["sensitive_nodes"])
        pins = tuple(map(str, fields.get("pins", cls.pins)))
        if len(pins) not in (0, 3):
            raise ValueError("a flip-flop's pins must be its data, clock and output")
        return cls(**{**fields, "sensitive_nodes": nodes, "pins": pins})
