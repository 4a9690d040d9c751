"""The report of `sser harden`."""

from dataclasses import asdict

from sser.harden.result import Hardening
from sser.report import harden as words
from sser.report.harden_plots import area_curve
from sser.report.html.common import SOFT_ERROR_LIMITS, cautions_of, conditions_section
from sser.report.html.listing import Form, listing
from sser.report.html.page import Block, Page, Section, SideBySide, Text, table_of
from sser.report.html.pictures import picture, report_style

LIMITS = (
    "Timing is sser's own: nominal, with a fixed load for each wire, an ideal clock and no hold check. "
    "Sign off with a timing analyser.",
    "Area is that of the cells. Routing, power and the clock tree's growth are not counted.",
    "One particle is taken to upset one copy of a triplicated flip-flop. Place the copies apart, and keep "
    "synthesis from merging them.",
    "The search is greedy, and proves no optimum.",
    *SOFT_ERROR_LIMITS,
)
_CHANGES: dict[str, tuple[str, Form]] = {
    "instance": ("Instance", None),
    "net": ("Net", None),
    "change": ("Change", None),
    "from_cell": ("From", None),
    "to_cell": ("To", None),
    "added_area_um2": ("Added µm²", "{:.2f}"),
    "saved_fit": ("Forecast FIT saved", "{:.2e}"),
}


@report_style()
def hardening_page(hardening: Hardening) -> Page:
    before, after = hardening.before, hardening.after
    headlines = [Text(words.headline(hardening))]
    if hardening.goal.target_fit is not None:
        headlines.append(Text(words.verdict(hardening), "good" if hardening.target_met else "bad"))
    (title, summary), *others = words.tables(hardening).items()
    results: list[Block] = [table_of(title, summary)]
    changes: list[Block] = []
    if others:
        results.append(picture("FIT against area", area_curve(hardening)))
        ordered = hardening.changes.sort_values("saved_fit", ascending=False, kind="stable")
        changes = [table_of("", others[0][1]), listing(ordered, _CHANGES, "changes")]
    return Page(
        kind="Hardening",
        subject=before.circuit["name"],
        summary=f"Written to {hardening.output}",
        headlines=headlines,
        cautions=list(dict.fromkeys([*cautions_of(before), *cautions_of(after)])),
        sections=[
            Section("Result", [SideBySide(results)]),
            Section("Changes", changes),
            conditions_section(words.footer_lines(hardening), {**asdict(hardening.goal), **after.conditions}),
        ],
        notes=hardening.warnings,
        limits=LIMITS,
        inputs=list(dict.fromkeys([*before.inputs, *after.inputs])),
    )
