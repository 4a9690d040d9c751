"""The report of `sser fmeda`."""

from collections.abc import Iterator

import pandas as pd

from sser.fmeda.analysis import FmedaResult, GoalResult
from sser.fmeda.metrics import Targets
from sser.fmeda.review import format_ms
from sser.report import fmeda_words as words
from sser.report.bfr import print_base_rates
from sser.report.fmeda import print_analyses, print_goal
from sser.report.html.listing import Form, listing
from sser.report.html.page import Block, Bullets, Facts, Heading, Page, Section, Text, Tile, Tone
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
        cautions=result.doubts,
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
    for entry in result.base_rates.design.project.mechanisms:
        mechanism = entry.item
        claims = {"": mechanism.coverage, " of latent faults": mechanism.latent_coverage}
        reaction = mechanism.reaction_time
        acts = [
            mechanism.location,
            mechanism.timing,
            reaction is not None and f"within {format_ms(reaction)}",
        ]
        lines = {
            "Description": mechanism.description,
            "Acts": ", ".join(str(each) for each in acts if each),
            "Claims": ", ".join(
                f"{words.percent(share)}{what}" for what, share in claims.items() if share is not None
            ),
            "Rationale": mechanism.rationale,
        }
        yield Heading(f"{mechanism.id}: {mechanism.name}" if mechanism.name else mechanism.id)
        yield Facts({label: text for label, text in lines.items() if text})


def _worksheet(worksheet: pd.DataFrame) -> Iterator[Block]:
    names = [
        words.row_name(line) + ("" if line["safety_related"] else " (not safety-related)")
        for line in worksheet[["id", "part", "subpart", "pin", "failure_mode", "safety_related"]].to_dict(
            "records"
        )
    ]
    page_rows = _WHOLE_WORKSHEET_ROWS if len(worksheet) <= _WHOLE_WORKSHEET_ROWS else 50
    yield listing(worksheet.assign(name=names), _WORKSHEET, "rows", page_rows=page_rows)
