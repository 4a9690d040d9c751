"""The worksheet and the sheet of pins: a row for each failure mode under each goal."""

from dataclasses import dataclass
from typing import Any

from sser.fmeda.analysis import FmedaResult
from sser.fmeda.schema import FAULT_TYPES, Mechanism, Pin
from sser.fmeda.worksheet import DISTRIBUTION_TOLERANCE, Line
from sser.report.workbook.cells import (
    YES_NO,
    Field,
    Formula,
    Page,
    SheetTable,
    fitting_width,
    literal,
    position_in,
)

_RELATED, _SINGLE, _MULTI = '{safety_related}="yes"', '{single_point}="yes"', '{multi_point}="yes"'
_UNSAFE = "{fit}*(1-{safe_fraction})"
_HARMLESS_ALONE = f"{_UNSAFE}*IF({_SINGLE},{{coverage}},1)"
_CLASSES = {  # as in sser.fmeda.metrics.classify
    "safe_fit": f"IF({_RELATED},{{fit}}*IF(OR({_SINGLE},{_MULTI}),{{safe_fraction}},1),0)",
    "single_point_fit": f"IF(AND({_RELATED},{_SINGLE},{{coverage}}=0),{_UNSAFE},0)",
    "residual_fit": f"IF(AND({_RELATED},{_SINGLE},{{coverage}}>0),{_UNSAFE}*(1-{{coverage}}),0)",
    "latent_fit": f"IF(AND({_RELATED},{_MULTI}),{_HARMLESS_ALONE}*(1-{{latent_coverage}}),0)",
    "detected_fit": (
        f"IF(AND({_RELATED},OR({_SINGLE},{_MULTI})),{_HARMLESS_ALONE}*IF({_MULTI},{{latent_coverage}},1),0)"
    ),
    "unrelated_fit": f"IF({_RELATED},0,{{fit}})",
    "no_effect_fit": f'IF(AND({_RELATED},{{no_effect}}="yes"),{{fit}},0)',
}
_FLAGS = ("safety_related", "single_point", "multi_point")
_FLAGS_ARE_SET = "AND(" + ",".join(f'OR({{{flag}}}="yes",{{{flag}}}="no")' for flag in _FLAGS) + ")"
_OWN = "{own_safe_fraction},{own_coverage},{own_latent_coverage}"


@dataclass(frozen=True)
class Sources:
    """The other sheets, which these look their figures up in."""

    goals: SheetTable
    mechanisms: SheetTable
    parts: SheetTable
    cells: dict[str, str]
    analyses: dict[int, dict[str, str]]


def write(page: Page, pin_page: Page, result: FmedaResult, sources: Sources) -> tuple[SheetTable, SheetTable]:
    rows = list(zip(result.lines, result.worksheet.to_dict("records"), strict=True))
    goal_numbers = {goal.id: number for number, goal in enumerate(result.goals, 1)}
    tables = []
    for sheet, of_pins in ((page, False), (pin_page, True)):
        own = [(line, row) for line, row in rows if isinstance(line.owner.entry.item, Pin) == of_pins]
        table = SheetTable(sheet, _fields([row for _, row in own], of_pins), len(own), 5)
        sheet.sheet.autofilter(0, 0, max(len(own), 1), len(table.fields) - 1)
        first_row_of_pin: dict[str, int] = {}
        for record, (line, row) in enumerate(own):
            node = line.owner.node
            position = first_row_of_pin.setdefault(row["pin"], record + 1) if node is None else node + 1
            group = (goal_numbers[row["goal"]] * 1_000_000 + position) * 2 + (row["type"] == "transient")
            no_effect_fit = row["fit"] * (row["no_effect"] and row["safety_related"])
            figures = row | {
                "position": position,
                "group": group,
                "check": "ok",
                "no_effect_fit": no_effect_fit,
            }
            formulas = {
                key: Formula(text, figures[key]) for key, text in _formulas(table, line, sources).items()
            }
            stated = {
                f"own_{key}": getattr(line.mode, key)
                for key in ("safe_fraction", "coverage", "latent_coverage")
            }
            table.write(
                record, row | stated | formulas | {"count": getattr(line.owner.entry.item, "count", None)}
            )
        tables.append(table)
    return tables[0], tables[1]


