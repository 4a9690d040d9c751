"""`sser compare`"""

from typing import Any

import click

from sser.cli import options, quantities, sequential_options
from sser.files import check_writable


@click.command()
@click.argument("netlists", metavar="NETLIST...", nargs=-1, required=True)
@options.design
@options.engine
@options.sigma
@options.shared_variation
@options.capture
@options.particles
@sequential_options.workload
@click.option(
    "--precision",
    type=quantities.percent("0.01%", "50%"),
    help="The widest 95% interval to compare at; a large circuit gets a tighter one.  [default: 0.25%]",
)
@click.option(
    "--replicates",
    type=click.IntRange(8, 4096),
    metavar="N",
    help="Independent estimates behind each variance.  [default: 32]",
)
@options.sobol_dimensions
@click.option("--sweep-dimensions", is_flag=True, help="Also vary the number of Sobol dimensions.")
@click.option(
    "--sweep-variation", is_flag=True, help="Also vary the process from 0 to 10%, by bands of charge."
)
@options.seed_and_jobs
@options.plot_output
@options.json_output
@options.html_output
@options.csv_output
def command(
    netlists: tuple[str, ...],
    replicates: int | None,
    sweep_dimensions: bool,
    sweep_variation: bool,
    plot_path: str | None,
    json_path: str | None,
    csv_path: str | None,
    html_path: str | None,
    **typed: Any,
) -> int:
    """Monte Carlo against quasi-Monte Carlo: the rate by each, and what each costs for the same interval.

    Each file is a circuit of its own.

    \b
    Examples:
      sser compare c432.bench c880.bench --plot convergence.png
      sser compare c432.bench --preset paper --sweep-dimensions --sweep-variation
    """
    check_writable([json_path, csv_path, html_path, plot_path], options.input_paths(netlists, typed))

    from sser.engine.analysis import split_options
    from sser.engine.compare import DEFAULT_PRECISION, DEFAULT_REPLICATES, compare_sampling
    from sser.report.compare import print_comparison
    from sser.report.output import STANDARD_OUTPUT, warn, write_csv, write_json
    from sser.report.progress import progress_bar

    given = {"precision": DEFAULT_PRECISION} | options.given(typed)
    loaded = [split_options(netlist, given) for netlist in netlists]
    with options.announcing_compile(), progress_bar("Comparing") as update:
        comparison = compare_sampling(
            [design for design, _ in loaded],
            loaded[0][1],
            replicates=replicates or DEFAULT_REPLICATES,
            sweeps_dimensions=sweep_dimensions,
            sweeps_variation=sweep_variation,
            on_progress=update,
        )
    if json_path:
        write_json(json_path, comparison.to_dict())
    if csv_path:
        write_csv(csv_path, comparison.circuits)
    if plot_path:
        from sser.report.compare_plots import overview
        from sser.report.figures import save_figure

        save_figure(overview(comparison), plot_path)
    if html_path:
        from sser.report.html.compare import comparison_page
        from sser.report.html.render import write_page

        write_page(html_path, comparison_page(comparison))
    if STANDARD_OUTPUT in (json_path, csv_path):
        for warning in comparison.warnings:
            warn(warning)
    else:
        print_comparison(comparison)
    return 0
