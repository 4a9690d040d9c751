"""`sser board analyze` and `sser board place`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from sser.cli.options import html_output, json_output
from sser.cli.quantities import jobs_option
from sser.errors import InputError
from sser.files import check_writable

if TYPE_CHECKING:
    from sser.board.analysis import BoardAnalysis
    from sser.board.placement import Placement

_FILES = ("json_path", "csv_path", "html_path")
_METHOD_OF = {"cooling": "grid", "chain": "grid", "rounds": "free", "candidates": "free"}


@click.group("board")
def command() -> None:
    """Heat, vibration fatigue and placement of a circuit board.

    \b
    Example:
      sser examples board-grid
      sser board analyze board-grid.toml
    """


def _shared_options(function: Callable[..., int]) -> Callable[..., int]:
    options = (
        click.argument("project", type=click.Path()),
        click.option(
            "--positions", metavar="FILE", help="A .pos or pick-and-place file, in place of the project's."
        ),
        click.option(
            "--weakest",
            metavar="N",
            type=click.IntRange(0),
            default=8,
            show_default=True,
            help="Parts to list.",
        ),
        json_output,
        click.option("--csv", "csv_path", metavar="FILE", help="Write the table of parts as CSV."),
        html_output,
        click.option("--plots", metavar="FOLDER", help="Draw the pictures there, as PNG."),
    )
    for option in reversed(options):
        function = option(function)
    return function


@command.command("analyze")
@_shared_options
@click.option("--solver", type=click.Choice(["direct", "gauss-seidel"]), default="direct", show_default=True)
def analyze_command(project: str, positions: str | None, solver: Any, **outputs: Any) -> int:
    """Junction temperatures, failure rate, modes, fatigue and survival.

    Exits with 1 if a junction is over its limit, or a chip's FMEDA misses a target.

    \b
    Example:
      sser board analyze board-vibration.toml --plots pictures
    """
    from sser.board.analysis import analyze
    from sser.board.project import load_project

    board = load_project(project, positions).board
    check_writable([outputs[name] for name in _FILES], [file.path for file in board.inputs])
    return _report(analyze(board, solver), **outputs)


@command.command("place")
@_shared_options
@click.option(
    "-o", "--output", metavar="FILE", help="Write the new positions, in the form they were read in."
)
@click.option(
    "--method", type=click.Choice(["grid", "free"]), help="[default: grid if the project has slots]"
)
@click.option(
    "--objective",
    type=click.Choice(["survival", "failure-rate", "mean-temperature", "fatigue"]),
    help="[default: failure-rate on a grid, else survival]",
)
@click.option("--max-move", metavar="LENGTH", help="How far any part may move, such as 5mm.")
@click.option(
    "--cooling",
    metavar="FACTOR",
    type=click.FloatRange(0.01, 0.9999),
    help="Grid: the cooling factor.  [default: 0.95]",
)
@click.option(
    "--chain",
    metavar="N",
    type=click.IntRange(1, 10**9),
    help="Grid: moves at each temperature.  [default: 60 a part]",
)
@click.option("--sweep", is_flag=True, help="Grid: try many cooling factors and chain lengths.")
@click.option(
    "--rounds", metavar="N", type=click.IntRange(1, 10**6), help="Free: rounds of the search.  [default: 60]"
)
@click.option(
    "--candidates", metavar="N", type=click.IntRange(1), help="Free: layouts in each round.  [default: 50]"
)
@click.option(
    "--restarts",
    metavar="N",
    type=click.IntRange(1, 10_000),
    default=4,
    show_default=True,
    help="Independent searches.",
)
@click.option("--seed", metavar="N", type=click.IntRange(0), default=1, show_default=True)
@jobs_option
def place_command(
    project: str, positions: str | None, output: str | None, max_move: str | None, **options: Any
) -> int:
    """Find the placement that lasts longest. Routing is not considered.

    \b
    Example:
      sser board place board-grid.toml -o placed.csv --plots pictures
      sser board analyze board-grid.toml --positions placed.csv
    """
    from sser.board.placement import PlacementSettings, place
    from sser.board.project import load_project
    from sser.formats.positions import LENGTH_MM, check_output_name
    from sser.report.output import console
    from sser.report.progress import progress_bar
    from sser.units import parse_quantity

    outputs = {name: options.pop(name) for name in ("weakest", "plots", *_FILES)}
    given = {name: value for name, value in options.items() if value is not None}
    if max_move is not None:
        given["max_move_mm"] = parse_quantity(max_move, LENGTH_MM, "--max-move")
    loaded = load_project(project, positions)
    method = given.get("method", "grid" if loaded.board.slots else "free")
    for name in (name for name in given if _METHOD_OF.get(name, method) != method):
        raise InputError(f"--{name} is for --method {_METHOD_OF[name]}, and the method here is {method}")
    if output:
        check_output_name(output)
    check_writable([output, *(outputs[name] for name in _FILES)], [file.path for file in loaded.board.inputs])
    with progress_bar("Placing") as update:
        placement = place(loaded.board, PlacementSettings(**given), update)
    if output:
        loaded.write_positions(output, placement.after.board)
    status = _report(placement, **outputs)
    if not (output or outputs["json_path"] or outputs["csv_path"]):
        console(stderr=True).print("The new positions were not saved: add -o FILE.")
    return status


def _report(
    result: "BoardAnalysis | Placement",
    weakest: int,
    json_path: str | None,
    csv_path: str | None,
    html_path: str | None,
    plots: str | None,
) -> int:
    from sser.board.placement import Placement
    from sser.report import board as report
    from sser.report.output import console, warn, write_csv, write_json

    analysis = result.after if isinstance(result, Placement) else result
    # Files come first, so that a closed pipe loses none.
    if json_path:
        write_json(json_path, result.to_dict())
    if csv_path:
        write_csv(csv_path, result.parts)
    if html_path:
        from sser.report.html.board import board_page
        from sser.report.html.render import write_page

        write_page(html_path, board_page(result))
    if plots:
        from sser.report.board_plots import figures_of, save_figures

        save_figures(plots, figures_of(result))
    if "-" not in (json_path, csv_path):
        if isinstance(result, Placement):
            report.print_placement(console(), result, weakest)
        else:
            report.print_analysis(console(), result, weakest)
    for warning in analysis.warnings:
        warn(warning)
    return 1 if analysis.missed else 0
