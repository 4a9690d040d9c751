"""Signal probabilities from a Switching Activity Interchange Format file."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sser.errors import InputError
from sser.files import PathLike, fingerprint, read_text
from sser.formats.activity import (
    MAX_SCOPE_DEPTH,
    Activity,
    Scope,
    coverage_notes,
    match_signals,
    timescale_ps,
)
from sser.netlist.circuit import Circuit

_STRING = r'"[^"]*+"'
_WORD = r'(?>[^\s()\\"]++|\\.)++'
# A list of two plain words, such as `(T1 500)`, is one token: there are millions of them.
_TOKEN = re.compile(
    rf"\s*+(?:\(\s*+(\w++)\s++([-+.\w]++)\s*+\)|(?>/\*.*?(?:\*/|\Z))|//[^\n]*+|([()]|{_STRING}|{_WORD})|(\S))",
    re.DOTALL,
)
_TIMES = ("T0", "T1", "TX", "TZ", "TB")


@dataclass(slots=True)
class _List:
    start: int
    scope: Scope
    words: list[str] = field(default_factory=list)
    times: dict[str, float] = field(default_factory=dict)

    @property
    def keyword(self) -> str:
        return self.words[0].upper() if self.words else ""


def read_saif(path: PathLike, circuit: Circuit, scope: str | None = None) -> Activity:
    """`scope` is the design's instance, such as `tb/dut`. By default it is found by the design's ports."""
    entries = list(_Parser(read_text(path), path).entries())
    signal_of, found_scope, notes = match_signals([entry[:2] for entry in entries], circuit, scope, path)
    probability, toggles_per_ps = np.full((2, len(circuit.net_names)), np.nan)
    for net, signal in signal_of.items():
        probability[net], toggles_per_ps[net] = entries[signal][2]
    notes = coverage_notes(probability, circuit, found_scope, path) + notes
    return Activity(probability, toggles_per_ps, found_scope, (fingerprint(path),), tuple(notes))


class _Parser:
    def __init__(self, text: str, path: PathLike):
        self.text, self.path = text, path
        self.divider = "/"
        self.unit_ps = math.nan
        self.stack = [_List(0, ())]

    def entries(self) -> Iterator[tuple[Scope, str, tuple[float, float]]]:
        stack = self.stack
        for match in _TOKEN.finditer(self.text.rstrip()):
            key, value, token, stray = match.groups()
            if len(stack) == 2 and stack[1].keyword not in ("", "SAIFILE"):
                raise self._error("this is not a SAIF file: it does not start with (SAIFILE", stack[1].start)
            if stray or (len(stack) == 1 and (key or token not in (None, "("))):
                raise self._error(f"unexpected {match[0].strip()[:40]!r} in a SAIF file", match.end() - 1)
            if key:
                self._take_setting(key.upper(), value, match.start(1))
            elif token == "(":
                if len(stack) > MAX_SCOPE_DEPTH:
                    raise self._error(
                        f"lists are nested deeper than the limit of {MAX_SCOPE_DEPTH}", match.start(3)
                    )
                stack.append(_List(match.start(3), self._inner_scope(stack[-1])))
            elif token == ")":
                closed = stack.pop()
                if stack[-1].keyword in ("NET", "PORT") and self._is_section(len(stack) - 1):
                    activity = self._activity(closed)
                    yield from ((closed.scope, name.strip('"'), activity) for name in closed.words)
                elif len(closed.words) > 1:
                    self._take_setting(closed.keyword, " ".join(closed.words[1:]).strip('"'), closed.start)
            elif token:
                stack[-1].words.append(token)
        if len(stack) > 1:
            raise self._error("this '(' is never closed: the file is cut off", stack[-1].start)

    def _is_section(self, depth: int) -> bool:
        """As opposed to a signal that happens to be called `net`, `port` or `instance`."""
        return len(self.stack[depth - 1].words) != 1 or self.stack[depth - 1].keyword not in ("NET", "PORT")

    def _inner_scope(self, parent: _List) -> Scope:
        if parent.keyword not in ("INSTANCE", "VIRTUAL_INSTANCE") or len(parent.words) < 2:
            return parent.scope
        # The name may follow the module's, and may be a whole path.
        name = parent.words[-1].strip('"')
        return parent.scope + tuple(re.split(rf"(?<!\\){re.escape(self.divider)}", name))

    def _take_setting(self, key: str, value: str, position: int) -> None:
        if key in _TIMES or key in ("DURATION", "TC"):
            try:
                time = float(value)
            except ValueError:
                time = math.nan
            if not 0 <= time < 1e100:
                raise self._error(f"{key}: {value[:40]!r} is not a time or a count", position)
            self.stack[-1].times[key] = time
        elif key == "TIMESCALE":
            self.unit_ps = timescale_ps(value)
        elif key == "DIVIDER" and value:
            self.divider = value
        elif key == "DIRECTION" and value.lower() == "forward":
            raise self._error(
                "a forward SAIF file holds no activity: give the simulator's backward one", position
            )

    def _activity(self, signal: _List) -> tuple[float, float]:
        """The probability of 1, and the toggles in each ps."""
        times = signal.times
        if "T0" not in times and "T1" not in times:
            return math.nan, math.nan
        rest = self.stack[1].times.get("DURATION", math.nan) - sum(times.get(key, 0) for key in _TIMES)
        low, high = times.get("T0", rest), times.get("T1", rest)
        if low < 0 or high < 0:
            raise self._error("this signal's times add up to more than the DURATION", signal.start)
        known_time = low + high or math.nan
        return high / known_time, times.get("TC", math.nan) / known_time / self.unit_ps

    def _error(self, cause: str, position: int) -> InputError:
        return InputError(cause, self.path, self.text.count("\n", 0, position) + 1)
