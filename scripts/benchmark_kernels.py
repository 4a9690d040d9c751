"""The sections of benchmark.py that time the kernels on one core, against their peers. All in CPU time."""

import re
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numba import njit

from sser.engine.choice import closed_path_odds
from sser.engine.design import load_design
from sser.engine.faults import make_workload
from sser.engine.lanes import ALL_ONES, LANES, count_ones
from sser.engine.launch import launch_volley
from sser.engine.logic import settle, trace_flips, trace_open_paths
from sser.engine.planning import fixed_plan
from sser.engine.pools import unmasked_vectors
from sser.engine.propagate import follow
from sser.engine.ranking import rank_vectors
from sser.engine.rounds import run_round
from sser.engine.settings import Settings
from sser.engine.simulating import UNRANKED, SimulatingStriker
from sser.engine.target import prepare_target
from sser.engine.transients import estimate_transients

Row = dict[str, str]
CHECKED_GATES = 100
LEAST_SECONDS = 1.5
LEAST_STRIKES_ON_SITE = 32
TURNS = 3  # a shared machine slows down for seconds at a time, which would skew a single ratio


class UniformStriker(SimulatingStriker):
    """With even odds and no ranks, each open vector of a pool is as likely as any other."""

    def __init__(self, aimed: SimulatingStriker):
        target, states = aimed.target, aimed.target.sites.states.copy()
        states["odds"] = 1.0
        super().__init__(replace(target, sites=target.sites._replace(states=states)), aimed.vectors.workload)

    def ranks(self, pool):
        return UNRANKED

    def followed_shares(self) -> np.ndarray:
        """By site, of strikes under uniform vectors: the open ones, and a sample of the masked ones."""
        signal = self.target.sites.signal
        is_open = (
            np.mean(
                [count_ones(self.pool(self.vectors.sample(k, 0)).is_open[signal]) for k in range(4)], axis=0
            )
            / LANES
        )
        return is_open + (1 - is_open) * closed_path_odds(len(self.target.graph.stages))


class UnmaskedStriker(UniformStriker):
    """Takes every path to be open, and so follows every strike."""

    def pool(self, vectors):
        pool = super().pool(vectors)
        pool.is_open[:] = ALL_ONES
        return pool


@cache
def striker_of(path: Path) -> SimulatingStriker:
    design, settings = load_design(path), Settings(jobs=1)
    workload = make_workload(design, settings)
    striker = SimulatingStriker(prepare_target(design, settings, workload.clock_tree), workload)
    run_round(striker, fixed_plan(striker.target, 16))  # loads the kernels, and warms up the flip-flops
    return striker


def strike_rates(paths: list[Path]) -> Iterator[Row]:
    from benchmark_kyupy import Peer

    for path in paths:
        aimed = striker_of(path)
        target, pool = aimed.target, aimed.pool(aimed.vectors.sample(0, 0))
        sources, endpoints = (
            pool.values[: target.graph.source_count].copy(),  # the next pool overwrites these
            pool.values[target.mapped.endpoint_signal],
        )
        peer, uniform, unmasked = Peer(target.mapped.circuit), UniformStriker(aimed), UnmaskedStriker(aimed)
        timings = defaultdict(list)
        for _ in range(TURNS):
            timings["sser, uniform"].append(_even_strikes(uniform))
            timings["sser, uniform, all followed"].append(_even_strikes(unmasked))
            timings["sser, aimed"].append(_own_strikes(aimed))
            pass_s, gates = peer.wave_pass(sources, endpoints)
            timings["kyupy WaveSim"].append((1, gates, pass_s))
        best = {label: min(turns, key=lambda turn: turn[2] / turn[0]) for label, turns in timings.items()}
        pass_s = best["kyupy WaveSim"][2]
        for label, (strikes, visits, seconds) in best.items():
            yield {
                "Circuit": path.stem,
                "Strikes by": label,
                "Strikes/s": f"{strikes / seconds:,.0f}",
                "Gates reached": f"{visits / strikes:,.1f}",
                "ns for each": f"{1e9 * seconds / visits:.1f}",
                "Against kyupy": f"{pass_s * strikes / seconds:,.0f}×",
            }


def _even_strikes(striker: UniformStriker) -> tuple[int, float, float]:
    samples, shares = LEAST_STRIKES_ON_SITE, striker.followed_shares()
    while True:
        plan, started = fixed_plan(striker.target, samples), time.process_time()
        followed = replace(plan, counts=np.ceil(plan.counts * shares).astype(np.int64))
        visits = run_round(striker, followed).sites["visits"].sum() * plan.replicates
        if (seconds := time.process_time() - started) >= LEAST_SECONDS:
            return int(plan.strikes.sum()), visits, seconds
        samples <<= max(int(np.ceil(np.log2(LEAST_SECONDS / seconds))), 1)


def _own_strikes(striker: SimulatingStriker) -> tuple[int, float, float]:
    started = time.process_time()
    rates = estimate_transients(striker)
    return rates.strikes, rates.visits, time.process_time() - started


