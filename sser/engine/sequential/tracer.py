"""Puts errors into a pool's vectors, and follows them to their end."""

from collections import deque
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sser.engine.lanes import LANES, WORDS, Rows, count_ones, lane_bits, zero_rows
from sser.engine.sequential import spreading
from sser.engine.sequential.cycle import Cycle, Timing, unroll
from sser.engine.sequential.mechanisms import find_mechanisms
from sser.engine.sequential.names import listing
from sser.engine.sequential.settings import SafetySettings
from sser.engine.sequential.simulator import Simulator
from sser.engine.sequential.spreading import (
    ALARM,
    CORRECTED,
    EFFECTS,
    OUTPUT,
    SAFETY_OUTPUT,
    STATE,
    Arrivals,
    Graph,
    Origins,
    WrongState,
)
from sser.engine.sequential.workload import Pool, Workload
from sser.netlist.graph import row_positions, row_starts


class Visibility(IntEnum):
    MASKED = 0
    IN_STATE = 1  # when the simulation ends, and never at an output
    AT_OUTPUT = 2


class Verdict(IntEnum):
    SAFE = 0
    ALARMED = 1
    DANGEROUS = 2
    CORRECTED = 3  # with no alarm


@dataclass(frozen=True, eq=False)
class Errors:
    """At the end of the cycle in which they began."""

    lane: NDArray[np.int64]
    arrivals: Arrivals

    def take(self, which: np.ndarray) -> "Errors":
        effects, wrong, in_time, start, register = self.arrivals
        taken_start = row_starts(np.diff(start)[which]).astype(np.int64)
        taken = register[row_positions(start, which)]
        return Errors(
            self.lane[which], Arrivals(effects[which], wrong[which], in_time[which], taken_start, taken)
        )

    def join(self, other: "Errors") -> "Errors":
        first, second = self.arrivals, other.arrivals
        second = second._replace(start=second.start[1:] + first.start[-1])
        joined = (np.r_[first[field], second[field]] for field in range(len(first)))
        return Errors(np.r_[self.lane, other.lane], Arrivals(*joined))


@dataclass(frozen=True, eq=False)
class Fates:
    visibility: NDArray[np.int8]
    verdict: NDArray[np.int8]
    work: int  # rows evaluated, which stands for time and is the same on every machine


