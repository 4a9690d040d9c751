"""`sser fmeda`"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

import click

from sser.cli.options import announcing_compile, html_output, json_output
from sser.files import check_writable

if TYPE_CHECKING:
    from sser.fmeda.project import Project


@click.command("fmeda")
@click.argument("project", type=click.Path())
@click.option("--check", is_flag=True, help="Exit with 1 if a target is missed, or a pass is in doubt.")
@click.option("--xlsx", "xlsx_path", metavar="FILE", help="Write a workbook with live formulas.")
@json_output
@click.option("--csv", "csv_path", metavar="FILE", help="Write the worksheet as CSV.")
@html_output
@click.option(
    "--rows",
    type=click.IntRange(0),
    default=5,
    metavar="N",
    show_default=True,
    help="How many costly rows to list.",
)
def command(
    project: str,
    check: bool,
    xlsx_path: str | None,
    json_path: str | None,
    csv_path: str | None,
    html_path: str | None,
    rows: int,
) -> int:
    """The ISO 26262 FMEDA of a project: SPFM, LFM and PMHF for each safety goal, and a verdict.

    PROJECT is a TOML file, or a workbook that this command wrote.

    \b
    Example:
      sser examples fmeda-starter
      sser fmeda fmeda-starter.toml --xlsx fmeda.xlsx
    """
    from sser.fmeda.analysis import analyze_project
    from sser.fmeda.loading import load_project
    from sser.report import output
    from sser.report.fmeda import print_fmeda

    if xlsx_path is not None and not xlsx_path.lower().endswith(".xlsx"):
        raise click.UsageError("--xlsx needs a file name that ends in .xlsx")
    loaded = load_project(project)
    check_writable((xlsx_path, json_path, csv_path, html_path), loaded.files)
    with showing_progress(loaded) as update:
        result = analyze_project(loaded, update)
    if xlsx_path:
        from sser.report.workbook import write_workbook

        write_workbook(result, xlsx_path)
    if json_path:
        output.write_json(json_path, result.to_dict())
    if csv_path:
        output.write_csv(csv_path, result.worksheet)
    if html_path:
        from sser.report.html.fmeda import fmeda_page
        from sser.report.html.render import write_page

        write_page(html_path, fmeda_page(result, rows))
    if output.STANDARD_OUTPUT not in (json_path, csv_path):
        print_fmeda(output.console(), result, rows)
    for warning in (*result.warnings, *result.doubts):
        output.warn(warning)
    return int(check and not (result.passed and not result.doubts))


@contextmanager
def showing_progress(project: "Project") -> Iterator[Callable[..., None]]:
    from sser.report.progress import progress_bar

    runs_engine = any(entry.item.netlist and not entry.item.result for entry in project.elements)
    with announcing_compile() if runs_engine else nullcontext(), progress_bar("Striking") as update:
        yield update
