"""Evaluates a circuit over literals instead of values, which writes down its logic as multiplexers.

Constants fold away, so a clock at a known level or a reset that is held costs nothing later. Rows are
laid out as: the constant 0, the inputs, the inputs of the cycle before, the registers, the multiplexers.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sser.engine.compiled import inlined, kernel
from sser.engine.sequential.templates import FALSE, TRUE, Templates, build_templates
from sser.netlist.circuit import Circuit, Indices

Times = NDArray[np.float32]


class Layout(NamedTuple):
    """The first row of each kind."""

    inputs: int
    previous_inputs: int
    registers: int
    muxes: int

    @classmethod
    def of(cls, circuit: Circuit) -> "Layout":
        inputs = len(circuit.inputs)
        return cls(1, 1 + inputs, 1 + 2 * inputs, 1 + 2 * inputs + len(circuit.registers))


class _Gates(NamedTuple):
    kind: Indices
    output: Indices
    fanin_start: Indices
    fanin: Indices
    delay_ps: Times
    evaluated_at: Indices  # the pass in which the gate was last evaluated


def literals_of_rows(first: int, count: int) -> Indices:
    return 2 * np.arange(first, first + count, dtype=np.int32)


class SymbolicCircuit:
    """The present literal of every net, and all the multiplexers made so far."""

    def __init__(self, circuit: Circuit, gate_delay_ps: np.ndarray | None = None):
        self.layout = Layout.of(circuit)
        self.row_count = self.layout.muxes
        self.operands = np.zeros((self.row_count, 3), np.int32)
        self.delay_ps = np.zeros(self.row_count, np.float32)
        # One spare entry at the end, so that NO_NET reads as FALSE.
        self.literal = np.zeros(len(circuit.net_names) + 1, np.int32)

        gate_count = len(circuit.gate_output)
        self.all_gates = np.arange(gate_count, dtype=np.int32)
        self._templates = build_templates(circuit.gate_types)
        self._most_rows = (np.diff(self._templates.start) + 1)[circuit.gate_type]
        widest = max((kind.arity for kind in circuit.gate_types), default=0)
        self._scratch = np.zeros(1 + widest + len(self._templates.steps), np.int32)
        self._changed_at = np.zeros(len(self.literal), np.int32)
        self._pass = 1
        self._gates = _Gates(
            circuit.gate_type,
            circuit.gate_output,
            circuit.fanin_start,
            circuit.fanin,
            np.zeros(gate_count, np.float32) if gate_delay_ps is None else gate_delay_ps.astype(np.float32),
            np.zeros(gate_count, np.int32),
        )

    def drive(self, nets: np.ndarray, literals: np.ndarray | int) -> None:
        self._changed_at[nets[self.literal[nets] != literals]] = self._pass
        self.literal[nets] = literals

    def propagate(self, gates: Indices) -> None:
        """Brings these gates up to date. They must include the gates that drive them."""
        self._reserve(int(self._most_rows[gates].sum()))
        self.row_count = _propagate(
            gates,
            self._gates,
            self._templates,
            self.literal,
            self._changed_at,
            self._pass,
            self._scratch,
            self.operands,
            self.delay_ps,
            self.row_count,
        )
        self._pass += 1

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Undoes what is done inside. All gates must be up to date on the way in and on the way out."""
        literal, row_count = self.literal.copy(), self.row_count
        yield
        self.literal, self.row_count = literal, row_count

    def mux(self, select: np.ndarray, if_one: np.ndarray | int, if_zero: np.ndarray | int) -> Indices:
        wanted = np.stack(np.broadcast_arrays(select, if_one, if_zero), axis=1).astype(np.int64)
        self._reserve(len(wanted))
        result = np.empty(len(wanted), np.int32)
        self.row_count = _mux_each(wanted, result, self.operands, self.row_count)
        return result

    def both(self, first: np.ndarray, second: np.ndarray) -> Indices:
        """AND. Equal pairs share a row, since many registers share a clock."""
        pairs, position = np.unique(first.astype(np.int64) << 32 | second, return_inverse=True)
        return self.mux(pairs >> 32, pairs & 0xFFFFFFFF, FALSE)[position]

    def either(self, first: np.ndarray, second: np.ndarray) -> Indices:
        return self.both(first ^ 1, second ^ 1) ^ 1

    def copies(self, literals: np.ndarray) -> Indices:
        """A row of its own for each literal, where an error can be put in."""
        self._reserve(len(literals))
        first = self.row_count
        self.row_count += len(literals)
        self.operands[first : self.row_count] = np.stack(np.broadcast_arrays(TRUE, literals, FALSE), axis=1)
        return literals_of_rows(first, len(literals))

    def _reserve(self, rows: int) -> None:
        if self.row_count + rows > len(self.operands):
            size = 2 * self.row_count + rows
            operands, delay_ps = np.zeros((size, 3), np.int32), np.zeros(size, np.float32)
            operands[: self.row_count] = self.operands[: self.row_count]
            delay_ps[: self.row_count] = self.delay_ps[: self.row_count]
            self.operands, self.delay_ps = operands, delay_ps


