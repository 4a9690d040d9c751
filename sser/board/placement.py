"""The placement that lasts longest, on slots or on free coordinates."""

import time
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from joblib import Parallel, cpu_count, delayed
from threadpoolctl import threadpool_limits

from sser.board import free
from sser.board.analysis import BoardAnalysis, analyze, finite_or_none, finite_records
from sser.board.anneal import anneal, temperature_count
from sser.board.geometry import TOUCH_MM, check_layout, gaps_mm, outlines
from sser.board.model import Board, KeepOut
from sser.board.objective import LayoutCost, Objective
from sser.board.slots import slot_board
from sser.errors import InputError

Progress = Callable[[int, int], None]  # steps done, and steps in all

SWEEP_COOLINGS = (0.8, 0.85, 0.9, 0.95, 0.99)
SWEEP_CHAINS = (10, 20, 30, 40, 50, 200, 1000)
_MOVES_FOR_EACH_PART = 60
_SCREW_AREA_MM = 6.0  # the head of an M3 screw
_STAGES = 6  # of a free search, between which progress is shown
_ROUTING_NOTE = "Routing is not considered: check the nets, and limit how far parts move with max_move."


@dataclass(frozen=True)
class PlacementSettings:
    """None takes what suits the board."""

    method: Literal["grid", "free"] | None = None
    objective: Objective | None = None
    cooling: float = 0.95
    chain: int | None = None  # moves at each temperature
    sweep: bool = False
    rounds: int = 60
    candidates: int = 50  # in each round
    restarts: int = 4
    max_move_mm: float | None = None
    seed: int = 1
    jobs: int | None = None


@dataclass(frozen=True)
class Placement:
    before: BoardAnalysis
    after: BoardAnalysis
    settings: PlacementSettings
    runs: pd.DataFrame  # one row for each restart, and with a sweep for each cooling factor and chain length
    seconds: float  # of the search alone

    @property
    def moved_mm(self) -> np.ndarray:
        return np.hypot(*(self.after.board.positions_mm - self.before.board.positions_mm).T)

    @property
    def parts(self) -> pd.DataFrame:
        return self.after.parts.assign(moved_mm=self.moved_mm)

    def to_dict(self) -> dict[str, Any]:
        """The analysis of the new layout, with the first layout's figures under `before`."""
        settings = {key: value for key, value in asdict(self.settings).items() if key != "jobs"}
        return self.after.to_dict() | {
            "parts": finite_records(self.parts),
            "before": finite_or_none(self.before.summary()),
            "placement": settings | {"runs": finite_records(self.runs), "seconds": self.seconds},
        }


def place(
    board: Board, settings: PlacementSettings, progress: Progress = lambda done, total: None
) -> Placement:
    """The search uses quick models; `before` and `after` come from the full analysis."""
    settings = _completed(settings, board)
    if settings.max_move_mm is not None:
        limits_mm = [
            min(settings.max_move_mm, np.inf if p.max_move_mm is None else p.max_move_mm) for p in board.parts
        ]
        board = replace(
            board, parts=tuple(replace(p, max_move_mm=m) for p, m in zip(board.parts, limits_mm, strict=True))
        )
    if all(part.fixed or part.max_move_mm == 0 for part in board.parts):
        raise InputError("no part may move: all are fixed, or their greatest move is zero")
    board = _with_screw_areas(board)
    before = analyze(board)
    if not np.isfinite(_score(before, settings.objective)):
        needs = "leads, and vibration or shock" if settings.objective == "fatigue" else "a failure model"
        raise InputError(f"the objective {settings.objective} needs parts with {needs}; try mean-temperature")
    started = time.perf_counter()
    search = _on_grid if settings.method == "grid" else _on_free_coordinates
    positions_mm, runs = search(board, settings, progress)
    seconds = time.perf_counter() - started
    placed = board.moved_to(positions_mm)
    check_layout(placed)
    after, warnings = analyze(placed), []
    if _score(after, settings.objective) >= _score(before, settings.objective):
        after, warnings = before, ["the search found nothing better than the first layout, which is kept"]
    if after.fit > before.fit * 1.001:
        warnings.append(
            f"the board's failure rate rose by {after.fit / before.fit - 1:.1%} to suit the objective"
        )
    lives_h = [analysis.summary()["fatigue_life_h"] for analysis in (before, after)]
    if lives_h[1] < 0.999 * lives_h[0]:
        warnings.append(
            f"the shortest fatigue life fell by {1 - lives_h[1] / lives_h[0]:.1%} to suit the objective"
        )
    after = replace(
        after, assumptions=(*after.assumptions, _ROUTING_NOTE), warnings=(*after.warnings, *warnings)
    )
    return Placement(before, after, settings, runs, seconds)


