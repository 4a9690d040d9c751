"""All that a run's figures depend on, so that a checkpoint is never resumed by another run."""

import hashlib
import zlib
from dataclasses import fields
from pathlib import Path

import numpy as np

from sser.engine.checkpoint import Checkpoint, Identity
from sser.engine.design import Design
from sser.engine.sequential.workload import Workload
from sser.engine.settings import WITHOUT_EFFECT, Settings
from sser.engine.target import Target
from sser.library.storage import DEFAULT_LIBRARY
from sser.resources import data_folder

_BUILT_IN = f"built-in library {DEFAULT_LIBRARY}"
_BUILT_IN_HASH_IN_FORMAT_1 = "74f4400d41cfae766443c8ffed66ae86"


def open_checkpoint(design: Design, settings: Settings, workload: Workload) -> Checkpoint:
    if settings.checkpoint is None:
        return Checkpoint()
    run: dict[str, str] = {}
    equivalents: dict[str, str | None] = {}
    for number, file in enumerate(design.files, 1):
        name = f"the hash of input file {number}"
        run[name] = file.sha256[:32]
        if file.path == _BUILT_IN:  # which is part of the model, and changes with it
            run[name], equivalents[name] = _BUILT_IN, _BUILT_IN_HASH_IN_FORMAT_1
    defaults = Settings()
    for name in (field.name for field in fields(settings) if field.name not in WITHOUT_EFFECT):
        run[name] = repr(_plain(getattr(settings, name)))
        if run[name] == repr(_plain(getattr(defaults, name))):
            equivalents[name] = None  # the setting may be newer than the file
    # The same files give another circuit with another top module, and other vectors with another scope.
    circuit, digest = design.circuit, hashlib.sha256()
    digest.update(repr((circuit.gate_types, [register.data_net for register in circuit.registers])).encode())
    for array in (circuit.gate_type, circuit.fanin, circuit.outputs, workload.sample(0).values):
        digest.update(array.tobytes())
    run["the hash of the circuit and its workload"] = digest.hexdigest()[:32]
    return Checkpoint(settings.checkpoint, Identity(run, equivalents, _model_hash()))


def bind_to_sites(checkpoint: Checkpoint, target: Target) -> None:
    """Sums go by site, and another release may build the same gates from other stages."""
    if checkpoint.path is None:
        return
    layout = (target.site_node, target.node_net, target.has_path)
    ours = np.array([zlib.crc32(array.astype("<i8").tobytes()) for array in layout])
    if (theirs := checkpoint.keep("sites", lambda: [ours])) and not np.array_equal(theirs[0], ours):
        checkpoint.drop_all()
    if checkpoint.found_version == 1:
        from sser.engine.format_1 import add_plans

        add_plans(checkpoint, target)


def _model_hash() -> str:
    """Unlike a version number, it cannot stay the same by oversight."""
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    for path in sorted(path for part in ("engine", "library") for path in (package / part).rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    digest.update((data_folder("cells") / f"{DEFAULT_LIBRARY}.sserlib").read_bytes())
    return digest.hexdigest()[:32]


def _plain(value: object) -> object:
    """1000 in Python is the 1000.0 of the command line."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
