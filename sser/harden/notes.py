"""What the user must know before taking a hardened netlist further."""

import pandas as pd

from sser.engine.design import Design
from sser.engine.result import Result
from sser.engine.sequential.names import listing
from sser.harden.editing import TRIPLICATE
from sser.harden.search import Search
from sser.harden.workshop import Workshop
from sser.units import format_time


def hardening_notes(
    original: Design, workshop: Workshop, search: Search, changes: pd.DataFrame, after: Result
) -> list[str]:
    circuit, written, notes = original.circuit, search.version.circuit, []
    if len(changes):
        notes.append(
            "Delays are nominal, with no extracted wires, no hold check and an ideal clock: "
            "sign the new netlist off with a timing analyser."
        )
    if search.limit_ps < workshop.first.critical_path_ps * (1 + search.goal.max_delay):
        notes.append(
            f"The clock ({format_time(search.limit_ps)}) limits the delay more than --max-delay does."
        )
    if after.circuit["critical_path_ps"] > 1.001 * search.limit_ps:
        notes.append("Read back on its own, the new netlist is slower than the limit on the delay.")
    if triplicated := int((changes["change"] == TRIPLICATE).sum()):
        notes.append(
            f"{triplicated:,} flip-flops are triplicated. Keep synthesis from merging the copies, and place "
            "them apart: one particle is taken to upset one copy. Each copy's raw upsets count in base_fit."
        )
        if original.activity is not None:
            notes.append("The activity file holds no values for the copies, which are simulated instead.")
    catalogue = workshop.catalogue
    if unprotected := sorted(
        {
            register.cell or register.name
            for register in workshop.first.circuit.registers
            if not workshop.can_triplicate(register) and not catalogue.harder_flip_flops(register.cell)
        }
    ):
        notes.append(
            f"These registers have no harder cell and cannot be triplicated: {listing(unprotected)}."
        )
    if len(written.inputs) > len(circuit.inputs):
        notes.append("The source has one clock and no name for it, so the new netlist has a clock input.")
    if len(circuit.block_names) > 1:
        notes.append("The new netlist is flat. Its instances' names hold their paths.")
    if lost := [name for name in circuit.net_names if not all("!" <= letter <= "~" for letter in name)]:
        notes.append(f"Verilog cannot spell these names, so they have underscores now: {listing(lost)}.")
    return notes
