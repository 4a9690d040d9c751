"""Times the upsets and the fate of errors, without the transients: benchmark_errors.py DATA [GATES...]

Each GATES adds a generated design of that size. Times are CPU seconds on one thread, with compiled kernels.
"""

import sys
import time
from pathlib import Path

import numpy as np

from sser.engine.design import Design, load_design
from sser.engine.faults import find_upset_rates, make_workload
from sser.engine.planning import REPLICATES
from sser.engine.sequential.errors import Effort, Transients, analyze_errors, timing_of
from sser.engine.settings import Settings
from sser.library.storage import default_library
from sser.netlist.generators import large_design

GATE_DELAY_PS = 15.0


def measure(design: Design) -> str:
    circuit, settings, started = design.circuit, Settings(), time.process_time()
    rates = find_upset_rates(design, settings)
    period_ps = max(1000.0, design.clock_ps or GATE_DELAY_PS * circuit.gate_level.max())
    errors = analyze_errors(
        make_workload(design, settings),
        rates,
        timing_of(rates, period_ps, np.full(len(circuit.gate_output), GATE_DELAY_PS)),
        Transients(np.zeros((REPLICATES, 0)), np.zeros(0, int), captures=None),
        settings.safety_settings(),
        Effort(),
    )
    return (
        f"| {circuit.name} | {circuit.counts.gates:,} | {circuit.counts.flip_flops:,} | {errors.upsets:,} "
        f"| {errors.followed:,} | ± {errors.blocks['safe_fraction_ci95'][0]:.2%} "
        f"| {time.process_time() - started:.1f} s |"
    )


def main(data: Path, *sizes: int) -> None:
    measure(load_design(data / "iscas89" / "s298.bench"))  # loads the kernels
    print("| Circuit | Gates | Flip-flops | Upsets | Followed | Safe fraction | CPU time |")
    print(measure(load_design(data / "iscas89" / "s38417.bench")))
    ibex = data / "mapped" / "ibex_sky130hd" / "ibex_sky130hd"
    liberty = data / "pdk" / "sky130hd_tt.lib.gz"
    print(measure(load_design(f"{ibex}.v.gz", liberty=liberty, sdc=f"{ibex}.sdc")), flush=True)
    for gates in sizes:
        print(measure(Design(large_design(gates), default_library())), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