def masking_rates(paths: list[Path]) -> Iterator[Row]:
    from benchmark_kyupy import Peer, cpu_seconds

    for path in paths:
        striker = striker_of(path)
        target, vectors = striker.target, striker.vectors.sample(0, 0)
        circuit, pool = target.mapped.circuit, striker.pool(vectors)

        def find_masking(target=target, pool=pool):
            settle(target.graph, pool.values)
            return unmasked_vectors(target, pool)

        peer, is_seen = Peer(circuit), find_masking()
        nets = np.random.default_rng(0).permutation(circuit.gate_output)[:CHECKED_GATES].tolist()
        seen_by_net = {net: is_seen[target.mapped.net_signal[net]] for net in nets}
        sources = pool.values[: target.graph.source_count]
        turns = [(cpu_seconds(find_masking), peer.masking_pass(sources, seen_by_net)) for _ in range(TURNS)]
        ours_s, pass_s = np.min(turns, axis=0)
        gates = len(circuit.gate_output)
        yield {
            "Circuit": path.stem,
            "Gates": f"{gates:,}",
            "Sites": f"{len(target.sites.signal):,}",
            "sser, ms": f"{1e3 * ours_s:,.2f}",
            "LogicSim, ms": f"{1e3 * pass_s * gates:,.1f}",
            "LogicSim, gate vectors/s": f"{gates * LANES / pass_s:.1e}",
            "Ratio": f"{pass_s * gates / ours_s:,.0f}×",
        }


def spice_rates(paths: list[Path], card: Path, strikes: int) -> Iterator[Row]:
    from sser.formats.spice import read_model_card
    from sser.spice.validate import validate

    for path in paths:
        found = validate(load_design(path), Settings(sigma=0.0, jobs=1), read_model_card([card]), strikes)
        case, spice_s = found.cases.iloc[0], found.strikes["spice_seconds"].mean()
        yield {
            "Circuit": path.stem,
            "Strikes": f"{len(found.strikes)}",
            "ngspice, strikes/s": f"{1 / spice_s:.1f}",
            "sser, strikes/s": f"{case['speed_up'] / spice_s:,.0f}",
            "Ratio": f"{case['speed_up']:,.0f}×",
            "Rates differ by": f"{case['fit_error']:+.1%} ± {case['fit_error_ci95']:.1%}",
        }


# Packed arithmetic and logic, on x86 and on Arm. Moves do not count, nor do the idioms that clear a register.
_PACKED = re.compile(
    r"v?(add|sub|mul|div|min|max|fn?madd\d+|fn?msub\d+)p[sd]\s|v?p(and|or|xor|ternlog|opcnt)\w*\s.*mm"
    r"|v(andn?|or|xor)p[sd]\s.*[yz]mm|(fadd|fsub|fmul|fmla|and|orr|eor|bic)(\.|\s.*\.)(4s|2d|16b)"
)
_CLEARING = re.compile(r"\w*xor\w*\s+(%\w+), \1\b")
_REGISTER_BITS = {"zmm": 512, "ymm": 256}


def vector_instructions(path: Path) -> Iterator[Row]:
    """Compiles each kernel anew, as numba keeps no assembly in its cache."""
    striker = striker_of(path)
    unmasked_vectors(striker.target, striker.pool(striker.vectors.sample(0, 0)))
    for kernel in (settle, trace_open_paths, trace_flips, rank_vectors, launch_volley, follow):
        options = {name: value for name, value in kernel.targetoptions.items() if name != "nopython"}
        fresh = njit(**options)(kernel.py_func)
        fresh.compile(kernel.signatures[0])
        looped = instructions_in_loops(fresh.inspect_asm(kernel.signatures[0]))
        if not (packed := packed_instructions(looped)):
            raise SystemExit(f"benchmark: the loops of {kernel.__name__} hold no vector instruction")
        yield {
            "Kernel": f"`{kernel.__name__}`",
            "Instructions in loops": f"{len(looped):,}",
            "Of them, vector": f"{len(packed):,}",
            "Widest, bits": str(next((b for r, b in _REGISTER_BITS.items() if r in "".join(packed)), 128)),
        }


def instructions_in_loops(assembly: str) -> list[str]:
    """Those between a label and a later jump back to it."""
    lines, places = [line.strip() for line in assembly.splitlines()], {}
    is_looped = np.zeros(len(lines), bool)
    for place, line in enumerate(lines):
        if line.endswith(":"):
            places[line[:-1]] = place
        elif (jump := re.fullmatch(r"[jbct]\S*\s.*?(\.?LBB\w+)", line)) and jump[1] in places:
            is_looped[places[jump[1]] : place + 1] = True
    looped = (line for line, keep in zip(lines, is_looped, strict=True) if keep)
    return [line for line in looped if line[:1].isalpha() and not line.endswith(":")]


def packed_instructions(instructions: list[str]) -> list[str]:
    return [line for line in instructions if _PACKED.match(line) and not _CLEARING.match(line)]
