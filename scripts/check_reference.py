"""sser against the stored transistor-level rates in tests/reference.

    python scripts/check_reference.py

It prints Markdown, and exits with 1 if a rate is off by over 3%, or a node by over 5% of the largest node.
"""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import sser
from sser.examples import find_example, write_example

REFERENCE = Path(__file__).resolve().parent.parent / "tests" / "reference"
RATE_TOLERANCE, NODE_TOLERANCE = 0.03, 0.05
PRECISION = 0.002


@dataclass(frozen=True)
class Errors:
    """Relative to ngspice. A node's error is a share of the circuit's largest node."""

    fit: float
    upset_fit: float
    true_area_fit: float
    worst_node: float

    @property
    def are_allowed(self) -> bool:
        rates = (self.fit, self.upset_fit, self.true_area_fit)
        return all(abs(error) <= RATE_TOLERANCE for error in rates) and abs(self.worst_node) <= NODE_TOLERANCE


def reference_rows() -> list[dict[str, Any]]:
    return [json.loads(line) for line in (REFERENCE / "results.jsonl").read_text().splitlines()]


def netlist_of(circuit: str, folder: Path) -> Path:
    stored = REFERENCE / f"{circuit}.bench"
    return stored if stored.exists() else write_example(find_example(circuit), folder)[0]


def compare(row: dict[str, Any]) -> Errors:
    options = {"clock_ps": 1000, "sigma": row["sigma"], "precision": PRECISION}
    with TemporaryDirectory() as folder:
        netlist = netlist_of(row["circuit"], Path(folder))
        result = sser.analyze(netlist, site_area_um2=1.0, **options)
        true_area_fit = sser.analyze(netlist, **options).fit
    nodes = zip(result.nodes["name"], result.nodes["fit"], strict=True)
    node_fit = {name.removeprefix("N"): fit for name, fit in nodes}  # the example calls net 10 N10
    largest_fit = max(row["nodes"].values())
    return Errors(
        result.fit / row["fit"] - 1,
        result.upset_fit / row["upset_fit"] - 1,
        true_area_fit / row["drain_fit"] - 1,
        max(((node_fit[name] - fit) / largest_fit for name, fit in row["nodes"].items()), key=abs),
    )


def main() -> int:
    print(
        "| Circuit | Variation | `fit` | `upset_fit` | True areas | Worst node | ngspice's standard error |"
    )
    print("|---|---|---|---|---|---|---|")
    status = 0
    for row in reference_rows():
        errors = compare(row)
        cells = " | ".join(f"{error:+.2%}" for error in vars(errors).values())
        print(f"| {row['circuit']} | {row['sigma']:.0%} | {cells} | {row['fit_se'] / row['fit']:.2%} |")
        status |= not errors.are_allowed
    return status


if __name__ == "__main__":
    sys.exit(main())
