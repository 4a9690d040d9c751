"""The report of `sser fmeda`."""

from collections.abc import Iterator

import pandas as pd

from sser.fmeda.analysis import FmedaResult, GoalResult
from sser.fmeda.metrics import Targets
from sser.fmeda.review import format_ms
from sser.fmeda.schema import Mechanism, ModeCoverage
from sser.report import fmeda_words as words
from sser.report.bfr import print_base_rates
from sser.report.fmeda import print_analyses, print_goal
from sser.report.html.listing import Form, listing
from sser.report.html.page import Block, Bullets, Page, Row, Section, Table, Text, Tile, Tone, first_of
from sser.report.html.transcript import first_part, transcript

LIMITS = (
    "The metrics follow from the failure modes, distributions, safe fractions and coverages in the project. "
    "Those that no analysis measured are the author's claims, and need evidence of their own.",
    "The intervals cover the sampling of linked soft-error analyses, not the error of a model or a claim.",
    "Only random hardware faults are counted. Systematic faults and dependent failures are not analysed.",
    "Failure rates are taken as constant over the lifetime.",
)
_WHOLE_WORKSHEET_ROWS = 250  # up to this many are on one page, and so on paper
_WORKSHEET: dict[str, tuple[str, Form]] = {
    "goal": ("Goal", None),
    "name": ("Failure mode", None),
    "type": ("Type", None),
    "mechanism": ("Mechanism", None),
    "latent_mechanism": ("Latent mechanism", None),
    "fit": ("FIT", words.rate),
    "coverage": ("Coverage", words.percent),
    "latent_coverage": ("Latent coverage", words.percent),
    **{key: (f"{label} FIT", words.rate) for key, label in words.CLASS_NAMES.items()},
}


def fmeda_page(result: FmedaResult, ranked_rows: int) -> Page:
    rates, project = result.base_rates, result.base_rates.design.project
    basis = f"for each {rates.hours} hour"
    return Page(
        kind="FMEDA to ISO 26262",
        subject=result.name,
        headlines=[Text(f"{goal.id}: {words.verdict(goal)}", _tone(goal)) for goal in result.goals],
        cautions=[*result.doubts, *first_of(result.warnings)],
        tiles=[
            Tile("Permanent base rate", f"{words.rate(rates.permanent_fit)} FIT", basis),
            Tile(
                "Transient base rate", f"{words.rate(rates.transient_fit * rates.transient_scale)} FIT", basis
            ),
            Tile("Lifetime", f"{project.settings.component.lifetime_h:,.10g} h", "for the PMHF"),
            Tile("Worksheet", f"{len(result.worksheet):,} rows", "failure modes under goals"),
        ],
        sections=[
            *(Section(f"Goal {g.id}", transcript(print_goal, result, g, ranked_rows)) for g in result.goals),
            Section("Soft-error analyses", transcript(print_analyses, result)),
            Section("Safety mechanisms", list(_mechanisms(result))),
            Section("Worksheet", list(_worksheet(result.worksheet))),
            Section("Base failure rates", first_part(transcript(print_base_rates, rates))),
            Section("Assumptions", [Bullets(result.assumptions)]),
        ],
        notes=result.warnings,
        limits=LIMITS,
        inputs=project.inputs,
    )


def _tone(goal: GoalResult) -> Tone:
    if goal.targets == Targets():
        return ""
    return "bad" if not goal.passed else "doubt" if goal.doubts else "good"


def _mechanisms(result: FmedaResult) -> Iterator[Block]:
    rows = []
    for entry in result.base_rates.design.project.mechanisms:
        mechanism, reaction = entry.item, entry.item.reaction_time
        acts = [mechanism.location, mechanism.timing, "" if reaction is None else f"in {format_ms(reaction)}"]
        rows.append(
            _claim(
                ": ".join(filter(None, [mechanism.id, mechanism.name])),
                ", ".join(filter(None, acts)),
                "\n".join(filter(None, [mechanism.description, mechanism.rationale])),
                mechanism,
            )
        )
        rows += [_claim(f"  for {mode.name}", "", mode.rationale, mode) for mode in mechanism.mode]
    if rows:
        headers = ["Mechanism", "Acts", "Rationale", "Coverage", "Latent coverage"]
        yield Table("As the project claims them", headers, rows, text_columns=3)


def _claim(name: str, acts: str, rationale: str, claim: Mechanism | ModeCoverage) -> Row:
    shares = (
        "" if share is None else words.percent(share) for share in (claim.coverage, claim.latent_coverage)
    )
    return Row([Text(cell) for cell in (name, acts, rationale, *shares)])


def _worksheet(worksheet: pd.DataFrame) -> Iterator[Block]:
    names = [
        words.row_name(line) + ("" if line["safety_related"] else " (not safety-related)")
        for line in worksheet[["id", "part", "subpart", "pin", "failure_mode", "safety_related"]].to_dict(
            "records"
        )
    ]
    page_rows = _WHOLE_WORKSHEET_ROWS if len(worksheet) <= _WHOLE_WORKSHEET_ROWS else 50
    yield listing(worksheet.assign(name=names), _WORKSHEET, "rows", page_rows=page_rows)
