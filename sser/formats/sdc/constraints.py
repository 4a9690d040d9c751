"""The SDC commands that bear on a soft-error rate."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property, partial
from itertools import pairwise

from sser.errors import InputError
from sser.files import InputFile, PathLike, fingerprint, listed_paths, read_text
from sser.formats.design_names import DesignNames, NameTable, some_of
from sser.formats.sdc.expression import to_number
from sser.formats.sdc.tcl import Handler, Interpreter
from sser.formats.sdc.values import Unknown
from sser.formats.sdc.words import join_list, split_list
from sser.netlist.circuit import Circuit
from sser.units import TIME_PS, parse_quantity

MAX_SDC_BYTES = 32 << 20

_CASE_VALUES = {"0": 0, "zero": 0, "1'b0": 0, "1": 1, "one": 1, "1'b1": 1}
_OPTION = re.compile(r"-[a-zA-Z]\w*")


@dataclass(frozen=True)
class Clock:
    name: str
    period_ps: float
    nets: tuple[int, ...]  # where it is defined; none for a virtual clock
    master: str = ""  # the clock from which it is generated


@dataclass(frozen=True)
class Constraints:
    clocks: tuple[Clock, ...]
    constants: Mapping[int, int]  # net to value, from case analysis
    ignored: Mapping[str, int]  # how often each command was passed over
    files: tuple[InputFile, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Derivation:
    source_nets: tuple[int, ...]
    master: str
    period_ratio: float
    place: tuple[str, int]


def read_sdc(
    paths: PathLike | Iterable[PathLike], circuit: Circuit, time_unit_ps: float = 1000.0
) -> Constraints:
    """Times are in `time_unit_ps`, which is the Liberty library's unit, until the file sets its own."""
    listed = listed_paths(paths)
    reader = _Reader(circuit, time_unit_ps)
    for path in listed:
        reader.tcl.run_file(read_text(path, MAX_SDC_BYTES), path)
    clocks = reader.finished_clocks()
    ignored = dict(sorted(reader.tcl.ignored.items()))
    if not clocks:
        reader.notes.append("The SDC defines no clock.")
    if "source" in ignored or "read_sdc" in ignored:
        reader.notes.append("Files that the SDC sources are not read. Give them as further SDC files.")
    if ignored:
        counts = (f"{name[:40]} ({count})" for name, count in ignored.items())
        reader.notes.append(f"SDC commands ignored: {some_of(counts, 40)}.")
    notes = tuple(dict.fromkeys(reader.notes))
    return Constraints(clocks, reader.constants, ignored, tuple(map(fingerprint, listed)), notes)


