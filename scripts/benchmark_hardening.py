"""What `sser harden` gains for 10% and 20% more area, beside enlarging the worst nodes first.

    python scripts/benchmark_hardening.py [--data FOLDER] [--precision 0.01] [--keep FOLDER] [CIRCUIT ...]

A circuit is one of ISCAS-85 or ISCAS-89, or ibex. The default is all of ISCAS-85. The folder of outside data
may also come from SSER_TEST_DATA. Each figure comes from a fresh analysis with a seed of its own.
"""

import argparse
import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from sser import harden_netlist
from sser.engine.analysis import analyze_design
from sser.engine.design import load_design
from sser.engine.settings import Settings
from sser.harden.goal import Goal
from sser.harden.moves import Moves
from sser.harden.rates import Rates, steering_rates
from sser.harden.search import Allowance, Choice, Search
from sser.harden.workshop import Workshop

ISCAS_85 = ["c17", "c432", "c499", "c880", "c1355", "c1908", "c2670", "c3540", "c5315", "c6288", "c7552"]
AREAS = (0.1, 0.2)


class WorstFirst(Search):
    """Goes down the list of nodes, and takes each one's cheapest step if the area and the delay allow it."""

    def choose(self, moves: Moves, rates: Rates, allowance: Allowance) -> Choice:
        circuit, choice = self.version.circuit, Choice()
        by_net = dict(zip(rates.nodes["name"], rates.nodes["fit"], strict=True))
        nets = (circuit.net_names[net] for net in circuit.gate_output)
        fit = {name: by_net.get(net, 0.0) for name, net in zip(circuit.gate_names, nets, strict=True)}
        fit |= zip((r.name for r in circuit.registers), rates.of_registers(circuit), strict=True)
        left_um2 = allowance.area_um2
        for instance in sorted(moves.instances, key=lambda name: -fit[name]):
            move = min(moves.of(instance), key=moves.added_area_um2, default=None)
            if (
                move
                and moves.added_area_um2(move) <= left_um2
                and (change := moves.make(move, fit[instance]))
            ):
                choice.changes.append(change)
                left_um2 -= change.added_area_um2
        return choice


def files_of(name: str, data: Path) -> tuple[Path, dict[str, Any]]:
    if name == "ibex":
        stem = data / "mapped/ibex_sky130hd/ibex_sky130hd"
        reading = {"liberty": data / "pdk/sky130hd_tt.lib.gz", "sdc": stem.with_suffix(".sdc")}
        return stem.with_suffix(".v.gz"), reading
    return data / ("iscas85" if name.startswith("c") else "iscas89") / f"{name}.bench", {}


def baseline_fits(netlist: Path, reading: dict[str, Any], effort: dict[str, Any]) -> list[float | None]:
    """None where nothing could be changed."""
    workshop = Workshop(load_design(netlist, **reading), Settings(**effort), reading)
    first, fits = workshop.first, []
    rates = steering_rates(workshop.design(first), workshop.settings, "mean")
    for area in AREAS:
        search = WorstFirst(workshop, Goal(area=area))
        search.run(known=rates, most_rounds=1)
        fresh = replace(workshop.settings, seed=4, cycles=0)
        fits.append(analyze_design(workshop.design(search.version), fresh).fit if search.rounds else None)
    return fits


def compare(name: str, data: Path, precision: float, folder: Path) -> list[float]:
    """Prints a row, and returns the shares of the rate that are left."""
    netlist, reading = files_of(name, data)
    effort, cells, left = {"precision": precision, "jobs": 1}, [], []
    for area, baseline_fit in zip(AREAS, baseline_fits(netlist, reading, effort), strict=True):
        started = time.process_time()
        done = harden_netlist(netlist, folder / f"{name}_{100 * area:.0f}.v", area=area, **reading, **effort)
        growth = done.summary["after"] / done.summary["before"] - 1
        left += [1 - done.reduction, baseline_fit / done.before.fit if baseline_fit else 1.0]
        cells += [f"{1 - share:.1%}" for share in left[-2:]]
        cells += [f"{growth['area_um2']:.1%}", f"{growth['critical_path_ps']:+.1%}"]
        cells.append(f"{time.process_time() - started:.0f}")
    print(f"| {name} | {done.before.fit:.2e} | {' | '.join(cells)} |", flush=True)
    return left


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("circuits", nargs="*", default=ISCAS_85)
    parser.add_argument("--data", type=Path, default=os.environ.get("SSER_TEST_DATA"))
    parser.add_argument("--precision", type=float, default=0.01)
    parser.add_argument("--keep", type=Path, help="a folder for the hardened netlists")
    arguments = parser.parse_args()
    if arguments.data is None:
        parser.error("give --data, or set SSER_TEST_DATA")
    headers = [f"Gain at {area:.0%} | Baseline | Area | Delay | CPU s" for area in AREAS]
    print(f"| Circuit | FIT | {' | '.join(headers)} |\n|---|{'--:|' * (1 + 5 * len(AREAS))}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        rows = [compare(name, arguments.data, arguments.precision, folder) for name in arguments.circuits]
    means = [f"{1 - geometric_mean(column):.1%}" for column in zip(*rows, strict=True)]
    print(f"| Geometric mean | | {' | | | | '.join(' | '.join(means[k : k + 2]) for k in (0, 2))} | | | |")


if __name__ == "__main__":
    main()
