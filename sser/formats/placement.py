"""Where each cell sits, from a DEF file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sser.errors import InputError
from sser.files import InputFile, PathLike, fingerprint, read_text
from sser.formats.design_names import NameTable, some_of
from sser.netlist.circuit import NO_NET, Circuit

MIN_PLACED_SHARE = 0.5
_SPREADING_ROUNDS = 16

Points = NDArray[np.float64]

_SKIPPED = r'(?<!\S)#[^\n]*+|(?<!\S)"[^"\n]*+"'
_COMMENT_OR_STRING = re.compile(_SKIPPED)
_STATEMENT = re.compile(rf"(?>\s++|#[^\n]*+)*+((?>{_SKIPPED}|\\.|[^;\s\\]++|\s++)*+)(;?)", re.DOTALL)
_POINT = r"\(\s*+([-+]?[\d.]++)\s++([-+]?[\d.]++)\s*+\)"
_PLACE = re.compile(rf"\+\s*+(?:PLACED|FIXED|COVER)\b\s*+(?:{_POINT})?", re.IGNORECASE)
_HEADER_KEYWORD = re.compile(
    r"(?:^|;)[ \t]*+(UNITS|DIEAREA|COMPONENTS|DIVIDERCHAR|BUSBITCHARS)\s", re.IGNORECASE | re.MULTILINE
)
_END_OF_COMPONENTS = re.compile(r"END\s+COMPONENTS\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Placement:
    die_um: tuple[float, float, float, float]  # left, bottom, right, top
    gate_xy_um: Points  # the lower left corner of each gate's cell
    register_xy_um: Points
    files: tuple[InputFile, ...]
    notes: tuple[str, ...]


def read_def(path: PathLike, circuit: Circuit) -> Placement:
    """A cell that the file does not place is put among the cells that it connects to."""
    layout = _Layout(read_text(path), path)
    components = dict(layout.components())
    table = NameTable({name: index for index, name in enumerate(components)})
    points = np.array([*components.values(), (np.nan, np.nan)]) / layout.units_per_um
    names = [*circuit.gate_names, *(register.name for register in circuit.registers)]
    found = {name: table.get(name) for name in names}
    xy_um = points[[-1 if (index := found[name]) is None else index for name in names]].reshape(-1, 2)

    is_real = [not circuit.gate_types[kind].is_virtual for kind in circuit.gate_type] + [True] * len(
        circuit.registers
    )
    instances = dict.fromkeys(name for name, real in zip(names, is_real, strict=True) if name and real)
    missing = [name for name in instances if found[name] is None]
    if not instances:
        raise InputError("the netlist has no named instances to place", path)
    if len(missing) > (1 - MIN_PLACED_SHARE) * len(instances):
        raise InputError(
            f"the file places only {len(instances) - len(missing)} of {len(instances)} instances, "
            f"so it is not this design's placement; missing: {some_of(missing)}",
            path,
        )
    notes = []
    if missing:
        notes.append(
            f"The DEF does not place {len(missing)} of {len(instances)} instances ({some_of(missing)}); "
            "they are put among the cells that they connect to."
        )
    corners = layout.die_corners() / layout.units_per_um
    if not len(corners):
        corners = points[:-1]
        notes.append("The DEF has no DIEAREA; the die is taken as the box around its cells.")
    _place_among_neighbours(xy_um, circuit)
    (left, bottom), (right, top) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
    gates = len(circuit.gate_names)
    return Placement(
        (left, bottom, right, top), xy_um[:gates], xy_um[gates:], (fingerprint(path),), tuple(notes)
    )


class _Layout:
    def __init__(self, text: str, path: PathLike):
        self.text, self.path = text, path
        self.starts: dict[str, int] = {}
        for match in _HEADER_KEYWORD.finditer(text):
            if "#" not in text[text.rfind("\n", 0, match.start(1)) + 1 : match.start(1)]:
                self.starts[match[1].upper()] = match.start(1)
            if "COMPONENTS" in self.starts:
                break
        for keyword in ("COMPONENTS", "UNITS"):
            if keyword not in self.starts:
                raise InputError(f"this is not a placed DEF file: it has no {keyword}", path, 1)
        self.units_per_um = self._number(
            self._statement(self.starts["UNITS"])[0].split()[-1], self.starts["UNITS"]
        )
        if self.units_per_um < 1:
            raise self._error("UNITS must be at least 1 to the micron", self.starts["UNITS"])

    def die_corners(self) -> Points:
        if "DIEAREA" not in self.starts:
            return np.zeros((0, 2))
        start = self.starts["DIEAREA"]
        points = re.findall(_POINT, self._statement(start)[0])
        if len(points) < 2:
            raise self._error("DIEAREA needs at least two points", start)
        return np.array([[self._number(word, start) for word in point] for point in points])

    def components(self) -> Iterator[tuple[str, tuple[float, float]]]:
        """The placed ones, with names in this program's dividers and brackets."""
        spelling = str.maketrans(
            self._setting("DIVIDERCHAR", "/") + self._setting("BUSBITCHARS", "[]"), "/[]"
        )
        seen = set()
        position = self._statement(self.starts["COMPONENTS"])[2]
        while True:
            statement, start, position = self._statement(position)
            if _END_OF_COMPONENTS.match(statement):
                return
            words = statement.split(maxsplit=3)
            if len(words) < 3 or words[0] != "-":
                raise self._error(f"expected '- name cell ...;', found {statement[:40]!r}", start)
            if words[1] in seen:
                raise self._error(f"component {words[1]} is listed twice", start)
            seen.add(words[1])
            places = list(_PLACE.finditer(statement))
            if len(places) > 1 or (places and not places[0][1]):
                raise self._error(f"component {words[1]} needs one position '( x y )', then ';'", start)
            if places:
                x, y = (self._number(word, start) for word in places[0].groups())
                yield words[1].translate(spelling), (x, y)

    def _setting(self, keyword: str, default: str) -> str:
        if keyword not in self.starts:
            return default
        match = re.compile(r'\w+\s+"([^"\n]*)"').match(self.text, self.starts[keyword])
        if match is None or len(match[1]) != len(default):
            raise self._error(f'{keyword} needs a value such as "{default}"', self.starts[keyword])
        return match[1]

    def _statement(self, position: int) -> tuple[str, int, int]:
        """Its text without comments and strings, where it starts, and where the next one may."""
        match = _STATEMENT.match(self.text, position)
        assert match
        if not match[2] and not _END_OF_COMPONENTS.match(match[1]):
            raise self._error(
                "the file is cut off before END COMPONENTS", min(match.start(1), len(self.text) - 1)
            )
        return _COMMENT_OR_STRING.sub("", match[1]), match.start(1), match.end()

    def _number(self, word: str, position: int) -> float:
        if not re.fullmatch(r"[-+]?\d{1,15}(?:\.\d*)?", word):
            raise self._error(f"{word[:40]!r} is not a number", position)
        return float(word)

    def _error(self, cause: str, position: int) -> InputError:
        return InputError(cause, self.path, self.text.count("\n", 0, position) + 1)


