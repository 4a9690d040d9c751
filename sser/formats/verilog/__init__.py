"""Structural Verilog: one preprocessor, either of two parsers, and the shared elaborator."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from importlib import import_module

from sser.formats.structural.elaborate import elaborate
from sser.formats.verilog.preprocess import Preprocessor
from sser.netlist.cells import CellLogic
from sser.netlist.circuit import Circuit


def parse_verilog(
    texts: dict[str, str],
    cells: Mapping[str, CellLogic],
    top: str | None,
    black_boxes: Collection[str],
    parser: str,
) -> Circuit:
    """`texts` holds each file by its path, and is emptied to save memory."""
    front_end = import_module(f"sser.formats.verilog.from_{parser}")
    preprocessor = Preprocessor(list(texts))
    modules = (
        module
        for path in list(texts)
        for module in front_end.parse_modules(preprocessor.expand(texts.pop(path), path))
    )
    circuit = elaborate(modules, preprocessor.sources, cells, top, black_boxes)
    return replace(circuit, files=tuple(preprocessor.included), notes=(*preprocessor.notes, *circuit.notes))
