"""The sheet of base rates: the project's settings, and IEC TR 62380 worked through in formulas."""

from collections.abc import Sequence
from typing import Any, get_args

from sser.fmeda.base_rates import BaseRates
from sser.fmeda.schema import FORMAT_VERSION
from sser.fmeda.workbook_reader import FIRST_VALUE_COLUMN, KEY_COLUMN
from sser.reliability.iec62380 import Hours, MixingRule
from sser.reliability.package import DIAGONAL_FACTOR, SHARE_WITHOUT_SOLDER_JOINTS
from sser.report.workbook.cells import YES_NO, Formula, Page, SheetTable


class _Calculation:
    """Named rows. In a formula, {name} is that row's cell in the same column, and {all_name} the row."""

    def __init__(self, page: Page):
        self.page, self.row = page, 1
        self.cells: dict[str, str] = {}
        self._columns: dict[str, list[str]] = {}

    def heading(self, text: str) -> None:
        self.page.put(self.row + 1, 0, text, "heading")
        self.row += 2

    def given(
        self,
        label: str,
        unit: str,
        key: str,
        values: object,
        kind: str = "number",
        choices: Sequence[str] = (),
    ) -> None:
        """The row is named after the last word of its key."""
        count = self._row(key.split(".")[-1], label, unit, key, values, "input", kind)
        if choices:
            self.page.offer(
                (self.row - 1, FIRST_VALUE_COLUMN, self.row - 1, FIRST_VALUE_COLUMN + count - 1), choices
            )

    def derived(self, name: str, label: str, unit: str, text: str, values: Any, role: str = "result") -> None:
        formulas = []
        for position, value in enumerate(values if isinstance(values, list | tuple) else [values]):
            here = {key: cells[position] for key, cells in self._columns.items() if position < len(cells)}
            formulas.append(Formula(text.format_map(self.cells | here).replace(self._own_sheet, ""), value))
        self._row(name, label, unit, "", formulas, role, "count" if unit == "transistors" else "fit")

    def alias(self, name: str, row_name: str, position: int = 0) -> None:
        self.cells[name] = self._columns[row_name][position]

    @property
    def _own_sheet(self) -> str:
        return f"'{self.page.sheet.name}'!"

    def _row(self, name: str, label: str, unit: str, key: str, values: object, role: str, kind: str) -> int:
        listed = list(values) if isinstance(values, list | tuple) else [values]
        page, row = self.page, self.row
        page.put(row, 0, label, "strong" if role == "strong" else "result")
        page.put(row, 1, unit)
        page.put(row, KEY_COLUMN, key, "helper")
        for position, value in enumerate(listed):
            page.put(row, FIRST_VALUE_COLUMN + position, value, role, kind)
        self._columns[name] = [page.at(row, FIRST_VALUE_COLUMN + i) for i in range(len(listed))]
        if len(listed) == 1:
            self.cells[name] = self._columns[name][0]
        self.cells[f"all_{name}"] = page.at(
            row, FIRST_VALUE_COLUMN, row, FIRST_VALUE_COLUMN + len(listed) - 1
        )
        self.row += 1
        return len(listed)


