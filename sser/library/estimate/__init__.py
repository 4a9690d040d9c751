"""A cell library estimated from Liberty data alone, for those who have no SPICE models."""

from sser.library.estimate.build import estimate_library

__all__ = ["estimate_library"]
