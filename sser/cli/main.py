"""The `sser` command. A subcommand's module is imported only when it runs."""

import atexit
import gc
import os
import sys
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

import click

from sser._version import __version__
from sser.errors import InputError, suggestion

# Each has a module of its name in this package, which defines `command`.
SUMMARIES: dict[str, str] = {
    "run": "Soft-error rate of a circuit, by node.",
    "strike": "Follow one strike to the outputs.",
    "compare": "Monte Carlo against quasi-Monte Carlo.",
    "characterize": "Build a cell library from SPICE cells.",
    "validate": "Check the analyzer against ngspice.",
    "harden": "The least FIT for an area budget.",
    "bfr": "IEC TR 62380 base failure rate.",
    "fmeda": "SPFM, LFM and PMHF, and a workbook.",
    "board": "Board heat, vibration and placement.",
    "examples": "List the built-in examples, or write one out.",
}
_OBJECTS_BETWEEN_COLLECTIONS = 500_000  # more than the imports make


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"sser.cli.{cmd_name}").command if cmd_name in SUMMARIES else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in SUMMARIES and not ctx.resilient_parsing:
            ctx.fail(f"there is no command {args[0]!r}{suggestion(args[0], SUMMARIES)}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(SUMMARIES.items()))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="sser")
def group() -> None:
    """Statistical soft-error-rate analysis, from a gate netlist to the FMEDA.

    \b
    Example:
      sser run c432.bench
    """


def main(arguments: list[str] | None = None) -> NoReturn:
    """Exits with 0 when done, 1 when a stated target was missed, and 2 on bad input or usage."""
    if arguments is not None:
        sys.exit(_run(arguments))
    # The process is ours, and its imports leave much to search and little to collect.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status: list[int] = []
    atexit.register(_skip_teardown, status)  # before the libraries register theirs, so it runs after them
    status.append(_run(None))
    sys.exit(status[0])


def _run(arguments: list[str] | None) -> int:
    try:
        status = group.main(arguments, prog_name="sser", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = 2
    except click.ClickException as error:
        status = _refuse(error.format_message())
    except InputError as error:
        status = _refuse(f"{error}{_example_hint(error)}")
    except click.Abort:
        click.echo("sser: interrupted", err=True)
        status = 130
    return status or 0


def _skip_teardown(status: list[int]) -> None:
    """Every file is closed by now, and the system frees memory faster than Python does, object by object."""
    if status:
        with suppress(OSError, ValueError, AttributeError):  # Python then reports the stream as it would
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status[0])


def _example_hint(error: InputError) -> str:
    """For one who copied a command from the help, but has not written its example out."""
    from sser.examples import all_examples

    if error.path is not None and error.line is None and not os.path.lexists(error.path):
        for example in all_examples().values():
            if not example.is_netlist and error.path in (example.name, example.file_name):
                return f"; `sser examples {example.name}` writes the example {example.file_name}"
    return ""


def _refuse(message: str) -> int:
    # Messages quote users' files, whose control characters must not reach the terminal.
    printable = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message)
    click.echo(f"sser: error: {printable}", err=True)
    return 2
