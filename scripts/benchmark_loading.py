"""CPU time and peak memory of reading generated netlists, each in a process of its own.

    python scripts/benchmark_loading.py [--data FOLDER] [GATES ...]

With the folder of outside data (or SSER_TEST_DATA), it also times ibex with its Liberty file.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from sser.formats.writers import write_netlist
from sser.netlist.generators import large_design

READ = """
import re, sys, time
from sser.formats.netlist import read_netlist
cells = {}
if sys.argv[2:]:
    from sser.formats.liberty import read_liberty
    cells = read_liberty(sys.argv[2:]).logic
counts = read_netlist(sys.argv[1], cells=cells).counts
peak_kb = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(counts.gates + counts.flip_flops, time.process_time(), peak_kb)
"""


def report(label: str, *paths: Path) -> None:
    result = subprocess.run([sys.executable, "-c", READ, *paths], capture_output=True, text=True, check=True)
    instances, seconds, peak_kb = map(float, result.stdout.split())
    each_us = seconds / instances * 1e6
    print(f"{label:16}{instances:12,.0f}{seconds:8.2f}{each_us:9.1f}{peak_kb / 1024:9.0f}", flush=True)


def write_mapped(primitives: Path, mapped: Path, liberty: Path) -> None:
    """The same design with a named, library cell instance for each primitive, as synthesis writes it."""
    functions = {
        "and": "&",
        "nand": "&",
        "or": "|",
        "nor": "|",
        "xor": "^",
        "xnor": "^",
        "buf": "",
        "not": "",
    }
    cells = {}

    def instance(gate: re.Match[str]) -> str:
        output, *inputs = gate[2].split(", ")
        pins, cell = "ABCD"[: len(inputs)], f"{gate[1].upper()}{len(inputs)}"
        if cell not in cells:
            function = "!" * ("n" in gate[1][:2] and gate[1] != "and") + f"({functions[gate[1]].join(pins)})"
            declared = "".join(f"pin({pin}) {{ direction: input; }} " for pin in pins)
            cells[cell] = (
                f'cell({cell}) {{ {declared}pin(Y) {{ direction: output; function: "{function}"; }} }}'
            )
        connections = "".join(f".{pin}({net}),\n    " for pin, net in zip(pins, inputs, strict=True))
        return f"  {cell} _{gate.start()}_ ({connections}.Y({output}));"

    text = re.sub(rf"  ({'|'.join(functions)}) \((.*)\);", instance, primitives.read_text())
    mapped.write_text(text.partition("\nmodule sser_dff")[0])
    flip_flop = (
        'cell(sser_dff) { ff(IQ, IQN) { next_state: "D"; clocked_on: "CK"; } pin(D) { direction: input; } '
        'pin(CK) { direction: input; } pin(Q) { direction: output; function: "IQ"; } }'
    )
    liberty.write_text("\n".join(["library(generated) {", *cells.values(), flip_flop, "}"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gates", nargs="*", type=int, default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--data", type=Path, default=os.environ.get("SSER_TEST_DATA"))
    arguments = parser.parse_args()
    print(f"{'':16}{'instances':>12}{'CPU s':>8}{'us each':>9}{'peak MB':>9}")
    if data := arguments.data:
        report(
            "ibex + Liberty",
            data / "mapped/ibex_sky130hd/ibex_sky130hd.v.gz",
            data / "pdk/sky130hd_tt.lib.gz",
        )
    with tempfile.TemporaryDirectory() as folder:
        bench, primitives, mapped, liberty = (
            Path(folder, name) for name in ("a.bench", "a.v", "b.v", "b.lib")
        )
        for gates in arguments.gates:
            circuit = large_design(gates)
            write_netlist(circuit, bench)
            write_netlist(circuit, primitives)
            del circuit
            write_mapped(primitives, mapped, liberty)
            report(".bench", bench)
            report("mapped Verilog", mapped, liberty)


if __name__ == "__main__":
    main()
