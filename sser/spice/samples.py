"""Runs the random trees in batches, each kept on disk so that an interrupted run resumes."""

import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from sser.engine.runner import Runner
from sser.errors import InputError
from sser.files import replacing
from sser.formats.spice import ModelCard
from sser.spice.ngspice import ngspice_version
from sser.spice.trees import (
    CLIP_SIGMAS,
    ROOT,
    Records,
    Tree,
    TreeMaker,
    describe_trees,
    draw_deviations,
    simulate_trees,
)

TREES_IN_BATCH = 50
COPIES_IN_SPREAD = 80


def simulate_batch(maker: TreeMaker, card: ModelCard, sigma: float, seed: int, batch: int) -> Records:
    """Each tree is simulated twice: nominal, and with its transistors varied.

    In every other batch the struck stage stays nominal, as its large spread drowns that of the later stages.
    """
    rng = np.random.default_rng([seed, batch])
    return _simulate_twins([maker.draw(rng) for _ in range(TREES_IN_BATCH)], maker, card, sigma, rng, batch)


def simulate_fan_outs(maker: TreeMaker, card: ModelCard, sigma: float, seed: int, batch: int) -> Records:
    """As `simulate_batch`, for trees with one large load."""
    rng = np.random.default_rng([seed, batch, 3])
    trees = [maker.draw_fan_out(rng) for _ in range(TREES_IN_BATCH)]
    return _simulate_twins(trees, maker, card, sigma, rng, batch)


def simulate_glitches(maker: TreeMaker, card: ModelCard, _sigma: float, seed: int, batch: int) -> Records:
    """Chains with a short pulse, each its own twin: a pulse so near its end says little about variation."""
    rng = np.random.default_rng([seed, batch, 5])
    trees = [maker.draw_glitch(rng) for _ in range(TREES_IN_BATCH)]
    records = describe_trees(trees)
    records["deviations"] = np.zeros(_deviations_shape(maker, records))
    records["times_ps"] = records["varied_times_ps"] = simulate_trees(
        trees, maker.stages, card, maker.process
    )
    return records


def _simulate_twins(
    trees: Sequence[Tree],
    maker: TreeMaker,
    card: ModelCard,
    sigma: float,
    rng: np.random.Generator,
    batch: int,
) -> Records:
    records = describe_trees(trees)
    deviations = records["deviations"] = draw_deviations(rng, sigma, _deviations_shape(maker, records))
    if batch % 2:
        deviations[records["parent"] == ROOT] = 0
    records["times_ps"] = simulate_trees(trees, maker.stages, card, maker.process)
    records["varied_times_ps"] = simulate_trees(trees, maker.stages, card, maker.process, deviations)
    return records


def simulate_spread(maker: TreeMaker, card: ModelCard, sigma: float, seed: int, point: int) -> Records:
    """Copies of one tree in which one stage alone varies: a direct measure of that stage's deviation."""
    rng = np.random.default_rng([seed, point, 4])
    tree, depth = maker.draw(rng), (0, 1, 0, 2)[point % 4]
    nodes = tuple(
        replace(n, is_leaf=n.is_leaf or n.depth > depth) for n in tree.nodes if n.depth <= depth + 1
    )
    trees = [replace(tree, nodes=nodes, duration_ps=1.2 * tree.duration_ps)] * COPIES_IN_SPREAD
    tested = next(row for row, node in enumerate(nodes) if node.depth == depth and not node.is_leaf)
    count = len(maker.stages[nodes[tested].stage].transistors)
    # Mirrored and whitened, so that the linear part of the deviation has no sampling error.
    half = rng.standard_normal((COPIES_IN_SPREAD // 2, 2 * count))
    if 2 * count < len(half):
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    deviates = np.clip(np.vstack([half, -half]), -CLIP_SIGMAS, CLIP_SIGMAS)
    records = describe_trees(trees)
    records["deviations"] = np.zeros(_deviations_shape(maker, records))
    records["deviations"][tested :: len(nodes), :count] = sigma * deviates.reshape(-1, count, 2)
    records["times_ps"] = np.tile(
        simulate_trees(trees[:1], maker.stages, card, maker.process), (len(trees), 1, 1)
    )
    records["varied_times_ps"] = simulate_trees(
        trees, maker.stages, card, maker.process, records["deviations"]
    )
    return records


def run_resumably(
    tasks: Mapping[Path, Callable[[], Records]], runner: Runner, on_progress: Callable[[int, int], None]
) -> dict[Path, Records]:
    """Each task's result, from its file if an earlier run got that far."""
    done = {path: records for path in tasks if (records := _load(path)) is not None}
    missing = [path for path in tasks if path not in done]
    on_progress(len(done), len(tasks))
    run = partial(_run_task, [tasks[path] for path in missing], ngspice_version())
    for path, records in zip(missing, runner.map(run, zip(range(len(missing)))), strict=True):
        with replacing(path) as draft:
            np.savez(draft, allow_pickle=False, **records)
        done[path] = records
        on_progress(len(done), len(tasks))
    return done


def join_records(batches: Sequence[Records]) -> Records:
    joined = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    sizes = [len(batch["parent"]) for batch in batches]
    first_row = np.repeat(np.cumsum([0, *sizes[:-1]]), sizes)
    joined["parent"] = np.where(joined["parent"] == ROOT, ROOT, joined["parent"] + first_row)
    return joined


def _run_task(tasks: Sequence[Callable[[], Records]], simulator: str, number: int) -> Records:
    if (found := _installed_simulator()) != simulator:  # the library records one version
        raise InputError(f"a worker has {found}; install {simulator} there, as here")
    return tasks[number]()


_installed_simulator = cache(ngspice_version)


def _deviations_shape(maker: TreeMaker, records: Records) -> tuple[int, int, int]:
    return len(records["stage"]), max(len(stage.transistors) for stage in maker.stages), 2


def _load(path: Path) -> Records | None:
    try:
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None
