"""`sser bfr`"""

import click

from sser.cli import options, quantities
from sser.cli.fmeda import showing_progress
from sser.files import check_writable


@click.command("bfr")
@click.argument("project", type=click.Path())
@click.option(
    "--at",
    "hours",
    type=quantities.time_h("0", "1e15h"),
    multiple=True,
    help="Give R(t) at this time; repeatable.",
)
@options.json_output
@click.option("--csv", "csv_path", metavar="FILE", help="Write the rates of the parts as CSV.")
def command(project: str, hours: tuple[float, ...], json_path: str | None, csv_path: str | None) -> None:
    """Base failure rates by IEC TR 62380, with every intermediate value, and soft errors of memories.

    PROJECT is a TOML file, or a workbook that sser fmeda wrote.

    \b
    Example:
      sser examples fmeda-chip
      sser bfr fmeda-chip.toml
    """
    from sser.fmeda.base_rates import base_rates, prepare
    from sser.fmeda.documents import base_rates_document
    from sser.fmeda.loading import load_project
    from sser.report import output
    from sser.report.bfr import print_base_rates

    loaded = load_project(project)
    check_writable((json_path, csv_path), loaded.files)
    with showing_progress(loaded) as update:
        rates = base_rates(prepare(loaded, update))
    if json_path:
        output.write_json(json_path, base_rates_document(rates, hours))
    if csv_path:
        output.write_csv(csv_path, rates.structure)
    if output.STANDARD_OUTPUT not in (json_path, csv_path):
        print_base_rates(output.console(), rates, hours)
    for warning in rates.warnings:
        output.warn(warning)