@inlined
def _fold(select: int, if_one: int, if_zero: int) -> int:
    """The literal that this multiplexer equals, or -1 if it needs a row."""
    if if_one >> 1 == select >> 1 and select > TRUE:
        if_one = TRUE ^ if_one ^ select
    if if_zero >> 1 == select >> 1 and select > TRUE:
        if_zero = FALSE ^ if_zero ^ select
    if select == TRUE or if_one == if_zero:
        return if_one
    if select == FALSE:
        return if_zero
    return select ^ if_zero if if_one <= TRUE and if_zero <= TRUE else -1


@inlined
def _write(operands: Indices, row: int, select: int, if_one: int, if_zero: int) -> int:
    operands[row, 0], operands[row, 1], operands[row, 2] = select, if_one, if_zero
    return 2 * row


@kernel
def _mux_each(wanted: np.ndarray, result: Indices, operands: Indices, row_count: int) -> int:
    for k in range(len(wanted)):
        select, if_one, if_zero = wanted[k, 0], wanted[k, 1], wanted[k, 2]
        result[k] = _fold(select, if_one, if_zero)
        if result[k] < 0:
            result[k] = _write(operands, row_count, select, if_one, if_zero)
            row_count += 1
    return row_count


@kernel
def _propagate(
    chosen: Indices,
    gates: _Gates,
    templates: Templates,
    literal: Indices,
    changed_at: Indices,
    this_pass: int,
    local: Indices,
    operands: Indices,
    delay_ps: Times,
    row_count: int,
) -> int:
    for gate in chosen:
        is_stale = gates.evaluated_at[gate] == 0
        filled = 1
        for pin in range(gates.fanin_start[gate], gates.fanin_start[gate + 1]):
            is_stale |= changed_at[gates.fanin[pin]] > gates.evaluated_at[gate]
            local[filled] = literal[gates.fanin[pin]]
            filled += 1
        if not is_stale:
            continue
        gates.evaluated_at[gate] = this_pass
        kind, first_row = gates.kind[gate], row_count
        for step in range(templates.start[kind], templates.start[kind + 1]):
            a, b, c = templates.steps[step, 0], templates.steps[step, 1], templates.steps[step, 2]
            select, if_one, if_zero = local[a >> 1] ^ a & 1, local[b >> 1] ^ b & 1, local[c >> 1] ^ c & 1
            local[filled] = _fold(select, if_one, if_zero)
            if local[filled] < 0:
                local[filled] = _write(operands, row_count, select, if_one, if_zero)
                row_count += 1
            filled += 1
        result = local[templates.result[kind] >> 1] ^ templates.result[kind] & 1
        if gates.delay_ps[gate] > 0 and result > TRUE:
            if result >> 1 < first_row:
                result = _write(operands, row_count, TRUE, result, FALSE)
                row_count += 1
            delay_ps[result >> 1] = gates.delay_ps[gate]
        if result != literal[gates.output[gate]]:
            literal[gates.output[gate]] = result
            changed_at[gates.output[gate]] = this_pass
    return row_count
