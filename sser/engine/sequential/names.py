"""The patterns by which users name ports and instances."""

import re
from collections.abc import Sequence

from sser.errors import InputError, suggestion

_MOST_NAMES_SHOWN = 6


def has_wildcard(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def matching(pattern: str, names: Sequence[str]) -> list[int]:
    """`*` and `?` are wildcards, and brackets stand for themselves. A bus's name matches all its bits."""
    first, *rest = (re.escape(part).replace(r"\?", ".") for part in pattern.split("*"))
    # Atomic groups keep a pattern with many stars from backtracking.
    middle = "".join(f"(?>.*?{part})" for part in rest[:-1])
    expression = re.compile(first + middle + (f".*{rest[-1]}" if rest else "") + r"(?:\[-?\d+\])?", re.DOTALL)
    return [position for position, name in enumerate(names) if name and expression.fullmatch(name)]


def require_matching(pattern: str, names: Sequence[str], what: str) -> list[int]:
    return matching(pattern, names) or _refuse(pattern, names, what)


def _refuse(pattern: str, names: Sequence[str], what: str) -> list[int]:
    hint = suggestion(pattern[:100], [name[:100] for name in names[:5000]], list_up_to=0, likeness=0.6)
    raise InputError(f"{pattern!r} matches no {what}{hint}")


def listing(names: Sequence[str]) -> str:
    rest = len(names) - _MOST_NAMES_SHOWN
    return ", ".join(names[:_MOST_NAMES_SHOWN]) + (f" and {rest:,} more" if rest > 0 else "")
