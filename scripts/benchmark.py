"""The speed of the engine, side by side with its peers in one run, as Markdown tables.

    pip install -e '.[benchmark]'
    python scripts/benchmark.py --data FOLDER [SECTION ...] [--only CIRCUIT ...]

FOLDER (or SSER_TEST_DATA) holds the public circuits. Run it on an idle machine.
"""

import argparse
import compileall
import json
import os
import platform
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from inspect import cleandoc
from operator import itemgetter
from pathlib import Path

import benchmark_kernels as kernels
from benchmark_kernels import TURNS, Row
from joblib import cpu_count

import sser
from sser.formats.writers import write_netlist
from sser.netlist.generators import large_design
from sser.resources import data_folder

ISCAS = ("c432", "c499", "c880", "c1355", "c1908", "c2670", "c3540", "c5315", "c6288", "c7552")
MULTIPLIERS = ("mul_4", "mul_8", "mul_16", "mul_24")
DESIGNS = ("design_10000", "design_100000", "design_1000000")
PEER_CIRCUITS = ("c432", "c6288", "c7552", "mul_24", "design_10000")
JOBS = 2
LONG_RUN_SECONDS = 8.0  # on one core
MOST_PROCESS_SECONDS = 200

# A child's peak memory starts at its parent's, so a small process stands between this one and the command.
_MEASURE = """
import json, resource, subprocess, sys, time
started = time.perf_counter()
done = subprocess.run(sys.argv[2:], capture_output=True, text=True, timeout=float(sys.argv[1]))
wall, used = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
peak_mb = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps([wall, used.ru_utime + used.ru_stime, peak_mb, done.returncode, done.stdout + done.stderr]))
"""


@dataclass(frozen=True)
class Process:
    wall_s: float
    cpu_s: float
    peak_mb: float
    status: int
    output: str

    def found(self, pattern: str) -> str:
        match = re.search(pattern, self.output)
        return match[1] if match else ""


