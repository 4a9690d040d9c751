"""`sser validate`"""

from typing import Any

import click

from sser.cli import options, quantities, sequential_options
from sser.files import check_writable


@click.command()
@click.argument("netlists", metavar="NETLIST...", nargs=-1, required=True)
@click.option(
    "--model", "cards", metavar="CARD", multiple=True, required=True, help="Transistor models; repeatable."
)
@click.option(
    "--strikes",
    type=click.IntRange(10, 1_000_000),
    default=300,
    show_default=True,
    metavar="N",
    help="For each case.",
)
@click.option(
    "--tolerance", type=quantities.percent("0", "99%"), help="Exit with 1 if the error in FIT is larger."
)
@options.design
@sequential_options.files
@options.sigma
@options.capture
@options.particles
@sequential_options.workload
@options.seed_and_jobs
@options.json_output
@options.html_output
@options.csv_output
@options.plot_output
def command(
    netlists: tuple[str, ...],
    cards: tuple[str, ...],
    strikes: int,
    tolerance: float | None,
    json_path: str | None,
    csv_path: str | None,
    html_path: str | None,
    plot_path: str | None,
    **typed: Any,
) -> int:
    """Check the analyzer against ngspice, under the same strikes: nominal, and with variation.

    \b
    Example:
      sser validate c17.bench --model 45nm.pm --plot c17.png
    """
    check_writable(
        [json_path, csv_path, html_path, plot_path], [*options.input_paths(netlists, typed), *cards]
    )

    from sser.engine.analysis import split_options
    from sser.formats.spice import read_model_card
    from sser.report.output import STANDARD_OUTPUT, warn, write_csv, write_json
    from sser.report.progress import progress_bar
    from sser.report.validate import figure, print_validation
    from sser.spice.validate import validate

    card = read_model_card(cards)
    with options.announcing_compile(), progress_bar("ngspice") as update:
        validation = validate(*split_options(netlists, options.given(typed)), card, strikes, update)
    if json_path:
        write_json(json_path, validation.to_dict())
    if csv_path:
        write_csv(csv_path, validation.strikes)
    if plot_path:
        from sser.report.figures import save_figure

        save_figure(figure(validation), plot_path)
    if html_path:
        from sser.report.html.render import write_page
        from sser.report.html.validate import validation_page

        write_page(html_path, validation_page(validation, tolerance))
    if STANDARD_OUTPUT in (json_path, csv_path):
        for warning in validation.warnings:
            warn(warning)
    else:
        print_validation(validation)
    if tolerance is not None and not (validation.cases["fit_error"].abs() <= tolerance).all():
        warn(f"the error in FIT is over the tolerance of {100 * tolerance:g}%")
        return 1
    return 0
