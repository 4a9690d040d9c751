"""The one exception that users are meant to see."""

import os


class InputError(ValueError):
    """A file, option or tool that sser cannot work with. Reads `path:line: cause`."""

    def __init__(self, cause: str, path: str | os.PathLike[str] | None = None, line: int | None = None):
        self.cause = cause
        self.path = None if path is None else os.fspath(path)
        self.line = line
        super().__init__(cause, self.path, line)

    def __str__(self) -> str:
        if self.path is None:
            return self.cause
        place = self.path if self.line is None else f"{self.path}:{self.line}"
        return f"{place}: {self.cause}"
