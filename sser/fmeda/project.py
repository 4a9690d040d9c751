"""A project as read: flat lists whose entries remember where in which file they stand."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from sser.errors import InputError
from sser.files import InputFile
from sser.fmeda.measurement import Measurement
from sser.fmeda.schema import Element, Goal, Mechanism, Mode, Pin, Settings, key_of
from sser.formats.project import beside

Blame = Callable[..., InputError]  # (cause, *keys) -> an error that points at the entry, or at a key of it
Item = TypeVar("Item")


@dataclass(frozen=True)
class Address:
    """A part, a sub-part or a pin."""

    part: str = ""
    subpart: str = ""
    pin: str = ""

    @property
    def key(self) -> tuple[str, str, str]:
        return key_of(self.part), key_of(self.subpart), key_of(self.pin)

    def __str__(self) -> str:
        return f"pin {self.pin}" if self.pin else " / ".join(filter(None, (self.part, self.subpart)))


@dataclass(frozen=True)
class Entry(Generic[Item]):
    item: Item
    error: Blame = field(repr=False, compare=False)
    address: Address = Address()


@dataclass(frozen=True)
class Project:
    path: str
    settings: Settings
    error: Blame = field(repr=False, compare=False)
    goals: tuple[Entry[Goal], ...]
    mechanisms: tuple[Entry[Mechanism], ...]
    elements: tuple[Entry[Element], ...]  # each part, followed by its sub-parts
    pins: tuple[Entry[Pin], ...]
    modes: tuple[Entry[Mode], ...]
    inputs: tuple[InputFile, ...]
    warnings: tuple[str, ...] = ()
    recorded: tuple[tuple[Address, Measurement], ...] = ()  # the analyses that a workbook carries

    @property
    def files(self) -> list[Path]:
        """The project's own files, and the netlists and results that it names."""
        linked = (
            name for entry in self.elements for name in (*entry.item.netlist, entry.item.result) if name
        )
        return [*(Path(each.path) for each in self.inputs), *(beside(self.path, name) for name in linked)]


def by_name(entries: Iterable[Entry[Item]], name: Callable[[Entry[Item]], str], what: str) -> dict[str, Item]:
    """Refuses a name that stands twice."""
    seen: dict[str, Entry[Item]] = {}
    for entry in entries:
        first = seen.setdefault(key_of(name(entry)), entry)
        if first is not entry:
            raise entry.error(f"duplicate {what} {name(entry)!r}; the first is at {place_of(first)}")
    return {key: entry.item for key, entry in seen.items()}


def place_of(entry: Entry[Item]) -> str:
    error = entry.error("")
    return f"{error.path}:{error.line}"


def some(names: Iterable[object], limit: int = 5, separator: str = ", ") -> str:
    """The first few, for a message."""
    unique = list(dict.fromkeys(map(str, names)))
    more = f" and {len(unique) - limit} more" if len(unique) > limit else ""
    return separator.join(unique[:limit]) + more
