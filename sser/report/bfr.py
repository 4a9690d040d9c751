"""Base failure rates on the terminal, with the values that an assessor needs to follow them."""

from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.table import Table

from sser.fmeda.base_rates import BaseRates
from sser.fmeda.documents import life_table
from sser.reliability.iec62380 import RULE_IN_WORDS
from sser.report.fmeda import print_assumptions
from sser.report.fmeda_words import rate
from sser.report.output import table

MOST_ELEMENTS = 60

_SYMBOLS = {
    "c1": "C1",
    "c2": "C2",
    "pi_t": "πT",
    "pi_e": "πE",
    "pi_q": "πQ",
    "pi_l": "πL",
    "activation_ev": "Ea (eV)",
}


def print_base_rates(console: Console, rates: BaseRates, hours: Sequence[float] = ()) -> None:
    console.print(f"Base failure rates of {rates.name}", style="bold")
    sections = (_mission(rates), _die(rates), _package(rates), _allocation(rates), _estimates(rates))
    for section in (*sections, _totals(rates), _life(rates, hours)):
        for position, item in enumerate(section):
            if position == 0:
                console.print()
            console.print(item)
    print_assumptions(console, rates.assumptions)


def _mission(rates: BaseRates) -> Iterator[Table | str]:
    handbook, mission = rates.design.project.settings.iec62380, rates.mission
    if not (handbook and mission and rates.die):
        return
    rows = table("Phase", "τ", "Ambient °C", "Junction °C", title=f"Mission profile: {mission.name}")
    for number, (phase, junction_c) in enumerate(zip(mission.phases, rates.die.junctions_c, strict=True), 1):
        rows.add_row(str(number), f"{phase.time:g}", f"{phase.ambient_c:g}", f"{junction_c:.2f}")
    yield rows
    yield f"τon = {mission.time_on:g}; mean ambient {mission.mean_ambient_c:.3f} °C"
    resistance = rates.thermal_resistance_k_per_w
    working = "" if resistance is None else f"{resistance:.2f} K/W × {handbook.power_w:g} W = "
    yield f"ΔTj = {working}{rates.junction_rise_k:.2f} K"


def _die(rates: BaseRates) -> Iterator[Table | str]:
    handbook, die = rates.design.project.settings.iec62380, rates.die
    if not (handbook and die and die.technologies):
        return
    headers = ("Technology", "N", "λ1", "λ1·N·a", "λ2", "F", "FIT")
    rows = table(*headers, title=f"Die, for each {rates.hours} hour")
    for each in die.technologies:
        rows.add_row(
            each.name,
            f"{each.transistors:,.0f}",
            f"{each.constants.lambda1:.2g}",
            rate(each.transistor_fit),
            f"{each.constants.lambda2:g}",
            f"{each.temperature_factor:.4f}",
            rate(each.fit),
        )
    yield rows
    sharing: dict[tuple[float, tuple[float, ...]], list[str]] = {}
    for each in die.technologies:
        sharing.setdefault((each.constants.activation_k, each.pi_t), []).append(each.name)
    for (activation_k, pi_t), names in sharing.items():
        factors = ", ".join(f"{pi:.3f}" for pi in pi_t)
        yield f"πt by phase = {factors} for A = {activation_k:g} ({', '.join(names)})"
    divisor = "τon" if rates.hours == "operating" else "(τon + τoff)"
    yield f"a = exp(−0.35 × ({handbook.year} − 1998)) = {die.year_factor:.4g}; F = Σ(πt·τ) / {divisor}"
    rule = handbook.mixed_technologies or "maximum"
    if len(die.technologies) > 1:
        yield f'Mixed technologies, rule "{rule}": {RULE_IN_WORDS[rule]}'
    if rule == "sum":
        yield f"Die = Σ (λ1·N·a + λ2) × F = {rate(die.fit)} FIT"
    else:
        transistor_fit = sum(each.transistor_fit for each in die.technologies)
        working = f"({transistor_fit:.5g} + {die.lambda2:.5g}) × {die.temperature_factor:.5g}"
        yield f"Die = (Σ λ1·N·a + λ2) × mean F = {working} = {rate(die.fit)} FIT"
    variants = table(
        "Rule",
        "Calendar hours",
        "Operating hours",
        title="The die under each choice (FIT); > marks the one in use",
    )
    for row in rates.die_variants.to_dict("records"):
        name = row["mixed_technologies"]
        if name == rule or len(die.technologies) > 1:
            mark = {
                hours: "> " * ((name, hours) == (rule, rates.hours)) for hours in ("calendar", "operating")
            }
            variants.add_row(name, *(f"{mark[hours]}{rate(row[f'{hours}_fit'])}" for hours in mark))
    yield ""
    yield variants


