"""Every gate type as a few multiplexers, the only operation that the simulators know.

A literal is 2 × a row, plus 1 if it is inverted. In a template, row 0 is the constant 0, the gate's inputs
come next, and then the template's own multiplexers, each as (select, if 1, if 0).
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sser.netlist.circuit import GateType, Indices, Op
from sser.netlist.graph import row_starts
from sser.netlist.truth import all_ones, input_table

FALSE, TRUE = 0, 1

Mux = tuple[int, int, int]


class Templates(NamedTuple):
    start: Indices  # type t is steps[start[t]:start[t + 1]]
    steps: Indices  # [step, 3]
    result: Indices  # each type's output literal


def build_templates(kinds: Sequence[GateType]) -> Templates:
    built = [_template(kind.op, kind.arity, kind.table if kind.op == Op.TABLE else 0) for kind in kinds]
    return Templates(
        row_starts(np.array([len(steps) for steps, _ in built], int)),
        np.array([step for steps, _ in built for step in steps], np.int32).reshape(-1, 3),
        np.array([result for _, result in built], np.int32),
    )


@cache
def _template(op: Op, arity: int, table: int) -> tuple[list[Mux], int]:
    if op == Op.TABLE:
        return _decision_diagram(table, arity)
    is_inverted = op in (Op.CONST1, Op.NOT, Op.NAND, Op.NOR, Op.XNOR)
    steps: list[Mux] = []
    so_far = 2 if arity else FALSE
    for pin in range(4, 2 * arity + 2, 2):
        if op in (Op.AND, Op.NAND):
            steps.append((pin, so_far, FALSE))
        elif op in (Op.OR, Op.NOR):
            steps.append((pin, TRUE, so_far))
        else:
            steps.append((pin, so_far ^ 1, so_far))
        so_far = 2 * (arity + len(steps))
    return steps, so_far ^ is_inverted


def _decision_diagram(table: int, arity: int) -> tuple[list[Mux], int]:
    """Splits on the input that leaves the simplest halves: a multiplexer's select before its data."""
    ones = all_ones(arity)
    known = {0: FALSE} | {input_table(pin, arity): 2 * (pin + 1) for pin in range(arity)}
    steps: list[Mux] = []

    def halves(function: int, pin: int) -> tuple[int, int]:
        high, low, run = function & input_table(pin, arity), function & ~input_table(pin, arity), 1 << pin
        return high | high >> run, low | low << run

    def support(function: int) -> list[int]:
        return [pin for pin in range(arity) if len(set(halves(function, pin))) == 2]

    def literal(function: int) -> int:  # no deeper than the gate has inputs
        if function ^ ones in known:
            return known[function ^ ones] ^ 1
        if function not in known:
            pin = min(support(function), key=lambda pin: sum(len(support(f)) for f in halves(function, pin)))
            high, low = halves(function, pin)
            steps.append((2 * (pin + 1), literal(high), literal(low)))
            known[function] = 2 * (arity + len(steps))
        return known[function]

    return steps, literal(table)
