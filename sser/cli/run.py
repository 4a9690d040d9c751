"""`sser run`"""

from typing import Any

import click

from sser.cli import options, quantities, sequential_options
from sser.files import check_writable

INTERRUPTED = 130


@click.command()
@click.argument("netlists", metavar="NETLIST...", nargs=-1, required=True)
@options.design
@sequential_options.files
@options.engine
@options.sigma
@options.shared_variation
@options.dies
@options.capture
@options.particles
@sequential_options.workload
@sequential_options.flip_flops
@sequential_options.safety
@options.sampling
@quantities.scheduler_option
@click.option("--checkpoint", metavar="FILE", help="Keep the work so far here, and resume from it.")
@options.json_output
@options.csv_output
@options.html_output
def command(
    netlists: tuple[str, ...],
    json_path: str | None,
    csv_path: str | None,
    html_path: str | None,
    **typed: Any,
) -> int:
    """Soft-error rate of a circuit, by node. Several files make one design.

    \b
    Examples:
      sser run c432.bench --clock 800MHz --csv nodes.csv --html report.html
      sser run cpu.v --liberty cells.lib --sdc cpu.sdc --alarm 'err_*' --json cpu.json
    """
    check_writable(
        [json_path, csv_path, html_path, typed["checkpoint"]], options.input_paths(netlists, typed)
    )

    from sser.engine.analysis import analyze_design, split_options
    from sser.engine.runner import Interrupted
    from sser.report.output import STANDARD_OUTPUT, warn, write_csv, write_json
    from sser.report.progress import progress_bar
    from sser.report.run import print_run

    try:
        with options.announcing_compile(), progress_bar("Striking") as update:
            design, settings = split_options(netlists, options.given(typed))
            result = analyze_design(design, settings, update)
        status = 0 if result.precision_met else 1
    except KeyboardInterrupt as stop:
        if not isinstance(stop, Interrupted) or stop.result is None:
            click.echo("sser: interrupted before there was an estimate; no report is written", err=True)
            return INTERRUPTED
        result, status = stop.result, INTERRUPTED
    if json_path:
        write_json(json_path, result.to_dict())
    if csv_path:
        write_csv(csv_path, result.nodes)
    if html_path:
        from sser.report.html.render import write_page
        from sser.report.html.run import run_page

        write_page(html_path, run_page(result, design))
    if STANDARD_OUTPUT in (json_path, csv_path):
        for warning in result.warnings:
            warn(warning)
    else:
        print_run(result)
    return status
