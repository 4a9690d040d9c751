"""Has Yosys prove that the netlists kept by benchmark_hardening.py equal their originals.

    python scripts/check_hardening.py [--data FOLDER] NETLIST ...

Nets of the same name are paired, and each pair is proved from the pairs before it, or by induction.
"""

import argparse
import gzip
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmark_hardening import files_of

from sser.formats.netlist import read_netlist
from sser.formats.writers import write_netlist
from sser.harden.cell_models import cell_models_text


def is_proved(hardened: Path, data: Path, folder: Path) -> bool:
    source, reading = files_of(hardened.stem.rpartition("_")[0], data)
    if liberty := reading.get("liberty"):
        for packed, name in ((liberty, "cells.lib"), (source, "source.v")):
            (folder / name).write_bytes(gzip.decompress(packed.read_bytes()))
        cells = "read_liberty -ignore_miss_func cells.lib"
    else:
        write_netlist(read_netlist(source), folder / "source.v")  # Yosys does not read .bench
        (folder / "cells.v").write_text(cell_models_text())
        cells = "read_verilog cells.v"
    (folder / "hard.v").write_bytes(hardened.read_bytes())
    script = [cells, "design -save cells"]
    top = next(line.split()[1] for line in hardened.read_text().splitlines() if line.startswith("module "))
    for name in ("source", "hard"):
        script += ["design -load cells", f"read_verilog {name}.v", f"hierarchy -top {top}", "proc", "flatten"]
        # The nets inside the cells would be paired too, and a triplicated register's are not the voter's.
        script += ["async2sync", "rename -hide w:*.*", "opt_clean"]
        script += [f"rename {top} {name}", f"design -stash {name}"]
    script += [f"design -copy-from {name} {name}" for name in ("source", "hard")]
    script += [
        "equiv_make source hard both",
        "hierarchy -top both",
        "equiv_simple -short",
        "equiv_induct -seq 2",
    ]
    command = ["yosys", "-q", "-p", "; ".join([*script, "equiv_status -assert"])]
    return subprocess.run(command, cwd=folder, check=False).returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("netlists", nargs="+", type=Path)
    parser.add_argument("--data", type=Path, default=os.environ.get("SSER_TEST_DATA"))
    arguments = parser.parse_args()
    if arguments.data is None:
        parser.error("give --data, or set SSER_TEST_DATA")
    failures = 0
    for netlist in arguments.netlists:
        with tempfile.TemporaryDirectory() as folder:
            proved = is_proved(netlist, arguments.data, Path(folder))
        print(f"{netlist.name}: {'proved' if proved else 'NOT PROVED'}", flush=True)
        failures += not proved
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
