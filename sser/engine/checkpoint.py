"""The sums of a run so far, kept in a file so that it can resume.

Every random number follows from the seed and the task, so the sums are all that must be kept: a run that
resumes makes the same plans from them again. The file is an uncompressed .npz archive with a JSON header.
"""

import json
import os
import time
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from sser.errors import InputError
from sser.files import PathLike, replacing

FORMAT, FORMAT_VERSION = "sser-checkpoint", 1
SECONDS_BETWEEN_SAVES = 2.0
_WORK_PER_SAVE = 30  # a large file is saved less often, so that saving takes a thirtieth of the time at most

Arrays = Sequence[np.ndarray]


class Checkpoint:
    """`identity` describes all that the sums depend on. With no path, nothing is kept."""

    def __init__(self, path: PathLike | None = None, identity: Mapping[str, str] | None = None):
        self.path, self._identity = path, dict(identity or {})
        self._found: dict[str, Arrays] = {}
        self._parts: dict[str, Callable[[], Arrays]] = {}
        self._is_stale, self._due = True, 0.0
        if path is None:
            return
        if os.fspath(path) == "-" or (Path(path).exists() and not Path(path).is_file()):
            raise InputError("a checkpoint must be a file, not a folder or a stream", path)
        if Path(path).exists() and Path(path).stat().st_size:
            self._found, self._is_stale = self._read(path), False
        self.save()  # so that a path that cannot be written is refused before the work

    def keep(self, name: str, current: Callable[[], Arrays]) -> Arrays:
        """From now on `current()` is saved under this name. Returns what an earlier run saved there."""
        if self.path is not None:
            self._parts[name] = current
        return self._found.pop(name, ())

    def refuse(self) -> InputError:
        """For sums that do not fit the work at hand, although the identity does."""
        path, self.path = self.path, None
        return InputError("the checkpoint does not fit this run: delete it, or name another file", path)

    def note_progress(self) -> None:
        self._is_stale = True
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if self.path is None or not self._is_stale:
            return
        started = time.monotonic()
        parts = self._found | {name: current() for name, current in self._parts.items()}
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "identity": self._identity}
        text = json.dumps(header | {"parts": {name: len(arrays) for name, arrays in parts.items()}})
        members = {f"{name}/{k}": array for name, arrays in parts.items() for k, array in enumerate(arrays)}
        with replacing(self.path) as draft, draft.open("wb") as stream:
            np.savez(stream, allow_pickle=False, header=np.frombuffer(text.encode(), np.uint8), **members)
            stream.flush()
            os.fsync(stream.fileno())
        now = time.monotonic()
        self._is_stale, self._due = False, now + max(SECONDS_BETWEEN_SAVES, _WORK_PER_SAVE * (now - started))

    def _read(self, path: PathLike) -> dict[str, Arrays]:
        try:
            with Path(path).open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                if any(
                    member.compress_type != zipfile.ZIP_STORED
                    for member in zipfile.ZipFile(stream).infolist()
                ):
                    raise ValueError("packed, so it could be of any size")
                header = json.loads(archive["header"].tobytes())
                self._check_header(header)
                parts = header["parts"].items()
                return {name: [np.asarray(archive[f"{name}/{k}"]) for k in range(n)] for name, n in parts}
        except InputError:
            raise
        except PermissionError as error:
            raise InputError(f"cannot read the file: {error.strerror}", path) from None
        except Exception:  # zipfile, numpy and json fail in a dozen ways on a file that is not theirs
            raise InputError(
                "this is not a checkpoint of sser, or it is damaged: delete it, or name another file", path
            ) from None

    def _check_header(self, header: dict) -> None:
        if header["format"] != FORMAT:
            raise ValueError("another format")
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"the checkpoint has format version {header['format_version']}, and this sser reads up to "
                f"{FORMAT_VERSION}: upgrade sser",
                self.path,
            )
        then, now = header["identity"], self._identity
        if changed := [name for name in now | then if now.get(name) != then.get(name)]:
            name = changed[0]
            raise InputError(
                f"the checkpoint is of another run ({name} was {then.get(name)}, not {now.get(name)}): "
                "delete it, or name another file",
                self.path,
            )
