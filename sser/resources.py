"""The data that ships with sser."""

from pathlib import Path
from typing import Literal


def data_folder(name: Literal["cells", "examples", "netlists"]) -> Path:
    """A wheel carries these folders inside the package; a checkout keeps them beside it."""
    package = Path(__file__).resolve().parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name
