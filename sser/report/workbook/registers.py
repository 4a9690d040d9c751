"""The sheets of goals, of mechanisms and of linked analyses."""

import os
from pathlib import Path
from typing import get_args

from sser.fmeda.analysis import FmedaResult
from sser.fmeda.base_rates import BaseRates
from sser.fmeda.metrics import ASIL_TARGETS
from sser.fmeda.schema import Timing
from sser.report.workbook.cells import Field, Formula, Page, SheetTable, fitting_width

NO_TARGET = "none"


def write_goals(page: Page, result: FmedaResult) -> SheetTable:
    fields = [
        Field("id", "ID", width=fitting_width([goal.id for goal in result.goals], 8, 24)),
        Field("asil", "ASIL", kind="word", width=6, choices=list(ASIL_TARGETS)),
        Field("description", "Description", kind="prose", width=38),
        Field("requirements", "Requirements", kind="prose", width=48),
        Field("safe_state", "Safe state", kind="prose", width=32),
        Field("time_limit", "Time limit (ms)", kind="number", width=9),
        Field("own_spfm", "Own SPFM target", kind="percent", width=9),
        Field("own_lfm", "Own LFM target", kind="percent", width=9),
        Field("own_pmhf_fit", "Own PMHF target (FIT)", kind="number", width=10),
        Field("spfm", "SPFM target", "result", "percent", 9),
        Field("lfm", "LFM target", "result", "percent", 9),
        Field("pmhf_fit", "PMHF target (FIT)", "result", "number", 10),
    ]
    table = SheetTable(page, fields, len(result.goals), 1)
    for record, judged in enumerate(result.goals):
        values = dict(judged.goal) | {"requirements": "\n".join(judged.goal.requirements)}
        for name, target in vars(judged.targets).items():
            by_asil = "".join(
                f'IF({{asil}}="{asil}",{getattr(ASIL_TARGETS[asil], name):g},' for asil in "BCD"
            )
            text = f'IF(ISNUMBER({{own_{name}}}),{{own_{name}}},{by_asil}"{NO_TARGET}"))))'
            values |= {
                f"own_{name}": values[name],
                name: Formula(text, NO_TARGET if target is None else target),
            }
        table.write(record, values)
    return table


def write_mechanisms(page: Page, result: FmedaResult) -> SheetTable:
    """A row for each mechanism, and below it one for each failure mode with a coverage of its own."""
    mechanisms = [entry.item for entry in result.base_rates.design.project.mechanisms]
    fields = [
        Field("id", "ID", width=fitting_width([each.id for each in mechanisms], 8, 24)),
        Field("mode", "Failure mode", kind="prose", width=18),
        Field("name", "Name", kind="prose", width=24),
        Field("description", "Description", kind="prose", width=42),
        Field("timing", "Timing", kind="word", choices=get_args(get_args(Timing)[0])),
        Field("reaction_time", "Reaction time (ms)", kind="number", width=9),
        Field("location", "Location", kind="word", width=9, choices=("internal", "external")),
        Field("own_coverage", "Coverage", kind="percent", width=10),
        Field("own_latent_coverage", "Latent coverage", kind="percent", width=10),
        Field("rationale", "Rationale", kind="prose", width=42),
        Field("coverage", "Coverage used", "helper", "percent", 10),
        Field("latent_coverage", "Latent coverage used", "helper", "percent", 10),
        Field("key", "Key", "helper", width=20),
    ]
    table = SheetTable(page, fields, sum(1 + len(each.mode) for each in mechanisms), 1)
    record = 0
    for mechanism in mechanisms:
        general = record
        for mode in (None, *mechanism.mode):
            name = mode.name if mode else ""
            values = {"id": mechanism.id, "rationale": mode.rationale} if mode else dict(mechanism)
            values |= {"mode": name, "key": Formula('{id}&"|"&{mode}', f"{mechanism.id}|{name}")}
            for kind in ("coverage", "latent_coverage"):
                otherwise = table.cell(kind, general) if mode else 0
                text = f"IF(ISNUMBER({{own_{kind}}}),{{own_{kind}}},{otherwise})"
                values[f"own_{kind}"] = getattr(mode or mechanism, kind)
                values[kind] = Formula(text, mechanism.claim(kind, name) or 0.0)
            table.write(record, values)
            record += 1
    return table


def write_analyses(page: Page | None, rates: BaseRates, folder: Path) -> dict[int, dict[str, str]]:
    """Gives the cells of each linked node's figures, by its position in the design."""
    if page is None:
        return {}
    linked = [(position, node) for position, node in enumerate(rates.design.nodes) if node.measurement]
    fields = [
        Field("part", "Part", "result", "prose", 18),
        Field("subpart", "Sub-part", "result", "prose", 18),
        Field("source", "Source", "result", "prose", 34),
        Field("state", "State", "result", "word", 10),
        *(
            field
            for name in ("safe", "covered", "dangerous")
            for field in (
                Field(f"{name}_fit", f"{name.capitalize()} rate (FIT)", "result", "fit"),
                Field(f"{name}_fit_ci95", f"{name.capitalize()} ± 95% (FIT)", "result", "fit"),
            )
        ),
        Field("corrected_fit", "Corrected rate (FIT)", "result", "fit"),
        Field("base_fit", "Base rate (FIT)", "strong", "fit"),
        Field("safe_fraction", "Measured safe fraction", "strong", "percent"),
        Field("coverage", "Measured coverage", "strong", "percent"),
        Field("latent_coverage", "Measured latent coverage", "strong", "percent"),
        Field("transistors", "Transistors", "result", "count"),
        Field("gates", "Gates", "result", "count", 8),
        Field("area_mm2", "Area (mm²)", "result", "fit"),
        Field("conditions", "Conditions", "result", "prose", 90),
        Field("files", "Files", "helper", "prose", 60),
        Field("seal", "Seal", "helper", width=14),
    ]
    table = SheetTable(page, fields, len(linked), 2)
    page.colour((1, 3, len(linked), 3), "current", good=False, unless=True)
    formulas = {
        "base_fit": "{safe_fit}+{covered_fit}+{dangerous_fit}",
        "safe_fraction": "IF({base_fit}>0,{safe_fit}/{base_fit},0)",
        "coverage": "IF({covered_fit}>0,{covered_fit}/({covered_fit}+{dangerous_fit}),0)",
        "latent_coverage": "IF({covered_fit}>0,MAX(1-{corrected_fit}/{covered_fit},0),1)",
    }
    for record, (_, node) in enumerate(linked):
        measured = node.measurement
        assert measured is not None
        files = "\n".join(f"{each.sha256} {_relative(each.path, folder)}" for each in measured.inputs)
        values = dict(measured) | vars(node.entry.address) | {"files": files, "seal": measured.seal}
        table.write(
            record, values | {key: Formula(text, getattr(measured, key)) for key, text in formulas.items()}
        )
    return {
        position: {field.key: table.cell(field.key, record) for field in fields}
        for record, (position, _) in enumerate(linked)
    }


def _relative(path: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path