def _place_among_neighbours(xy_um: Points, circuit: Circuit) -> None:
    """Fills the rows that are NaN. A small net says more about where a cell is than a large one."""
    gates = np.arange(len(circuit.gate_names))
    register_pins = [
        (len(gates) + index, net)
        for index, register in enumerate(circuit.registers)
        for net in (register.state_net, register.data_net)
        if net != NO_NET
    ]
    owners, pin_nets = np.array(register_pins, dtype=np.int64).reshape(-1, 2).T
    cell = np.concatenate([gates, np.repeat(gates, np.diff(circuit.fanin_start)), owners])
    net = np.concatenate([circuit.gate_output, circuit.fanin, pin_nets])
    weight = 1.0 / np.bincount(net)[net] ** 2
    for _ in range(_SPREADING_ROUNDS):
        placed = ~np.isnan(xy_um[:, 0])
        if placed.all():
            return
        known = np.column_stack([np.nan_to_num(xy_um), placed])[cell]
        x, y, total = (
            np.bincount(cell, weight * np.bincount(net, column)[net], len(xy_um)) for column in known.T
        )
        reached = ~placed & (total > 0)
        xy_um[reached] = np.column_stack([x, y])[reached] / total[reached, None]
    xy_um[np.isnan(xy_um[:, 0])] = np.nanmean(xy_um, axis=0)
