"""Options for the workload, for flip-flops and for safety mechanisms."""

from collections.abc import Callable
from typing import Any

import click

from sser.cli import quantities as q
from sser.cli.options import together

_CYCLES = click.IntRange(0, 1_000_000)
_LEVELS = {"0": 0, "low": 0, "1": 1, "high": 1}


def _level(text: str) -> int:
    return _LEVELS[text.lower()]


def _probability(text: str) -> float:
    value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    if not 0 <= value <= 1:
        raise ValueError(text)
    return value


def _names(flag: str, name: str, text: str) -> Callable[[Any], Any]:
    return click.option(flag, name, metavar="NAME", multiple=True, help=f"{text}; repeatable.")


def _assignments(
    flag: str, name: str, metavar: str, parse: Callable[[str], float], values: str, text: str
) -> Callable[[Any], Any]:
    def read(
        context: click.Context, option: click.Parameter, typed: tuple[str, ...]
    ) -> dict[str, float] | None:
        found = {}
        for assignment in typed:
            target, _, value = assignment.rpartition("=")
            try:
                found[target.strip()] = parse(value.strip() if target.strip() else "")
            except (KeyError, ValueError):
                raise click.BadParameter(f"{assignment!r} is not {metavar}, with {values}") from None
        return found or None

    return click.option(
        flag, name, metavar=metavar, multiple=True, callback=read, help=f"{text}; repeatable."
    )


files = together(
    click.option("--sdc", metavar="FILE", multiple=True, help="Clocks and case analysis; repeatable."),
    click.option("--saif", metavar="FILE", help="The inputs' probabilities and toggle rates."),
    click.option("--vcd", metavar="FILE", help="A waveform to replay as the workload."),
    click.option(
        "--activity-scope", metavar="PATH", help="The design's instance in either.  [default: found]"
    ),
    click.option("--def", "def_file", metavar="FILE", help="The placement, for spatial correlation."),
)
workload = together(
    _assignments(
        "--input",
        "input_probabilities",
        "NAME=P",
        _probability,
        "P from 0 to 1",
        "An input's probability of 1; 0 and 1 hold it. Names may have * and ?",
    ),
    _names("--clock-input", "clock_inputs", "A clock, beyond those that are found"),
    _assignments("--reset", "resets", "NAME=LEVEL", _level, "LEVEL 0 or 1", "A reset and its active level"),
    _assignments(
        "--scan-enable",
        "scan_enables",
        "NAME=LEVEL",
        _level,
        "LEVEL 0 or 1",
        "A scan enable and its active level",
    ),
    click.option(
        "--warm-up",
        "warm_up_cycles",
        type=click.IntRange(1, 1_000_000),
        metavar="N",
        help="Draw states from N to 2N cycles after reset.  [default: 128]",
    ),
)
flip_flops = together(
    click.option(
        "--ff-fit-per-mbit",
        type=q.number("1e-6", "1e9"),
        help="A foundry's rate for flip-flops at sea level.  [default: from critical charges]",
    ),
    click.option(
        "--calibrate-logic",
        is_flag=True,
        default=None,
        help="Scale transients by the same factor as flip-flops.",
    ),
)
safety = together(
    _names("--safety-output", "safety_outputs", "A safety-related output (by default, all but alarms)"),
    _names("--alarm", "alarms", "An output by which a mechanism reports an error"),
    _names("--corrector", "correctors", "An instance that corrects errors, such as a voter"),
    click.option("--cycles", type=_CYCLES, metavar="N", help="Follow each error this long.  [default: 100]"),
    click.option(
        "--alarm-within",
        "alarm_within_cycles",
        type=_CYCLES,
        metavar="N",
        help="Cycles by which an alarm may trail a wrong output.  [default: any]",
    ),
    click.option(
        "--exact-timing",
        is_flag=True,
        default=None,
        help="Follow a late upset only from the endpoints that it reaches in time.",
    ),
)