class Tracer:
    """Threads may share one."""

    def __init__(self, workload: Workload, timing: Timing, settings: SafetySettings):
        self.workload, self.timing, self.settings = workload, timing, settings
        self.mechanisms = find_mechanisms(workload.circuit, settings)
        circuit, watched = workload.circuit, self.mechanisms.boundary_net
        self.first_cycle = unroll(circuit, workload.roles, watched, timing)
        self.later_cycle = (
            workload.cycle
            if circuit.registers and not len(watched)
            else unroll(circuit, workload.roles, watched)
        )
        assert self.first_cycle.probes is not None
        self.probes = self.first_cycle.probes

        self.notes = self.mechanisms.notes
        self._idles_high = np.zeros(len(circuit.outputs), bool)
        if self.mechanisms.is_alarm.any():
            self._find_idle_levels()
        self._first_graph, self._later_graph = self._graph(self.first_cycle), self._graph(self.later_cycle)

    def begin(self, pool: Pool) -> Simulator:
        return self.workload.resume(pool, self.first_cycle)

    def upset(
        self,
        begun: Simulator,
        register: np.ndarray,
        lane: np.ndarray,
        half: np.ndarray,
        time_ps: np.ndarray,
        is_timed: bool = True,
    ) -> Errors:
        """Flips each register at a time in the cycle, which lies in the given half of it."""
        leaves_ps = time_ps + self.timing.clock_to_q_ps[register]
        rows = self.probes.upset[half, register].astype(np.int64)
        return self._spread(
            begun, Origins(lane.astype(np.int64), leaves_ps, np.arange(len(lane) + 1), rows), is_timed
        )

    def capture(self, begun: Simulator, lane: np.ndarray, start: np.ndarray, endpoint: np.ndarray) -> Errors:
        """Makes error k's endpoints, endpoint[start[k]:start[k + 1]], take the wrong value."""
        rows = self.probes.capture[:, endpoint].T.ravel().astype(np.int64)
        origins = Origins(lane.astype(np.int64), np.zeros(len(lane)), 2 * start.astype(np.int64), rows)
        return self._spread(begun, origins, is_timed=False)

    def follow(self, pool: Pool, errors: Errors) -> Fates:
        effects = errors.arrivals.effects[:, None] >> np.arange(EFFECTS) & 1 == 1
        is_open = effects[:, STATE] & ~effects[:, ALARM]
        if self._patience_cycles == 0:
            is_open &= ~effects[:, SAFETY_OUTPUT]
        work = 0
        if is_open.any() and self.settings.cycles:
            which = np.flatnonzero(is_open)
            effects[which], work = self._follow_in_lanes(pool, errors.take(which), effects[which])
        visibility = np.select(
            [effects[:, OUTPUT], effects[:, STATE]],
            [Visibility.AT_OUTPUT, Visibility.IN_STATE],
            Visibility.MASKED,
        )
        verdict = np.select(
            [effects[:, ALARM], effects[:, SAFETY_OUTPUT] | effects[:, STATE], effects[:, CORRECTED]],
            [Verdict.ALARMED, Verdict.DANGEROUS, Verdict.CORRECTED],
            Verdict.SAFE,
        )
        return Fates(visibility.astype(np.int8), verdict.astype(np.int8), work)

    @property
    def _patience_cycles(self) -> int | None:
        """For how long an error that has reached a safety-related output may still raise an alarm."""
        return self.settings.alarm_within_cycles if self.mechanisms.is_alarm.any() else 0

    def _spread(self, begun: Simulator, origins: Origins, is_timed: bool = True) -> Errors:
        graph, count = self._first_graph, len(origins.lane)
        out = Arrivals(
            np.zeros(count, np.uint8),
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            np.zeros(count + 1, np.int64),
            np.zeros(0, np.int32),
        )
        rows = len(graph.operands)
        deadline_ps = self.probes.deadline_ps if is_timed else np.full(rows, np.inf, np.float32)
        scratch = spreading.empty_queue(graph), np.full(rows, spreading.UNCHANGED), np.zeros(rows, np.int32)
        done = 0
        while done < count:
            room = np.zeros(len(out.register) + 2 * count + len(graph.tap_literal), np.int32)
            out = out._replace(register=np.r_[out.register, room])
            done = spreading.spread_in_time(
                begun.values,
                graph,
                self.probes.delay_ps,
                deadline_ps,
                origins,
                self.settings.exact_timing,
                *scratch,
                out,
                done,
            )
        return Errors(origins.lane, out._replace(register=out.register[: out.start[-1]]))

    def _follow_in_lanes(self, pool: Pool, errors: Errors, so_far: np.ndarray) -> tuple[np.ndarray, int]:
        """The effects [error, effect] over all cycles; for the state, that in the last cycle."""
        graph, cycle, lane = self._later_graph, self.later_cycle, errors.lane
        rows, group = len(graph.operands), _rank_in_lane(lane)
        groups = int(group.max()) + 1
        effects = np.stack([_lane_rows(group[had], lane[had], groups) for had in so_far.T])
        state = _wrong_state(errors, group, groups, len(cycle.next_state))
        out = WrongState(np.zeros(groups + 1, np.int64), np.zeros(0, np.int32), zero_rows(0))
        scratch = spreading.empty_queue(graph), np.arange(rows, dtype=np.int32), np.zeros(rows, np.int32)
        patience = self._patience_cycles
        failures = deque([effects[SAFETY_OUTPUT].copy()], maxlen=(patience or 0) + 1)
        simulator = self.workload.resume(pool, cycle, spare_rows=rows)
        followed, work = effects[STATE].copy(), 0
        for _ in range(self.settings.cycles):
            simulator.advance()
            simulator.draw_inputs()
            simulator.evaluate()
            now, done = np.zeros((EFFECTS * groups, WORDS), np.uint64), 0
            work += rows
            while done < groups:
                out = _with_room(out, out.start[done] + len(graph.tap_literal))
                done, visits = spreading.spread_in_lanes(
                    simulator.values, graph, cycle.layout.registers, state, followed, *scratch, out, now, done
                )
                work += visits
            state, out = out, state
            effects[STATE] = 0
            effects |= now.reshape(effects.shape)
            followed = effects[STATE] & ~effects[ALARM]
            if patience is not None:
                failures.append(effects[SAFETY_OUTPUT].copy())
                if len(failures) > patience:
                    followed &= ~failures[0]
            if not followed.any():
                break
        return np.stack([lane_bits(had, group, lane) for had in effects], axis=1), work

    def _find_idle_levels(self) -> None:
        """An alarm is raised when it leaves the level that it mostly has without errors."""
        simulator = self.workload.resume(self.workload.sample(0), self.later_cycle)
        ones = count_ones(simulator.read(self.later_cycle.outputs))
        self._idles_high = self.mechanisms.is_alarm & (ones > LANES // 2)
        names = self.workload.circuit.output_names
        for which, what in (
            (self._idles_high, "Alarms that are high without an error, and so taken as active low"),
            (
                self.mechanisms.is_alarm & (ones % LANES > 0),
                "Alarms that this workload raises without any error, and that count only while they are idle",
            ),
        ):
            if which.any():
                self.notes += (f"{what}: {listing([names[k] for k in np.flatnonzero(which).tolist()])}.",)

    def _graph(self, cycle: Cycle) -> Graph:
        mechanisms = self.mechanisms
        output_kind = np.select(
            [mechanisms.is_alarm, mechanisms.is_safety_output], [ALARM, SAFETY_OUTPUT], OUTPUT
        )
        ports = cycle.clock_output_port
        boundary_kind = np.where(
            mechanisms.boundary_leaves, spreading.OUT_OF_CORRECTOR, spreading.INTO_CORRECTOR
        )
        taps = [
            np.broadcast_arrays(cycle.next_state, STATE, np.arange(len(cycle.next_state))),
            np.broadcast_arrays(cycle.outputs ^ self._idles_high, output_kind, 0),
            np.broadcast_arrays(cycle.clock_outputs ^ self._idles_high[ports], output_kind[ports], 0),
            (cycle.watched, boundary_kind, mechanisms.boundary_corrector),
        ]
        return spreading.build_graph(cycle.operands, *map(np.concatenate, zip(*taps, strict=True)))


def _rank_in_lane(lane: np.ndarray) -> np.ndarray:
    """The k-th error of each lane goes into group k, so neighbours in the list share their work."""
    order = np.argsort(lane, kind="stable")
    rank = np.empty(len(lane), np.int64)
    rank[order] = np.arange(len(lane)) - row_starts(np.bincount(lane))[lane[order]]
    return rank


def _lane_rows(row: np.ndarray, lane: np.ndarray, count: int) -> Rows:
    rows = zero_rows(count)
    np.bitwise_or.at(
        rows.reshape(-1), row * WORDS + (lane >> 6), np.uint64(1) << (lane & 63).astype(np.uint64)
    )
    return rows


def _wrong_state(errors: Errors, group: np.ndarray, groups: int, registers: int) -> WrongState:
    counts = np.diff(errors.arrivals.start)
    keys, entry = np.unique(
        np.repeat(group, counts) * registers + errors.arrivals.register, return_inverse=True
    )
    return WrongState(
        np.searchsorted(keys, registers * np.arange(groups + 1)),
        (keys % registers).astype(np.int32),
        _lane_rows(entry, np.repeat(errors.lane, counts), len(keys)),
    )


def _with_room(state: WrongState, entries: int) -> WrongState:
    held = len(state.register)
    if entries <= held:
        return state
    larger = WrongState(state.start, np.zeros(2 * entries, np.int32), zero_rows(2 * entries))
    larger.register[:held], larger.lanes[:held] = state.register, state.lanes
    return larger
