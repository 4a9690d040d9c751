"""`sser characterize`"""

from pathlib import Path

import click

from sser.cli import quantities
from sser.errors import InputError
from sser.library.conditions import Process


@click.command(context_settings={"show_default": True})
@click.argument("cell_files", metavar="CELLS...", nargs=-1, required=True)
@click.option(
    "--model", "cards", metavar="CARD", multiple=True, required=True, help="Transistor models; repeatable."
)
@click.option(
    "-o", "--output", metavar="FILE", required=True, help="The library to write, such as cells.sserlib."
)
@click.option(
    "--cell",
    "patterns",
    metavar="NAME",
    multiple=True,
    help="Only these cells; * matches anything; repeatable.",
)
@click.option("--supply", "supply_v", type=quantities.voltage_v("0.2V", "6V"), default="1V")
@click.option("--temperature", "temperature_c", type=quantities.temperature_c("-60C", "200C"), default="27C")
@click.option(
    "--strike-fall", "strike_fall_ps", type=quantities.time_ps("5ps", "2ns"), default="100ps", help="τa."
)
@click.option(
    "--strike-rise", "strike_rise_ps", type=quantities.time_ps("1ps", "1ns"), default="10ps", help="τb."
)
@click.option(
    "--charge-slope",
    "charge_slope_fc",
    type=quantities.charge_fc("0.1fC", "1pC"),
    default="10.84fC",
    help="Qs.",
)
@click.option(
    "--window", "window_ps", type=quantities.time_ps("0", "10ns"), default="100ps", help="Setup plus hold."
)
@click.option(
    "--wire-load",
    "wire_load_ff",
    type=quantities.capacitance_ff("0", "100fF"),
    default="0.2fF",
    help="For each pin.",
)
@click.option(
    "--diffusion",
    "diffusion_um",
    type=quantities.length_um("5nm", "10um"),
    help="Length of a drain whose area is not given.  [default: 100nm at L = 45nm, and in proportion]",
)
@click.option(
    "--sigma", type=quantities.percent("1%", "10%"), default="5%", help="Variation of each W and L."
)
@click.option(
    "--samples", type=click.IntRange(40, 5000), default=250, metavar="N", help="Strikes for each timing arc."
)
@click.option("--seed", type=click.IntRange(0), default=1, metavar="N")
@click.option(
    "--work",
    metavar="FOLDER",
    help="Keep finished runs here, to build on later.  [default: FILE.work, until done]",
)
@quantities.jobs_option
@quantities.scheduler_option
def command(
    cell_files: tuple[str, ...],
    cards: tuple[str, ...],
    output: str,
    patterns: tuple[str, ...],
    diffusion_um: float | None,
    sigma: float,
    samples: int,
    seed: int,
    work: str | None,
    jobs: int | None,
    scheduler: str | None,
    **process: float,
) -> None:
    """Build a cell library by running ngspice on SPICE or CDL subcircuits.

    After an interruption, the same command carries on where it stopped.

    \b
    Example:
      sser characterize cells.sp --model 45nm.pm -o cells.sserlib
    """
    from joblib import cpu_count

    from sser.files import check_writable
    from sser.library.storage import read_library, write_library
    from sser.report.library import print_library
    from sser.report.progress import progress_bar
    from sser.spice.characterize import Recipe, characterize, clear_work

    if process["strike_fall_ps"] < 1.5 * process["strike_rise_ps"]:
        raise InputError("--strike-fall must be at least 1.5 times --strike-rise")
    check_writable([output], [*cell_files, *cards])
    recipe = Recipe(
        Path(output).stem,
        cell_files,
        cards,
        patterns or ("*",),
        Process(**process),
        diffusion_um,
        sigma,
        samples,
        seed,
    )
    folder = Path(work or f"{output}.work")
    with progress_bar("ngspice") as update:
        library = characterize(recipe, folder, jobs or cpu_count(), update, scheduler)
    write_library(library, output)
    print_library(read_library(output))
    if work is None:
        clear_work(folder)