class Bench:
    """Each public method is a section, and its docstring is printed above its table."""

    def __init__(self, data: Path, only: list[str], folder: Path):
        self.data, self.only, self.folder = data, only, folder

    def strikes(self) -> Iterable[Row]:
        """Strikes a second, on one core

        CPU time, the best of three turns for each row. For sser, a *strike* draws a vector, a charge and the
        variation, makes the pulse, follows it and integrates its capture; the time includes simulating the
        vectors. A *gate reached* is the struck transistor stage, or a stage with a pulse on an input (an AND
        cell is two stages).

        - *Uniform*: as many strikes on each site, under uniformly drawn vectors, as kyupy would get them.
          Charges are still drawn where they make a pulse. As in any analysis, bit-parallel logic finds the
          masked strikes first, and only a small weighted sample of those is followed.
        - *Uniform, all followed*: the same, but every masked strike is followed until it is blocked.
        - *Aimed*: all the strikes of a default analysis, planning included. They go to open paths, so each
          travels further and is worth more.
        - *kyupy*: a strike is one pass of WaveSim, which evaluates every gate. The pass carries no pulse and
          captures nothing, so a real strike would cost it more. Its outputs are checked against sser's.
        """
        return kernels.strike_rates(self._paths(PEER_CIRCUITS))

    def masking(self) -> Iterable[Row]:
        """Logical masking alone, on one core

        CPU time to find, under 1,024 vectors, where inverting each site changes an endpoint. LogicSim makes
        one pass for each gate: that is timed at its best batch size, and multiplied by the number of gates.
        Each has the best of three turns. The two agree bit for bit on 100 gates of each circuit.
        """
        return kernels.masking_rates(self._paths(PEER_CIRCUITS))

    def ngspice(self) -> Iterable[Row]:
        """Against ngspice, on one core

        Strikes drawn in proportion to the rate, with no variation. ngspice gets only the transistors that a
        strike can switch, and their neighbours (wall time). sser's speed is that of its aimed strikes.
        """
        return kernels.spice_rates(self._paths(["c17", "c432"]), self.data / "pdk/ptm45_hp.pm", strikes=24)

    def precision(self) -> Iterator[Row]:
        """Time to ±1%, on two cores

        Wall time of `sser.analyze`, from the file to the default precision, in a process that has already
        loaded the kernels: with Sobol points (QMC, the default), and with pseudo-random ones (MC) aimed in
        the same way. Then `sser run` as a whole process.
        """
        sser.analyze(self._path("c17"))
        totals = [0.0, 0.0, 0.0]
        for path in self._paths([*ISCAS, *MULTIPLIERS]):
            (qmc_s, qmc), (mc_s, mc) = (_timed(path, method=method, jobs=JOBS) for method in ("qmc", "mc"))
            whole = self._run(path)
            yield {
                "Circuit": path.stem,
                "Gates": f"{qmc.circuit['gates']:,}",
                "Interval": f"±{qmc.fit_ci95 / qmc.fit:.2%}" + ("" if qmc.precision_met else " (missed)"),
                "QMC strikes": f"{qmc.strikes:,}",
                "QMC, s": f"{qmc_s:.2f}",
                "MC strikes": f"{mc.strikes:,}",
                "MC, s": f"{mc_s:.2f}",
                "Process, s": f"{whole.wall_s:.2f}",
                "Peak MB": f"{whole.peak_mb:,.0f}",
            }
            totals = [total + new for total, new in zip(totals, (qmc_s, mc_s, whole.wall_s), strict=True)]
            if path.stem == ISCAS[-1] and not self.only:
                seconds = zip(("QMC, s", "MC, s", "Process, s"), totals, strict=True)
                yield {"Circuit": "**These ten**"} | {name: f"{total:.2f}" for name, total in seconds}

    def start(self) -> Iterator[Row]:
        """Start-up

        Whole processes, with the kernels compiled: the median of five.
        """
        for arguments in (["--help"], ["run", "--help"], ["run", self._path("c432")]):
            runs = [self._process(arguments) for _ in range(5)]
            yield {
                "Command": f"`sser {' '.join(Path(argument).name for argument in arguments)}`",
                "Wall, s": f"{statistics.median(run.wall_s for run in runs):.2f}",
                "CPU, s": f"{statistics.median(run.cpu_s for run in runs):.2f}",
                "Peak MB": f"{runs[0].peak_mb:,.0f}",
            }

    def large(self) -> Iterator[Row]:
        """Large circuits, on two cores

        `sser run` as a whole process, from the file to the default precision, with flip-flop upsets and the
        fate of errors. ibex is read with its Liberty and SDC files. The designs are generated: 30 levels
        deep, with a flip-flop for every eight gates. Growth is against the design of a tenth the size.
        """
        sser.analyze(self.data / "iscas89/s27.bench")  # compiles the kernels for flip-flops
        ibex, smaller = self.data / "mapped/ibex_sky130hd/ibex_sky130hd", None
        for name in self._chosen(["s38417", "ibex", *DESIGNS]):
            if name == "ibex":
                liberty = self.data / "pdk/sky130hd_tt.lib.gz"
                run = self._run(f"{ibex}.v.gz", "--liberty", liberty, "--sdc", f"{ibex}.sdc")
            else:
                run = self._run(self._path(name))
            yield {
                "Circuit": name,
                "Gates": run.found(r"([\d,]+) gates"),
                "Flip-flops": run.found(r"([\d,]+) flip-flops"),
                "Interval": run.found(r"FIT (± [\d.]+%)").replace(" ", "") + " (missed)" * run.status,
                "Strikes": run.found(r"([\d,]+) strikes"),
                "Wall, s": f"{run.wall_s:.1f}",
                "CPU, s": f"{run.cpu_s:.1f}",
                "Peak MB": f"{run.peak_mb:,.0f}",
                "Growth of time": f"{run.wall_s / smaller.wall_s:.1f}×" if smaller else "",
                "Growth of memory": f"{run.peak_mb / smaller.peak_mb:.1f}×" if smaller else "",
            }
            smaller = run if name in DESIGNS else None

    def cores(self) -> Iterator[Row]:
        """Two cores against one

        Wall time of a long run with a fixed number of strikes, the best of three. The figures are equal.
        """
        for path in self._paths(["c7552"]):
            samples = 256
            while (seconds := _timed(path, samples=samples, jobs=1)[0]) < LONG_RUN_SECONDS / 8:
                samples *= 2
            samples = round(samples * LONG_RUN_SECONDS / seconds)
            turns = [[_timed(path, samples=samples, jobs=jobs) for jobs in (1, JOBS)] for _ in range(TURNS)]
            (one_s, one), (two_s, two) = (min(runs, key=itemgetter(0)) for runs in zip(*turns, strict=True))
            if not one.nodes.equals(two.nodes):
                raise SystemExit("benchmark: two cores give other figures than one")
            yield {
                "Circuit": path.stem,
                "Strikes": f"{one.strikes:,}",
                "One core, s": f"{one_s:.2f}",
                "Two cores, s": f"{two_s:.2f}",
                "Ratio": f"{one_s / two_s:.2f}×",
            }

    def vectors(self) -> Iterable[Row]:
        """Vector instructions

        Packed arithmetic and logic inside the loops of each kernel's assembly. The script fails if a kernel
        has none.
        """
        return kernels.vector_instructions(self._path("c17"))

    def _chosen(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if not self.only or name in self.only]

    def _paths(self, names: Iterable[str]) -> list[Path]:
        return [self._path(name) for name in self._chosen(names)]

    def _path(self, name: str) -> Path:
        folders = {"c": self.data / "iscas85", "s": self.data / "iscas89", "m": data_folder("netlists")}
        path = folders.get(name[0], self.folder) / f"{name}.bench"
        if name in DESIGNS and not path.exists():
            write_netlist(large_design(int(name.removeprefix("design_"))), path)
        return path

    def _run(self, *arguments: str | Path) -> Process:
        return self._process(["run", *arguments, "--jobs", str(JOBS)])

    def _process(self, arguments: list) -> Process:
        command = [sys.executable, "-m", "sser", *arguments]
        measured = subprocess.run(
            [sys.executable, "-c", _MEASURE, str(MOST_PROCESS_SECONDS), *command],
            capture_output=True,
            text=True,
            env=os.environ | {"COLUMNS": "200", "PYTHONDONTWRITEBYTECODE": ""},
        )
        if "TimeoutExpired" in measured.stderr:
            print(f"benchmark: {arguments[1]} was stopped after {MOST_PROCESS_SECONDS} s", file=sys.stderr)
            return Process(float("inf"), float("nan"), float("nan"), 1, "")
        process = Process(*json.loads(measured.stdout))
        if process.status not in (0, 1) or "Traceback" in process.output:
            raise SystemExit(f"benchmark: sser failed:\n{process.output}")
        return process


