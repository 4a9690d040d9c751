"""Finds the inputs that are clocks, resets and scan enables, from what they do to the registers.

An input is tried at 0 and at 1 with all else unknown, and constants are propagated. Names only decide
where the structure allows two readings.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sser.engine.sequential.cones import (
    Mask,
    fanin_cone,
    fanout_cone,
    net_mask,
    register_flags,
    register_nets,
)
from sser.engine.sequential.symbolic import SymbolicCircuit, literals_of_rows
from sser.engine.sequential.templates import FALSE, TRUE
from sser.netlist.circuit import NO_NET, Circuit, Indices

SYNCHRONISER_CYCLES = 4  # how many registers a reset may pass on its way
MOST_UNNAMED_CANDIDATES = 16
FEWEST_REGISTERS_OF_UNNAMED_RESET = 4
FEWEST_REGISTERS_OF_UNNAMED_SCAN = 16

_BIT = r"(\[\d+\])?$"
_CLOCK_NAME = re.compile(r"(clk|clock|(^|_)ck)\d*(_?(i|in|n|p))?" + _BIT, re.IGNORECASE)
_RESET_NAME = re.compile(
    r"(reset|(^|[^a-z])([a-z]|sys|hw|sw)?rst|(^|_)por[bn]?($|_))(?!.*(val|vec|addr|data|cfg|cause|count))",
    re.IGNORECASE,
)
_SCAN_NAME = re.compile(
    r"((scan|test)_?(en|enable|mode|se|shift)|(^|_)(se|te))(_?[nb])?(_?i)?" + _BIT, re.IGNORECASE
)
_ACTIVE_LOW_NAME = re.compile(r"(_[nbl]|(rst|reset|por|se|te)[nb]|_ni|_n_i)" + _BIT + "|^n_?r", re.IGNORECASE)


@dataclass(frozen=True)
class Controls:
    """Inputs by their position. Resets and scan enables come with the level at which they are active."""

    clocks: frozenset[int]
    resets: Mapping[int, int]
    scan_enables: Mapping[int, int]


def find_controls(circuit: Circuit, given: Controls, not_clocks: set[int]) -> Controls:
    """Completes what the user has given."""
    if not circuit.registers:
        return given
    finder = _Finder(circuit)
    taken = {*given.resets, *given.scan_enables}
    clocks = given.clocks | finder.clocks(given.clocks, taken | not_clocks)
    scan_enables = finder.scan_enables(taken | clocks) | dict(given.scan_enables)
    finder.hold({position: 1 - level for position, level in scan_enables.items()})
    resets = finder.resets({*clocks, *scan_enables, *given.resets}, bool(given.resets)) | dict(given.resets)
    return Controls(frozenset(clocks), resets, scan_enables)


def clock_tree(circuit: Circuit, clocks: frozenset[int]) -> Mask:
    """The gates that carry a clock to a register, or that serve clock pins alone."""
    to_clock_pins = fanin_cone(circuit, register_nets(circuit, "clock_net"))
    to_endpoints = fanin_cone(circuit, register_nets(circuit, "data_net"), circuit.outputs)
    from_clocks = fanout_cone(circuit, circuit.inputs[sorted(clocks)])
    return (to_clock_pins & (from_clocks | ~to_endpoints))[circuit.gate_output]


class _Finder:
    def __init__(self, circuit: Circuit):
        self.circuit = circuit
        self.names = [circuit.net_names[net] for net in circuit.inputs]
        self.state, self.data, self.clock, self.clear, self.preset = (
            register_nets(circuit, f"{pin}_net") for pin in ("state", "data", "clock", "clear", "preset")
        )
        self.is_latch = register_flags(circuit, "is_latch")
        self.symbols = SymbolicCircuit(circuit)
        layout = self.symbols.layout
        self.free_state = literals_of_rows(layout.registers, len(self.state))
        self.symbols.drive(circuit.inputs, literals_of_rows(layout.inputs, len(circuit.inputs)))
        self.symbols.drive(self.state, self.free_state)
        self.hold({})
        # Buffers have folded away, so this counts the readers behind a whole tree.
        readers = np.bincount(self.symbols.operands[: self.symbols.row_count].ravel() >> 1)
        self.fanout = np.pad(readers, (0, layout.muxes))[layout.inputs : layout.previous_inputs]

    def hold(self, values: Mapping[int, int]) -> None:
        self.symbols.drive(self.circuit.inputs[list(values)], np.array(list(values.values()), np.int32))
        self.symbols.propagate(self.symbols.all_gates)

    def clocks(self, given: frozenset[int], excluded: set[int]) -> set[int]:
        circuit = self.circuit
        pins = self.clock[self.clock != NO_NET]
        candidates = [p for p in self._inputs_in(fanin_cone(circuit, pins)) if p not in excluded]
        feeds_data = fanin_cone(circuit, self.data)[circuit.inputs]
        rows = self.symbols.literal[self.clock] >> 1
        on_flip_flops, on_latches = (set(rows[kind].tolist()) for kind in (~self.is_latch, self.is_latch))
        first = self.symbols.layout.inputs
        found = {
            p
            for p in candidates
            if first + p in on_flip_flops
            or (first + p in on_latches and not feeds_data[p])
            or _CLOCK_NAME.search(self.names[p])
        }
        # Pins that none of these reaches: of the inputs before them, a clock is the one that feeds no data.
        from_flip_flops = fanout_cone(circuit, self.state[~self.is_latch])
        for _ in range(MOST_UNNAMED_CANDIDATES):
            unclocked = pins[~fanout_cone(circuit, circuit.inputs[sorted(found | given)])[pins]]
            before = fanin_cone(circuit, unclocked)[circuit.inputs]
            undivided = fanin_cone(circuit, unclocked[~from_flip_flops[unclocked]])[circuit.inputs]
            rest = [p for p in candidates if before[p] and (undivided[p] or not feeds_data[p])]
            if not rest:
                break
            found.add(max(rest, key=lambda p: (not feeds_data[p], self.fanout[p])))
        return found

    def scan_enables(self, excluded: set[int]) -> dict[int, int]:
        circuit = self.circuit
        pins, off = self._scan_pins()
        named = self._named(_SCAN_NAME, excluded)
        found = {}
        before_pins = [p for p in self._inputs_in(fanin_cone(circuit, pins)) if p not in excluded]
        for position in before_pins[:MOST_UNNAMED_CANDIDATES]:
            switched_off = [int((self._with(position, level, pins) == off).sum()) for level in (0, 1)]
            if switched_off[0] != switched_off[1]:
                found[position] = int(np.argmin(switched_off))

        # Scan built from plain gates: one level chains the registers, and the other puts logic between them.
        layout, flip_flops = self.symbols.layout, self.data[~self.is_latch]
        for position in [*named, *self._widest(excluded | set(named))]:
            if position in found:
                continue
            rows = [self._with(position, level, flip_flops) >> 1 for level in (0, 1)]
            own = self.free_state[~self.is_latch] >> 1
            chained = [int(((r >= layout.registers) & (r < layout.muxes) & (r != own)).sum()) for r in rows]
            active = int(np.argmax(chained))
            is_whole_design = (
                chained[active] >= max(0.9 * len(flip_flops), FEWEST_REGISTERS_OF_UNNAMED_SCAN)
                and (rows[1 - active] >= layout.muxes).mean() > 0.5
            )
            if chained[0] != chained[1] and (position in named or is_whole_design):
                found[position] = active

        # Test modes that open clock gates or bypass resets.
        gating_latches = self.is_latch & fanin_cone(circuit, self.clock)[self.state]
        steers = fanin_cone(circuit, self.clock, self.clear, self.preset, self.data[gating_latches])
        by_name = {p: self._level_by_name(p) for p in named if steers[circuit.inputs[p]]}
        return by_name | found

    def resets(self, excluded: set[int], has_reset: bool) -> dict[int, int]:
        named = self._named(_RESET_NAME, excluded)
        found = {}
        for position in dict.fromkeys([*named, *self._before_asynchronous_pins(excluded)]):
            asynchronous, constant = zip(
                *(self._forced(position, level, SYNCHRONISER_CYCLES) for level in (0, 1)), strict=True
            )
            if asynchronous[0] != asynchronous[1]:
                found[position] = int(np.argmax(asynchronous))
            elif position in named and constant[0].sum() != constant[1].sum():
                found[position] = int(np.argmax([mask.sum() for mask in constant]))
        # A reset that acts only together with another signal cannot force anything by itself.
        before_pins = fanin_cone(self.circuit, self.clear, self.preset)[self.circuit.inputs]
        for position in named:
            if position not in found and before_pins[position]:
                pins = np.r_[self.clear, self.preset]
                idle = [(self._with(position, level, pins) == FALSE).sum() for level in (0, 1)]
                found[position] = (
                    self._level_by_name(position) if idle[0] == idle[1] else int(np.argmin(idle))
                )
        return found if found or has_reset else self._unnamed_synchronous_reset(excluded)

    def _unnamed_synchronous_reset(self, excluded: set[int]) -> dict[int, int]:
        """The input that sets most registers in one cycle, among them some that otherwise keep state."""
        best, most = {}, max(len(self.state) / 2, FEWEST_REGISTERS_OF_UNNAMED_RESET) - 0.5
        already = self.symbols.literal[self.data] <= TRUE
        for position in self._widest(excluded):
            forced = [self._forced(position, level, 1)[1] & ~already for level in (0, 1)]
            active = int(np.argmax([mask.sum() for mask in forced]))
            count = forced[active].sum()
            if count > max(most, 4 * forced[1 - active].sum()) and self._has_feedback(forced[active]):
                best, most = {position: active}, count
        return best

    def _has_feedback(self, registers: Mask) -> bool:
        """Strips the registers that none of the others feeds. A pipeline soon has none left."""
        while registers.any():
            fed = registers & fanout_cone(self.circuit, self.state[registers])[self.data]
            if fed.sum() == registers.sum():
                return True
            registers = fed
        return False

    def _with(self, position: int, level: int, nets: np.ndarray) -> Indices:
        with self.symbols.trial():
            self.hold({position: level})
            return self.symbols.literal[nets]

    def _forced(self, position: int, level: int, cycles: int) -> tuple[int, Mask]:
        """How many registers this level resets asynchronously, and which ones it sets in any way."""
        symbols = self.symbols
        with symbols.trial():
            state = self.free_state
            for _ in range(cycles):
                symbols.drive(self.state, state)
                self.hold({position: level})
                clear, preset = symbols.literal[self.clear] == TRUE, symbols.literal[self.preset] == TRUE
                following = np.where(clear | preset, preset, symbols.literal[self.data])
                state, before = np.where(following <= TRUE, following, self.free_state), state
                if np.array_equal(state, before):
                    break
        return int((clear | preset).sum()), state <= TRUE

    def _before_asynchronous_pins(self, excluded: set[int]) -> list[int]:
        cone = fanin_cone(self.circuit, self.clear, self.preset)
        direct = self._inputs_in(cone)
        for _ in range(SYNCHRONISER_CYCLES - 1):
            cone |= fanin_cone(self.circuit, self.data[cone[self.state]])
        further = [p for p in self._inputs_in(cone) if p not in direct][:MOST_UNNAMED_CANDIDATES]
        wired = net_mask(self.circuit, self.clear, self.preset)[self.circuit.inputs]
        nearest_first = sorted(direct, key=lambda position: not wired[position])
        return [p for p in [*nearest_first[: 16 * MOST_UNNAMED_CANDIDATES], *further] if p not in excluded]

    def _scan_pins(self) -> tuple[Indices, Indices]:
        """The nets on the scan-enable pins of library cells, and the level that turns each off."""
        off = {}
        for register in self.circuit.registers:
            cell = self.circuit.cells.get(register.cell)
            if cell and cell.scan_enable:
                net = dict(register.pin_nets).get(cell.scan_enable, NO_NET)
                off[net] = TRUE if _ACTIVE_LOW_NAME.search(cell.scan_enable) else FALSE
        off.pop(NO_NET, None)
        return np.array(list(off), np.int32), np.array(list(off.values()), np.int32)

    def _inputs_in(self, cone: Mask) -> list[int]:
        return np.flatnonzero(cone[self.circuit.inputs]).tolist()

    def _named(self, name: re.Pattern[str], excluded: set[int]) -> list[int]:
        named = [p for p, text in enumerate(self.names) if p not in excluded and name.search(text)]
        return named[: 16 * MOST_UNNAMED_CANDIDATES]

    def _widest(self, excluded: set[int]) -> list[int]:
        order = np.argsort(-self.fanout, kind="stable")[: MOST_UNNAMED_CANDIDATES + len(excluded)].tolist()
        return [p for p in order if p not in excluded][:MOST_UNNAMED_CANDIDATES]

    def _level_by_name(self, position: int) -> int:
        return 0 if _ACTIVE_LOW_NAME.search(self.names[position]) else 1
