"""`sser harden`"""

from typing import Any

import click

from sser.cli import options, quantities, sequential_options
from sser.errors import InputError
from sser.files import check_writable, read_text, write_text

_GOAL = ("area", "target_fit", "max_delay", "objective", "dont_touch")


@click.command()
@click.argument("netlists", metavar="NETLIST...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", required=True, help="Write the new netlist here, as Verilog.")
@click.option("--area", type=quantities.percent("0", "1000%"), help="The area that may be added.")
@click.option(
    "--target-fit", type=quantities.number(), help="Stop at this rate; exit with 1 if it is missed."
)
@click.option(
    "--max-delay",
    type=quantities.percent("0", "1000%"),
    help="What the critical path may gain, within the clock.  [default: 5%]",
)
@click.option(
    "--objective",
    type=click.Choice(["mean", "p95"]),
    help="The rate of the mean die, or of the 95th-percentile one.  [default: mean]",
)
@click.option(
    "--dont-touch",
    metavar="PATTERN",
    multiple=True,
    help="Leave these instances, nets' drivers or blocks as they are; repeatable.",
)
@click.option("--dont-touch-file", metavar="FILE", help="More such patterns, one on a line.")
@options.design
@sequential_options.files
@options.sigma
@options.shared_variation
@options.capture
@options.particles
@sequential_options.workload
@sequential_options.flip_flops
@options.precision
@options.seed_and_jobs
@options.json_output
@options.html_output
@click.option("--csv", "csv_path", metavar="FILE", help="Write the list of changes.")
@options.plot_output
@click.option(
    "--cell-models", "models_path", metavar="FILE", help="Write Verilog models of the library's cells."
)
def command(
    netlists: tuple[str, ...],
    output: str,
    json_path: str | None,
    csv_path: str | None,
    html_path: str | None,
    plot_path: str | None,
    models_path: str | None,
    dont_touch_file: str | None,
    **typed: Any,
) -> int:
    """The least FIT for an area budget, or the least area for a target.

    \b
    Examples:
      sser harden c432 --area 10% -o hard.v --csv changes.csv --plot curve.png
      sser harden cpu.v --liberty cells.lib --sdc cpu.sdc --target-fit 0.01 --dont-touch 'sync_*' -o hard.v
    """
    inputs = [*options.input_paths(netlists, typed), *filter(None, [dont_touch_file])]
    check_writable([output, json_path, csv_path, html_path, plot_path, models_path], inputs)
    if models_path and typed["liberty"]:
        raise InputError("--cell-models is for a library with no Liberty file; tools read Liberty itself")

    if dont_touch_file:
        lines = map(str.strip, read_text(dont_touch_file).splitlines())
        typed["dont_touch"] += tuple(line for line in lines if line and not line.startswith("#"))

    from sser.harden.goal import Goal

    given = options.given(typed)
    goal = Goal(**{name: given.pop(name) for name in _GOAL if name in given})

    from sser.harden.api import harden_to_goal
    from sser.report.harden import print_hardening, verdict
    from sser.report.output import STANDARD_OUTPUT, warn, write_csv, write_json
    from sser.report.progress import progress_bar

    with options.announcing_compile(), progress_bar("Hardening") as update:
        hardening = harden_to_goal(netlists, output, goal, given, update)
    if json_path:
        write_json(json_path, hardening.to_dict())
    if csv_path:
        write_csv(csv_path, hardening.changes)
    if plot_path:
        from sser.report.figures import save_figure
        from sser.report.harden_plots import area_curve

        save_figure(area_curve(hardening), plot_path)
    if models_path:
        from sser.harden.cell_models import cell_models_text

        write_text(models_path, cell_models_text(given.get("library")))
    if html_path:
        from sser.report.html.harden import hardening_page
        from sser.report.html.render import write_page

        write_page(html_path, hardening_page(hardening))
    if STANDARD_OUTPUT in (json_path, csv_path):
        for warning in (*hardening.warnings, *([] if hardening.target_met else [verdict(hardening)])):
            warn(warning)
    else:
        print_hardening(hardening)
    return 0 if hardening.target_met else 1
