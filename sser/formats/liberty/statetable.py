"""A level-sensitive `statetable` of one node, as the latch that it describes."""

from collections.abc import Sequence

from sser.errors import InputError
from sser.formats.liberty.functions import simplest
from sser.netlist.cells import Storage
from sser.netlist.truth import all_ones, input_table

MAX_TABLE_INPUTS = 10

_HOLD = "N"


def latch_of_table(table: str, inputs: Sequence[str], state: str) -> Storage:
    if len(inputs) > MAX_TABLE_INPUTS:
        raise InputError(f"the statetable has more inputs than the limit of {MAX_TABLE_INPUTS}")
    rows = 1 << len(inputs)
    next_is = _next_states(table, len(inputs))
    is_open: dict[int, int] = {}
    data: dict[int, int] = {}
    for row in range(rows):
        from_low, from_high = (
            next((value for value, where in next_is.items() if where >> index & 1), "X")
            for index in (row, row + rows)
        )
        if from_low in ("L", _HOLD) and from_high in ("H", _HOLD):
            is_open[row] = 0
        elif {from_low, from_high} <= {"L", _HOLD} and from_high == "L":
            is_open[row], data[row] = 1, 0
        elif {from_low, from_high} <= {"H", _HOLD} and from_low == "H":
            is_open[row], data[row] = 1, 1
        else:
            raise InputError("the statetable leaves the next state unknown, or is not that of a latch")
    return Storage(state, f"{state}'", simplest(inputs, data), simplest(inputs, is_open), is_latch=True)


def _next_states(table: str, input_count: int) -> dict[str, int]:
    """Where each next state applies, over the inputs and the present state. The first rule that fits wins."""
    undecided = all_ones(input_count + 1)
    next_is = dict.fromkeys(("L", "H", _HOLD, "X"), 0)
    for rule in filter(str.strip, table.upper().split(",")):
        fields = [part.split() for part in rule.split(":")]
        if [len(part) for part in fields] != [input_count, 1, 1]:
            raise InputError(f"the statetable row {rule.strip()[:60]!r} does not match its heading")
        for half in (0, 1):  # `L/H` stands for two rules
            *levels, result = (entry.split("/")[-half] for part in fields for entry in part)
            if not set(levels) <= {"L", "H", "-"} or result not in (*next_is, "-"):
                raise InputError("an edge-triggered statetable is not supported")
            where = undecided
            for position, level in enumerate(levels):
                column = input_table(position, input_count + 1)
                where &= {"L": ~column, "H": column, "-": -1}[level]
            next_is[result.replace("-", "X")] |= where
            undecided &= ~where
    return next_is
