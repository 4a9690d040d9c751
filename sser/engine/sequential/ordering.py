"""Arranges a cycle's rows so that a large circuit is simulated from the cache."""

import numpy as np

from sser.engine.compiled import kernel
from sser.engine.sequential.symbolic import SymbolicCircuit
from sser.netlist.circuit import Indices


def order_rows(symbols: SymbolicCircuit, wanted: list[np.ndarray]) -> tuple[Indices, Indices]:
    """Each row's new number (0 if nothing wants it), and the rows that stay, in their new order."""
    new_row = np.zeros(symbols.row_count, np.int32)
    roots = np.concatenate([literals.ravel() for literals in wanted]).astype(np.int32) >> 1
    count = _number_depth_first(
        symbols.operands, symbols.layout.muxes, roots, new_row, np.empty_like(new_row)
    )
    old_row = np.zeros(count, np.int32)
    old_row[new_row[new_row > 0]] = np.flatnonzero(new_row)
    return new_row, old_row


@kernel
def _number_depth_first(
    operands: Indices, sources: int, roots: Indices, new_row: Indices, stack: Indices
) -> int:
    """A row then comes soon after those that it reads."""
    for row in range(sources):
        new_row[row] = row
    count = sources
    for root in roots:
        stack[0], depth = root, 1 if root and not new_row[root] else 0
        while depth:
            row = stack[depth - 1]
            for pin in range(3):
                operand = operands[row, pin] >> 1
                if operand and not new_row[operand]:
                    stack[depth] = operand
                    depth += 1
                    break
            else:
                new_row[row] = count
                count, depth = count + 1, depth - 1
    return count


def reuse_rows(operands: Indices, sources: int, kept: Indices) -> tuple[Indices, Indices]:
    """Steps (select, if 1, if 0, row written) that reuse rows once read, and where `kept` ends up."""
    readers = np.bincount(np.concatenate([operands.ravel(), kept]) >> 1, minlength=len(operands))
    place = np.arange(len(operands), dtype=np.int32)
    steps = np.zeros((len(operands) - sources, 4), np.int32)
    _place_rows(operands, sources, readers, place, np.empty_like(place), steps)
    return steps, 2 * place[kept >> 1] | kept & 1


@kernel
def _place_rows(
    operands: Indices, sources: int, readers: np.ndarray, place: Indices, free: Indices, steps: Indices
) -> None:
    free_count, unused = 0, sources
    for row in range(sources, len(operands)):
        for pin in range(3):
            read = operands[row, pin] >> 1
            steps[row - sources, pin] = 2 * place[read] | operands[row, pin] & 1
            readers[read] -= 1
            if readers[read] == 0 and read >= sources:
                free[free_count] = place[read]
                free_count += 1
        if free_count:
            free_count -= 1
            place[row] = free[free_count]
        else:
            place[row] = unused
            unused += 1
        steps[row - sources, 3] = place[row]