def _package(rates: BaseRates) -> Iterator[Table | str]:
    package, working = rates.design.project.settings.package, rates.package
    if not (package and working and rates.mission):
        return
    title = f"Package: {package.pins} pins" + (f", {package.type}" if package.type else "")
    rows = table("Cycle", "n a year", "πn", "ΔT (K)", title=title)
    cycles = zip(rates.mission.cycles, working.pi_n, working.swings_k, strict=True)
    for number, (cycle, pi_n, swing_k) in enumerate(cycles, 1):
        rows.add_row(str(number), f"{cycle.per_year:g}", f"{pi_n:.3f}", f"{swing_k:.3f}")
    yield rows
    yield f"πα = 0.06 × |{package.substrate:g} − {package.material:g}|^1.68 = {working.pi_alpha:.3f}"
    yield f"λ3 = {rate(working.lambda3)} FIT" + (
        f", for D = {working.diagonal_mm:.3f} mm" if working.diagonal_mm else ""
    )
    divisor = " / τon" * (package.hours == "operating")
    formula = f"2.75e-3 × πα × Σ(πn·ΔT^0.68) × λ3{divisor}"
    yield f"With solder joints = {formula} = {rate(working.with_solder_fit)} FIT"
    yield f"Without solder joints (80%) = {rate(working.without_solder_fit)} FIT"


def _allocation(rates: BaseRates) -> Iterator[Table | str]:
    if rates.structure.empty:
        return
    rows = table(
        "Part", "From", "Transistors", "Share", "Permanent FIT", "Transient FIT", left=2, title="Allocation"
    )
    shown = rates.structure[:MOST_ELEMENTS].fillna(0).to_dict("records")
    for row in shown:
        rows.add_row(
            f"  {row['subpart']}" if row["subpart"] else row["part"],
            row["source"],
            f"{row['transistors']:,.0f}" if row["transistors"] else "",
            f"{row['share']:.3f}" if row["share"] else "",
            rate(row["permanent_fit"]),
            rate(row["transient_fit"]) if row["transient_fit"] else "",
        )
    yield rows
    if hidden := len(rates.structure) - len(shown):
        yield f"... and {hidden:,} more, which --csv and --json give"


def _estimates(rates: BaseRates) -> Iterator[str]:
    for estimate in rates.estimates:
        where = "over the mission" if estimate.junction_c is None else f"at {estimate.junction_c:g} °C"
        factors = ", ".join(
            f"{_SYMBOLS.get(name, name)} {value:.4g}" for name, value in estimate.factors.items()
        )
        yield f"{estimate.model} {where}, for comparison: {rate(estimate.fit)} FIT ({factors})"


def _totals(rates: BaseRates) -> Iterator[Table]:
    if rates.structure.empty and rates.pin_fit is None:
        return
    package = rates.design.project.settings.package
    rows = table("", "FIT", title=f"Totals, for each {rates.hours} hour")
    if rates.die:
        rows.add_row("Die", rate(rates.die_fit))
    if rates.given_fit:
        rows.add_row("Parts with a given rate", rate(rates.given_fit))
    if package:
        joints = f", {'with' if package.solder_joints else 'without'} solder joints" if rates.package else ""
        rows.add_row(f"Package{joints}", rate(rates.package_fit))
        rows.add_row("Electrical overstress", rate(rates.overstress_fit))
        rows.add_row(f"  each of {package.pins} pins", rate(rates.pin_fit or 0))
    rows.add_row("Permanent", rate(rates.permanent_fit), style="bold")
    rows.add_row("Transient", rate(rates.transient_fit * rates.transient_scale), style="bold")
    if rates.transient_scale != 1:
        rows.add_row("  for each operating hour", rate(rates.transient_fit))
    yield rows


def _life(rates: BaseRates, hours: Sequence[float]) -> Iterator[Table]:
    life = life_table(rates, hours)
    times = (f"R({point['time_h']:,.10g} h)" for point in life[0]["survival"])
    rows = table("Faults", "Hours", "FIT", "MTTF (h)", *times, left=2, title="Life, at a constant rate")
    for row in life:
        if row["mttf_h"] is not None:
            survival = (f"{point['reliability']:.7f}" for point in row["survival"])
            rows.add_row(row["faults"], row["hours"], rate(row["fit"]), f"{row['mttf_h']:.4g}", *survival)
    yield rows
