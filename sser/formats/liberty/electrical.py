"""A Liberty cell's area, capacitances and timing, in µm², fF and ps whatever the file's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sser.errors import InputError
from sser.formats.liberty.logic import pin_groups
from sser.formats.liberty.syntax import Group
from sser.units import CAPACITANCE_FF, TIME_PS, parse_quantity

Floats = NDArray[np.floating]

_VOLTAGE_V = {"V": 1.0, "mV": 1e-3}
_AXIS_OF_VARIABLE = {
    "input_net_transition": 0,
    "input_transition_time": 0,
    "total_output_net_capacitance": 1,
    "related_pin_transition": 0,
    "constrained_pin_transition": 1,
}
_DELAY_TABLES = ("cell_rise", "cell_fall", "rise_transition", "fall_transition")


@dataclass(frozen=True, eq=False)
class Table:
    """Times against input transition (rows) and load (columns).

    For setup and hold, the rows are the clock's transition and the columns the data's.
    """

    rows: Floats
    columns: Floats
    values_ps: Floats

    def at(self, row: float, column: float) -> float:
        return float(self.grid(np.array([row]), np.array([column]))[0, 0])

    def grid(self, rows: Floats, columns: Floats) -> Floats:
        """Bilinear, and extrapolated beyond the edges as timing analysers do."""
        return _weights(self.rows, rows) @ self.values_ps @ _weights(self.columns, columns).T


@dataclass(frozen=True)
class Arc:
    """A delay from `related_pin` to the output `pin`. Rise and fall are the output's."""

    pin: str
    related_pin: str
    kind: str  # Liberty's timing_type
    sense: str  # positive_unate, negative_unate, non_unate, or "" if not given
    when: str
    cell_rise: Table | None
    cell_fall: Table | None
    rise_transition: Table | None
    fall_transition: Table | None


@dataclass(frozen=True)
class Check:
    """A setup or hold time of `pin` against the clock `related_pin`. Rise and fall are the data's."""

    pin: str
    related_pin: str
    kind: str  # setup or hold
    when: str
    rise: Table | None
    fall: Table | None


@dataclass(frozen=True)
class Corner:
    """What one library says of all its cells. A supply or temperature that it leaves out is NaN."""

    name: str
    supply_v: float
    temperature_c: float
    rise_thresholds: tuple[float, float]  # shares of the supply between which a transition is timed
    fall_thresholds: tuple[float, float]
    slew_derate: float  # a table's transition times this is the time between the thresholds
    time_unit_ps: float

    def full_swing_ps(self, transition_ps: float, rising: bool) -> float:
        """The rail-to-rail time of the straight ramp that has this table transition."""
        lower, upper = self.rise_thresholds if rising else self.fall_thresholds
        return transition_ps * self.slew_derate / (upper - lower)


@dataclass(frozen=True)
class CellData:
    name: str
    corner: Corner
    area_um2: float  # Liberty's area has no unit; µm² is the custom. NaN if it is not given
    capacitance_ff: Mapping[str, float]  # of each signal pin
    arcs: tuple[Arc, ...]
    checks: tuple[Check, ...]
    footprint: str
    dont_use: bool


