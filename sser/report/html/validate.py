"""The report of `sser validate`."""

from sser.report.conditions import condition_lines
from sser.report.html.common import conditions_section
from sser.report.html.page import Page, Section, Text, table_of
from sser.report.html.pictures import picture, report_style
from sser.report.validate import figure, tables
from sser.spice.validate import Validation

LIMITS = (
    "Both sides have the same transistor models and the same current pulse for a strike. This checks how "
    "pulses are made and carried; it does not check the rate of strikes, and it is no beam test.",
    "Only transients in the logic are compared, and not upsets in flip-flops.",
    "The intervals cover the sampling of the strikes.",
)


@report_style()
def validation_page(validation: Validation, tolerance: float | None = None) -> Page:
    (title, agreement), (worst_title, worst) = tables(validation).items()
    errors = validation.cases["fit_error"].abs()
    headlines = []
    if errors.notna().all():
        case = validation.cases.iloc[errors.argmax()]
        error = f"{case['fit_error']:+.1%} ± {case['fit_error_ci95']:.1%}"
        headlines.append(Text(f"Largest error in FIT against ngspice: {error} (95% interval)"))
    if tolerance is not None:
        is_met = bool((errors <= tolerance).all())
        verdict = f"The tolerance of {100 * tolerance:g}% is {'met' if is_met else 'missed'}."
        headlines.append(Text(verdict, "good" if is_met else "bad"))
    return Page(
        kind="Validation against SPICE",
        subject=validation.circuit,
        summary=f"sser against {validation.conditions['simulator']}, strike for strike",
        headlines=headlines,
        sections=[
            Section(title, [table_of("", agreement), picture("Widths of pulses", figure(validation))]),
            Section("Worst strikes", [table_of(worst_title, worst, text_columns=3)]),
            conditions_section(condition_lines(validation.conditions), validation.conditions),
        ],
        notes=validation.warnings,
        limits=LIMITS,
        inputs=validation.inputs,
    )
