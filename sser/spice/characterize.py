"""From SPICE subcircuits and a model card to a cell library."""

import hashlib
import json
import math
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import numpy as np

from sser._version import __version__
from sser.engine.runner import Runner
from sser.errors import InputError
from sser.files import PathLike, fingerprint
from sser.formats.spice import ModelCard, Subcircuit, read_model_card, read_subcircuits
from sser.library.conditions import Process
from sser.library.flip_flop import FlipFlopModel
from sser.library.model import Cell, CellStage, Library, StageModel
from sser.library.stage_circuit import StageCircuit
from sser.spice.drive import measure_drive
from sser.spice.fit_nominal import fit_nominal
from sser.spice.fit_variation import fit_variation
from sser.spice.flip_flops import NotAFlipFlopError, characterize_flip_flop, footprint_um2
from sser.spice.ngspice import TIME_STEP_PS, ngspice_version
from sser.spice.observations import Observations, observe
from sser.spice.regression import TooFewSamplesError
from sser.spice.samples import (
    TREES_IN_BATCH,
    join_records,
    run_resumably,
    simulate_batch,
    simulate_fan_outs,
    simulate_glitches,
    simulate_spread,
)
from sser.spice.small_decks import StageFacts, measure_stage
from sser.spice.stages import (
    NotStaticLogicError,
    cell_logic,
    prepare_cell,
    split_into_stages,
)
from sser.spice.table_errors import poor_fit_notes, table_errors
from sser.spice.trees import Records, TreeMaker

_SAMPLING_VERSION = 2  # changes whenever the trees do, so that older batches are not resumed from
_KEY_DIGITS = 16
_UNSEEN_SHARE = 0.08
# For each batch of ordinary trees: those with one large load, those with a short pulse, and spreads.
_FAN_OUT_SHARE, _GLITCH_SHARE, _SPREAD_SHARE = 0.8, 0.25, 0.7


@dataclass(frozen=True)
class Recipe:
    name: str
    cell_files: tuple[PathLike, ...]
    card_files: tuple[PathLike, ...]
    cells: tuple[str, ...] = ("*",)  # glob patterns
    process: Process = field(default_factory=Process)
    diffusion_um: float | None = None  # the length of a drain that has no area given
    sigma: float = 0.05
    trees_per_arc: int = 250
    seed: int = 1


def characterize(
    recipe: Recipe,
    work_folder: Path,
    jobs: int,
    on_progress: Callable[[int, int], None] = lambda *_: None,
    scheduler: str | None = None,
) -> Library:
    card = read_model_card(recipe.card_files)
    version = ngspice_version()
    circuits: dict[StageCircuit, int] = {}
    cells: dict[str, Cell] = {}
    others: dict[str, tuple[Subcircuit, str]] = {}
    skipped: dict[str, str] = {}
    notes = []
    for source in _chosen_cells(recipe):
        if source.unsupported:
            skipped[source.name] = source.unsupported
            continue
        cell = prepare_cell(source, card, recipe.diffusion_um)
        try:
            cells[cell.name] = _static_cell(cell, card, circuits)
        except NotStaticLogicError as why:
            others[cell.name] = cell, str(why)
    if not cells:
        reasons = skipped | {name: reason for name, (_, reason) in others.items()}
        listing = "; ".join(f"{name}: {reason}" for name, reason in list(reasons.items())[:5])
        raise InputError(f"no cell is static CMOS logic ({listing})", recipe.cell_files[0])
    if with_wires := [cell.name for cell in _chosen_cells(recipe) if cell.capacitors and cell.name in cells]:
        notes.append(
            f"The capacitors inside {len(with_wires)} cells were left out when they were characterised."
        )

    stages = list(circuits)
    maker = TreeMaker(
        stages, [measure_drive(stage, card, recipe.process) for stage in stages], recipe.process
    )
    least_slew_ps = round(min(drive.transition_ps(0.0) for drive in maker.drives), 2)
    folder = _resume_folder(
        work_folder, version, card.text, recipe.process, stages, recipe.sigma, recipe.seed
    )
    small_decks = {
        folder / f"stage-{k:05d}.npz": partial(
            measure_stage, stage, drive, card, recipe.process, recipe.sigma, least_slew_ps
        )
        for k, (stage, drive) in enumerate(zip(stages, maker.drives, strict=True))
    }
    batch_count = math.ceil(recipe.trees_per_arc * len(maker.arcs) / TREES_IN_BATCH)
    sampling = (maker, card, recipe.sigma, recipe.seed)
    unseen_batches: dict[Path, Callable[[], Records]] = {}
    batches: dict[Path, Callable[[], Records]] = {}
    for name, simulate, count in (
        ("batch", simulate_batch, batch_count),
        ("fan-out", simulate_fan_outs, math.ceil(_FAN_OUT_SHARE * batch_count)),
        ("glitch", simulate_glitches, math.ceil(_GLITCH_SHARE * batch_count)),
    ):
        unseen_count = math.ceil(_UNSEEN_SHARE * count)
        tasks = [
            (folder / f"{name}-{k:05d}.npz", partial(simulate, *sampling, k))
            for k in range(unseen_count + count)
        ]
        unseen_batches.update(tasks[:unseen_count])
        batches.update(tasks[unseen_count:])
    spreads = {
        folder / f"spread-{k:05d}.npz": partial(simulate_spread, *sampling, k)
        for k in range(max(math.ceil(_SPREAD_SHARE * batch_count), 4))
    }
    registers = {
        _resume_folder(
            work_folder, version, card.text, recipe.process, cell.transistors, cell.capacitors, name
        )
        / "flip-flop.npz": partial(_flip_flop, cell, card, recipe.process)
        for name, (cell, _) in others.items()
    }
    with Runner(jobs, scheduler) as runner:
        done = run_resumably(
            registers | small_decks | unseen_batches | batches | spreads, runner, on_progress
        )

    flip_flops = {}
    for path, (name, (_, reason)) in zip(registers, others.items(), strict=True):
        if measured := json.loads(str(done[path]["json"])):
            flip_flops[name] = FlipFlopModel.from_dict(measured)
        else:
            skipped[name] = reason

    facts = [
        StageFacts(stage, drive, **done[path])
        for stage, drive, path in zip(stages, maker.drives, small_decks, strict=True)
    ]
    unseen, seen, *copies = (
        observe(join_records([done[path] for path in paths]), facts, least_slew_ps)
        for paths in (unseen_batches, batches, *([path] for path in spreads))
    )
    models = _fit(maker, facts, least_slew_ps, recipe.sigma, seen)
    errors = table_errors(models, least_slew_ps, unseen, copies)
    record = {
        "sser_version": __version__,
        "simulator": version,
        "time_step_ps": TIME_STEP_PS,
        "cell_files": [_described(fingerprint(path).sha256, path) for path in recipe.cell_files],
        "card_files": [_described(file.sha256, file.path) for file in card.files],
        "diffusion_um": recipe.diffusion_um,
        "seed": recipe.seed,
        "trees_per_arc": recipe.trees_per_arc,
        "trees": len(batches) * TREES_IN_BATCH,
        "stage_samples": len(seen),
        "skipped_cells": skipped,
        "table_errors": errors,
    }
    return Library(
        recipe.name,
        recipe.process,
        recipe.sigma,
        least_slew_ps,
        models,
        cells,
        flip_flops,
        record,
        notes=(*poor_fit_notes(recipe.name, errors), *notes),
    )


