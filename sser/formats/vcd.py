"""Waveforms from a Value Change Dump."""

import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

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

UNKNOWN = -1
MAX_VECTOR_BITS = 1 << 16  # wider variables are memories, and are passed over
MAX_SIGNAL_BITS = 20_000_000

_CHUNK_CHARACTERS = 1 << 20
_RANGE = re.compile(r"(.+?) ?\[(-?\d{1,9}):(-?\d{1,9})\]")
_LEVELS = "01xXzZuUwWlLhH-"  # Verilog's four, and VHDL's nine
_VALUE_OF_BYTE = np.full(256, UNKNOWN, dtype=np.int8)
_VALUE_OF_BYTE[list(b"0lL")] = 0
_VALUE_OF_BYTE[list(b"1hH")] = 1
_NOT_LOGIC = frozenset({"real", "realtime", "real_parameter", "shortreal", "string", "event"})
_BLOCK_MARKS = frozenset({"$dumpvars", "$dumpall", "$dumpon", "$dumpoff", "$end"})


@dataclass(frozen=True, eq=False)
class Trace:
    """`values[k]` holds from `times[k]`, in the file's own unit. No two neighbours are equal in either."""

    times: NDArray[np.int64]
    values: NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class Waveforms(Activity):
    traces: Mapping[int, Trace]  # by net

    def sample(self, clock_net: int, nets: Sequence[int], falling: bool = False) -> NDArray[np.int8]:
        """[cycle, net]: the values just before each edge of the clock, which registers load."""
        if clock_net not in self.traces:
            raise InputError(f"the clock is not among the signals of {self.scope}", self.files[0].path)
        clock = self.traces[clock_net]
        edges = clock.times[1:][(clock.values[:-1] == int(falling)) & (clock.values[1:] == int(not falling))]
        samples = np.full((len(edges), len(nets)), UNKNOWN, dtype=np.int8)
        for column, net in enumerate(nets):
            if trace := self.traces.get(net):
                before = np.searchsorted(trace.times, edges) - 1
                samples[:, column] = np.append(trace.values, UNKNOWN)[before]
        return samples


def read_vcd(path: PathLike, circuit: Circuit, scope: str | None = None) -> Waveforms:
    """`scope` is the design's instance, such as `tb/dut`. By default it is found by the design's ports."""
    if str(path).lower().endswith((".fst", ".fsdb", ".vpd", ".wlf", ".ghw")):
        raise InputError("only VCD waveforms are read: convert the file, as fst2vcd or fsdb2vcd does", path)
    dump = _Dump(read_text(path), path)
    signal_of, found_scope, notes = match_signals(dump.signals, circuit, scope, path)
    bits = {net: dump.bits[signal] for net, signal in signal_of.items()}
    changes, end_time = dump.read_changes({code for code, _ in bits.values()})
    probability, toggles_per_ps = np.full((2, len(circuit.net_names)), np.nan)
    traces = {}
    for net, (code, position) in bits.items():
        times, levels = changes[code]
        trace = traces[net] = _trace(
            np.asarray(times), np.frombuffer(levels, np.uint8)[position :: dump.widths[code]]
        )
        durations = np.diff(trace.times, append=end_time)
        if known_time := durations[trace.values != UNKNOWN].sum():
            probability[net] = durations[trace.values == 1].sum() / known_time
            toggles = np.count_nonzero(trace.values[1:] + trace.values[:-1] == 1)
            toggles_per_ps[net] = toggles / known_time / dump.unit_ps
    notes = coverage_notes(probability, circuit, found_scope, path) + notes
    return Waveforms(probability, toggles_per_ps, found_scope, (fingerprint(path),), tuple(notes), traces)


def _trace(times: NDArray[np.int64], levels: NDArray[np.uint8]) -> Trace:
    settled = np.diff(times, append=-1) != 0  # of several changes at one time, the last counts
    times, values = times[settled], _VALUE_OF_BYTE[levels[settled]]
    changed = np.diff(values, prepend=UNKNOWN) != 0
    return Trace(times[changed], values[changed])


