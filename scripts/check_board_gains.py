"""What placement gains on the two example boards, against the median of random layouts.

python scripts/check_board_gains.py [LAYOUTS]
"""

import sys
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sser.board.analysis import BoardAnalysis, analyze
from sser.board.free import random_layout, room_of
from sser.board.model import Board
from sser.board.objective import Objective
from sser.board.placement import PlacementSettings, place
from sser.board.project import load_project
from sser.resources import data_folder

FIGURES = [
    "fit",
    "mttf_h",
    "mean_junction_c",
    "max_junction_c",
    "max_lead_stress_mpa",
    "max_joint_stress_mpa",
    "fatigue_life_h",
    "failure",
]


def figures(analysis: BoardAnalysis) -> pd.Series:
    summary = analysis.summary()
    return pd.Series(summary | {"failure": 10 ** summary["log10_failure"]})[FIGURES].dropna()


def compare(board: Board, layouts: Iterable[np.ndarray], objectives: Iterable[Objective]) -> None:
    randoms = pd.DataFrame([figures(analyze(board.moved_to(layout))) for layout in layouts])
    columns = {"random": randoms.median()}
    for objective in objectives:
        columns[objective] = figures(place(board, PlacementSettings(objective=objective, jobs=1)).after)
        columns[f"{objective} / random"] = columns[objective] / columns["random"]
    print(f"{board.name}, against the median of {len(randoms)} random layouts")
    print(pd.DataFrame(columns).T.to_string(float_format="{:.5g}".format), end="\n\n", flush=True)


def main(count: int = 101) -> None:
    rng, examples = np.random.default_rng(1), data_folder("examples")
    card = load_project(examples / "board-grid.toml").board
    compare(
        card, (rng.permutation(card.positions_mm) for _ in range(count)), ("failure-rate", "mean-temperature")
    )
    shaken = load_project(examples / "board-vibration.toml").board
    room = room_of(shaken)
    compare(shaken, (random_layout(room, rng) for _ in range(count)), ("survival", "failure-rate", "fatigue"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
