"""The line on which each key of a TOML document stands. `tomllib` gives values only."""

import re
import tomllib
from dataclasses import dataclass

KeyPath = tuple[str | int, ...]

_TOKEN = re.compile(
    r'''(?P<skip>[ \t]+|\#[^\n]*)
      | (?P<string>"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*')
      | (?P<mark>[][{}=,.\n])
      | (?P<word>[^][{}=,.\s\#"']+)''',
    re.VERBOSE | re.DOTALL,
)


@dataclass
class _Open:
    """An array or inline table that has not been closed yet."""

    path: KeyPath
    is_array: bool
    index: int = 0


def key_lines(text: str) -> dict[KeyPath, int]:
    """The first line of every table, key and array element of a valid document."""
    lines: dict[KeyPath, int] = {}
    last_index: dict[KeyPath, int] = {}
    table: KeyPath = ()
    value: KeyPath | None = None  # the key whose value is being read
    keys: list[str] = []
    nest: list[_Open] = []
    header_brackets, line = 0, 1

    def record(path: KeyPath) -> None:
        for end in range(1, len(path) + 1):
            lines.setdefault(path[:end], line)

    for match in _TOKEN.finditer(text):
        kind, token = match.lastgroup, match[0]
        if kind == "skip":
            continue
        if token == "\n":
            if not nest:
                value, keys, header_brackets = None, [], 0
        elif token == "," and nest:
            nest[-1].index += 1
            value = (*nest[-1].path, nest[-1].index) if nest[-1].is_array else None
        elif token in ("]", "}") and nest:
            value = nest.pop().path
        elif value is not None:
            record(value)
            if token in ("[", "{"):
                nest.append(_Open(value, token == "["))
                value = (*value, 0) if token == "[" else None
        elif token == "[":
            header_brackets += 1
        elif token == "]" and keys:
            table, keys = _table_path(keys, header_brackets == 2, last_index), []
            record(table)
        elif token == "=":
            value, keys = (*(nest[-1].path if nest else table), *keys), []
            record(value)
        elif kind != "mark":
            keys.append(tomllib.loads(f"key = {token}")["key"] if kind == "string" else token)
        line += token.count("\n")
    return lines


def _table_path(keys: list[str], is_array: bool, last_index: dict[KeyPath, int]) -> KeyPath:
    path: KeyPath = ()
    for position, key in enumerate(keys, 1):
        path = (*path, key)
        if is_array and position == len(keys):
            last_index[path] = last_index.get(path, -1) + 1
        if path in last_index:
            path = (*path, last_index[path])
    return path
