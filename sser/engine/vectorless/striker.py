"""The vectorless engine, behind the same interface as the simulating one."""

import threading

import numpy as np

from sser.engine.lanes import LANES, count_ones
from sser.engine.rounds import Floats, Plan, make_batch, new_tally
from sser.engine.sequential.workload import Workload
from sser.engine.simulating import SimulatingStriker
from sser.engine.tally import Tally
from sser.engine.target import Target
from sser.engine.vectorless.overlap import allow_for_overlap
from sser.engine.vectorless.probability import find_roots, signal_probabilities
from sser.engine.vectorless.steering import steer
from sser.engine.vectorless.steps import find_paths
from sser.engine.vectorless.walks import LEG, strike_paths

STATE_POOLS = 8  # of the workload, for the registers' probabilities
_VISITS_IN_CALL = 4_000_000  # the kernel returns this often, so that a run can be stopped


class VectorlessStriker:
    def __init__(self, target: Target, workload: Workload):
        self.target, self.points = target, SimulatingStriker(target, workload).points
        source_ones, clocked = _source_probabilities(workload)
        logic, self.ones = find_roots(target.graph), signal_probabilities(target.graph, source_ones)
        self.paths = find_paths(target, logic, self.ones, clocked)
        scale_ps, windows = _width_scale_ps(target), target.windows
        spare_ps = scale_ps + 2 * windows.greatest_overlap_ps
        allow_for_overlap(self.paths, target.mapped.gate, len(clocked), spare_ps, windows.period_ps)
        self.origins = steer(target, logic, self.paths, self.ones, scale_ps)

    def strike(self, plan: Plan, replicate: int, pools: range, stop: threading.Event) -> Tally:
        """There are no vectors, so `pools` only says which share of the strikes to make."""
        t, points = self.target, self.points(plan.number, replicate)
        batch = make_batch(plan.counts_in(replicate), plan.pool_count)._replace(pool=pools.start)
        conditions = (
            t.graph,
            t.tables,
            t.sites,
            t.spectrum,
            t.windows,
            t.variation,
            self.paths,
            self.origins,
        )
        tally, legs, entry = new_tally(t, len(batch.sites)), np.empty(len(t.graph.stages), LEG), 0
        while entry < len(batch.sites) and not stop.is_set():
            entry = strike_paths(*conditions, points, batch, pools.stop, entry, _VISITS_IN_CALL, legs, tally)
        return tally

    def struck_areas_um2(self) -> Floats:
        """The mean area that is exposed to strikes, and the part of it that has an open path."""
        states = self.origins.states
        area_um2 = states["chance"] * self.target.sites.states["area_um2"]
        return np.array([area_um2.sum(), area_um2 @ self.paths.junctions["seen"][states["junction"]]])


def describe_method(workload: Workload) -> list[str]:
    notes = [
        "Vectorless: logical masking is a product of signal probabilities, so it is approximate where "
        "paths meet again. The interval covers the sampling alone, and not that error.",
        "Vectorless: the method gives the count for each wrong endpoint. The soft-error rate is that, less "
        "the captures that are expected to coincide, with branches taken as independent.",
    ]
    if workload.circuit.registers:
        notes.append(
            f"Vectorless: registers are taken as independent, with their probabilities from "
            f"{STATE_POOLS * LANES:,} simulated states. Upsets in flip-flops and the later fate of errors "
            "are simulated."
        )
    elif not workload.inputs_are_independent:
        notes.append("Vectorless: the inputs keep their probabilities, and are taken as independent.")
    return notes


def _source_probabilities(workload: Workload) -> tuple[Floats, Floats]:
    """That each input and register is 1, and that each endpoint is clocked."""
    circuit, inputs = workload.circuit, workload.input_probability
    outputs = np.ones(len(circuit.outputs))
    if not circuit.registers:
        return inputs, outputs
    pools = [workload.sample(replicate) for replicate in range(STATE_POOLS)]
    states = np.mean([count_ones(pool.values[len(inputs) :]) for pool in pools], axis=0) / LANES
    loads = np.mean([count_ones(pool.loads) for pool in pools], axis=0) / LANES
    return np.concatenate([inputs, states]), np.concatenate([outputs, loads])


def _width_scale_ps(target: Target) -> float:
    """Pulses that are wider by this much are rarer by a factor of e.

    The width grows by one fall time with each factor of e in charge, and the spectrum gives the rest.
    """
    states = target.sites.states
    fall_ps, promise = target.mapped.library.process.strike_fall_ps, states["promise"]
    return float(fall_ps / (np.average(states["steepness"], weights=promise) if promise.any() else 1.0))
