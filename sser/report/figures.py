"""What every plot needs."""

from matplotlib.figure import Figure

from sser.files import PathLike, replacing
from sser.report.output import printable


def label(text: object) -> str:
    """A user's name as matplotlib must get it to show it as it is."""
    return printable(text).replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)
