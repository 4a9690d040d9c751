"""Reads a netlist in any of the supported formats."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType

from sser.errors import InputError
from sser.files import PathLike, decode_text, fingerprint, listed_paths, read_bytes
from sser.netlist.builder import without_cycle_collection
from sser.netlist.cells import CellLogic
from sser.netlist.circuit import Circuit

VERILOG_PARSERS = ("pyslang", "pyverilog")

_FORMAT_OF_SUFFIX = {
    ".bench": "bench",
    ".blif": "blif",
    ".eblif": "blif",
    ".aig": "aiger",
    ".aag": "aiger",
    **dict.fromkeys((".v", ".sv", ".vg", ".gv", ".vo", ".vm", ".vh", ".verilog"), "verilog"),
}
_SIGNS_OF_FORMAT = {
    "verilog": r"^[ \t]*(?:\(\*.{0,200}\*\)[ \t]*)?(?:module\s|`timescale|`include)",
    "blif": r"^[ \t]*\.(?:model|inputs|names)\s",
    "bench": r"(?i)^[ \t]*(?:INPUT|OUTPUT)[ \t]*\(",
}


def read_netlist(
    paths: PathLike | Iterable[PathLike],
    *,
    cells: Mapping[str, CellLogic] = MappingProxyType({}),
    top: str | None = None,
    black_boxes: Collection[str] = (),
    verilog_parser: str = "pyslang",
) -> Circuit:
    """The flattened circuit in one .bench or AIGER file, or in any number of Verilog or BLIF files.

    `cells` gives the library cells their functions. `black_boxes` names modules or cells that are not
    to be analysed, and may hold the wildcards * and ?.
    """
    names = list(dict.fromkeys(listed_paths(paths)))
    if not names:
        raise InputError("no netlist was given")
    if verilog_parser not in VERILOG_PARSERS:
        raise InputError(f"unknown Verilog parser {verilog_parser}: expected pyslang or pyverilog")
    contents = {path: read_bytes(path) for path in names}
    formats = {path: _format_of(path, content) for path, content in contents.items()}
    first, form = names[0], formats[names[0]]
    for path in names[1:]:
        if formats[path] != form or form in ("bench", "aiger"):
            raise InputError(
                f"cannot be read together with {first}: only Verilog or BLIF may span several files", path
            )
    black_boxes = (black_boxes,) if isinstance(black_boxes, str) else tuple(black_boxes)

    # Each reader is imported on use, so that a .bench file does not wait for a Verilog parser.
    with without_cycle_collection():
        if form == "aiger":
            from sser.formats.aiger import parse_aiger

            circuit = parse_aiger(contents[first], first, _stem(first))
        else:
            texts = {path: decode_text(contents.pop(path), path) for path in names}
            if form == "bench":
                from sser.formats.bench import parse_bench

                circuit = parse_bench(texts[first], first, _stem(first))
            elif form == "blif":
                from sser.formats.blif import parse_blif

                circuit = parse_blif(texts, _stem(first), cells, top, black_boxes)
            else:
                from sser.formats.verilog import parse_verilog

                circuit = parse_verilog(texts, cells, top, black_boxes, verilog_parser)
    if form in ("bench", "aiger"):
        circuit = without_modules(circuit, top, black_boxes)
    return replace(circuit, files=(*map(fingerprint, names), *circuit.files))


def without_modules(circuit: Circuit, top: str | None, black_boxes: Collection[str]) -> Circuit:
    """For a format that has none, so that the options that name one cannot seem to have worked."""
    unused = [flag for flag, value in (("--top", top), ("--black-box", black_boxes)) if value]
    notes = (
        f"{flag} has no effect: this format has no modules, so the whole file is read" for flag in unused
    )
    return replace(circuit, notes=(*circuit.notes, *notes))


def _unzipped(path: str) -> Path:
    return Path(re.sub(r"(?i)(?<=[^/\\])\.gz$", "", path))


def _stem(path: str) -> str:
    return _unzipped(path).stem


def _format_of(path: str, content: bytes) -> str:
    if form := _FORMAT_OF_SUFFIX.get(_unzipped(path).suffix.lower()):
        return form
    if re.match(rb"(\xef\xbb\xbf)?a[ia]g \d", content):
        return "aiger"
    text = decode_text(content, path)
    for form, sign in _SIGNS_OF_FORMAT.items():
        if re.search(sign, text, re.MULTILINE):
            return form
    raise InputError("not a netlist that sser reads: expected .bench, Verilog, BLIF or AIGER", path, 1)
