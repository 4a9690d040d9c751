"""The summary, which is live, and the findings, which are as of the day of writing."""

from collections.abc import Iterator

from xlsxwriter.utility import xl_rowcol_to_cell

from sser._version import __version__
from sser.fmeda.analysis import FmedaResult, GoalResult
from sser.fmeda.metrics import ROUNDING_NOISE
from sser.fmeda.schema import FAULT_TYPES
from sser.report import fmeda_words as words
from sser.report.workbook.cells import Formula, Page, SheetTable, lines_taken
from sser.report.workbook.registers import NO_TARGET
from sser.report.workbook.worksheet import Sources

_COLUMNS = (*FAULT_TYPES, "total")
_TARGET_COLUMN = 2 + len(_COLUMNS)
_UNDEFINED, _NOT_JUDGED, _INVALID = "n/a", "not judged", "CHECK INPUTS"
_METRICS = {"spfm": "SPFM", "lfm": "LFM", "pmhf_fit": "PMHF", "sff": "SFF (IEC 61508)"}
_RATES = {
    **words.CLASS_NAMES,
    "no_effect_fit": "Of the safe: with no effect",
    "unrelated_fit": "Not safety-related",
}


def write(page: Page, result: FmedaResult, sources: Sources, sheets: tuple[SheetTable, SheetTable]) -> None:
    for column, width in enumerate((36, 6, 15, 15, 15, 15)):
        page.sheet.set_column(column, column, width)
    page.sheet.set_portrait()
    page.sheet.freeze_panes(1, 0)
    page.sheet.set_row(0, 24)
    page.put(0, 0, f"FMEDA of {result.name}", "title")
    page.put(
        1, 0, f"Written by sser {__version__}. Yellow cells are inputs; the rest follows from them.", "plain"
    )
    page.put(
        2, 0, "After editing, run sser fmeda on this file to check it and to renew the findings.", "plain"
    )

    problems = [
        f'SUMPRODUCT(--({each.column("check")}<>"ok"),--({each.column("check")}<>""))'
        for each in (*sheets, sources.parts)
    ]
    problems += [f"COUNTA({each.column('failure_mode')})-COUNT({each.column('fit')})" for each in sheets]
    page.put(4, 0, "Rows that fail their check, or lack formulas")
    page.put(4, 1, None)
    page.put(4, 2, Formula("+".join(problems), 0), "result", "number")
    page.put(5, 0, "Warnings on the sheet Findings")
    page.put(5, 1, None)
    warnings = len(result.warnings) + len(result.doubts)
    page.put(5, 2, warnings, "alert" if warnings else "result", "number")
    if result.doubts:
        page.put(3, 0, "A pass is in doubt: see the sheet Findings.", "alert")
    row = 7
    for record, goal in enumerate(result.goals):
        row = _goal(page, row, record, goal, sources, sheets) + 2
    area = (7, 2, row, _TARGET_COLUMN)
    page.colour(area, "PASS", good=True)
    page.colour(area, "FAIL", good=False)
    page.colour(area, _INVALID, good=False)


def _goal(
    page: Page,
    top: int,
    record: int,
    goal: GoalResult,
    sources: Sources,
    sheets: tuple[SheetTable, SheetTable],
) -> int:
    goal_id, asil = (sources.goals.cell(key, record) for key in ("id", "asil"))
    page.put(top, 0, Formula(f'{goal_id}&" (ASIL "&{asil}&")"', f"{goal.id} (ASIL {goal.asil})"), "header")
    for column, header in enumerate(("Unit", "Permanent", "Transient", "Together", "Target"), 1):
        page.put(top, column, header, "header", "text" if column == 1 else "number")
    labels = {"fit": "Safety-related", **_RATES, **_METRICS, "verdict": "Verdict"}
    row_of = {key: top + offset for offset, key in enumerate(labels, 1)}
    for key, label in labels.items():
        page.put(row_of[key], 0, label, "result" if key in _RATES else "strong")
        page.put(row_of[key], 1, "FIT" if key.endswith("fit") else None)
        page.put(row_of[key], _TARGET_COLUMN, None)
    for key, target in vars(goal.targets).items():
        value = Formula(sources.goals.cell(key, record), NO_TARGET if target is None else target)
        page.put(row_of[key], _TARGET_COLUMN, value, "result", "number" if key == "pmhf_fit" else "percent")

    for column, name in enumerate(_COLUMNS, 2):
        here = {key: xl_rowcol_to_cell(row, column) for key, row in row_of.items()}
        here |= {
            f"{key}_target": xl_rowcol_to_cell(row_of[key], _TARGET_COLUMN) for key in vars(goal.targets)
        }
        for key, text in _formulas(name, goal_id, row_of, sources, sheets):
            if key == "verdict":
                passed = goal.passed if name == "total" else goal.verdicts[name].passed
                judged = name != "total" or any(
                    verdict.passed is not None for verdict in goal.verdicts.values()
                )
                figure = _NOT_JUDGED if passed is None or not judged else "PASS" if passed else "FAIL"
            else:
                figure = getattr(getattr(goal, name), key)
            kind = "fit" if key.endswith("fit") else "metric"
            value = Formula(text.format_map(here), _UNDEFINED if figure is None else figure)
            page.put(row_of[key], column, value, "result" if key in _RATES else "strong", kind)
    return row_of["verdict"]


