"""A place for the compiled kernels when numba has none, so that they are compiled only once.

numba tries NUMBA_CACHE_DIR, then the package's own folder, then the user's cache folder, and fails if it can
write to none: a read-only install in a container or a batch job with no home.
"""

import os
import stat
import sys
import tempfile
from pathlib import Path


def ensure_kernel_cache() -> None:
    if os.name != "posix" or any(map(_is_writable, _usual_folders())):
        return
    folder = Path(tempfile.gettempdir(), f"sser-kernels-{os.getuid()}")
    if not (_is_writable(folder, mode=0o700) and _is_private(folder)):
        folder = Path(tempfile.mkdtemp(prefix="sser-kernels-"))
    os.environ["NUMBA_CACHE_DIR"] = str(folder)
    if numba := sys.modules.get("numba"):
        numba.config.reload_config()


def cache_folder() -> Path | None:
    """Where the kernels go, and with them whatever else is slow to make."""
    return next(filter(_is_writable, _usual_folders()), None)


def _usual_folders() -> list[Path]:
    user = os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))  # noqa: PTH111, as Path's raises
    if sys.platform == "darwin":
        user = os.path.expanduser("~/Library/Caches")  # noqa: PTH111
    given = os.environ.get("NUMBA_CACHE_DIR")
    return [*([Path(given)] if given else []), Path(__file__).with_name("__pycache__"), Path(user, "numba")]


def _is_writable(folder: Path, mode: int = 0o777) -> bool:
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _is_private(folder: Path) -> bool:
    """The cache holds code, so a folder that another user could have filled is not used."""
    found = folder.lstat()
    return stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