class _Reader:
    def __init__(self, circuit: Circuit, time_unit_ps: float):
        self.circuit, self.names = circuit, DesignNames(circuit)
        self.time_unit_ps = time_unit_ps
        self.clocks: dict[str, Clock] = {}
        self.derivations: dict[str, _Derivation] = {}
        self.constants: dict[int, int] = {}
        self.notes: list[str] = []
        queries: dict[str, Handler] = {
            "all_clocks": lambda: join_list(list(self.clocks)),
            "all_inputs": self._all_inputs,
            "all_outputs": lambda *_: join_list(circuit.output_names),
        }
        for kind in ("port", "pin", "net", "clock"):
            queries[f"get_{kind}"] = queries[f"get_{kind}s"] = partial(self._get, kind)
        actions: dict[str, Handler] = {
            "create_clock": self._create_clock,
            "create_generated_clock": self._create_generated_clock,
            "remove_case_analysis": self._remove_case_analysis,
            "unset_case_analysis": self._remove_case_analysis,
            "set_case_analysis": self._set_case_analysis,
            "set_logic_one": partial(self._set_case_analysis, "1"),
            "set_logic_zero": partial(self._set_case_analysis, "0"),
            "set_units": self._set_units,
            "set_cmd_units": self._set_units,
            "set_time_unit": self._set_time_unit,
        }
        self.tcl = Interpreter(queries, actions)

    def _note(self, text: str) -> None:
        self.notes.append(f"{self.tcl.path}:{self.tcl.line}: {text}")

    def _all_inputs(self, *arguments: str) -> str:
        options, _ = _options("all_inputs", arguments, flags="no_clocks")
        left_out = {net for clock in self.clocks.values() for net in clock.nets} if options else set()
        return join_list([name for name, net in self.names.input_ports.items() if net not in left_out])

    def _get(self, kind: str, *arguments: str) -> str:
        """A pattern that fits nothing is passed on, for the command that needs it to report."""
        options, lists = _options(f"get_{kind}s", arguments, flags="hierarchical quiet")
        found = []
        for pattern in _names_in(lists) if lists else ["*"]:
            if kind == "clock":
                names = [name for name in self.clocks if name == pattern or fnmatchcase(name, pattern)]
            else:
                names = self._matching(kind, pattern, "hierarchical" in options)
            found += names or [pattern] * ("quiet" not in options)
        return join_list(found)

    def _matching(self, kind: str, pattern: str, any_level: bool = False) -> list[str]:
        table: NameTable = getattr(self.names, f"{kind}s")
        names = table.matching(pattern, any_level)
        if kind == "pin" and not names:  # a pin of a module is one of the names of its net
            return [name for name in self.names.nets.matching(pattern, any_level) if "/" in name]
        return names

    def _nets(self, command: str, lists: Sequence[str]) -> dict[str, int]:
        nets = {}
        for pattern in _names_in(lists):
            matches = (self._matching(kind, pattern) for kind in ("port", "pin", "net"))
            names = [pattern] if self.names.net(pattern) is not None else next(filter(None, matches), [])
            nets.update({name: net for name in names if (net := self.names.net(name)) is not None})
            if not names:
                self._note(f"{command}: the netlist has no port, pin or net {pattern[:80]}.")
        return nets

    def _set_units(self, *arguments: str) -> None:
        for option, value in pairwise(arguments):
            if option == "-time":
                self.time_unit_ps = parse_quantity(
                    value if value[:1] in "0123456789." else f"1{value}", TIME_PS, "-time"
                )

    def _set_time_unit(self, *arguments: str) -> None:
        options, numbers = _options("set_time_unit", arguments, flags="picoseconds nanoseconds")
        self.time_unit_ps = float(to_number(numbers[0]) if numbers else 1) * (
            1 if "picoseconds" in options else 1000
        )

    def _create_clock(self, *arguments: str) -> None:
        options, sources = _options("create_clock", arguments, "add", "name period waveform comment domain")
        if "period" not in options:
            raise InputError("create_clock has no -period")
        self._define("create_clock", options, sources, _positive(options, "period") * self.time_unit_ps)

    def _create_generated_clock(self, *arguments: str) -> None:
        options, targets = _options(
            "create_generated_clock",
            arguments,
            flags="add combinational invert preinvert",
            valued="name source master_clock divide_by multiply_by edges edge_shift duty_cycle comment",
        )
        if "source" not in options:
            raise InputError("create_generated_clock has no -source")
        ratio = _positive(options, "divide_by") / _positive(options, "multiply_by")
        if "edges" in options:  # the master's edges are numbered, two to a period
            edges = [to_number(edge) for edge in split_list(options["edges"])]
            if len(edges) < 3 or len(edges) % 2 == 0 or edges[-1] <= edges[0]:
                raise InputError("-edges needs an odd number of ascending edges, at least three")
            ratio = (edges[-1] - edges[0]) / 2
        name = self._define("create_generated_clock", options, targets, math.nan)
        source_nets = tuple(self._nets("create_generated_clock", [options["source"]]).values())
        master = "".join(_names_in([options.get("master_clock", "")])[:1])
        self.derivations[name] = _Derivation(source_nets, master, ratio, (self.tcl.path, self.tcl.line))

    def _define(self, command: str, options: Mapping[str, str], sources: list[str], period_ps: float) -> str:
        found = self._nets(command, sources)
        name = options.get("name") or next(iter([*found, *_names_in(sources)]), "")
        if not name:
            raise InputError(f"{command} needs a source or a -name")
        if period_ps <= 0 or math.isinf(period_ps):
            raise InputError(f"{command}: the period is out of range")
        nets = tuple(dict.fromkeys(found.values()))
        # A generated clock on a port may share its net with its master, and must not displace it.
        if "add" not in options and command == "create_clock":
            for other in list(self.clocks.values()):
                kept = tuple(net for net in other.nets if net not in nets)
                if kept != other.nets and other.name != name and other.name not in self.derivations:
                    self._note(f"clock {name} replaces {other.name} on the same source, as it has no -add.")
                    self.clocks[other.name] = replace(other, nets=kept)
                    if not kept:
                        del self.clocks[other.name]
        self.derivations.pop(name, None)
        self.clocks[name] = Clock(name, period_ps, nets)
        return name

    def _set_case_analysis(self, value: str, *objects: str) -> None:
        if value.lower() in ("rise", "rising", "fall", "falling"):
            self._note(f"set_case_analysis {value} fixes no value, and is ignored.")
            return
        if value.lower() not in _CASE_VALUES or not objects:
            raise InputError("set_case_analysis needs 0 or 1, then ports or pins")
        for name, net in self._nets("set_case_analysis", objects).items():
            self.constants[net] = _CASE_VALUES[value.lower()]
            if self.names.nets.get(name) is None and not name.startswith(f"{self._driver_names.get(net)}/"):
                self._note(
                    f"case analysis on the pin {name} holds its whole net, {self.circuit.net_names[net]}."
                )

    def _remove_case_analysis(self, *arguments: str) -> None:
        options, objects = _options("remove_case_analysis", arguments, flags="all")
        for net in list(self.constants) if options else self._nets("remove_case_analysis", objects).values():
            self.constants.pop(net, None)

    @cached_property
    def _driver_names(self) -> dict[int, str]:
        gates = dict(zip(self.circuit.gate_output.tolist(), self.circuit.gate_names, strict=True))
        return gates | {register.state_net: register.name for register in self.circuit.registers}

    def finished_clocks(self) -> tuple[Clock, ...]:
        """Gives each generated clock the period that follows from its master's."""
        masters = {name: self._masters(name, derivation) for name, derivation in self.derivations.items()}
        while masters:
            ready = [name for name, found in masters.items() if not masters.keys() & found]
            if not ready:
                name = min(masters)
                raise InputError(f"clock {name} is generated from itself", *self.derivations[name].place)
            for name in ready:
                found = masters.pop(name)
                master = min((self.clocks[other] for other in found), key=lambda clock: clock.period_ps)
                if len(found) > 1:
                    self.notes.append(
                        f"Clocks {some_of(found)} all reach the source of {name}; "
                        f"the fastest, {master.name}, is taken as its master."
                    )
                period_ps = master.period_ps * self.derivations[name].period_ratio
                self.clocks[name] = replace(self.clocks[name], period_ps=period_ps, master=master.name)
        return tuple(self.clocks.values())

    def _masters(self, name: str, derivation: _Derivation) -> list[str]:
        if derivation.master:
            if derivation.master not in self.clocks:
                raise InputError(f"the master clock {derivation.master} is not defined", *derivation.place)
            return [derivation.master]
        others = [clock for clock in self.clocks.values() if clock.name != name]
        defined = {net for clock in others for net in clock.nets}
        # A clock passes through gates. Only if none arrives that way is it sought behind dividers.
        for through_registers in (False, True):
            reached = self._reaching(derivation.source_nets, defined, through_registers)
            if found := [clock.name for clock in others if reached.intersection(clock.nets)]:
                return found
        raise InputError(f"no clock reaches the source of {name}: give -master_clock", *derivation.place)

    def _reaching(self, nets: Iterable[int], stops: set[int], through_registers: bool) -> set[int]:
        circuit = self.circuit
        clock_of = {
            register.state_net: register.clock_net for register in circuit.registers if through_registers
        }
        reached = set(nets)
        waiting = list(reached)
        while waiting:
            net = waiting.pop()
            if net in stops or net in self.constants:
                continue
            if net in self._driving_gate:
                sources = set(circuit.gate_inputs(self._driving_gate[net]).tolist())
            else:
                sources = {clock_of.get(net, net)}
            waiting += sources - reached
            reached |= sources
        return reached

    @cached_property
    def _driving_gate(self) -> dict[int, int]:
        return {net: gate for gate, net in enumerate(self.circuit.gate_output.tolist())}


