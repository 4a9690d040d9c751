"""Runs the random trees in batches, each kept on disk so that an interrupted run resumes."""

import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from sser.files import replacing
from sser.formats.spice import ModelCard
from sser.spice.trees import ROOT, Records, TreeMaker, describe_trees, draw_deviations, simulate_trees

TREES_IN_BATCH = 50


def simulate_batch(maker: TreeMaker, card: ModelCard, sigma: float, seed: int, batch: int) -> Records:
    """Every other batch is simulated twice: nominal, and with every transistor varied."""
    rng = np.random.default_rng([seed, batch])
    trees = [maker.draw(rng) for _ in range(TREES_IN_BATCH)]
    records = describe_trees(trees)
    records["times_ps"] = simulate_trees(trees, maker.stages, card, maker.process)
    shape = (len(records["stage"]), max(len(stage.transistors) for stage in maker.stages), 2)
    records["deviations"] = np.zeros(shape)
    records["varied_times_ps"] = np.full_like(records["times_ps"], np.nan)
    if batch % 2 == 0:
        records["deviations"] = draw_deviations(rng, sigma, shape)
        records["varied_times_ps"] = simulate_trees(
            trees, maker.stages, card, maker.process, records["deviations"]
        )
    return records


def collect_samples(
    maker: TreeMaker,
    card: ModelCard,
    sigma: float,
    seed: int,
    batch_count: int,
    folder: Path,
    jobs: int,
    on_progress: Callable[[int, int], None],
) -> Records:
    """The rows of all batches. Those already in `folder` are not simulated again."""
    paths = [folder / f"batch-{batch:05d}.npz" for batch in range(batch_count)]
    done = {batch: records for batch, path in enumerate(paths) if (records := _load(path)) is not None}
    missing = [batch for batch in range(batch_count) if batch not in done]
    on_progress(len(done), batch_count)
    run = Parallel(n_jobs=jobs, prefer="threads", return_as="generator")
    results = run(delayed(simulate_batch)(maker, card, sigma, seed, batch) for batch in missing)
    for batch, records in zip(missing, results, strict=True):
        with replacing(paths[batch]) as draft:
            np.savez(draft, allow_pickle=False, **records)
        done[batch] = records
        on_progress(len(done), batch_count)
    return join_records([done[batch] for batch in range(batch_count)])


def join_records(batches: Sequence[Records]) -> Records:
    joined = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    sizes = [len(batch["parent"]) for batch in batches]
    first_row = np.repeat(np.cumsum([0, *sizes[:-1]]), sizes)
    joined["parent"] = np.where(joined["parent"] == ROOT, ROOT, joined["parent"] + first_row)
    return joined


def _load(path: Path) -> Records | None:
    try:
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None
