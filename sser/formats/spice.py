"""SPICE and CDL: subcircuits made of transistors, and model cards.

Nothing here passes a user's text on as it stands. A card is reduced to its models' parameters, so a
`.control` block or a `shell` line in it never reaches the simulator.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sser.errors import InputError
from sser.files import InputFile, PathLike, fingerprint, read_text

MAX_SPICE_BYTES = 64 << 20
MAX_NESTING = 16
MAX_TRANSISTORS_IN_CELL = 2000

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(meg|mil|[afpnumkgt]?)[a-z]*", re.IGNORECASE)
_SUFFIX = {"a": 1e-18, "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}
_SUFFIX |= {"meg": 1e6, "g": 1e9, "t": 1e12, "mil": 25.4e-6}
_PLAIN_NAME = re.compile(r"[a-z_][\w.]*", re.ASCII)
_GROUND = "0"


@dataclass(frozen=True)
class Transistor:
    """A junction's area and perimeter are zero where the file gives none."""

    drain: str
    gate: str
    source: str
    bulk: str
    model: str
    width_um: float
    length_um: float
    fingers: float = 1.0
    drain_area_um2: float = 0.0
    source_area_um2: float = 0.0
    drain_perimeter_um: float = 0.0
    source_perimeter_um: float = 0.0


@dataclass(frozen=True)
class Capacitor:
    first: str
    second: str
    capacitance_ff: float


@dataclass(frozen=True)
class Subcircuit:
    """A flattened cell. Nodes keep the spelling of their first mention."""

    name: str
    pins: tuple[str, ...]
    transistors: tuple[Transistor, ...]
    capacitors: tuple[Capacitor, ...]
    path: str
    line: int
    unsupported: str = ""  # why the cell cannot be simulated


@dataclass(frozen=True)
class ModelCard:
    text: str  # `.model` lines, rebuilt from checked names and numbers
    is_p_type: Mapping[str, bool]  # by lower-case model name
    files: tuple[InputFile, ...]


@dataclass(frozen=True)
class _Statement:
    words: list[str]
    path: str
    line: int

    @property
    def keyword(self) -> str:
        return self.words[0].lower()

    @property
    def positional(self) -> list[str]:
        return [word for word in self.words[1:] if "=" not in word and word.lower() not in ("/", "params:")]

    @property
    def named(self) -> dict[str, str]:
        return {key.lower(): value for key, _, value in (w.partition("=") for w in self.words) if value}

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.path, self.line)

    def number(self, text: str) -> float:
        match = _NUMBER.fullmatch(text.strip("'\"{}"))
        if match is None or not math.isfinite(float(match[1])):
            raise self.error(f"{text!r} is not a plain number; expressions are not supported")
        return float(match[1]) * _SUFFIX[match[2].lower()]


def read_model_card(paths: Sequence[PathLike]) -> ModelCard:
    """The MOSFET models of the files, and of those that they `.include`."""
    lines: list[str] = []
    is_p_type: dict[str, bool] = {}
    defined: dict[str, tuple[str, dict[str, str]]] = {}
    files: dict[str, InputFile] = {}
    for statement in _statements(paths, files):
        if statement.keyword == ".lib":
            raise statement.error("`.lib` sections are not supported: give the file of one corner")
        if statement.keyword != ".model":
            continue
        if len(statement.positional) < 2:
            raise statement.error("`.model` needs a name and a type")
        name, kind = (word.lower() for word in statement.positional[:2])
        if kind not in ("nmos", "pmos"):
            continue
        if statement.positional[2:]:
            raise statement.error(f"{statement.positional[2]!r} in model {name} is not `name=value`")
        for word in (name, *statement.named):
            if not _PLAIN_NAME.fullmatch(word):
                raise statement.error(f"{word!r} is not a valid name in a model")
        if defined.setdefault(name, (kind, statement.named)) != (kind, statement.named):
            raise statement.error(f"model {name} is defined twice: give the files of one corner")
        lines.append(f".model {name} {kind}")
        for key, value in statement.named.items():
            is_version = key == "version" and re.fullmatch(r"[0-9.]+", value)
            lines.append(f"+ {key}={value if is_version else format(statement.number(value), '.12g')}")
        is_p_type[re.sub(r"\.\d+$", "", name)] = kind == "pmos"  # nch.1, nch.2: size bins of nch
    if not is_p_type:
        raise InputError("no `.model` of type nmos or pmos was found", paths[0] if paths else None)
    return ModelCard("\n".join(lines), is_p_type, tuple(files.values()))


def read_subcircuits(paths: Sequence[PathLike]) -> dict[str, Subcircuit]:
    """Every subcircuit, flattened, by its name as written."""
    bodies: dict[str, list[_Statement]] = {}
    body: list[_Statement] | None = None
    scale = None
    for statement in _statements(paths, {}):
        if statement.keyword == ".subckt":
            if body is not None:
                raise body[0].error("this `.subckt` has no `.ends`")
            if not statement.positional:
                raise statement.error("`.subckt` needs a name")
            name = statement.positional[0]
            if name.lower() in bodies:
                raise statement.error(f"subcircuit {name} is defined twice")
            body = bodies[name.lower()] = [statement]
        elif statement.keyword == ".ends":
            body = None
        elif statement.keyword in (".option", ".options") and "scale" in statement.named:
            scale = statement.number(statement.named["scale"])
        elif body is not None and (statement.keyword[0] != "." or statement.keyword.startswith(".if")):
            body.append(statement)
    if body is not None:
        raise body[0].error("this `.subckt` has no `.ends`; is the file cut off?")
    if not bodies:
        raise InputError("no `.subckt` was found", paths[0] if paths else None)
    cells = (_flatten(body, bodies, scale) for body in bodies.values())
    return {cell.name: cell for cell in cells}


