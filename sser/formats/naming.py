"""Distinct names that a format can spell."""

import re
from collections.abc import Iterable


class Namespace:
    """Characters that match `forbidden` become underscores. A name that is taken gets a number."""

    def __init__(self, forbidden: str, reserved: Iterable[str] = ()):
        self._forbidden = re.compile(forbidden)
        self._reserved = set(
            reserved
        )  # users' names that are yet to be claimed, which no changed name may take
        self._taken: set[str] = set()
        self._last_number: dict[str, int] = {}

    def claim(self, wanted: str, suffix: str = "") -> str:
        """`suffix` is tried before any number."""
        name = stem = self._forbidden.sub("_", wanted) or "_"
        if suffix and name in self._taken:
            name = stem = stem + suffix
        while name in self._taken or (name != wanted and name in self._reserved):
            self._last_number[stem] = self._last_number.get(stem, 1) + 1
            name = f"{stem}_{self._last_number[stem]}"
        self._taken.add(name)
        return name
