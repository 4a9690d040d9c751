import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, minimize_scalar

from sser.board import free
from sser.board.analysis import analyze
from sser.board.anneal import anneal
from sser.board.geometry import check_layout, gaps_mm, outlines, slot_grid
from sser.board.heat import solve_heat
from sser.board.model import Cooling, KeepOut, Mechanics, Part, Sink, Slots
from sser.board.objective import LayoutCost
from sser.board.placement import PlacementSettings, place
from sser.board.schema import Arrhenius
from sser.board.slots import slot_board
from sser.errors import InputError
from tests.board.boards import board, example

LOPSIDED = Cooling(40, {"left": Sink(40), "front": Sink(50, 2.0)}, cell_mm=4)
QUICK = PlacementSettings(rounds=12, candidates=10, restarts=2, jobs=1)


def card(seed, count, slots):
    rng, (centres_mm, _) = np.random.default_rng(seed), slot_grid(slots, np.array([160, 100]))
    parts = []
    for index, (x, y) in enumerate(centres_mm[:count]):
        failure = Arrhenius(
            rate=f"{rng.uniform(5, 50)} FIT", at="25 C", activation=f"{rng.uniform(0.3, 0.9)} eV"
        )
        parts.append(
            Part(f"U{index}", x, y, 12, 12, rng.uniform(0.1, 1.5), rng.uniform(10, 27), failure=failure)
        )
    return board(*parts, cooling=LOPSIDED, slots=slots)


def influence_by_sparse_solves(plate, centres_mm):
    def under_c(powers):
        probes = (
            replace(plate.parts[0], x_mm=x, y_mm=y, power_w=p)
            for (x, y), p in zip(centres_mm, powers, strict=True)
        )
        return solve_heat(replace(plate, parts=tuple(probes))).under_parts_c

    unpowered_c = under_c(np.zeros(len(centres_mm)))
    return unpowered_c, np.array([under_c(unit) - unpowered_c for unit in np.eye(len(centres_mm))])


@pytest.mark.parametrize("objective", ["failure-rate", "mean-temperature"])
@pytest.mark.parametrize(
    ("seed", "count", "slots"),
    [(1, 8, Slots(4, 2)), (2, 8, Slots(4, 2)), (3, 8, Slots(3, 3)), (4, 5, Slots(4, 2))],
)
def test_annealing_finds_the_brute_force_optimum(objective, seed, count, slots):
    plate = card(seed, count, slots)
    unpowered_c, influence = influence_by_sparse_solves(plate, slot_grid(slots, plate.size_mm)[0])
    power_w, layouts = plate.of_parts("power_w"), np.array(list(permutations(range(len(influence)), count)))
    costs = np.zeros(len(layouts))
    for part, slot in zip(plate.parts, layouts.T, strict=True):
        junction_c = (
            unpowered_c[slot] + influence[slot[:, None], layouts] @ power_w + part.power_w * part.theta_jc_k_w
        )
        costs += part.failure.rate_fit(junction_c) if objective == "failure-rate" else junction_c / count
    after = place(plate, PlacementSettings(objective=objective, jobs=1)).after
    found = after.fit if objective == "failure-rate" else after.heat.junction_c.mean()
    assert found == pytest.approx(costs.min(), rel=1e-9)


def test_annealing_reaches_the_assignment_optimum_for_49_parts():
    plate = example("grid")
    plate = replace(plate, cooling=replace(plate.cooling, cell_mm=4))
    _, influence = influence_by_sparse_solves(plate, plate.positions_mm)
    shares_k = plate.of_parts("power_w")[:, None] * (
        influence.sum(axis=1) + plate.of_parts("theta_jc_k_w")[:, None]
    )
    best_k = shares_k[linear_sum_assignment(shares_k)].mean()
    placement = place(plate, PlacementSettings(objective="mean-temperature", restarts=1))
    assert placement.after.heat.junction_c.mean() - 60 == pytest.approx(best_k, rel=1e-5)
    assert placement.before.heat.junction_c.mean() - 60 > 1.05 * best_k


def test_the_tangent_shortcut_changes_no_decision():
    grid = slot_board(card(5, 20, Slots(6, 4)), Slots(6, 4), by_rate=True)
    assert grid.problem.convex
    quick, plain = (
        anneal(problem, grid.nearest, 0.5, 30, np.random.default_rng(0))
        for problem in (grid.problem, grid.problem._replace(convex=False))
    )
    assert (quick[1] == plain[1]).all()


def constrained_card():
    plate = card(6, 9, Slots(5, 3))
    parts = list(plate.parts)
    parts[2] = replace(parts[2], fixed=True, x_mm=78, power_w=3.0)
    parts[4] = replace(parts[4], length_mm=22, width_mm=6, rotation_deg=30)
    parts[6] = replace(parts[6], max_move_mm=0.0)
    return replace(plate, parts=tuple(parts), keep_outs=(KeepOut("label", 20, 84, 30, 20),), clearance_mm=2)


def test_the_annealers_cost_is_the_full_analysis_with_mixed_sizes_and_fixed_parts():
    placement = place(constrained_card(), PlacementSettings(jobs=1))
    assert placement.runs["fit"].min() == pytest.approx(placement.after.fit, rel=2e-3)