def _flatten(
    top: list[_Statement], bodies: Mapping[str, list[_Statement]], scale: float | None
) -> Subcircuit:
    name, *pins = top[0].positional
    transistors: list[Transistor] = []
    capacitors: list[Capacitor] = []
    cell = Subcircuit(name, tuple(pins), (), (), top[0].path, top[0].line)
    pending = [(top, {pin.lower(): pin for pin in pins}, "", 1.0, 0)]
    elements = 0
    while pending:
        body, nodes, prefix, copies, depth = pending.pop(0)
        nodes[_GROUND] = _GROUND
        for element in body[1:]:
            elements += 1
            if elements > 2 * MAX_TRANSISTORS_IN_CELL or len(transistors) >= MAX_TRANSISTORS_IN_CELL:
                return replace(cell, unsupported=f"it has over {MAX_TRANSISTORS_IN_CELL} transistors")
            kind, words = element.keyword[0], element.positional
            count = {"m": 4, "c": 2, "x": len(words) - 1}.get(kind)
            if kind == ".":
                return replace(cell, unsupported="its elements depend on an `.if`")
            if count is None:
                return replace(cell, unsupported=f"{element.words[0]} is not a transistor or a capacitor")
            if len(words) <= max(count, 0):
                raise element.error(f"{element.words[0]} has too few fields")
            ends = [nodes.setdefault(word.lower(), prefix + word) for word in words[:count]]
            times = copies * element.number(element.named.get("m", "1"))
            if kind == "m":
                transistors.append(_transistor(element, ends, times, scale))
            elif kind == "c":
                capacitors.append(Capacitor(ends[0], ends[1], element.number(words[2]) * times * 1e15))
            elif (inner := bodies.get(words[-1].lower())) is None:
                return replace(cell, unsupported=f"it uses the undefined subcircuit {words[-1]}")
            elif depth == MAX_NESTING:
                raise element.error(f"subcircuits are nested over {MAX_NESTING} deep, or contain themselves")
            elif len(ports := inner[0].positional[1:]) != len(ends):
                raise element.error(f"{words[-1]} has {len(ports)} pins, but {len(ends)} are connected")
            else:
                bound = {port.lower(): end for port, end in zip(ports, ends, strict=True)}
                pending.append((inner, bound, f"{prefix}{element.words[0]}.", times, depth + 1))
    return replace(cell, transistors=tuple(transistors), capacitors=tuple(capacitors))


def _transistor(element: _Statement, ends: list[str], fingers: float, scale: float | None) -> Transistor:
    size = {key: element.number(element.named.get(key, "0")) for key in ("w", "l", "ad", "as", "pd", "ps")}
    if min(size["w"], size["l"], fingers) <= 0 or min(size.values()) < 0:
        raise element.error(f"{element.words[0]} needs a positive w, l and m")
    # No gate is a millimetre long: such a file is in micrometres.
    to_um = 1e6 * scale if scale else 1.0 if size["l"] > 1e-3 else 1e6
    splits = max(element.number(element.named.get("nf", "1")), 1.0)
    drain, gate, source, bulk = ends
    return Transistor(
        drain,
        gate,
        source,
        bulk,
        model=element.positional[4].lower(),
        width_um=round(size["w"] * to_um / splits, 9),
        length_um=round(size["l"] * to_um, 9),
        fingers=fingers * splits,
        drain_area_um2=round(size["ad"] * to_um**2 / splits, 12),
        source_area_um2=round(size["as"] * to_um**2 / splits, 12),
        drain_perimeter_um=round(size["pd"] * to_um / splits, 9),
        source_perimeter_um=round(size["ps"] * to_um / splits, 9),
    )


def _statements(
    paths: Sequence[PathLike], files: dict[str, InputFile], depth: int = 0
) -> Iterator[_Statement]:
    for path in paths:
        text = read_text(path, MAX_SPICE_BYTES)
        if (identity := str(Path(path).resolve())) in files:
            continue
        files[identity] = fingerprint(path)
        in_control_block = False
        for statement in _joined_lines(text, str(path)):
            if statement.keyword in (".control", ".endc"):
                in_control_block = statement.keyword == ".control"
            elif in_control_block:
                continue
            elif statement.keyword not in (".include", ".inc"):
                yield statement
            elif depth == MAX_NESTING:
                raise statement.error(f"`.include` is nested over {MAX_NESTING} deep")
            else:
                included = Path(path).parent / " ".join(statement.words[1:]).strip("'\"")
                if not included.is_file():
                    raise statement.error(f"the included file {included} does not exist")
                yield from _statements([included], files, depth + 1)


def _joined_lines(text: str, path: str) -> Iterator[_Statement]:
    logical: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        line = re.split(r"(?:^|\s)(?:\$|//)|;", line, maxsplit=1)[0].strip()
        if line.startswith("+") and logical:
            logical[-1][1].append(line[1:])
        elif line and not line.startswith("*"):
            logical.append((number, [line]))
    for number, parts in logical:
        joined = " ".join(parts)
        if joined.lower().startswith(".model"):
            joined = re.sub(r"[(),]", " ", joined)
        words = "=".join(side.strip() for side in joined.split("=")).split()
        yield _Statement(words, path, number)
