"""The sums of a run so far, kept in a file so that it can resume.

Every random number follows from the seed and the task, so the plans and the sums are all that must be kept.
The file is an uncompressed .npz archive with a JSON header. Format version 1 had no plans and no model.
"""

import filecmp
import json
import os
import shutil
import time
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import numpy as np

from sser._version import __version__
from sser.errors import InputError
from sser.files import PathLike, replacing

FORMAT, FORMAT_VERSION = "sser-checkpoint", 2
SECONDS_BETWEEN_SAVES = 2.0
_WORK_PER_SAVE = 30  # a large file is saved less often, so that saving takes a thirtieth of the time at most

Arrays = Sequence[np.ndarray]


@dataclass(frozen=True)
class Identity:
    """The sums of another run are refused. Those of another model go on, with a warning."""

    run: Mapping[str, str] = field(default_factory=dict)  # what the user chose
    # By entry of `run`: what a file of another model may hold in its place. None is a lack of the entry.
    equivalents: Mapping[str, str | None] = field(default_factory=dict)
    model: str = ""  # a hash of sser's own code and tables


class Checkpoint:
    """With no path, nothing is kept."""

    def __init__(self, path: PathLike | None = None, identity: Identity | None = None):
        self.path, self._identity = path, identity or Identity()
        self.found: dict[str, Arrays] = {}  # in the file, and not yet asked for
        self.found_version = FORMAT_VERSION
        self._writer: str | None = None  # the version of sser, if the file is of another model
        self._sources: list[str] = []  # likewise, of all the other models that have a part in the sums
        self._has_dropped_work = False
        self._copy: Path | None = None
        self._parts: dict[str, Callable[[], Arrays]] = {}
        self._is_stale, self._due = True, 0.0
        if path is None:
            return
        if os.fspath(path) == "-" or (Path(path).exists() and not Path(path).is_file()):
            raise InputError("a checkpoint must be a file, not a folder or a stream", path)
        if Path(path).exists() and Path(path).stat().st_size:
            self.found, self._is_stale = self._read(path), False
        self.save()  # so that a path that cannot be written is refused before the work

    def keep(self, name: str, current: Callable[[], Arrays]) -> Arrays:
        """From now on `current()` is saved under this name. Returns what an earlier run saved there."""
        if self.path is not None:
            self._parts[name] = current
        return self.found.pop(name, ())

    def drop(self, *names: str) -> None:
        """For sums that do not fit the work at hand. Only another model has an excuse for those."""
        if self._writer is None and not self._sources:
            path, self.path = self.path, None
            raise InputError("the checkpoint does not fit this run: delete it, or name another file", path)
        self._has_dropped_work = True
        self.found = {name: arrays for name, arrays in self.found.items() if name not in names}

    def drop_all(self) -> None:
        self.drop(*self.found)
        self._sources = []

    def notes(self) -> list[str]:
        """For the report. Call it after the last `save`."""
        notes = []
        if self._sources:
            notes.append(
                f"The checkpoint holds work of another release of sser ({', '.join(self._sources)}), whose "
                "model or built-in tables differ from this one's. These figures are wholly or partly that "
                "release's, and the intervals do not cover the difference. For this release's figures alone, "
                "run without the checkpoint or name a new one."
            )
        if self._has_dropped_work:
            notes.append(
                f"{'Some of the' if self._sources else 'The'} work that another release of sser left in the "
                "checkpoint does not fit this one, and was not used."
            )
        if self._copy is not None:
            notes.append(f"The checkpoint as sser {self._writer} left it is kept in {self._copy.name}.")
        return notes

    def note_progress(self) -> None:
        self._is_stale = True
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if self.path is None or not self._is_stale:
            return
        started = time.monotonic()
        if self._writer is not None and self._copy is None:
            self._copy = _keep_copy(Path(self.path))
        parts = self.found | {name: current() for name, current in self._parts.items()}
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "identity": self._identity.run}
        header |= {"sser_version": __version__, "model": self._identity.model, "other_models": self._sources}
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
        then, now = dict(header["identity"]), dict(self._identity.run)
        self.found_version = header["format_version"]
        if self.found_version == 1:
            header = header | {
                "sser_version": then.pop("the version of sser"),
                "model": None,
                "other_models": [],
            }
        self._sources = [str(version) for version in header["other_models"]]
        changed = [name for name in now | then if now.get(name) != then.get(name)]
        if header["model"] != self._identity.model:
            self._writer, equivalents = str(header["sser_version"]), self._identity.equivalents
            changed = [name for name in changed if (name, then.get(name)) not in equivalents.items()]
            if any(header["parts"].values()) and self._writer not in self._sources:
                self._sources.append(self._writer)
        if changed:
            name = changed[0]
            raise InputError(
                f"the checkpoint is of another run ({name} was {then.get(name)}, not {now.get(name)}): "
                "delete it, or name another file",
                self.path,
            )


def _keep_copy(path: Path) -> Path | None:
    """The release that wrote the file may not read this one's. No other file is replaced."""
    if not path.exists():
        return None
    copies = (path.with_name(f"{path.name}.old{number if number > 1 else ''}") for number in count(1))
    copy = next(c for c in copies if not os.path.lexists(c) or (c.is_file() and filecmp.cmp(c, path, False)))
    with replacing(copy) as draft:
        shutil.copyfile(path, draft)
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
    return copy
