"""The options that the analysing commands share. Each one's name is that of its Python argument."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import click

from sser.cli import quantities as q
from sser.units import CHARGE_FC, parse_quantity

_Command = TypeVar("_Command", bound=Callable[..., Any])


def together(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _charges(context: click.Context, option: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    return (
        None
        if text is None
        else tuple(parse_quantity(part, CHARGE_FC, "--charges") for part in text.split(","))
    )


design = together(
    click.option("--library", metavar="FILE", help="Cell tables from `sser characterize`.  [default: ptm45]"),
    click.option(
        "--liberty", metavar="FILE", multiple=True, help="Liberty for a mapped netlist; repeatable."
    ),
    click.option("--top", metavar="MODULE", help="The top module.  [default: inferred]"),
    click.option(
        "--black-box",
        "black_boxes",
        metavar="CELL",
        multiple=True,
        help="Leave out this cell or module; repeatable.",
    ),
    click.option("--verilog-parser", type=click.Choice(["pyslang", "pyverilog"]), help="[default: pyslang]"),
)
sigma = click.option(
    "--sigma", type=q.percent("0", "15%"), help="Process variation; 0 is the nominal circuit.  [default: 5%]"
)
engine = together(
    click.option(
        "--engine",
        type=click.Choice(["simulate", "vectorless"]),
        help="Input vectors, or signal probabilities.  [default: simulate]",
    ),
    click.option(
        "--preset", type=click.Choice(["paper"]), help="The published conditions; other options win."
    ),
)
shared_variation = together(
    click.option(
        "--die-share", type=q.percent("0", "100%"), help="Of the variance, common to a die.  [default: 0]"
    ),
    click.option(
        "--spatial-share",
        type=q.percent("0", "100%"),
        help="Of the variance, common to neighbours.  [default: 0]",
    ),
    click.option(
        "--correlation-length",
        "correlation_length_um",
        type=q.length_um("0.1um", "1000mm"),
        help="The distance over which the spatial part's correlation falls to 1/e.",
    ),
)
dies = click.option(
    "--dies",
    type=click.IntRange(0, 100_000),
    metavar="N",
    help="Report the spread across N dies.  [default: 200 if variation is shared; else 0]",
)
capture = together(
    click.option(
        "--clock",
        "clock_ps",
        type=q.period_ps("10ps", "1s"),
        help="A period or a frequency.  [default: the SDC's; else 1ns, or the critical path if longer]",
    ),
    click.option(
        "--window",
        "window_ps",
        type=q.time_ps("0", "100ns"),
        help="Setup plus hold.  [default: the library's]",
    ),
    click.option(
        "--capture",
        type=click.Choice(["cover", "overlap"]),
        help="What a pulse must do to the window.  [default: cover]",
    ),
)
particles = together(
    click.option(
        "--site-area",
        "site_area_um2",
        type=q.area_um2("1nm2", "0.01mm2"),
        help="One area for every site.  [default: its drains']",
    ),
    click.option(
        "--charges",
        "charges_fc",
        metavar="FC,FC,...",
        callback=_charges,
        help="Fixed charges.  [default: the whole spectrum]",
    ),
    click.option(
        "--relative-flux",
        type=q.number("0", "1e12"),
        help="Neutron flux against New York at sea level.  [default: 1]",
    ),
    click.option(
        "--altitude",
        "altitude_m",
        type=q.altitude_m("-500m", "20km"),
        help="Multiplies that flux.  [default: 0m]",
    ),
    click.option(
        "--flux", "flux_per_m2_s", type=q.number("0", "1e15"), help="F, in neutrons/m²/s.  [default: 56.5]"
    ),
    click.option("--collection-factor", type=q.number("1e-12", "1"), help="K.  [default: 2.2e-5]"),
    click.option(
        "--charge-slope",
        "charge_slope_fc",
        type=q.charge_fc("0.5fC", "1pC"),
        help="Qs.  [default: the library's]",
    ),
    click.option(
        "--alpha-emissivity", type=q.number("0", "1e9"), help="Alpha particles/cm²/h.  [default: none]"
    ),
    click.option(
        "--alpha-slope", "alpha_slope_fc", type=q.charge_fc("0.1fC", "1pC"), help="Their charge slope."
    ),
)
seed_and_jobs = together(
    click.option("--seed", type=click.IntRange(0, 2**63 - 1), metavar="N", help="[default: 1]"), q.jobs_option
)
precision = click.option(
    "--precision",
    type=q.percent("0.01%", "50%"),
    help="Of the total, at 95%; five times it for weak spots.  [default: 1%]",
)
sobol_dimensions = click.option(
    "--sobol-dimensions", type=click.IntRange(1, 1024), metavar="N", help="[default: 16]"
)
sampling = together(
    click.option(
        "--method",
        type=click.Choice(["qmc", "mc"]),
        help="Scrambled Sobol points, or pseudo-random ones.  [default: qmc]",
    ),
    sobol_dimensions,
    precision,
    click.option(
        "--samples",
        type=click.IntRange(2, 10**9),
        metavar="N",
        help="Exactly N strikes for each site instead.",
    ),
    seed_and_jobs,
)
json_output = click.option(
    "--json", "json_path", metavar="FILE", help="Write JSON; - puts it alone on standard output."
)
csv_output = click.option("--csv", "csv_path", metavar="FILE", help="Write the table as CSV.")


def _picture(context: click.Context, option: click.Parameter, path: str | None) -> str | None:
    if path is not None and not path.lower().endswith((".png", ".svg", ".pdf")):
        raise click.BadParameter("the name must end in .png, .svg or .pdf")
    return path


plot_output = click.option(
    "--plot", "plot_path", metavar="FILE", callback=_picture, help="Draw the result, as .png, .svg or .pdf."
)


def _page(context: click.Context, option: click.Parameter, path: str | None) -> str | None:
    if path is not None and not path.lower().endswith((".html", ".htm")):
        raise click.BadParameter("the name must end in .html")
    return path


html_output = click.option(
    "--html", "html_path", metavar="FILE", callback=_page, help="Write a report, as one HTML file."
)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Only what the user typed, so that the defaults stand in one place."""
    return {name: value for name, value in options.items() if value is not None and value != ()}


def input_paths(netlists: tuple[str, ...], options: dict[str, Any]) -> list[str]:
    """The files that an output must not replace."""
    single = (options.get(name) for name in ("library", "saif", "vcd", "def_file"))
    return [*netlists, *options.get("liberty", ()), *options.get("sdc", ()), *filter(None, single)]


@contextmanager
def announcing_compile() -> Iterator[None]:
    from sser.engine.compiled import on_first_compile
    from sser.engine.startup import start_numba_without_blas

    message = (
        "sser: compiling the kernels for this machine. This happens once, and takes about half a minute."
    )
    with on_first_compile(lambda: click.echo(message, err=True)):
        start_numba_without_blas()
        yield
