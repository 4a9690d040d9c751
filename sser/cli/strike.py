"""`sser strike`"""

from dataclasses import replace
from typing import Any

import click

from sser.cli import options, quantities
from sser.files import check_writable


@click.command()
@click.argument("netlists", metavar="NETLIST...", nargs=-1, required=True)
@click.option(
    "--net", metavar="NAME", required=True, help="The struck net; NAME:1 is the first stage inside its gate."
)
@click.option(
    "--charge", "charge_fc", type=quantities.charge_fc("0.01fC", "2pC"), required=True, help="Such as 80fC."
)
@click.option(
    "--vector",
    metavar="BITS",
    help="Inputs and then flip-flops, in the file's order; or a=1,b=0.  [default: one with an open path]",
)
@click.option(
    "--model", "cards", metavar="CARD", multiple=True, help="Also run ngspice with these models; repeatable."
)
@options.design
@options.capture
@options.json_output
@options.plot_output
def command(
    netlists: tuple[str, ...],
    net: str,
    charge_fc: float,
    vector: str | None,
    cards: tuple[str, ...],
    json_path: str | None,
    plot_path: str | None,
    **typed: Any,
) -> None:
    """Follow one strike: the pulse at each gate, and where and why it dies.

    \b
    Examples:
      sser strike c17 --net N11 --charge 80fC --vector 01101
      sser strike c17 --net N11 --charge 80fC --model 45nm.pm --plot waves.png
    """
    check_writable([json_path, plot_path], [*options.input_paths(netlists, typed), *cards])

    from sser.engine.analysis import split_options
    from sser.engine.story import tell_story
    from sser.report.output import STANDARD_OUTPUT, write_json
    from sser.report.strike import print_strike, waveforms

    with options.announcing_compile():
        story = tell_story(
            *split_options(netlists, options.given(typed) | {"sigma": 0.0}), net, charge_fc, vector
        )
    simulated = None
    if cards:
        from sser.formats.spice import read_model_card
        from sser.spice.circuit_deck import CircuitBench
        from sser.spice.validate import card_notes, stop_time_ps

        card, library = read_model_card(cards), story.design.library
        simulated = CircuitBench(story.target, card).simulate(
            story.strike, stop_time_ps(library, story.steps)
        )
        hint = () if plot_path else ("--plot FILE draws ngspice's waveforms over the predicted pulses.",)
        story = replace(story, notes=(*story.notes, *card_notes(library, card), *hint))
    document = story.to_dict(simulated.pulses if simulated else None)
    if json_path:
        write_json(json_path, document)
    if plot_path:
        from sser.report.figures import save_figure

        save_figure(waveforms(story, simulated), plot_path)
    if json_path != STANDARD_OUTPUT:
        print_strike(document)
