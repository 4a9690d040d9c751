"""The vectorless engine's error against the simulating one, and how its cost grows.

    python scripts/check_vectorless.py [--data FOLDER] [--preset paper] [iscas85] [others] [growth]

It prints Markdown. Rates are those of the transients, and times are CPU seconds on one core.
"""

import argparse
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import spearmanr

from sser.engine.analysis import split_options
from sser.engine.design import Design
from sser.engine.faults import make_workload
from sser.engine.planning import WEAK_SPOTS
from sser.engine.settings import Settings
from sser.engine.strikers import make_striker
from sser.engine.target import prepare_target
from sser.engine.transients import TransientRates, estimate_transients
from sser.library.storage import default_library
from sser.netlist.generators import large_design

ISCAS_85 = [f"iscas85/c{n}.bench" for n in (17, 432, 499, 880, 1355, 1908, 2670, 3540, 5315, 6288, 7552)]
OTHERS = ["iscas89/s298.bench", "iscas89/s1196.bench", "iscas89/s1423.bench", "iscas89/s5378.bench"]
OTHERS += ["epfl/adder.blif", "epfl/bar.blif", "epfl/sin.blif"]
MULTIPLIERS = [Path(__file__).parent.parent / "netlists" / f"mul_{bits}.bench" for bits in (4, 8, 16)]
SAMPLES = 64  # on each site, and more in a small circuit
LEAST_STRIKES = 300_000


def transients(design: Design, settings: Settings) -> TransientRates:
    workload = make_workload(design, settings)
    return estimate_transients(make_striker(prepare_target(design, settings, workload.clock_tree), workload))


def print_errors(paths: list[Path], options: dict[str, Any]) -> None:
    print("\n| Circuit | Simulated `fit`, 1e-6 FIT | `fit` | `upset_fit` | Rank correlation | Weak spots |")
    print("|---|---:|---:|---:|---:|---:|")
    errors = []
    for path in paths:
        design, settings = split_options(path, options)
        samples = max(SAMPLES, 1 << (LEAST_STRIKES // len(design.circuit.gate_type)).bit_length() - 1)
        truth, ours = (
            transients(design, Settings(**vars(settings) | {"engine": engine, "samples": samples}))
            for engine in ("simulate", "vectorless")
        )
        errors.append(
            [ours.fit / truth.fit - 1, ours.counted.upset_fit.sum() / truth.counted.upset_fit.sum() - 1]
        )
        true_nodes, our_nodes = truth.node_fit.mean(axis=0), ours.node_fit.mean(axis=0)
        # The true rate of the weak spots that are named, against that of the true ones.
        held = true_nodes[np.argsort(our_nodes)[-WEAK_SPOTS:]].sum() / np.sort(true_nodes)[-WEAK_SPOTS:].sum()
        print(
            f"| {path.stem} | {truth.fit * 1e6:.4g} ± {truth.fit_ci95 / truth.fit:.1%} "
            f"| {errors[-1][0]:+.0%} | {errors[-1][1]:+.0%} "
            f"| {spearmanr(true_nodes, our_nodes).statistic:.2f} | {held:.0%} |",
            flush=True,
        )
    print("| Mean size | | {:.0%} | {:.0%} | | |".format(*np.abs(errors).mean(axis=0)))


def print_growth() -> None:
    print("\n| Gates | CPU s, with 16 strikes on each site | µs for each gate |\n|---:|---:|---:|")
    settings = Settings(engine="vectorless", samples=16, jobs=1)
    for is_shown, gates in enumerate((2_000, 3_000, 10_000, 30_000, 100_000)):  # the first loads the kernels
        design = Design(large_design(gates), default_library())
        started = time.process_time()
        transients(design, settings)
        seconds = time.process_time() - started
        if is_shown:
            print(f"| {gates:,} | {seconds:.2f} | {seconds / gates * 1e6:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["iscas85", "others", "growth"])
    folder = os.environ.get("SSER_TEST_DATA")
    parser.add_argument("--data", type=Path, default=folder, required=not folder)
    parser.add_argument("--preset", choices=["paper"])
    given = parser.parse_args()
    options = {"preset": given.preset, "jobs": 1}
    if "iscas85" in given.parts:
        print_errors([given.data / name for name in ISCAS_85], options)
    if "others" in given.parts:
        print_errors([given.data / name for name in OTHERS] + MULTIPLIERS, options)
    if "growth" in given.parts:
        print_growth()


if __name__ == "__main__":
    main()