def write(page: Page, rates: BaseRates, parts: SheetTable) -> dict[str, str]:
    """Gives references to the rows by name, for the other sheets."""
    for column, (header, width) in enumerate((("Quantity", 50), ("Unit", 10), ("Key", 33), ("Value", 19))):
        page.put(0, column, header, "header")
        page.sheet.set_column(column, column, width)
    page.sheet.set_column(FIRST_VALUE_COLUMN + 1, 60, 17)
    page.sheet.freeze_panes(1, 1)
    sheet, settings = _Calculation(page), rates.design.project.settings
    component = settings.component
    sheet.given("Workbook format", "", "format_version", FORMAT_VERSION)
    sheet.given("Component", "", "component.name", component.name, "prose")
    sheet.given("Description", "", "component.description", component.description, "prose")
    sheet.given("Lifetime, on the rates' basis of hours", "h", "component.lifetime_h", component.lifetime_h)
    dual_point = ("all", "detected")
    sheet.given(
        "Dual-point faults in PMHF", "", "component.dual_point", component.dual_point, choices=dual_point
    )
    sheet.given(
        "Neutron flux at memories (New York = 1)",
        "",
        "soft_errors.relative_flux",
        settings.soft_errors.relative_flux,
    )
    if rates.die:
        _mission(sheet, rates)
    technologies = list(dict.fromkeys(node.technology for node in rates.design.nodes if node.technology))
    if technologies:
        _technologies(sheet, rates, technologies)
    if technologies and rates.die:
        _die(sheet, rates, technologies, parts)
    if settings.package:
        _package(sheet, rates)

    sheet.heading("Totals")
    scale = 'IF({die_hours}="calendar",{time_on},1)' if rates.die else "1"
    sheet.derived(
        "transient_scale", "Factor from operating hours to the rates' basis", "", scale, rates.transient_scale
    )
    package = "+{package_fit}+" + ("{overstress}" if rates.die else "0") if settings.package else ""
    permanent = f"SUM({parts.column('own_permanent')}){package}"
    sheet.derived(
        "permanent_fit",
        "Permanent: parts, package and overstress",
        "FIT",
        permanent,
        rates.permanent_fit,
        "strong",
    )
    transient = f"SUM({parts.column('own_transient')})"
    sheet.derived(
        "transient_fit", "Transient, for each operating hour", "FIT", transient, rates.transient_fit, "strong"
    )
    return sheet.cells


def _mission(sheet: _Calculation, rates: BaseRates) -> None:
    handbook, mission = rates.design.project.settings.iec62380, rates.mission
    assert handbook and mission and rates.die
    sheet.heading("IEC TR 62380")
    sheet.given("Basis of hours", "", "iec62380.hours", handbook.hours, choices=get_args(Hours))
    sheet.alias("die_hours", "hours")  # the package has a row of that name too
    rule = handbook.mixed_technologies or "maximum"
    sheet.given(
        "λ2 of mixed technologies", "", "iec62380.mixed_technologies", rule, choices=get_args(MixingRule)
    )
    sheet.given("Year of manufacture", "", "iec62380.year", handbook.year)
    sheet.derived(
        "year_factor", "exp(−0.35·(year − 1998))", "", "EXP(-0.35*({year}-1998))", rates.die.year_factor
    )
    if rates.thermal_resistance_k_per_w is None:
        sheet.given("Junction rise ΔTj", "K", "iec62380.junction_rise_k", rates.junction_rise_k)
    else:
        sheet.given("Power", "W", "iec62380.power_w", handbook.power_w)
        label = "RTHja" + ", from an unverified formula" * (handbook.thermal_resistance_k_per_w is None)
        sheet.given(label, "K/W", "iec62380.thermal_resistance_k_per_w", rates.thermal_resistance_k_per_w)
        rise = "{power_w}*{thermal_resistance_k_per_w}"
        sheet.derived("junction_rise_k", "Junction rise ΔTj", "K", rise, rates.junction_rise_k)
    if rates.design.project.settings.package:
        sheet.given("Overstress πI·λEOS", "FIT", "iec62380.overstress", handbook.overstress)

    sheet.heading("Mission profile")
    sheet.given("Name", "", "iec62380.mission.name", mission.name, "prose")
    phases, cycles = "iec62380.mission.phases[]", "iec62380.mission.cycles[]"
    sheet.given(
        "Ambient in each working phase", "°C", f"{phases}.ambient_c", [p.ambient_c for p in mission.phases]
    )
    sheet.given("Share of the year τ", "", f"{phases}.time", [p.time for p in mission.phases], "percent")
    sheet.derived("junction_c", "Junction", "°C", "{ambient_c}+{junction_rise_k}", rates.die.junctions_c)
    sheet.derived("time_on", "τon", "", "SUM({all_time})", mission.time_on)
    if mission.cycles:
        sheet.given("Thermal cycles n", "1/year", f"{cycles}.per_year", [c.per_year for c in mission.cycles])
        sheet.given("Swing of the ambient", "K", f"{cycles}.swing_k", [c.swing_k for c in mission.cycles])
        sheet.given(
            "Powered: adds ΔTj/3",
            "",
            f"{cycles}.powered",
            [c.powered for c in mission.cycles],
            choices=YES_NO,
        )


