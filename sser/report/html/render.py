"""From a page to one file that needs nothing else."""

import base64
import hashlib
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from sser._version import __version__
from sser.files import PathLike, write_text
from sser.report.html.listing import embedded
from sser.report.html.page import Page
from sser.report.output import printable

_PACKAGE = "sser.report.html"


def write_page(path: PathLike, page: Page) -> None:
    write_text(path, render(page))


def render(page: Page) -> str:
    templates = Environment(
        loader=PackageLoader(_PACKAGE),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"embedded": embedded, "kind": lambda block: type(block).__name__}
    style, script = (
        Markup((files(_PACKAGE) / "templates" / name).read_text(encoding="utf-8"))
        for name in ("report.css", "report.js")
    )
    # Nothing may be loaded or sent, and only this one script and stylesheet count.
    policy = (
        f"default-src 'none'; img-src data:; style-src '{_digest(style)}'; script-src '{_digest(script)}'; "
        "base-uri 'none'; form-action 'none'"
    )
    return templates.get_template("page.html").render(
        page=page, style=style, script=script, policy=policy, version=__version__
    )


def _visible(value: object) -> object:
    """A character that would reorder or hide the text around it is spelt out."""
    if isinstance(value, Markup) or not isinstance(value, str) or value.isprintable():
        return value
    return "\n".join(map(printable, value.split("\n")))


def _digest(text: str) -> str:
    return f"sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}"