def clear_work(work_folder: Path) -> None:
    """Removes the kept runs, and the folder if nothing else is in it."""
    for folder in work_folder.glob("[0-9a-f]" * _KEY_DIGITS):
        shutil.rmtree(folder)
    with suppress(OSError):
        work_folder.rmdir()


def _chosen_cells(recipe: Recipe) -> list[Subcircuit]:
    found = read_subcircuits(recipe.cell_files)
    for pattern in recipe.cells:
        if not any(fnmatchcase(name, pattern) for name in found):
            raise InputError(f"no subcircuit matches {pattern!r}", recipe.cell_files[0])
    return [
        cell for name, cell in found.items() if any(fnmatchcase(name, pattern) for pattern in recipe.cells)
    ]


def _static_cell(cell: Subcircuit, card: ModelCard, circuits: dict[StageCircuit, int]) -> Cell:
    """Adds the stages that are new to `circuits`."""
    placed = split_into_stages(cell, card)
    logic = cell_logic(cell, placed)
    stages = tuple(
        CellStage(circuits.setdefault(s.circuit, len(circuits)), s.size, s.inputs, s.output) for s in placed
    )
    return Cell(logic, stages, footprint_um2(cell, card), sum(len(s.circuit.transistors) for s in placed))


def _flip_flop(cell: Subcircuit, card: ModelCard, process: Process) -> Records:
    try:
        measured = asdict(characterize_flip_flop(cell, card, process)) if cell.transistors else None
    except NotAFlipFlopError:
        measured = None
    return {"json": np.array(json.dumps(measured))}


def _fit(
    maker: TreeMaker, facts: list[StageFacts], least_slew_ps: float, sigma: float, seen: Observations
) -> tuple[StageModel, ...]:
    try:
        nominal = fit_nominal(maker, facts, least_slew_ps, seen)
        return tuple(fit_variation(nominal, facts, least_slew_ps, sigma, seen))
    except TooFewSamplesError:
        raise InputError(
            "too few pulses passed one of the stages to build its tables: "
            "raise --samples (the runs so far are kept), and check that --supply suits the card"
        ) from None


def _resume_folder(work_folder: Path, *inputs: object) -> Path:
    """Named after all that its files depend on, so that a changed recipe never reads them."""
    folder = (
        work_folder / hashlib.sha256(repr((_SAMPLING_VERSION, *inputs)).encode()).hexdigest()[:_KEY_DIGITS]
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the work folder: {error.strerror}", work_folder) from None
    return folder


def _described(sha256: str, path: PathLike) -> dict[str, str]:
    return {"name": Path(path).name, "sha256": sha256}
