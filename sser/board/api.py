"""The board commands as Python functions."""

from dataclasses import fields
from typing import Any

from sser.board.analysis import BoardAnalysis, analyze
from sser.board.placement import Placement, PlacementSettings, place
from sser.board.project import load_project
from sser.errors import check_keywords
from sser.files import PathLike


def analyze_board(project: PathLike, *, positions: PathLike | None = None) -> BoardAnalysis:
    """As `sser board analyze`. The result's `to_dict()` is that command's JSON."""
    return analyze(load_project(project, positions).board)


def place_board(project: PathLike, *, positions: PathLike | None = None, **settings: Any) -> Placement:
    """As `sser board place`, with its options as keywords; the greatest move is `max_move_mm`."""
    check_keywords(settings, ["positions", *(field.name for field in fields(PlacementSettings))])
    return place(load_project(project, positions).board, PlacementSettings(**settings))
