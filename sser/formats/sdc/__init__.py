"""Clocks and case analysis from Synopsys Design Constraints."""

from sser.formats.sdc.constraints import Clock, Constraints, read_sdc

__all__ = ["Clock", "Constraints", "read_sdc"]