def _fields(rows: list[dict[str, Any]], of_pins: bool) -> list[Field]:
    def text(key: str, header: str, least: int, most: int, role: str = "input") -> Field:
        texts = [row[key] for row in rows]
        width = fitting_width(texts, least, most)
        return Field(key, header, role, "prose" if width == most else "text", width)

    def flag(key: str, header: str) -> Field:
        return Field(key, header, kind="word", width=8, choices=YES_NO)

    def rate(key: str, header: str) -> Field:
        return Field(key, f"{header} rate (FIT)", "result", "fit", 10)

    owner = [text("part", "Part", 8, 24), text("subpart", "Sub-part", 9, 24)]
    if of_pins:
        owner = [text("pin", "Pin", 8, 24), Field("count", "Count", kind="number", width=7)]
    return [
        text("goal", "Goal", 7, 16),
        text("id", "ID", 5, 14),
        *owner,
        text("failure_mode", "Failure mode", 14, 30),
        Field("type", "Type", kind="word", width=10, choices=FAULT_TYPES),
        flag("safety_related", "Safety-related"),
        rate("element_fit", "Element"),
        Field("distribution", "Distribution", kind="percent", width=11),
        rate("fit", "Mode"),
        Field("own_safe_fraction", "Safe fraction", kind="percent", width=9),
        flag("single_point", "Single-point"),
        text("mechanism", "Mechanism", 11, 20),
        Field("own_coverage", "Own coverage", kind="percent", width=9),
        flag("multi_point", "Multi-point"),
        text("latent_mechanism", "Latent mechanism", 11, 20),
        Field("own_latent_coverage", "Own latent coverage", kind="percent", width=9),
        flag("no_effect", "No effect"),
        Field("safe_fraction", "Safe fraction used", "result", "percent", 9),
        Field("coverage", "Coverage used", "result", "percent", 9),
        Field("latent_coverage", "Latent coverage used", "result", "percent", 9),
        rate("safe_fit", "Safe"),
        rate("single_point_fit", "Single-point"),
        rate("residual_fit", "Residual"),
        rate("detected_fit", "Detected"),
        rate("latent_fit", "Latent"),
        rate("unrelated_fit", "Unrelated"),
        Field("check", "Check", "result", "word", 8),
        text("source", "Source", 8, 30, "result"),
        text("comment", "Comment", 10, 40),
        Field("no_effect_fit", "No-effect rate (FIT)", "helper", "fit", 9),
        Field("position", "Position", "helper", "number", 8),
        Field("group", "Group", "helper", "number", 9),
    ]


def _formulas(table: SheetTable, line: Line, sources: Sources) -> dict[str, str]:
    address, parts, cells = line.owner.entry.address, sources.parts, sources.cells
    if address.pin:
        position = position_in(table.column("pin"), "{pin}", address.pin)
        element_fit = f"{{count}}*{cells['pin_fit']}"
    else:
        position = position_in(parts.column("key"), '{part}&" / "&{subpart}', str(address))
        element_fit = (
            'IF({type}="transient",'
            f"INDEX({parts.column('transient')},{{position}})*{cells['transient_scale']},"
            f"INDEX({parts.column('permanent')},{{position}}))"
        )
    safe_fraction = "0"
    coverage = _claim("coverage", "{mechanism}", line.mechanisms, line, sources.mechanisms, "0")
    unclaimed = "0"
    if line.measurement is not None and line.owner.node is not None:
        measured = sources.analyses[line.owner.node]
        safe_fraction, coverage, unclaimed = (
            measured[key] for key in ("safe_fraction", "coverage", "latent_coverage")
        )
    latent = _claim(
        "latent_coverage", "{latent_mechanism}", line.latent_mechanisms, line, sources.mechanisms, unclaimed
    )
    goal_number = position_in(sources.goals.column("id"), "{goal}", line.goal.id)
    distributions = f"SUMIF({table.column('group')},{{group}},{table.column('distribution')})"
    return {
        "position": position,
        "group": f'({goal_number}*1000000+{{position}})*2+IF({{type}}="transient",1,0)',
        "element_fit": element_fit,
        "fit": "{element_fit}*{distribution}",
        "safe_fraction": f'IF({{own_safe_fraction}}="",{safe_fraction},{{own_safe_fraction}})',
        "coverage": f'IF({{own_coverage}}="",{coverage},{{own_coverage}})',
        "latent_coverage": f'IF({{own_latent_coverage}}="",{latent},{{own_latent_coverage}})',
        **_CLASSES,
        "check": (
            f'IF(ABS({distributions}-1)>{DISTRIBUTION_TOLERANCE:.10f},"not 100%",'
            f'IF(OR(MAX({_OWN})>1,MIN({_OWN})<0),"0 to 100%",'
            f'IF(NOT(OR({{type}}="permanent",{{type}}="transient")),"type",'
            f'IF({_FLAGS_ARE_SET},"ok","yes or no"))))'
        ),
    }


def _claim(
    kind: str, cell: str, named: tuple[Mechanism, ...], line: Line, register: SheetTable, unclaimed: str
) -> str:
    """The register's coverage for this failure mode, or else for any. An unknown ID gives #N/A."""
    keys = register.column("key")

    def look_up(mechanism: str) -> str:
        present = line.mode.name + "".join(each.id for each in named)
        for_mode = position_in(keys, f'{mechanism}&"|"&{{failure_mode}}', present)
        for_any = position_in(keys, f'{mechanism}&"|"', present)
        return f"INDEX({register.column(kind)},IFERROR({for_mode},{for_any}))"

    formula = look_up(cell)
    if len(named) > 1:
        listed = '&", "&'.join(literal(each.id) for each in named)
        formula = (
            f"IF({cell}={listed},MAX({','.join(look_up(literal(each.id)) for each in named)}),{formula})"
        )
    return f'IF({cell}="",{unclaimed},{formula})'
