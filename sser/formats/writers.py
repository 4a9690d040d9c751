"""Writes a circuit in the format that a file's name asks for."""

import gzip
from collections.abc import Callable
from pathlib import Path

from sser.errors import InputError
from sser.files import PathLike, replacing
from sser.formats.bench_writer import bench_text
from sser.formats.verilog_writer import verilog_text
from sser.netlist.circuit import Circuit

_WRITERS: dict[str, Callable[[Circuit], str]] = {".bench": bench_text, ".v": verilog_text}


def write_netlist(circuit: Circuit, path: PathLike) -> None:
    name = Path(path).name.lower()
    writer = _WRITERS.get(Path(name.removesuffix(".gz")).suffix)
    if writer is None:
        raise InputError("a netlist is written as .bench or .v, with or without .gz", path)
    content = writer(circuit).encode()
    with replacing(path) as draft:
        draft.write_bytes(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)