def _formulas(
    name: str, goal_id: str, row_of: dict[str, int], sources: Sources, sheets: tuple[SheetTable, SheetTable]
) -> Iterator[tuple[str, str]]:
    def both(key: str) -> list[str]:
        return [xl_rowcol_to_cell(row_of[key], column) for column in (2, 3)]

    for key in _RATES:
        terms = (
            f'SUMPRODUCT(({each.column("goal")}={goal_id})*({each.column("type")}="{name}"),'
            f"{each.column(key)})"
            for each in sheets
        )
        yield key, "+".join(both(key) if name == "total" else terms)
    violating, harmless = "({single_point_fit}+{residual_fit})", "({safe_fit}+{detected_fit}+{latent_fit})"
    dual_point = f'({{detected_fit}}+IF({sources.cells["dual_point"]}="all",{{latent_fit}},0))'
    yield "fit", f"{violating}+{harmless}"
    yield "spfm", f'IF({{fit}}>0,1-{violating}/{{fit}},"{_UNDEFINED}")'
    yield "lfm", f'IF({harmless}>0,1-{{latent_fit}}/{harmless},"{_UNDEFINED}")'
    yield "pmhf_fit", f"{violating}+{dual_point}*{{latent_fit}}*{sources.cells['lifetime_h']}/1000000000"
    with_effect, noise = "({fit}-{no_effect_fit})", f"{ROUNDING_NOISE:.0E}"
    yield "sff", f'IF({with_effect}>{noise}*{{fit}},1-{violating}/{with_effect},"{_UNDEFINED}")'
    if name == "total":  # each type of fault must meet the targets on its own
        first, second = both("verdict")
        either = {word: f'OR({first}="{word}",{second}="{word}"),"{word}"' for word in ("FAIL", "PASS")}
        verdict = f'IF({either["FAIL"]},IF({either["PASS"]},"{_NOT_JUDGED}"))'
    else:
        tests = [
            f"IF(COUNT({{{m}}},{{{m}_target}})=2,{{{m}}}>={{{m}_target}}-{noise},1=1)"
            for m in ("spfm", "lfm")
        ]
        tests.append(f"IF(ISNUMBER({{pmhf_fit_target}}),{{pmhf_fit}}<{{pmhf_fit_target}}*(1-{noise}),1=1)")
        unjudged = "OR({fit}=0,COUNT({spfm_target},{lfm_target},{pmhf_fit_target})=0)"
        verdict = f'IF({unjudged},"{_NOT_JUDGED}",IF(AND({",".join(tests)}),"PASS","FAIL"))'
    yield "verdict", f'IF($C$5=0,{verdict},"{_INVALID}")'


def write_findings(page: Page, result: FmedaResult) -> None:
    width = 130
    page.sheet.set_column(0, 0, 20)
    page.sheet.set_column(1, 1, width)
    page.sheet.freeze_panes(1, 0)
    page.put(0, 0, "Kind", "header")
    page.put(0, 1, "Finding, as of writing: this sheet does not follow edits", "header")
    for row, (kind, text) in enumerate(_findings(result), 1):
        page.put(row, 0, kind)
        page.put(row, 1, text, "result", "prose")
        page.fit_row(row, lines_taken(text, width))


def _findings(result: FmedaResult) -> Iterator[tuple[str, str]]:
    yield from (("Doubt", doubt) for doubt in result.doubts)
    yield from (("Warning", warning) for warning in result.warnings)
    for goal in result.goals:
        yield "Verdict", f"{goal.id}: {words.verdict(goal)}"
        for name in FAULT_TYPES:
            metrics = getattr(goal, name)
            if metrics.pmhf_fit_ci95:
                figures = (
                    f"{_METRICS[key]} {words.metric(goal, name, key)}" for key in ("spfm", "lfm", "pmhf_fit")
                )
                yield "Interval (95%)", f"{goal.id}, {name}: {', '.join(figures)} FIT"
            yield from (("Remedy", f"{goal.id}: {text}") for text in words.remedies(result, goal, name))
            for latent, cost in ((False, "single-point and residual"), (True, "latent")):
                for row in result.costliest(goal.id, name, 5, latent=latent).to_dict("records"):
                    share = f"{words.rate(row['cost_fit'])} FIT, {row['cost_share']:.1%}"
                    yield "Costly row", f"{goal.id}: {words.row_name(row)}: {share} of the {name} {cost} rate"
    yield from (("Assumption", assumption) for assumption in result.assumptions)
    inputs = result.base_rates.design.project.inputs
    yield from (("Input", f"{each.path}, SHA-256 {each.sha256}") for each in inputs)
