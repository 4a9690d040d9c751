"""Operations on a gate graph in flat arrays. None of them recurses."""

import numpy as np

from sser.netlist.circuit import Indices

NO_GATE = -1
_WIDE_FRONT = 48  # below this many gates, a plain loop beats the fixed cost of array calls


def row_starts(lengths: np.ndarray) -> Indices:
    starts = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=starts[1:])
    return starts


def row_positions(starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The positions of all entries of `rows`, row after row."""
    lengths = starts[rows + 1] - starts[rows]
    return np.repeat(starts[rows] - row_starts(lengths)[:-1], lengths) + np.arange(lengths.sum())


def driving_gates(gate_output: Indices, net_count: int) -> Indices:
    """For each net, the gate that drives it, or NO_GATE."""
    driver = np.full(net_count, NO_GATE, np.int32)
    driver[gate_output] = np.arange(len(gate_output))
    return driver


def levelise(fanin_start: Indices, fanin_gate: Indices) -> Indices:
    """Each gate's level, from 1. A gate on a loop or behind one gets 0.

    `fanin_gate` holds the gate behind each input, or NO_GATE.
    """
    count = len(fanin_start) - 1
    from_gate = fanin_gate != NO_GATE
    source = fanin_gate[from_gate]
    reader = np.repeat(np.arange(count, dtype=np.int32), np.diff(fanin_start))[from_gate]
    fanout = reader[np.argsort(source, kind="stable")]
    fanout_start = row_starts(np.bincount(source, minlength=count))
    waiting = np.bincount(reader, minlength=count)
    levels = np.zeros(count, np.int32)
    waiting_view, levels_view, fanout_view, start_view = (
        array.data for array in (waiting, levels, fanout, fanout_start)
    )

    front, level = np.flatnonzero(waiting == 0).tolist(), 1
    while front:
        if len(front) >= _WIDE_FRONT:
            gates = np.array(front)
            levels[gates] = level
            reached, times = np.unique(fanout[row_positions(fanout_start, gates)], return_counts=True)
            waiting[reached] -= times
            front = reached[waiting[reached] == 0].tolist()
        else:
            ready = []
            for gate in front:
                levels_view[gate] = level
                for successor in fanout_view[start_view[gate] : start_view[gate + 1]]:
                    waiting_view[successor] -= 1
                    if not waiting_view[successor]:
                        ready.append(successor)
            front = ready
        level += 1
    return levels


def find_loop(fanin_start: Indices, fanin_gate: Indices, levels: Indices) -> list[int]:
    """The gates of one loop in the direction of the signal, starting with the first that was added."""
    gate = int(np.flatnonzero(levels == 0)[0])
    step_of: dict[int, int] = {}
    while gate not in step_of:
        step_of[gate] = len(step_of)
        sources = fanin_gate[fanin_start[gate] : fanin_start[gate + 1]].tolist()
        gate = next(source for source in sources if source != NO_GATE and not levels[source])
    loop = list(step_of)[step_of[gate] :][::-1]
    first = loop.index(min(loop))
    return loop[first:] + loop[:first]