class _Dump:
    def __init__(self, text: str, path: PathLike):
        self.text, self.path = text, path
        self.tokens = enumerate(chain.from_iterable(chunk.split() for chunk in self._chunks()))
        self.signals: list[tuple[Scope, str]] = []
        self.bits: list[tuple[str, int]] = []  # each signal's variable, and its place from the left
        self.widths: dict[str, int] = {}  # by the variable's code
        self.unit_ps = np.nan
        self._read_header()

    def _read_header(self) -> None:
        scope: Scope = ()
        index = 0
        for index, keyword in self.tokens:
            if not keyword.startswith("$"):
                raise self._error(f"expected a VCD declaration such as $var, found {keyword[:40]!r}", index)
            words = self._until_end(keyword, index)
            match keyword.lower():
                case "$enddefinitions":
                    return
                case "$scope" if len(scope) == MAX_SCOPE_DEPTH:
                    raise self._error(f"scopes are nested deeper than the limit of {MAX_SCOPE_DEPTH}", index)
                case "$scope":
                    scope = (*scope, "".join(words[1:]))
                case "$upscope" if not scope:
                    raise self._error("this $upscope closes no scope", index)
                case "$upscope":
                    scope = scope[:-1]
                case "$timescale":
                    self.unit_ps = timescale_ps("".join(words))
                case "$var":
                    self._declare(scope, words, index)
        raise self._error("the file is cut off before $enddefinitions", index)

    def _until_end(self, keyword: str, index: int) -> list[str]:
        words: list[str] = []
        for _, token in self.tokens:
            if token.lower() == "$end":
                return words
            words.append(token)
        raise self._error(f"this {keyword[:40]} has no $end: the file is cut off", index)

    def _declare(self, scope: Scope, words: list[str], index: int) -> None:
        if words[:1] == ["port"]:
            raise self._error("extended VCD is not read: dump with $dumpvars, not $dumpports", index)
        if not 4 <= len(words) <= 8 or not re.fullmatch("[0-9]{1,10}", words[1]) or "$var" in words[3:]:
            raise self._error("expected $var type width code name $end", index)
        kind, width, code, name = words[0], int(words[1]), words[2], " ".join(words[3:])
        if self.widths.setdefault(code, width) != width:
            raise self._error(f"the code {code} was declared with another width", index)
        if kind.lower() in _NOT_LOGIC or not 0 < width <= MAX_VECTOR_BITS:
            return
        if bounds := _RANGE.fullmatch(name):
            name, left, right = bounds[1], int(bounds[2]), int(bounds[3])
            if abs(left - right) + 1 != width:
                return  # a packed array or structure, whose bits have no names here
        else:
            left, right = width - 1, 0
        step = 1 if right > left else -1
        bits = [(f"{name}[{bit}]", position) for position, bit in enumerate(range(left, right + step, step))]
        if width == 1:
            bits = [(name, 0), *bits * bool(bounds)]
        self.signals += [(scope, bit_name) for bit_name, _ in bits]
        self.bits += [(code, position) for _, position in bits]
        if len(self.signals) > MAX_SIGNAL_BITS:
            raise self._error(f"the file declares more bits than the limit of {MAX_SIGNAL_BITS:,}", index)

    def read_changes(self, codes: set[str]) -> tuple[dict[str, tuple["array[int]", bytearray]], int]:
        """Each wanted variable's times and levels, a byte for each bit of each change; and the last time."""
        changes = {code: (array("q"), bytearray()) for code in codes}
        widths, tokens = self.widths, self.tokens
        time = 0
        for index, token in tokens:
            first = token[0]
            if first in _LEVELS:
                value, code = first, token[1:] or next(tokens, (0, ""))[1]
            elif first in "bBrRsS":
                value, code = token[1:], next(tokens, (0, ""))[1]
            elif first == "#":
                time = self._time(token, time, index)
                continue
            elif first == "$":
                if token.lower() not in _BLOCK_MARKS:
                    self._until_end(token, index)
                continue
            else:
                raise self._error(f"expected a time or a value change, found {token[:40]!r}", index)
            if code in changes:
                width = widths[code]
                if first not in _LEVELS or width > 1:
                    if first in "rRsS" or not 0 < len(value) <= width or value.strip(_LEVELS):
                        raise self._error(f"{token[:40]!r} is not a value of {width} bits", index)
                    value = value.rjust(width, "0" if value[0] == "1" else value[0])
                times, levels = changes[code]
                times.append(time)
                levels += value.encode()
            elif code not in widths:
                cause = f"no variable has the code {code[:40]!r}" if code else "the file is cut off"
                raise self._error(cause, index)
        return changes, time

    def _time(self, token: str, previous: int, index: int) -> int:
        match = re.fullmatch(r"#([0-9]{1,18})(?:\.0*)?", token)
        if match is None:
            raise self._error(f"{token[:40]!r} is not a time", index)
        if int(match[1]) < previous:
            raise self._error(f"time goes back from {previous} to {match[1]}", index)
        return int(match[1])

    def _chunks(self) -> Iterator[str]:
        start = 0
        while start < len(self.text):
            end = self.text.find("\n", start + _CHUNK_CHARACTERS) + 1 or len(self.text)
            yield self.text[start:end]
            start = end

    def _error(self, cause: str, token_index: int) -> InputError:
        line = 1
        for chunk in self._chunks():
            if match := next(islice(re.finditer(r"\S+", chunk), token_index, None), None):
                return InputError(cause, self.path, line + chunk.count("\n", 0, match.start()))
            token_index -= len(chunk.split())
            line += chunk.count("\n")
        return InputError(cause, self.path, line)
