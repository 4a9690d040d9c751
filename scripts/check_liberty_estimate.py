"""How far libraries estimated from Liberty are from one that SPICE made, on gcd_nangate45.

    python scripts/check_liberty_estimate.py DATA FOLDER

The estimate is made twice: from the vendor's Liberty, and from Liberty timing measured on the very
transistors and cards of the SPICE library. FOLDER keeps nangate45.sserlib and from_spice.lib, which take
about an hour of ngspice the first time.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from liberty_from_spice import liberty_text

from sser.engine.analysis import analyze_design
from sser.engine.design import Design
from sser.engine.settings import Settings
from sser.formats.liberty import Liberty, read_liberty
from sser.formats.netlist import read_netlist
from sser.formats.spice import read_model_card, read_subcircuits
from sser.library.conditions import Process
from sser.library.estimate import estimate_library
from sser.library.model import EXCESS_KNOTS, Cell, Library
from sser.library.storage import default_library, read_library, write_library
from sser.netlist.circuit import Circuit
from sser.spice.characterize import Recipe, characterize

LOAD_FF = 4.0  # about two pins and their wires


def stage_figures(library: Library, cell: Cell, position: int) -> dict[str, float]:
    """For one stage, by the value that it holds, in its weakest state."""
    stage = cell.stages[position]
    model = library.stages[stage.model]
    readers = [
        (other, other.inputs.index(stage.output)) for other in cell.stages if stage.output in other.inputs
    ]
    load_ff = (
        sum(other.size * library.stages[other.model].pin_ff[pin].mean() for other, pin in readers) or LOAD_FF
    )
    figures = {}
    for value, name in enumerate(("low", "high")):
        states = [state for state in model.circuit.states if model.circuit.value(state) == value]
        state = min(states, key=lambda state: model.current_ma[state])
        at = load_ff / stage.size, model.loads_ff
        widths_ps = [np.interp(np.log(2), EXCESS_KNOTS, row) for row in model.strike.width_ps[state]]
        figures |= {
            f"current, {name}": stage.size * model.current_ma[state],
            f"critical charge, {name}": stage.size * np.interp(*at, model.critical_charge_fc[state]),
            f"drain area, {name}": stage.size * model.drain_area_um2[value],
            f"width at twice that charge, {name}": np.interp(*at, widths_ps),
        }
    return figures


def stage_ratios(estimated: Library, simulated: Library, inner: bool) -> pd.DataFrame:
    names = [
        name for name, cell in simulated.cells.items() if len(cell.stages) > inner and name in estimated.cells
    ]
    ours, theirs = (
        pd.DataFrame({name: stage_figures(library, library.cells[name], -1 - inner) for name in names}).T
        for library in (estimated, simulated)
    )
    return ours / theirs


def spice_references(
    pdk: Path, vendor: Liberty, circuit: Circuit, folder: Path, samples: int
) -> tuple[Library, Path]:
    cell_files = (pdk / "NangateOpenCellLibrary.cdl",)
    cards = tuple(pdk / "freepdk45" / f"{kind}_VTL.inc" for kind in ("NMOS", "PMOS"))
    process = Process(supply_v=1.1, temperature_c=25.0)
    library, timing = folder / "nangate45.sserlib", folder / "from_spice.lib"
    folder.mkdir(parents=True, exist_ok=True)
    if not library.exists():
        recipe = Recipe(
            "nangate45",
            cell_files,
            cards,
            tuple(name for name, cell in circuit.cells.items() if cell.outputs),
            process,
            trees_per_arc=samples,
        )
        write_library(characterize(recipe, folder / "work", jobs=1), library)
    if not timing.exists():
        subcircuits = read_subcircuits(cell_files)
        cells = [
            (subcircuits[name], logic, vendor.cells[name].area_um2)
            for name, logic in circuit.cells.items()
            if logic.storage is None
        ]
        timing.write_text(liberty_text(cells, read_model_card(cards), process))
    return read_library(library), timing


def node_rates(circuit: Circuit, library: Library) -> pd.Series:
    """Of transients, with one window and one clock for every library."""
    settings = Settings(clock_ps=1000.0, window_ps=100.0, precision=0.02, jobs=1)
    nodes = analyze_design(Design(circuit, library), settings).nodes.set_index("name")["fit"]
    return nodes.loc[nodes.index.intersection([circuit.net_names[net] for net in circuit.gate_output])]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samples", type=int, default=60, help="as for sser characterize")
    arguments = parser.parse_args()
    pdk = arguments.data / "pdk"
    vendor = read_liberty(pdk / "nangate45_typ.lib.gz")
    circuit = read_netlist(
        arguments.data / "mapped" / "gcd_nangate45" / "gcd_nangate45.v", cells=vendor.logic
    )
    simulated, timing = spice_references(pdk, vendor, circuit, arguments.folder, arguments.samples)
    reference = node_rates(circuit, simulated)
    print(f"SPICE library: transients {reference.sum():.3g} FIT")
    measured = read_liberty([timing, pdk / "nangate45_typ.lib.gz"])  # the flip-flop stays the vendor's
    for source, liberty in (("timing from the same cards", measured), ("the vendor's Liberty", vendor)):
        estimated = estimate_library(liberty, circuit, default_library())
        print(f"\nEstimate from {source}, over SPICE")
        for inner, title in ((False, f"Output stages at {LOAD_FF:g} fF"), (True, "The stages before them")):
            ratios = stage_ratios(estimated, simulated, inner)
            print(f"{title}, {len(ratios)} cells")
            print(ratios.agg(["median", "min", "max"]).T.round(2).to_string())
        ours, theirs = (
            library.flip_flops["DFF_X1"].cross_section_um2(library.process.charge_slope_fc).mean()
            for library in (estimated, simulated)
        )
        rates = node_rates(circuit, estimated)
        worst = len(reference) // 10
        shared = rates.nlargest(worst).index.intersection(reference.nlargest(worst).index)
        print(f"raw upset rate of DFF_X1: {ours / theirs:.2f}")
        print(f"transients: {rates.sum() / reference.sum():.2f}")
        print(f"rank correlation of the nodes: {rates.corr(reference, method='spearman'):.3f}")
        print(f"SPICE's {worst} worst nodes that are among the estimate's: {len(shared)}")


if __name__ == "__main__":
    main()
