"""One clock cycle as plain logic, from the state and the inputs to the next state.

A cycle starts just after a rising edge, and has three events: the inputs change, the clocks fall, the clocks
rise. Outputs are read before the last. Each event ripples through clock gates, dividers, open latches and
asynchronous resets until nothing changes. Every flip-flop that an event clocks takes the data from before
the event, as it does in a design that meets its hold times.

After this, the simulators see neither clocks nor latches. Where all registers share one edge, the result
is one copy of the logic.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sser.engine.sequential.cones import (
    fanin_cone,
    fanout_cone,
    register_flags,
    register_nets,
)
from sser.engine.sequential.ordering import order_rows, reuse_rows
from sser.engine.sequential.symbolic import Layout, SymbolicCircuit, Times, literals_of_rows
from sser.engine.sequential.templates import FALSE, TRUE
from sser.netlist.circuit import NO_NET, Circuit, Indices

MAX_RIPPLE = 64  # registers that may clock, open or reset one another in turn after one event


@dataclass(frozen=True)
class InputRoles:
    """Inputs by their position in `circuit.inputs`. The rest are free."""

    clocks: frozenset[int] = frozenset()
    slow_clocks: frozenset[int] = frozenset()  # pulse only in the cycles before which their row is 1
    held: Mapping[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Timing:
    period_ps: float
    gate_delay_ps: np.ndarray
    clock_to_q_ps: np.ndarray  # by register
    setup_ps: np.ndarray


@dataclass(frozen=True, eq=False)
class Probes:
    """Rows at which an error can be put in, and the timing of its way from there."""

    upset: Indices  # [half of the cycle, register]
    capture: Indices  # [falling or rising edge, endpoint]; endpoints are the outputs, then the registers
    delay_ps: Times  # by row
    deadline_ps: Times  # by row: a change that arrives later misses the edge


@dataclass(frozen=True, eq=False)
class Cycle:
    """Literals are as in `templates`, rows as in `symbolic`."""

    layout: Layout
    operands: Indices  # [row, 3]; a row comes after those that it reads
    next_state: Indices
    state: Indices  # [half of the cycle, register]
    clock_level: Indices  # [half, register]: 1 after the loading edge, or while a latch is open
    loads: Indices  # the register takes its data in this cycle
    forced: Indices  # its asynchronous clear or preset is active
    outputs: Indices
    clock_outputs: Indices  # outputs that carry a clock, in the first half
    clock_output_port: Indices
    watched: Indices
    probes: Probes | None
    unsettled: Indices  # by register: it was still changing when an event was cut off

    @classmethod
    def without_logic(cls, layout: Layout) -> "Cycle":
        """Enough to draw the inputs of a circuit that has no registers."""
        none, halves = np.zeros(0, np.int32), np.zeros((2, 0), np.int32)
        operands = np.zeros((layout.muxes, 3), np.int32)
        return cls(layout, operands, none, halves, halves, none, none, none, none, none, none, None, none)

    @cached_property
    def program(self) -> tuple[Indices, Indices]:
        return reuse_rows(self.operands, self.layout.muxes, self.next_state)


def unroll(
    circuit: Circuit, roles: InputRoles, watched: np.ndarray | None = None, timing: Timing | None = None
) -> Cycle:
    """`watched` nets are read along with the outputs. With `timing`, the cycle has probes."""
    events = _Events(circuit, roles, timing)
    symbols = events.symbols
    events.change_inputs()
    first_upsets = events.upset()
    first_state, first_level = events.state, events.clock_level()
    clock_nets = circuit.inputs[sorted(roles.clocks | roles.slow_clocks)]
    clock_output_port = np.flatnonzero(fanout_cone(circuit, clock_nets)[circuit.outputs]).astype(np.int32)
    clock_outputs = symbols.literal[circuit.outputs[clock_output_port]]

    first_loads, first_captures = events.change_clocks(rising=False)
    second_upsets = events.upset()
    outputs = symbols.literal[circuit.outputs]
    outputs = symbols.copies(outputs) if timing else outputs
    kept = {
        "state": np.stack([first_state, events.state]),
        "clock_level": np.stack([first_level, events.clock_level()]),
        "forced": events.forced(),
        "outputs": outputs,
        "clock_outputs": clock_outputs,
        "watched": symbols.literal[np.zeros(0, int) if watched is None else watched],
    }
    second_loads, second_captures = events.change_clocks(rising=True)
    kept |= {"next_state": events.state, "loads": symbols.either(first_loads, second_loads)}
    kept["unsettled"] = events.unsettled

    upsets = np.stack([first_upsets, second_upsets])
    new_row, old_row = order_rows(symbols, [events.state, *kept.values(), *([upsets] if timing else [])])

    def renumbered(literals: np.ndarray) -> Indices:
        return 2 * new_row[literals >> 1] | literals & 1

    probes = None
    if timing:
        deadline_ps = np.full(symbols.row_count, np.inf, np.float32)
        deadline_ps[first_captures >> 1] = timing.period_ps / 2 - timing.setup_ps
        deadline_ps[second_captures >> 1] = timing.period_ps - timing.setup_ps
        deadline_ps[outputs >> 1] = timing.period_ps
        captures = np.stack([np.r_[FALSE * outputs, first_captures], np.r_[outputs, second_captures]])
        probes = Probes(
            new_row[upsets >> 1], new_row[captures >> 1], symbols.delay_ps[old_row], deadline_ps[old_row]
        )
    return Cycle(
        layout=symbols.layout,
        operands=renumbered(symbols.operands[old_row]),
        clock_output_port=clock_output_port,
        probes=probes,
        **{name: renumbered(literals) for name, literals in kept.items()},
    )


class _Events:
    def __init__(self, circuit: Circuit, roles: InputRoles, timing: Timing | None):
        self.symbols = SymbolicCircuit(circuit, timing.gate_delay_ps if timing else None)
        self.unsettled = np.full(len(circuit.registers), FALSE, np.int32)
        self._circuit, self._roles, self._has_probes = circuit, roles, timing is not None
        self._state, self._data, self._clock, self._clear, self._preset = (
            register_nets(circuit, f"{pin}_net") for pin in ("state", "data", "clock", "clear", "preset")
        )
        self._is_latch, self._is_inverted, self._preset_wins = (
            register_flags(circuit, flag) for flag in ("is_latch", "clock_inverted", "preset_wins")
        )
        controls = fanin_cone(circuit, self._clock, self._clear, self._preset, self._data[self._is_latch])
        self._control_gates = np.flatnonzero(controls[circuit.gate_output]).astype(np.int32)
        self._controlling_registers = int(controls[self._state].sum())
        self._implicit_clock = TRUE

        layout = self.symbols.layout
        previous = literals_of_rows(layout.previous_inputs, len(circuit.inputs))
        previous[list(roles.clocks)] = TRUE
        previous[list(roles.held)] = list(roles.held.values())
        self.symbols.drive(circuit.inputs, previous)
        self.symbols.drive(self._state, literals_of_rows(layout.registers, len(self._state)))
        self.symbols.propagate(self.symbols.all_gates)

    @property
    def state(self) -> Indices:
        return self.symbols.literal[self._state]

    def clock_level(self) -> Indices:
        level = np.where(self._clock == NO_NET, self._implicit_clock, self.symbols.literal[self._clock])
        return (level ^ self._is_inverted).astype(np.int32)

    def forced(self) -> Indices:
        return self.symbols.either(self.symbols.literal[self._clear], self.symbols.literal[self._preset])

    def change_inputs(self) -> None:
        roles, inputs = self._roles, self._circuit.inputs
        free = np.setdiff1d(np.arange(len(inputs)), [*roles.clocks, *roles.slow_clocks, *roles.held])
        level = self.clock_level()
        self._ripple(inputs[free], 2 * (self.symbols.layout.inputs + free), level, self._data_now())

    def upset(self) -> Indices:
        """The literals at which the state can be flipped now."""
        if not self._has_probes:
            return self.state
        probes = self.symbols.copies(self.state)
        self._ripple(self._state, probes, self.clock_level(), self._data_now())
        return probes

    def change_clocks(self, rising: bool) -> tuple[Indices, Indices]:
        """Whether each register loads, and the literal that it would take."""
        symbols, level, data = self.symbols, self.clock_level(), self._data_now()
        is_free = self.forced() ^ 1
        if self._has_probes:
            data = symbols.copies(data)
            is_open = np.where(self._is_latch, symbols.both(level, is_free), FALSE)
            symbols.drive(self._state, symbols.mux(is_open, data, self.state))
        positions = np.array([*self._roles.clocks, *self._roles.slow_clocks], int)
        is_slow = np.arange(len(positions)) >= len(self._roles.clocks)
        high = np.where(is_slow, 2 * (symbols.layout.inputs + positions), TRUE)
        self._implicit_clock = TRUE if rising else FALSE
        clocked = self._ripple(
            self._circuit.inputs[positions], high * rising, level, data, is_clock_edge=True
        )
        closed = symbols.both(level, self.clock_level() ^ 1)
        return symbols.both(np.where(self._is_latch, closed, clocked), is_free), data

    def _data_now(self) -> Indices:
        return self.symbols.literal[self._data]

    def _ripple(
        self,
        nets: np.ndarray,
        literals: np.ndarray,
        level: Indices,
        data: Indices,
        is_clock_edge: bool = False,
    ) -> Indices:
        """Drives the nets and lets the registers settle. Returns whether each flip-flop was clocked."""
        symbols = self.symbols
        is_free = self.forced() ^ 1  # a reset that this event releases still blocks its edge
        clocked = np.full(len(self._state), FALSE, np.int32)
        # The state may come from a cycle with other roles, or have been flipped, so at first all is new.
        settled = self._levels() if is_clock_edge else np.full((5, len(self._state)), -1)
        symbols.drive(nets, literals)
        for _ in range(min(self._controlling_registers + 2, MAX_RIPPLE)):
            symbols.propagate(self._control_gates)
            before, now = self.state, self.clock_level()
            edge = np.where(self._is_latch, FALSE, symbols.both(symbols.both(now, level ^ 1), is_free))
            level, clocked = now, symbols.either(clocked, edge)
            symbols.drive(self._state, symbols.mux(edge, data, before))

            levels = self._levels()
            moved = np.flatnonzero((levels != settled).any(axis=0))
            levels[0, moved] = self._apply_levels(moved, *levels[:, moved])
            symbols.drive(self._state, levels[0])
            settled = levels
            if np.array_equal(self.state, before):
                break
        else:
            self.unsettled = symbols.either(self.unsettled, symbols.mux(before, self.state ^ 1, self.state))
        symbols.propagate(symbols.all_gates)
        return clocked

    def _levels(self) -> np.ndarray:
        """What acts on each register for as long as it lasts, and the state that it acts on."""
        is_open = np.where(self._is_latch, self.clock_level(), FALSE)
        passing = np.where(is_open == FALSE, FALSE, self._data_now())
        clear, preset = self.symbols.literal[self._clear], self.symbols.literal[self._preset]
        return np.stack([self.state, is_open, passing, clear, preset])

    def _apply_levels(
        self,
        registers: np.ndarray,
        state: np.ndarray,
        is_open: np.ndarray,
        data: np.ndarray,
        clear: np.ndarray,
        preset: np.ndarray,
    ) -> Indices:
        mux, preset_wins = self.symbols.mux, self._preset_wins[registers]
        state = mux(np.where(preset_wins, clear, preset), ~preset_wins, mux(is_open, data, state))
        return mux(np.where(preset_wins, preset, clear), preset_wins, state)
