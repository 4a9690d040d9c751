"""Speed and quality of board placement, in CPU time on one core.

OMP_NUM_THREADS=1 python scripts/benchmark_board.py
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from sser.board import heat
from sser.board.anneal import anneal, temperature_count
from sser.board.model import Board, Slots
from sser.board.placement import PlacementSettings, place
from sser.board.project import load_project
from sser.board.slots import slot_board
from sser.resources import data_folder

GAUSS_SEIDEL_TOLERANCE_K = 0.01  # generous: late in a run, a swap changes temperatures by less


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def large_card(card: Board) -> Board:
    """500 parts drawn from the small card's, on the same pitch, at a tenth of the power."""
    picks = np.random.default_rng(1).integers(len(card.parts), size=500)
    parts = (
        replace(card.parts[pick], ref=f"U{i}", x_mm=20 + 20 * (i % 25), y_mm=20 + 20 * (i // 25))
        for i, pick in enumerate(picks)
    )
    scaled = tuple(replace(part, power_w=part.power_w / 10) for part in parts)
    return replace(card, length_mm=520, width_mm=420, parts=scaled, slots=Slots(25, 20, 10))


def annealing_move_s(board: Board) -> float:
    """The mean over a whole run, accepted moves included."""
    grid, moves = slot_board(board, board.slots, by_rate=True), 60 * len(board.parts)
    run = partial(anneal, grid.problem, grid.nearest, 0.95, moves, np.random.default_rng(1))
    return min(cpu_seconds(run) for _ in range(3)) / (moves * temperature_count(0.95))


def gauss_seidel_move_s(
    board: Board, cell_mm: float | None, swaps: int
) -> tuple[tuple[int, ...], float, float]:
    """The mesh, its worst junction's error, and a compiled solve after a swap, from the last field."""
    mesh, rng = heat.build_mesh(board, cell_mm), np.random.default_rng(1)
    solved = heat.solve_heat(board, cell_mm=cell_mm)
    error_k = np.abs(solved.junction_c - heat.solve_heat(board, cell_mm=0.4).junction_c).max()
    loss, unpowered = heat.linear_balance(mesh, board.cooling.ambient_c)
    share_x, share_y = heat.footprint_shares(board, mesh)
    power_w, sources = board.of_parts("power_w"), []
    for _ in range(swaps):
        pair = rng.choice(len(power_w), 2, replace=False)
        power_w[pair] = power_w[pair[::-1]]
        sources.append(unpowered + (share_x.T * power_w) @ share_y)
    solve = partial(heat.gauss_seidel, solved.temperature_c, mesh.link_w_k, loss)
    solve(sources[0], GAUSS_SEIDEL_TOLERANCE_K, 10**7)
    seconds = cpu_seconds(lambda: [solve(source, GAUSS_SEIDEL_TOLERANCE_K, 10**7) for source in sources[1:]])
    return mesh.shape, error_k, seconds / (swaps - 1)


def excess_over_optimum(board: Board, seed: int) -> float:
    """Of the mean rise. With every slot filled, the optimum is that of a linear assignment."""
    problem, sink_c = slot_board(board, board.slots, by_rate=False).problem, board.cooling.ambient_c
    shares_c = problem.own_c[:-1] + np.outer(problem.power_w[:-1], problem.influence_k_w.sum(axis=0))
    best_k = shares_c[linear_sum_assignment(shares_c)].mean() - sink_c
    placed = place(board, PlacementSettings(objective="mean-temperature", seed=seed, jobs=1))
    return (placed.after.heat.junction_c.mean() - sink_c) / best_k - 1


def main() -> None:
    card, shaken = (
        load_project(data_folder("examples") / f"board-{n}.toml").board for n in ("grid", "vibration")
    )
    large = large_card(card)
    for board in (card, shaken):  # compiles the kernels
        place(board, PlacementSettings(chain=1, rounds=1, candidates=1, restarts=1, jobs=1))

    move_s = annealing_move_s(card)
    print(
        f"annealing move: {move_s * 1e9:.0f} ns for 49 parts, {annealing_move_s(large) * 1e9:.0f} ns for 500"
    )
    for cell_mm, swaps in ((None, 30), (5, 300), (10, 1000), (160 / 7, 3000)):
        shape, error_k, solve_s = gauss_seidel_move_s(card, cell_mm, swaps)
        print(
            f"Gauss-Seidel on {shape[0]} x {shape[1]} cells (junctions off by {error_k:.2f} K): "
            f"{solve_s * 1e6:,.1f} us, {solve_s / move_s:,.0f} times a move"
        )
    for board in (card, large, shaken):
        seconds = cpu_seconds(partial(place, board, PlacementSettings(jobs=1)))
        print(f"{len(board.parts)} parts placed in {seconds:.2f} s, with 4 restarts and both analyses")
    for board, seeds in ((card, 10), (large, 1)):
        worst = max(excess_over_optimum(board, seed) for seed in range(seeds))
        print(
            f"{len(board.parts)} parts: mean rise {worst:.5%} over the exact optimum (worst of {seeds} seeds)"
        )


if __name__ == "__main__":
    main()