def _technologies(sheet: _Calculation, rates: BaseRates, names: list[str]) -> None:
    sheet.heading("Die")
    sheet.given("Technology", "", "technology[].name", names)
    sheet.cells["all_technology"] = sheet.cells["all_name"]
    for label, unit, key in (
        ("λ1", "FIT", "lambda1"),
        ("λ2", "FIT", "lambda2"),
        ("A", "K", "activation_k"),
        ("Transistors for each gate", "", "transistors_per_gate"),
        ("Transistors for each bit", "", "transistors_per_bit"),
    ):
        values = [getattr(rates.design.technologies[name], key) for name in names]
        sheet.given(label, unit, f"technology[].{key}", values)


def _die(sheet: _Calculation, rates: BaseRates, names: list[str], parts: SheetTable) -> None:
    die, mission = rates.die, rates.mission
    assert die and mission
    rate_of = {rate.name: rate for rate in die.technologies}

    def each(attribute: str) -> list[float]:
        return [getattr(rate_of[name], attribute) if name in rate_of else 0.0 for name in names]

    count = f"SUMPRODUCT(--({parts.column('technology_used')}={{name}}),{parts.column('on_die')})"
    sheet.derived("n", "N", "transistors", count, each("transistors"))
    aged = "{lambda1}*{n}*{year_factor}"
    sheet.derived("transistor_fit", "λ1·N·exp(−0.35·(year − 1998))", "FIT", aged, each("transistor_fit"))
    stress = []
    for phase in range(len(mission.phases)):
        sheet.alias("phase_junction", "junction_c", phase)
        sheet.alias(f"time_{phase}", "time", phase)
        pi_t = "IF({n}>0,EXP({activation_k}*(1/328-1/(273+{phase_junction}))),0)"
        values = [rate_of[name].pi_t[phase] if name in rate_of else 0.0 for name in names]
        sheet.derived(f"pi_t_{phase}", f"πt in phase {phase + 1}", "", pi_t, values)
        stress.append(f"{{pi_t_{phase}}}*{{time_{phase}}}")
    factor = f'({"+".join(stress)})/IF({{hours}}="operating",{{time_on}},1)'
    sheet.derived("factor", "F = Σ(πt·τ) / (τon + τoff)", "", factor, each("temperature_factor"))

    def mean(row: str) -> str:
        return f"IF(SUM({{all_n}})>0,SUMPRODUCT({{all_n}},{{all_{row}}})/SUM({{all_n}}),0)"

    sheet.derived("mean_factor", "F, mean over the transistors", "", mean("factor"), die.temperature_factor)
    present = "({all_n}>0)*{all_lambda2}"
    by_rule = (
        f'IF({{mixed_technologies}}="maximum",SUMPRODUCT(MAX({present})),'
        f'IF({{mixed_technologies}}="weighted",{mean("lambda2")},'
        f'IF({{mixed_technologies}}="sum",SUMPRODUCT({present}),NA())))'
    )
    sheet.derived("die_lambda2", "λ2 of the die, by the rule", "FIT", by_rule, die.lambda2)
    share = (
        'IF({n}=0,0,IF({mixed_technologies}="sum",({transistor_fit}+{lambda2})*{factor},'
        "(SUM({all_transistor_fit})+{die_lambda2})*{mean_factor}*{n}/SUM({all_n})))"
    )
    sheet.derived("technology_fit", "Share of the die's rate", "FIT", share, each("fit"))
    sheet.derived("die_fit", "Die", "FIT", "SUM({all_technology_fit})", die.fit, "strong")