def _options(
    command: str, arguments: Sequence[str], flags: str, valued: str = ""
) -> tuple[dict[str, str], list[str]]:
    """An option may be cut short, as long as only one fits."""
    known = flags.split() + valued.split()
    options, rest = {}, []
    words = iter(arguments)
    for word in words:
        if word[:1] in "–—−" and word[1:].isidentifier():
            raise InputError(f"{command}: {word} starts with a typographic dash instead of '-'")
        if not _OPTION.fullmatch(word):
            rest.append(word)
            continue
        fitting = [name for name in known if name.startswith(word[1:])]
        if len(fitting) != 1:
            raise Unknown(f"the option {word} of {command} is not interpreted")
        value = next(words, None) if fitting[0] in valued.split() else ""
        if value is None:
            raise InputError(f"{command}: {word} needs a value")
        options[fitting[0]] = value
    return options, rest


def _positive(options: Mapping[str, str], name: str) -> float:
    value = to_number(options.get(name, 1))
    if value <= 0:
        raise InputError(f"-{name} must be greater than zero")
    return float(value)


def _names_in(lists: Sequence[str]) -> list[str]:
    """The names in lists of lists, such as `[list [get_ports a] [get_ports {b c}]]`."""
    names = list(lists)
    for _ in range(3):
        names = [name for text in names for name in split_list(text)]
    return names
