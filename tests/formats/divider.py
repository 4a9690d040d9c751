"""The small design that the files in samples/ describe, and ways to spoil or re-save those files."""

import gzip
from pathlib import Path

from hypothesis import strategies

from sser.formats.liberty import read_liberty
from sser.netlist.builder import CircuitBuilder

SAMPLES = Path(__file__).parent / "samples"

SAVED_FORMS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def sample(suffix):
    return (SAMPLES / f"tiny.{suffix}").read_text(encoding="utf-8")


def divider():
    cells = read_liberty(SAMPLES / "tiny.lib").logic
    builder = CircuitBuilder("divider")
    for name in ("clk", "rn", "d[0]", "d[1]"):
        builder.add_input(builder.net(name))
    for cell, name, pins in (
        ("DFF", "div", {"D": "next", "CK": "clk", "RN": "rn", "Q": "half"}),
        ("INV", "flip", {"A": "half", "Y": "next"}),
        ("OR2", "core/g[0]", {"A": "d[0]", "B": "d[1]", "Y": "core/n"}),
        ("DFF", "core/r[1]", {"D": "core/n", "CK": "half", "RN": "rn", "Q": "q"}),
    ):
        builder.add_cell(cells[cell], name, {pin: builder.net(net) for pin, net in pins.items()})
    builder.add_output(builder.net("q"))
    return builder.build()


@strategies.composite
def spoiled(draw, text):
    """Cut short, or with a few stretches deleted, repeated or replaced."""
    for _ in range(draw(strategies.integers(1, 3))):
        start = draw(strategies.integers(0, len(text)))
        stop = start + draw(strategies.sampled_from([0, 1, 2, 5, 30, len(text)]))
        marks = [*'(){}[]";:,\\$#-+*/!0 \n', "", "", "1e999", "9" * 30, "²", text[start:stop] * 2]
        text = text[:start] + draw(strategies.sampled_from(marks)) + text[stop:]
    return text