SECTIONS = [name for name in vars(Bench) if not name.startswith("_")]


def _timed(path: Path, **options: object) -> tuple[float, "sser.Result"]:
    started = time.perf_counter()
    result = sser.analyze(path, **options)
    return time.perf_counter() - started, result


def print_section(section: Callable[[], Iterable[Row]]) -> None:
    print(f"\n## {cleandoc(section.__doc__ or '')}\n")
    columns: list[str] = []
    for row in section():
        if not columns:
            columns = list(row)
            print(f"| {' | '.join(columns)} |\n|---|{'--:|' * (len(columns) - 1)}")
        print(f"| {' | '.join(row.get(column, '') for column in columns)} |", flush=True)


def describe_machine() -> str:
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "kyupy") if find_spec(name))
    return (
        f"{model[1] if model else platform.machine()}, {cpu_count()} cores, load {os.getloadavg()[0]:.1f} at "
        f"the start; Python {platform.python_version()}, sser {sser.__version__}, {packages}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (all)")
    parser.add_argument("--data", type=Path, default=os.environ.get("SSER_TEST_DATA"), metavar="FOLDER")
    parser.add_argument("--only", nargs="+", default=[], metavar="CIRCUIT", help="such as c432 design_10000")
    arguments = parser.parse_args()
    sections = arguments.sections or SECTIONS
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    if unknown := set(arguments.only) - {"c17", "s38417", "ibex", *ISCAS, *MULTIPLIERS, *DESIGNS}:
        parser.error(f"no such circuit: {', '.join(sorted(unknown))}")
    if arguments.data is None or not (arguments.data / "iscas85").is_dir():
        parser.error("give the folder of public circuits with --data or SSER_TEST_DATA")
    if {"strikes", "masking"} & set(sections) and not find_spec("kyupy"):
        parser.error("strikes and masking need kyupy: pip install -e '.[benchmark]'")
    if "ngspice" in sections and not shutil.which("ngspice"):
        parser.error("ngspice is not on PATH; name the other sections")
    compileall.compile_dir(Path(sser.__file__).parent, quiet=1)  # as an install does
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.data, arguments.only, Path(folder))
        for name in sections:
            started = time.perf_counter()
            print_section(getattr(bench, name))
            print(f"benchmark: {name} took {time.perf_counter() - started:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
