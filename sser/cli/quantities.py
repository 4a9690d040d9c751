"""Click types for quantities with units, each with its allowed range."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import click

from sser import units
from sser.errors import InputError


class Quantity(click.ParamType):
    def __init__(
        self, name: str, parse: Callable[..., float], low: str | None = None, high: str | None = None
    ):
        self.name, self._parse, self._low, self._high = name, parse, low, high

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> float:
        what = param.opts[-1] if param else self.name
        number = self._parse(str(value), what=what)
        low = -math.inf if self._low is None else self._parse(self._low, what=what)
        high = math.inf if self._high is None else self._parse(self._high, what=what)
        if not low <= number <= high:
            raise InputError(f"{what}: {value} is out of range; it must be from {self._low} to {self._high}")
        return number


def _in_units(name: str, factors: Mapping[str, float]) -> Callable[..., Quantity]:
    return partial(Quantity, name, partial(units.parse_quantity, units=factors))


percent = partial(Quantity, "percent", units.parse_fraction)
period_ps = partial(Quantity, "period", units.parse_period_ps)
time_ps = _in_units("time", units.TIME_PS)
area_um2 = _in_units("area", units.AREA_UM2)
length_um = _in_units("length", units.LENGTH_UM)
altitude_m = _in_units("altitude", units.ALTITUDE_M)
charge_fc = _in_units("charge", units.CHARGE_FC)
capacitance_ff = _in_units("capacitance", units.CAPACITANCE_FF)
voltage_v = _in_units("voltage", {"": 1.0, "V": 1.0, "mV": 1e-3})
temperature_c = _in_units("temperature", {"": 1.0, "C": 1.0, "°C": 1.0})
time_h = _in_units("hours", {"": 1.0, "h": 1.0})
number = _in_units("number", {"": 1.0})

scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://HOST:8786."
)
jobs_option = click.option(
    "--jobs",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Cores to use; the result does not depend on it.  [default: all]",
)
