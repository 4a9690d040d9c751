"""Reading users' files however they were saved, and writing outputs whole or not at all."""

import codecs
import gzip
import hashlib
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sser.errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 1 << 30
MAX_COMPRESSION_RATIO = 200  # netlists pack about 10 to 1

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class InputFile:
    """A file that a result depends on."""

    path: str
    sha256: str


def listed_paths(paths: PathLike | Iterable[PathLike]) -> list[str]:
    """Wherever several files may be given, so may one."""
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def fingerprint(path: PathLike) -> InputFile:
    with _reading(path), Path(path).open("rb") as stream:
        return InputFile(os.fspath(path), hashlib.file_digest(stream, "sha256").hexdigest())


def read_bytes(path: PathLike, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    with _reading(path), Path(path).open("rb") as stream:
        size = os.fstat(stream.fileno()).st_size
        if size > max_bytes:
            raise InputError(f"the file is larger than the limit of {max_bytes >> 20} MB", path)
        limit = max_bytes
        if stream.peek(2)[:2] == b"\x1f\x8b":
            limit = min(max_bytes, max(16 << 20, size * MAX_COMPRESSION_RATIO))
            content = gzip.GzipFile(fileobj=stream).read(limit + 1)
        else:
            content = stream.read(limit + 1)
    if len(content) > limit:
        raise InputError(f"the content is larger than the limit of {limit >> 20} MB for this file", path)
    return content


def read_text(path: PathLike, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The file's text with Unix line ends. An empty or binary file is refused."""
    return decode_text(read_bytes(path, max_bytes), path)


def decode_text(content: bytes, path: PathLike) -> str:
    """UTF-8, UTF-16 or UTF-32; anything else is taken as Windows-1252."""
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the file is binary, or {encoding} text that is cut off", path) from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("the file is binary, not text", path, text.count("\n", 0, text.index("\0")) + 1)
    if not text or text.isspace():
        raise InputError("the file is empty", path, 1)
    return text


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a temporary path with the same suffix, which replaces `path` once the block succeeds."""
    target = Path(path)
    if target.exists() and not target.is_file() and not target.is_dir():
        yield target  # a device or a pipe must be written to, not replaced
        return
    target = target.resolve()
    draft = target.with_name(f".{target.stem}.{os.getpid()}.part{target.suffix}")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write the file: {error.strerror or error}", path) from None
    finally:
        if draft.exists():
            draft.unlink()


def check_writable(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike] = ()) -> None:
    """Refuses, before any long work, an output that cannot be written or that would replace another file."""
    taken = {Path(path).resolve(): "an input" for path in inputs}
    for path in outputs:
        if path is None:
            continue
        if not os.fspath(path):
            raise InputError("the name of an output file is empty")
        target = Path(path) if os.fspath(path) == "-" else Path(path).resolve()
        if target in taken and os.fspath(path) == "-":
            raise InputError("only one output can go to standard output")
        if target in taken and not target.is_char_device():
            raise InputError(f"this is also {taken[target]} of the command", path)
        if target.is_dir() or not target.parent.is_dir():
            cause = "it is a folder" if target.is_dir() else "its folder does not exist"
            raise InputError(f"cannot write the file: {cause}", path)
        taken[target] = "another output"


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: mostly ASCII, so nearly every other byte is zero.
    even_zeros, odd_zeros = content[0:400:2].count(0), content[1:400:2].count(0)
    most = 0.8 * len(content[:400]) / 2
    if odd_zeros > most and not even_zeros:
        return "utf-16-le"
    if even_zeros > most and not odd_zeros:
        return "utf-16-be"
    return None


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip archive is damaged or cut off", path) from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}", path) from None
