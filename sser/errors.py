"""The one exception that users are meant to see, and the hints in its messages."""

import difflib
import os
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or tool that sser cannot work with. Reads `path:line: cause`."""

    def __init__(self, cause: str, path: str | os.PathLike[str] | None = None, line: int | None = None):
        self.cause = cause
        self.path = None if path is None else os.fspath(path)
        self.line = line
        super().__init__(cause, self.path, line)

    def __str__(self) -> str:
        if self.path is None:
            return self.cause
        place = self.path if self.line is None else f"{self.path}:{self.line}"
        return f"{place}: {self.cause}"


def suggestion(word: str, known: Iterable[str], *, list_up_to: int = 12, likeness: float = 0.7) -> str:
    """The tail of a message about an unknown word: the nearest known one, or else all of them."""
    spelling_of = {name.casefold(): name for name in known}
    if close := difflib.get_close_matches(word.casefold(), spelling_of, n=1, cutoff=likeness):
        return f"; did you mean {spelling_of[close[0]]!r}?"
    if 0 < len(spelling_of) <= list_up_to:
        return f"; choose from {', '.join(spelling_of.values())}"
    return ""


def check_keywords(given: Iterable[str], known: Iterable[str]) -> None:
    names = list(known)
    for name in given:
        if name not in names:
            # The likeliest slip is the command line's name, which lacks the unit.
            longer = [repr(each) for each in names if each.startswith(f"{name}_")]
            hint = f"; did you mean {' or '.join(longer)}?" if longer else suggestion(name, names)
            raise InputError(f"there is no option {name!r}{hint}")
