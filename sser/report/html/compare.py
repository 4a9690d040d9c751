"""The report of `sser compare`."""

from sser.engine.compare import Comparison
from sser.report.compare import footer_lines, headline, tables
from sser.report.compare_plots import figures
from sser.report.html.common import SOFT_ERROR_LIMITS, conditions_section
from sser.report.html.page import Page, Section, SideBySide, Text, table_of
from sser.report.html.pictures import picture, report_style

LIMITS = (
    "Only transients in the logic are compared.",
    "Times are CPU times on the machine that made this report. The ratios of strikes do not depend on it.",
    *SOFT_ERROR_LIMITS,
)
_MOST_NAMES = 4


@report_style()
def comparison_page(comparison: Comparison) -> Page:
    circuits = comparison.circuits
    names = circuits["circuit"].tolist()
    pictures = []
    for title, figure in figures(comparison).items():
        figure.suptitle("")  # the caption says it
        pictures.append(picture(title, figure))
    return Page(
        kind="Monte Carlo against quasi-Monte Carlo",
        subject=", ".join(names) if len(names) <= _MOST_NAMES else f"{len(names)} circuits",
        headlines=[Text(headline(comparison))],
        cautions=[
            f"The two methods do not agree on {name}." for name in circuits["circuit"][~circuits["agree"]]
        ],
        sections=[
            Section("Results", [table_of(title, frame) for title, frame in tables(comparison).items()]),
            Section("Pictures", [SideBySide(pictures)] if len(names) == 1 else pictures),
            conditions_section(footer_lines(comparison), comparison.conditions),
        ],
        notes=comparison.warnings,
        limits=LIMITS,
        inputs=comparison.inputs,
    )
