"""What a library's tables hold true for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Process:
    """The operating point and the strike. The defaults are those of a 45 nm bulk process."""

    supply_v: float = 1.0
    temperature_c: float = 27.0
    strike_fall_ps: float = 100.0  # τa
    strike_rise_ps: float = 10.0  # τb
    charge_slope_fc: float = 10.84  # Qs
    window_ps: float = 100.0  # setup plus hold
    wire_load_ff: float = 0.2  # for each pin that a net drives