def _package(sheet: _Calculation, rates: BaseRates) -> None:
    package, rate = rates.design.project.settings.package, rates.package
    assert package is not None
    sheet.heading("Package")
    sheet.given("Pins", "", "package.pins", package.pins)
    if rate is None:
        sheet.given("Rate of the package, as given", "FIT", "package.fit", package.fit)
        counted = "{fit}"
    else:
        _package_size(sheet, rates)
        sheet.given("Expansion of the substrate αs", "ppm/K", "package.substrate", package.substrate)
        sheet.given("Expansion of the package αc", "ppm/K", "package.material", package.material)
        sheet.derived(
            "pi_alpha", "πα = 0.06·|αs − αc|^1.68", "", "0.06*ABS({substrate}-{material})^1.68", rate.pi_alpha
        )
        pi_n = "IF({per_year}<=8760,{per_year}^0.76,1.7*{per_year}^0.6)"
        sheet.derived("pi_n", "πn for each kind of cycle", "", pi_n, rate.pi_n)
        swing = '{swing_k}+IF({powered}="no",0,{junction_rise_k}/3)'
        sheet.derived("swing", "ΔT for each kind of cycle", "K", swing, rate.swings_k)
        fatigue = "SUMPRODUCT({all_pi_n},{all_swing}^0.68)"
        sheet.given(
            "Basis of hours of the package", "", "package.hours", package.hours, choices=get_args(Hours)
        )
        soldered = f'0.00275*{{pi_alpha}}*{fatigue}*{{lambda3}}/IF({{hours}}="operating",{{time_on}},1)'
        sheet.derived(
            "soldered",
            "With solder joints: 2.75·10⁻³·πα·Σ(πn·ΔT^0.68)·λ3",
            "FIT",
            soldered,
            rate.with_solder_fit,
        )
        bare = f"{SHARE_WITHOUT_SOLDER_JOINTS}*{{soldered}}"
        sheet.derived("bare", "Without solder joints", "FIT", bare, rate.without_solder_fit)
        sheet.given("Solder joints count", "", "package.solder_joints", package.solder_joints, choices=YES_NO)
        counted = 'IF({solder_joints}="yes",{soldered},{bare})'
    sheet.derived("package_fit", "Package", "FIT", counted, rates.package_fit, "strong")
    per_pin = "({package_fit}+{overstress})/{pins}" if rates.die else "{package_fit}/{pins}"
    sheet.derived(
        "pin_fit", "Each pin, with its share of overstress", "FIT", per_pin, rates.pin_fit, "strong"
    )


def _package_size(sheet: _Calculation, rates: BaseRates) -> None:
    package, rate = rates.design.project.settings.package, rates.package
    assert package and rate
    if rate.diagonal_mm is None:
        origin = f", from the table for {package.type}" if package.lambda3 is None else ""
        sheet.given(f"λ3{origin}", "FIT", "package.lambda3", rate.lambda3)
        return
    sheet.given("Layout", "", "package.type", package.type, choices=list(DIAGONAL_FACTOR))
    sheet.given("Pitch", "mm", "package.pitch_mm", package.pitch_mm)
    sheet.given("Width", "mm", "package.width_mm", package.width_mm)
    sheet.given("Length, of a matrix", "mm", "package.length_mm", package.length_mm)
    length = (
        'IF({type}="matrix",IF(ISNUMBER({length_mm}),{length_mm},{width_mm}),'
        '({pins}/IF({type}="two-rows",2,4)-1)*{pitch_mm})'
    )
    sheet.derived("diagonal", "Diagonal D", "mm", f"SQRT({length}^2+{{width_mm}}^2)", rate.diagonal_mm)
    factor = "".join(f'IF({{type}}="{kind}",{value},' for kind, value in DIAGONAL_FACTOR.items()) + "NA())))"
    sheet.derived("lambda3", "λ3 = c·D^1.68", "FIT", f"{factor}*{{diagonal}}^1.68", rate.lambda3)
