"""The paper's table of MC against QMC, on ISCAS-85 and four multipliers, for each engine.

    python scripts/check_sampling.py [--data FOLDER] [--engine NAME] [--preset paper] [CIRCUIT ...]

It prints Markdown, and exits with 1 if QMC is not three times sooner or the two methods disagree.
"""

import argparse
import os
import sys
from pathlib import Path

from sser.engine.analysis import split_options
from sser.engine.compare import DEFAULT_PRECISION, DEFAULT_REPLICATES, compare_sampling
from sser.report.compare import headline

TARGET_SPEED_UP = 3
ISCAS_85 = ["c17", "c432", "c499", "c880", "c1355", "c1908", "c2670", "c3540", "c5315", "c6288", "c7552"]
MULTIPLIERS = ["mul_4", "mul_8", "mul_16", "mul_24"]
HEADER = "Circuit | MC | QMC | Difference | Interval | MC strikes | QMC strikes | Ratio | Speed-up"


def path_of(name: str, data: Path) -> Path:
    folder = Path(__file__).parent.parent / "netlists" if name in MULTIPLIERS else data / "iscas85"
    return folder / f"{name}.bench"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("circuits", nargs="*", default=ISCAS_85 + MULTIPLIERS)
    folder = os.environ.get("SSER_TEST_DATA")
    parser.add_argument("--data", type=Path, default=folder, required=not folder)
    parser.add_argument("--engine", choices=["simulate", "vectorless"])
    parser.add_argument("--preset", choices=["paper"])
    parser.add_argument("--precision", type=float, default=DEFAULT_PRECISION, help="as a fraction")
    parser.add_argument("--replicates", type=int, default=DEFAULT_REPLICATES)
    given, is_met = parser.parse_args(), True
    for engine in [given.engine] if given.engine else ["vectorless", "simulate"]:
        options = {"engine": engine, "preset": given.preset, "precision": given.precision, "jobs": 1}
        loaded = [split_options(path_of(name, given.data), options) for name in given.circuits]
        found = compare_sampling([design for design, _ in loaded], loaded[0][1], replicates=given.replicates)
        table = found.circuits
        print(f"\n{engine}, in 1e-6 FIT\n\n| {HEADER} |\n|---{'|---:' * HEADER.count('|')}|")
        for row in table.itertuples():
            print(
                f"| {row.circuit} | {row.mc_fit * 1e6:.5g} ± {row.mc_fit_ci95 / row.mc_fit:.2%} "
                f"| {row.qmc_fit * 1e6:.5g} ± {row.qmc_fit_ci95 / row.qmc_fit:.2%} | {row.difference:+.2%} "
                f"| {row.interval:.2%} | {row.mc_strikes:,} | {row.qmc_strikes:,} | {row.strike_ratio:.1f} "
                f"| {row.speed_up:.1f} |"
            )
        print(f"\n{headline(found)}")
        print(
            f"{table['agree'].sum()} of {len(table)} agree, and they differ by "
            f"{table['difference'].abs().mean():.2%} on average. At most {table['minimum_share'].max():.1%} "
            "of the strikes fall on sites that have only one."
        )
        print(
            f"CPU time: MC {table['mc_seconds'].sum():.1f} s, QMC {table['qmc_seconds'].sum():.1f} s.",
            flush=True,
        )
        is_met &= bool(table["agree"].all()) and found.speed_up >= TARGET_SPEED_UP
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
