"""The library file: a zip archive of one JSON manifest and plain `.npy` arrays, with no pickle in it."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import asdict, fields, is_dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from sser.errors import InputError
from sser.files import InputFile, PathLike, fingerprint, read_bytes, replacing
from sser.formats.spice import Transistor
from sser.library.checks import check_library
from sser.library.conditions import Process
from sser.library.flip_flop import FlipFlopModel
from sser.library.migration import from_version_1
from sser.library.model import Cell, CellStage, EdgeTables, Library, PulseTables, StageModel, StrikeTables
from sser.library.stage_circuit import StageCircuit
from sser.netlist.cells import CellLogic, Function
from sser.resources import data_folder

FORMAT_VERSION = 2
MAX_LIBRARY_BYTES = 1 << 30  # unpacked
DEFAULT_LIBRARY = "ptm45"
_MANIFEST = "manifest.json"
_HEADER_START = 10  # in a .npy file: after its magic, its version and the header's length
# Low bits that are rounded away, so that the file packs well. Pulse tables hold small corrections.
_USUAL_DROPPED_BITS, _DROPPED_BITS = 8, {"pulses": 16, "pulse_direction": 19}
_TABLE_GROUPS = {"strike": StrikeTables, "edges": EdgeTables, "pulses": PulseTables}


@cache
def default_library() -> Library:
    library = read_library(data_folder("cells") / f"{DEFAULT_LIBRARY}.sserlib")
    return replace(
        library, files=(InputFile(f"built-in library {DEFAULT_LIBRARY}", library.files[0].sha256),)
    )


def write_library(library: Library, path: PathLike) -> None:
    manifest = {
        "format": "sser-library",
        "format_version": FORMAT_VERSION,
        "name": library.name,
        "process": asdict(library.process),
        "sigma": library.sigma,
        "least_slew_ps": library.least_slew_ps,
        "record": library.record,
        "notes": library.notes,
        "stages": [asdict(stage.circuit) for stage in library.stages],
        "cells": [_describe_cell(cell) for cell in library.cells.values()],
        "flip_flops": [asdict(model) for model in library.flip_flops.values()],
    }
    members = {_MANIFEST: json.dumps(manifest, indent=1, allow_nan=False).encode()}
    for index, stage in enumerate(library.stages):
        for name, value in vars(stage).items():
            dropped = _DROPPED_BITS.get(name, _USUAL_DROPPED_BITS)
            if name in _TABLE_GROUPS:
                members |= {
                    f"{index}/{name}/{key}.npy": _array_bytes(table, dropped)
                    for key, table in vars(value).items()
                }
            elif not is_dataclass(value):
                members[f"{index}/{name}.npy"] = _array_bytes(value, dropped)
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for (
            name,
            content,
        ) in members.items():  # a bare ZipInfo has a fixed date, so equal tables give equal files
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def read_library(path: PathLike) -> Library:
    content = read_bytes(path, MAX_LIBRARY_BYTES)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_LIBRARY_BYTES:
                raise InputError(
                    f"the library unpacks to over the limit of {MAX_LIBRARY_BYTES >> 20} MB", path
                )
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"the library has format version {manifest['format_version']}, and this sser reads up to "
                    f"{FORMAT_VERSION}: upgrade sser",
                    path,
                )
            library = _library(manifest, lambda name: _array(archive.read(f"{name}.npy")))
        check_library(library)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError):
        raise InputError(
            "not a library from `sser characterize`, or cut off (for Liberty, use --liberty)", path
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"the library is damaged: {error}", path) from None
    return replace(library, files=(fingerprint(path),))


def _library(manifest: dict[str, Any], load: Callable[[str], np.ndarray]) -> Library:
    stages = []
    for index, circuit in enumerate(manifest["stages"]):
        transistors = tuple(Transistor(**transistor) for transistor in circuit["transistors"])
        parts: dict[str, Any] = {
            "circuit": StageCircuit(
                circuit["input_count"], circuit["table"], tuple(circuit["states"]), transistors
            )
        }
        for name, group in _TABLE_GROUPS.items():
            parts[name] = group(
                **{table.name: load(f"{index}/{name}/{table.name}") for table in fields(group)}
            )
        if manifest["format_version"] == 1:
            parts |= from_version_1(load, index)
        parts |= {
            part.name: load(f"{index}/{part.name}") for part in fields(StageModel) if part.name not in parts
        }
        stages.append(StageModel(**parts))
    return Library(
        name=str(manifest["name"]),
        process=Process(**{key: float(value) for key, value in manifest["process"].items()}),
        sigma=float(manifest["sigma"]),
        least_slew_ps=float(manifest["least_slew_ps"]),
        stages=tuple(stages),
        cells={cell["name"]: _cell(cell) for cell in manifest["cells"]},
        flip_flops={model["name"]: FlipFlopModel.from_dict(model) for model in manifest["flip_flops"]},
        record=dict(manifest["record"]),
        notes=tuple(map(str, manifest["notes"])),
    )


def _describe_cell(cell: Cell) -> dict[str, Any]:
    return {
        "name": cell.logic.name,
        "pins": cell.logic.pins,
        "outputs": {pin: asdict(function) for pin, function in cell.logic.outputs.items()},
        "stages": [asdict(stage) for stage in cell.stages],
        "area_um2": cell.area_um2,
        "transistors": cell.transistors,
    }


def _cell(cell: dict[str, Any]) -> Cell:
    outputs = {pin: Function(tuple(f["inputs"]), int(f["table"])) for pin, f in cell["outputs"].items()}
    return Cell(
        CellLogic(str(cell["name"]), tuple(cell["pins"]), outputs, power_pins=("vdd", "vss")),
        tuple(
            CellStage(s["model"], float(s["size"]), tuple(s["inputs"]), s["output"]) for s in cell["stages"]
        ),
        float(cell["area_um2"]),
        int(cell["transistors"]),
    )


def _array_bytes(array: np.ndarray, dropped_bits: int) -> bytes:
    if array.dtype.kind == "f":
        array = (
            array.astype("<f4").view("<u4") + (1 << dropped_bits - 1) >> dropped_bits << dropped_bits
        ).view("<f4")
    stream = io.BytesIO()
    np.save(stream, np.ascontiguousarray(array), allow_pickle=False)
    return stream.getvalue()


def _array(content: bytes) -> np.ndarray:
    """Unlike `np.load`, this cannot be made to allocate more than the file holds."""
    start = _HEADER_START + int.from_bytes(content[_HEADER_START - 2 : _HEADER_START], "little")
    shape, is_fortran, dtype = _header(content[:start])
    if is_fortran or dtype.kind not in "fi" or math.prod(shape) * dtype.itemsize != len(content) - start:
        raise ValueError("an array is not a plain table of numbers")
    return np.frombuffer(content, dtype, offset=start).reshape(shape)


@lru_cache(maxsize=256)
def _header(content: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Slow to parse, and most arrays share theirs."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    return np.lib.format.read_array_header_1_0(stream)