class LibraryHeader:
    """A library's units, templates and defaults, with which its cells are read."""

    def __init__(self, library: Group):
        self.library = library
        self.time_ps = _unit(library, "time_unit", library.text("time_unit", "1ns"), TIME_PS)
        self.templates = {group.name: group for group in library.groups("lu_table_template")}
        load_unit = library.group("capacitive_load_unit")
        self._load_ff = load_unit and _unit(
            load_unit, load_unit.kind, "".join(load_unit.names), CAPACITANCE_FF
        )
        self.corner = _corner(library, self.time_ps)

    @property
    def load_ff(self) -> float:
        # Libraries use fF and pF alike, so a guess could be wrong by a factor of a thousand.
        if not self._load_ff:
            raise self.library.error("the library has no capacitive_load_unit")
        return self._load_ff

    def cell_data(self, cell: Group) -> CellData:
        capacitance_ff, arcs, checks = {}, [], []
        for name, pin in pin_groups(cell).items():
            if pin.keyword("direction") == "internal":
                continue
            capacitance_ff[name] = self._capacitance_ff(pin)
            for timing in pin.groups("timing"):
                kind, when = timing.keyword("timing_type") or "combinational", timing.text("when")
                for related in timing.text("related_pin").split():
                    if kind.startswith(("setup_", "hold_")):
                        rise, fall = (self._table(timing, f"{edge}_constraint") for edge in ("rise", "fall"))
                        checks.append(Check(name, related, kind.partition("_")[0], when, rise, fall))
                    elif any(tables := [self._table(timing, table) for table in _DELAY_TABLES]):
                        arcs.append(Arc(name, related, kind, timing.keyword("timing_sense"), when, *tables))
        if cell.number("area") < 0:
            raise cell.error("the area is negative", "area")
        return CellData(
            name=cell.name,
            corner=self.corner,
            area_um2=cell.number("area"),
            capacitance_ff=capacitance_ff,
            arcs=tuple(arcs),
            checks=tuple(checks),
            footprint=cell.text("cell_footprint"),
            dont_use=cell.keyword("dont_use") == "true",
        )

    def _capacitance_ff(self, pin: Group) -> float:
        edges = [pin.number(key) for key in ("rise_capacitance", "fall_capacitance") if key in pin.attributes]
        default = self.library.number(f"default_{pin.keyword('direction')}_pin_cap", 0.0)
        capacitance = pin.number("capacitance", sum(edges) / len(edges) if edges else default)
        if capacitance < 0:
            raise pin.error("the capacitance is negative", "capacitance")
        return capacitance * self.load_ff

    def _table(self, timing: Group, kind: str) -> Table | None:
        group = timing.group(kind)
        if group is None:
            return None
        template = self.templates.get(group.name)
        if template is None and group.name != "scalar":
            raise group.error(f"the template {group.name!r} is not defined")
        indices: list[Floats] = []
        axes: list[int | None] = []
        while template and (variable := template.keyword(f"variable_{len(axes) + 1}")):
            key = f"index_{len(axes) + 1}"
            index = _numbers(group if group.group(key) else template, key)
            if np.any(np.diff(index) <= 0):
                raise group.error(f"{key} of this {kind} does not ascend")
            indices.append(index * (self.load_ff if "capacitance" in variable else self.time_ps))
            axes.append(_AXIS_OF_VARIABLE.get(variable))
        values = _numbers(group, "values") * self.time_ps
        shape = [len(index) for index in indices]
        if len(values) != math.prod(shape):
            raise group.error(
                f"this {kind} has {len(values)} values, and its indices need {math.prod(shape)}"
            )
        known = [axis for axis in axes if axis is not None]
        if len(set(known)) < len(known) or len(axes) > 3 or (axes and not known):
            raise group.error(f"the variables of the template {group.name!r} are not those of a {kind}")
        # A third variable is the load on another output: take the lightest.
        values = values.reshape(shape)[tuple(0 if axis is None else slice(None) for axis in axes)]
        rows, columns = (indices[axes.index(axis)] if axis in axes else np.zeros(1) for axis in (0, 1))
        return Table(rows, columns, np.reshape(values.T if known == [1, 0] else values, (len(rows), -1)))


def _corner(library: Group, time_unit_ps: float) -> Corner:
    conditions = {group.name: group for group in library.groups("operating_conditions")}
    chosen = conditions.get(library.text("default_operating_conditions"))
    if chosen is None and len(conditions) == 1:
        (chosen,) = conditions.values()
    # The tables were made at the nominal values; operating conditions only stand in for missing ones.
    supply, temperature = (
        library.number(f"nom_{key}", chosen.number(key) if chosen else math.nan)
        for key in ("voltage", "temperature")
    )
    derate = library.number("slew_derate_from_library", 1.0)
    for key, value in (("nom_voltage", supply), ("slew_derate_from_library", derate)):
        if value <= 0:
            raise library.error(f"{key} must be greater than zero", key)
    volts = _unit(library, "voltage_unit", library.text("voltage_unit", "1V"), _VOLTAGE_V)
    rise, fall = (_thresholds(library, edge) for edge in ("rise", "fall"))
    return Corner("".join(library.names[:1]), supply * volts, temperature, rise, fall, derate, time_unit_ps)


def _thresholds(library: Group, edge: str) -> tuple[float, float]:
    lower = library.number(f"slew_lower_threshold_pct_{edge}", 20.0)
    upper = library.number(f"slew_upper_threshold_pct_{edge}", 80.0)
    if not 0 <= lower < upper <= 100:
        raise library.error(
            "the slew thresholds must ascend within 0 to 100", f"slew_lower_threshold_pct_{edge}"
        )
    return lower / 100, upper / 100


def _unit(group: Group, name: str, text: str, units: Mapping[str, float]) -> float:
    try:
        factor = parse_quantity(text, units, name)
    except InputError as error:
        raise group.error(error.cause, name) from None
    if factor <= 0:
        raise group.error(f"{name} must be greater than zero", name)
    return factor


def _numbers(group: Group, name: str) -> Floats:
    attribute = group.group(name)
    words = " ".join(attribute.names).replace(",", " ").split() if attribute else []
    if not attribute or not words:
        raise group.error(f"this {group.kind} has no {name}")
    return np.array([attribute.to_number(word, name) for word in words])


def _weights(index: Floats, values: Floats) -> Floats:
    if len(index) == 1:
        return np.ones((len(values), 1))
    below = np.searchsorted(index[1:-1], values)
    share = (values - index[below]) / (index[below + 1] - index[below])
    weights, each = np.zeros((len(values), len(index))), np.arange(len(values))
    weights[each, below], weights[each, below + 1] = 1 - share, share
    return weights
