"""Statistical soft-error-rate analysis.

The names in `__all__` are the public API. Every submodule is private and may change.
"""

from importlib import import_module
from typing import Any

from sser._version import __version__
from sser.errors import InputError

# Imported on first use, so that the command line starts without numpy.
_HOME_OF = {
    "analyze": "sser.engine.analysis",
    "Result": "sser.engine.result",
    "base_failure_rate": "sser.fmeda.base_rates",
    "analyze_fmeda": "sser.fmeda.analysis",
    "write_workbook": "sser.report.workbook",
    "harden_netlist": "sser.harden.api",
    "analyze_board": "sser.board.api",
    "place_board": "sser.board.api",
}

__all__ = ["InputError", "__version__", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'sser' has no attribute {name!r}")
    return getattr(import_module(_HOME_OF[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