@pytest.mark.parametrize("method", ["grid", "free"])
@pytest.mark.parametrize("seed", range(3))
def test_placements_keep_every_constraint(method, seed):
    placement = place(constrained_card(), replace(QUICK, method=method, seed=seed, max_move_mm=40))
    placed = placement.after.board
    assert placement.after.log_hazard < placement.before.log_hazard
    assert placement.moved_mm[[2, 6]].tolist() == [0, 0]
    assert placement.moved_mm.max() <= 40
    assert gaps_mm(outlines(placed), np.arange(9), placed.positions_mm).min() > 2 - 1e-5


@pytest.mark.parametrize("method", ["grid", "free"])
def test_the_result_depends_on_the_seed_and_not_on_the_jobs(method):
    settings = replace(QUICK, method=method, chain=1, cooling=0.5)
    one, two, reseeded = (
        place(card(7, 12, Slots(5, 3)), replace(settings, **change)).after.board.positions_mm
        for change in ({}, {"jobs": 2}, {"seed": 9})
    )
    assert (one == two).all()
    assert (one != reseeded).any()


def test_the_polish_ends_at_the_optimum_and_against_constraints():
    hot = card(1, 1, Slots(1, 1)).parts[0]
    walls = Cooling(40, {"left": Sink(40)}, cell_mm=2)
    plate = board(hot, cooling=walls, keep_outs=(KeepOut("rail", 5, 50, 10, 100),), clearance_mm=1)
    placed = place(plate, replace(QUICK, objective="failure-rate", restarts=1)).after
    along_rail = minimize_scalar(
        lambda y: solve_heat(plate.moved_to(np.array([[17, y]]))).junction_c[0],
        bounds=(6, 94),
        method="bounded",
    )
    assert placed.board.parts[0].x_mm == pytest.approx(17, abs=1e-3)
    assert placed.heat.junction_c[0] == pytest.approx(along_rail.fun, abs=0.01)


def test_parts_keep_off_the_screws():
    plate = card(1, 1, Slots(1, 1))
    plate = replace(plate, slots=Slots(5, 3))
    best_mm = place(plate, QUICK).after.board.positions_mm[0]
    screwed = replace(plate, mechanics=Mechanics({"right": "clamped"}, (tuple(best_mm),)))
    assert np.abs(place(screwed, QUICK).after.board.positions_mm[0] - best_mm).max() > 9


def test_parts_that_do_not_matter_stay_at_home():
    plate = card(1, 2, Slots(2, 1))
    plate = replace(plate, parts=(*plate.parts, Part("J1", 150, 90, 5, 5)), slots=None)
    assert place(plate, QUICK).moved_mm.astype(bool).tolist() == [True, True, False]


def test_the_search_cost_tracks_the_full_analysis():
    plate = example("vibration")
    room, cost = free.room_of(plate), LayoutCost(plate, "survival")
    for seed in range(2):
        moved = plate.moved_to(free.random_layout(room, np.random.default_rng(seed)))
        check_layout(moved)
        assert np.sinh(cost(moved.positions_mm)) == pytest.approx(analyze(moved).log_hazard, abs=0.05)


def test_placing_for_fatigue_lengthens_the_shortest_life():
    placement = place(example("vibration"), replace(QUICK, objective="fatigue", restarts=1))
    assert placement.after.summary()["fatigue_life_h"] > 2 * placement.before.summary()["fatigue_life_h"]


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"slots": Slots(2, 2)}, {}, "8 parts to place, and only 4 slots"),
        ({"slots": Slots(20, 2)}, {}, "part U0 and its clearance do not fit"),
        ({"slots": Slots(3, 3)}, {"max_move_mm": 1}, "part U0 has no vacant slot"),
        ({"slots": None}, {"method": "grid"}, "needs slots"),
        ({}, {"objective": "survival"}, "needs --method free"),
        ({}, {"objective": "fatigue", "method": "free"}, "needs parts with leads"),
        ({}, {"method": "free", "objective": "heat"}, "no method 'free' with the objective 'heat'"),
        ({}, {"max_move_mm": 0}, "no part may move"),
        ({}, {"max_move_mm": -1}, "negative"),
    ],
)
def test_impossible_placements_are_refused(changes, settings, message):
    with pytest.raises(InputError, match=message):
        place(replace(card(1, 8, Slots(4, 2)), **changes), PlacementSettings(**settings))


def test_a_change_in_the_geometry_recompiles_the_kernels_that_call_it(tmp_path):
    shutil.copytree(
        Path(free.__file__).parents[1], tmp_path / "sser", ignore=shutil.ignore_patterns("__pycache__")
    )
    script = (
        "import numpy as np; from sser.board.free import Room, Outlines, _fits\n"
        "at, axes = np.array([[0.0, 0.0], [5.0, 0.0]]), np.array([np.eye(2)] * 2)\n"
        "shapes = Outlines(at, np.ones((2, 2)), axes, np.ones(2, int))\n"
        "given = dict(shapes=shapes, low_mm=at, high_mm=at, reach_mm=np.ones(2), least_gap_mm=axes[0])\n"
        "print(_fits(Room(**dict.fromkeys(Room._fields, 0) | given), at, 0))"
    )

    def fits():
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip()

    assert fits() == "True"
    source = tmp_path / "sser/board/geometry.py"
    source.write_text(source.read_text().replace("return widest, towards_x", "return -widest, towards_x"))
    assert fits() == "False"
