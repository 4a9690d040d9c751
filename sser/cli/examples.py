"""`sser examples`."""

from pathlib import Path

import click

from sser.examples import all_examples, find_example, write_example


@click.command("examples")
@click.argument("name", required=False)
@click.option(
    "--to", "folder", type=Path, default=".", metavar="FOLDER", help="Where to write.  [default: here]"
)
@click.option("--force", is_flag=True, help="Replace files of the same name that differ.")
def command(name: str | None, folder: Path, force: bool) -> None:
    """List the built-in examples, or write the one called NAME.

    \b
    Example:
      sser examples c432
    """
    if name is not None:
        for path in write_example(find_example(name), folder, force=force):
            click.echo(f"wrote {path}")
        return
    examples = all_examples().values()
    width = max(len(example.name) for example in examples)
    for heading, is_netlist in (("Netlists", True), ("Projects", False)):
        click.echo(heading)
        for example in examples:
            if example.is_netlist == is_netlist:
                click.echo(f"  {example.name:{width}}  {example.description}")
        click.echo()
    click.echo("`sser examples NAME` writes one into the current folder.")