def _completed(settings: PlacementSettings, board: Board) -> PlacementSettings:
    method = settings.method or ("grid" if board.slots else "free")
    objective = settings.objective or ("failure-rate" if method == "grid" else "survival")
    if method not in ("grid", "free") or objective not in get_args(Objective):
        raise InputError(f"there is no method {method!r} with the objective {objective!r}")
    if min(settings.rounds, settings.candidates, settings.restarts, settings.chain or 1) < 1:
        raise InputError("rounds, candidates, restarts and the chain length must be 1 or more")
    if method == "grid" and objective not in ("failure-rate", "mean-temperature"):
        raise InputError(f"a grid is for failure-rate or mean-temperature; {objective} needs --method free")
    if method == "free" and settings.sweep:
        raise InputError("the sweep is for annealing on a grid of slots")
    if (settings.max_move_mm or 0) < 0:
        raise InputError("the greatest move cannot be negative")
    if not 0 < settings.cooling < 1:
        raise InputError(f"the cooling factor {settings.cooling:g} is not between 0 and 1")
    chain = settings.chain or _MOVES_FOR_EACH_PART * max(sum(not part.fixed for part in board.parts), 10)
    return replace(settings, method=method, objective=objective, chain=chain if method == "grid" else None)


def _with_screw_areas(board: Board) -> Board:
    """Keeps parts off the screws, with less room where the first layout already leaves less."""
    movable = np.flatnonzero(~board.of_parts("fixed"))
    for x_mm, y_mm in board.mechanics.screws_mm if board.mechanics else ():
        for size_mm in _SCREW_AREA_MM / np.array([1, 1.5, 2, 3, 6]):
            guarded = replace(
                board, keep_outs=(*board.keep_outs, KeepOut("screw", x_mm, y_mm, size_mm, size_mm))
            )
            if gaps_mm(outlines(guarded), movable, board.positions_mm[movable])[:, -1].min() >= 0:
                board = guarded
                break
    return board


def _score(analysis: BoardAnalysis, objective: Objective | None) -> float:
    if objective == "mean-temperature":
        return float(analysis.heat.junction_c.mean())
    if objective == "failure-rate":
        return analysis.fit or np.nan
    return analysis.log_hazard_fatigue if objective == "fatigue" else analysis.log_hazard


def _generators(settings: PlacementSettings) -> list[np.random.Generator]:
    return np.random.default_rng(settings.seed).spawn(settings.restarts)


def _on_grid(
    board: Board, settings: PlacementSettings, progress: Progress
) -> tuple[np.ndarray, pd.DataFrame]:
    if board.slots is None:
        raise InputError("placement on a grid needs slots under [placement]")
    by_rate = settings.objective == "failure-rate"
    grid = slot_board(board, board.slots, by_rate)
    schedules = [(settings.cooling, settings.chain or 0)]
    if settings.sweep:
        schedules = list(
            product(sorted({*SWEEP_COOLINGS, settings.cooling}), sorted({*SWEEP_CHAINS, schedules[0][1]}))
        )
    tasks = [(*schedule, *run) for schedule in schedules for run in enumerate(_generators(settings))]
    total = sum(temperature_count(cooling) for cooling, *_ in tasks)
    steps = iter(range(1, total + 1))
    results = Parallel(settings.jobs or cpu_count(), prefer="threads")(
        delayed(anneal)(grid.problem, grid.nearest, cooling, chain, rng, lambda: progress(next(steps), total))
        for cooling, chain, _, rng in tasks
    )
    runs = pd.DataFrame([task[:3] for task in tasks], columns=["cooling", "chain", "restart"])
    runs["evaluations"] = runs["chain"] * runs["cooling"].map(temperature_count)
    runs["fit" if by_rate else "mean_junction_c"] = [cost for cost, _ in results]
    positions_mm = grid.positions_mm(min(results, key=lambda result: result[0])[1])
    stayed = np.hypot(*(positions_mm - board.positions_mm).T) < TOUCH_MM
    return np.where(stayed[:, None], board.positions_mm, positions_mm), runs


def _on_free_coordinates(
    board: Board, settings: PlacementSettings, progress: Progress
) -> tuple[np.ndarray, pd.DataFrame]:
    """The first restart begins at the user's layout, and the others at random ones."""
    room, cost, parts = (
        free.room_of(board),
        LayoutCost(board, settings.objective or "survival"),
        len(board.parts),
    )
    searches = []
    for restart, rng in enumerate(_generators(settings)):
        centres_mm = free.random_layout(room, rng) if restart else room.shapes.centre_mm
        searches.append(free.Search(centres_mm, cost(centres_mm[:parts]), rng))
    intervals = np.array_split(np.geomspace(1, free.FINAL_INTERVAL, settings.rounds), _STAGES)
    stages: list[tuple[Callable[..., free.Search], Iterable[Any]]] = [
        *((free.search_rounds, (stage, settings.candidates)) for stage in intervals),
        (free.polish, ()),
        (free.undo_idle_moves, ()),
    ]
    jobs = min(settings.jobs or cpu_count(), settings.restarts)
    with Parallel(jobs, return_as="generator", max_nbytes=None) as parallel:
        for stage, (step, arguments) in enumerate(stages):
            tasks = [delayed(_on_one_thread)(step, search, room, cost, *arguments) for search in searches]
            for restart, search in enumerate(parallel(tasks)):
                searches[restart] = search
                progress(stage * len(searches) + restart + 1, len(stages) * len(searches))
    rows = [(restart, search.evaluations, search.cost) for restart, search in enumerate(searches)]
    best = min(searches, key=lambda search: search.cost)
    return best.centres_mm[:parts], pd.DataFrame(rows, columns=["restart", "evaluations", "cost"])


def _on_one_thread(step: Callable[..., free.Search], *arguments: Any) -> free.Search:
    """BLAS rounds differently on more threads, and a worker gets fewer than the main process."""
    with threadpool_limits(1):
        return step(*arguments)
