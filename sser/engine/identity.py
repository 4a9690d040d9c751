"""All that a run's figures depend on, so that a checkpoint is never resumed by another run."""

import hashlib
from dataclasses import fields

from sser._version import __version__
from sser.engine.checkpoint import Checkpoint
from sser.engine.design import Design
from sser.engine.sequential.workload import Workload
from sser.engine.settings import WITHOUT_EFFECT, Settings


def open_checkpoint(design: Design, settings: Settings, workload: Workload) -> Checkpoint:
    if settings.checkpoint is None:
        return Checkpoint()
    identity = {"the version of sser": __version__}
    identity |= {f"the hash of input file {k}": file.sha256[:32] for k, file in enumerate(design.files, 1)}
    names = (field.name for field in fields(settings) if field.name not in WITHOUT_EFFECT)
    identity |= {name: repr(_plain(getattr(settings, name))) for name in names}
    # The same files give another circuit with another top module, and other vectors with another scope.
    circuit, digest = design.circuit, hashlib.sha256()
    digest.update(repr((circuit.gate_types, [register.data_net for register in circuit.registers])).encode())
    for array in (circuit.gate_type, circuit.fanin, circuit.outputs, workload.sample(0).values):
        digest.update(array.tobytes())
    identity["the hash of the circuit and its workload"] = digest.hexdigest()[:32]
    return Checkpoint(settings.checkpoint, identity)


def _plain(value: object) -> object:
    """1000 in Python is the 1000.0 of the command line."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
