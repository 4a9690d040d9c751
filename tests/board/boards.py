"""Small boards for the tests."""

from dataclasses import replace

from sser.board.model import EDGES, Board, Cooling, FatigueCurve, Leads, Mechanics, Part, Sink
from sser.board.project import load_project
from sser.resources import data_folder

COLD_RIM = Cooling(0.0, {edge: Sink(0.0) for edge in EDGES})
SIMPLE = Mechanics(dict.fromkeys(EDGES, "simple"))
GULL_WING = Leads(
    16, "dual", 1.5, 0.4, 0.2, 0.5, 120e3, FatigueCurve(310, 1e3, 6.4), FatigueCurve(45, 1e3, 4), 1.0
)
WEIGHTLESS = Part("U1", 50, 40, 10, 10)


def board(*parts, **changes):
    return replace(Board("test", 160, 100, 2, 20, COLD_RIM, parts or (WEIGHTLESS,), 1e4), **changes)


def example(name):
    return load_project(data_folder("examples") / f"board-{name}.toml").board
