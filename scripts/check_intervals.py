"""How often the 95% interval of a default run holds the converged rate.

python scripts/check_intervals.py NETLIST... [--seeds 500]
"""

import argparse

import numpy as np
from joblib import Parallel, cpu_count, delayed

from sser.engine.design import Design, load_design
from sser.engine.faults import make_workload
from sser.engine.settings import Settings
from sser.engine.simulating import SimulatingStriker
from sser.engine.target import prepare_target
from sser.engine.transients import estimate_transients


def estimate(design: Design, seed: int) -> tuple[float, float, bool]:
    """As `sser run` makes it, with adaptive stopping, but without the breakdowns."""
    settings = Settings(seed=seed, jobs=1)
    workload = make_workload(design, settings)
    rates = estimate_transients(SimulatingStriker(prepare_target(design, settings), workload))
    return rates.fit, rates.fit_ci95, rates.is_precise


def converged(design: Design, seed: int) -> tuple[float, float]:
    """A run of a fixed size, so with no stopping rule that could share a bias with the others."""
    samples = 16 * max(2 ** round(np.log2(2e7 / 16 / len(design.circuit.gate_type))), 1)
    settings = Settings(seed=seed, samples=int(samples))
    rates = estimate_transients(
        SimulatingStriker(prepare_target(design, settings), make_workload(design, settings))
    )
    return rates.fit, rates.fit_ci95


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("netlists", nargs="+")
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=cpu_count())
    arguments = parser.parse_args()
    print("| Circuit | Converged FIT | Intervals that hold it | Mean half-width | Mean error | Precise |")
    print("|---|--:|--:|--:|--:|--:|")
    for path in arguments.netlists:
        design = load_design(path)
        truth, truth_ci95 = converged(design, arguments.seeds)
        runs = Parallel(arguments.jobs, prefer="threads")(
            delayed(estimate)(design, seed) for seed in range(arguments.seeds)
        )
        fit, ci95, is_precise = np.array(runs).T
        held = np.mean(np.abs(fit - truth) <= ci95)
        bias = f"{fit.mean() / truth - 1:+.3%} ± {1.96 * fit.std() / len(fit) ** 0.5 / truth:.3%}"
        print(
            f"| {design.circuit.name} | {truth:.4e} ± {truth_ci95 / truth:.3%} | {held:.1%} "
            f"| {ci95.mean() / truth:.2%} | {bias} | {is_precise.mean():.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
