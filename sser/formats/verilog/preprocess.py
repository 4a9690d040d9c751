"""Verilog's directives, within limits, and without comments, attributes and specify blocks.

Both parsers get this text: Pyverilog's own preprocessor is a call to Icarus, and pyslang's would read
any file that a netlist names and expand macros without bound.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sser.errors import InputError
from sser.files import InputFile, fingerprint, read_text
from sser.formats.structural.description import SourceMap
from sser.netlist.assemble import listed

MAX_INCLUDE_DEPTH = 16
MAX_INCLUDES = 1000
MAX_MACRO_DEPTH = 32
# Macros may add this many characters, and be used this often, beyond an allowance for the file's size.
MAX_MACRO_GROWTH = 1 << 22
MAX_MACRO_USES = 100_000
_INCLUDE_SUFFIXES = (".v", ".vh", ".sv", ".svh", ".vg", ".h", ".inc", ".def", ".vinc")

# Escaped names and strings come first, since they may hold anything.
_PROTECTED = r'\\\S+|"(?>[^"\\\n]|\\.)*+"'
_COMMENT = r"//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)"
_SPECIAL = re.compile(
    rf"{_PROTECTED}|{_COMMENT}|\(\*(?!\s*\))(?>{_PROTECTED}|[^*]|\*(?!\)))*+(?:\*\)|\Z)|`\w*|specify(?![\w$])"
)
_ORDINARY = re.compile(r"(?>[^\\\"/(`s]++|\\\S++|\((?!\*)|s(?!pecify))*+")  # skipped without a Python step
_MACRO_BODY = re.compile(rf"(?>\\\n|{_PROTECTED}|/\*(?s:.*?)\*/|/(?![/*])|[^\n/])*+")
_MACRO_HEAD = re.compile(r"[ \t]+(\w+)(?:\(([^()\n]*)\))?")
_WORD = re.compile(r"\s+(\w+)")
_FILE_NAME = re.compile(r'[ \t]*"([^"\n]+)"')
_ARGUMENT_MARK = re.compile(rf"{_PROTECTED}|[(\[{{}}\]),]")
_OPENING = re.compile(r"\s*\(")

_WITHOUT_EFFECT = frozenset(
    [
        "celldefine",
        "endcelldefine",
        "resetall",
        "nounconnected_drive",
        "end_keywords",
        "suppress_faults",
        "nosuppress_faults",
        "enable_portfaults",
        "disable_portfaults",
        "delay_mode_path",
        "delay_mode_distributed",
        "delay_mode_unit",
        "delay_mode_zero",
        "protect",
        "endprotect",
        "accelerate",
        "noaccelerate",
    ]
)
_WITHOUT_EFFECT_AND_ARGUMENT = {
    "timescale": re.compile(r"\s*\d+\s*\w?s\s*/\s*\d+\s*\w?s|"),
    "default_nettype": re.compile(r"\s+\w+|"),
    "begin_keywords": re.compile(r'\s*"[^"\n]*"|'),
    **dict.fromkeys(("line", "pragma", "default_decay_time", "default_trireg_strength"), re.compile(r".*")),
}


@dataclass(frozen=True)
class Source:
    """One file's text with its includes. Its first line is `first_line` of `sources`."""

    text: str
    first_line: int
    sources: SourceMap

    def error(self, cause: str, line: int) -> InputError:
        return InputError(cause, *self.sources.place(line))


class _Macro(NamedTuple):
    parameters: tuple[str, ...] | None
    body: str


class _Refusal(Exception):
    pass


class Preprocessor:
    """Macros carry over from one file to the next, as in any Verilog tool."""

    def __init__(self, paths: list[str]):
        self.sources = SourceMap()
        self.included: list[InputFile] = []
        self._folders = [Path(path).resolve().parent for path in paths] + [Path.cwd().resolve()]
        self._macros = {"SYNTHESIS": _Macro(None, "1")}
        self._undefined: dict[str, None] = {}
        self._next_line = 1
        self._includes = 0
        self._growth_left = MAX_MACRO_GROWTH
        self._uses_left = MAX_MACRO_USES

    @property
    def notes(self) -> list[str]:
        never = [name for name in self._undefined if name not in self._macros]
        return (
            [f"macros that are tested but never defined count as undefined: {listed(never)}"] if never else []
        )

    def expand(self, text: str, path: str) -> Source:
        first_line = self._next_line
        self._growth_left += 4 * len(text)
        self._uses_left += len(text) // 4
        expanded = self._file(text, path, first_line, 0)
        self._next_line += expanded.count("\n") + 1
        return Source(expanded, first_line, self.sources)

    def _file(self, text: str, path: str, first_line: int, include_depth: int) -> str:
        """Every line of the text stays a line, so that errors can be placed."""
        self.sources.mark(first_line, path, 1)
        pieces: list[str] = []
        conditions: list[tuple[bool, bool]] = []  # for each open `ifdef: is active, has been active
        hidden_from = 0  # the start of the text that is left out, while it is
        copied, position, in_specify, is_active = 0, 0, False, True
        counted, line_in_file, added_lines = 0, 1, 0
        while found := _next_special(text, position):
            start, position = found.span()
            word = found[0]
            if word[0] in '\\"':
                continue
            line_in_file += text.count("\n", counted, start)
            counted = start
            replacement = " "
            try:
                if word[0] == "s":
                    before = text[max(start - 4, 0) : start]
                    if not re.search(r"(?<![\w$])(?:end)?\Z", before):
                        continue
                    in_specify = not before.endswith("end")
                    if is_active and not in_specify:
                        raise _Refusal("endspecify without specify")
                elif word[0] != "`":
                    _check_closed(word)
                elif word in ("`ifdef", "`ifndef", "`elsif", "`else", "`endif"):
                    position = self._condition(word[1:], text, position, conditions)
                elif word == "`include" and is_active:
                    inner_path, position = self._included_path(text, position, path, include_depth)
                    line = first_line + added_lines + line_in_file
                    replacement = f"\n{self._include(inner_path, line, include_depth)}\n"
                    added_lines += replacement.count("\n")
                    self.sources.mark(first_line + added_lines + line_in_file - 1, path, line_in_file)
                elif is_active:
                    replacement, position = self._directive(word[1:], text, position, 0)
            except _Refusal as refusal:
                raise InputError(str(refusal), path, line_in_file) from None
            if is_active:
                pieces += text[copied:start], replacement
                hidden_from = start
            is_active = not in_specify and (not conditions or conditions[-1][0])
            if is_active:
                pieces.append("\n" * text.count("\n", hidden_from, position))
                copied = position
        if conditions or in_specify:
            missing = "endspecify" if in_specify else "`endif"
            raise InputError(f"{missing} is missing; is the file cut off?", path, text.count("\n") + 1)
        return "".join([*pieces, text[copied:]])

    def _condition(self, keyword: str, text: str, position: int, conditions: list[tuple[bool, bool]]) -> int:
        holds = True
        if keyword not in ("else", "endif"):
            name, position = _word_after(keyword, text, position)
            holds = (name in self._macros) != (keyword == "ifndef")
            if name not in self._macros:
                self._undefined[name] = None
        was_taken = False
        if not keyword.startswith("if"):
            if not conditions:
                raise _Refusal(f"`{keyword} without `ifdef")
            was_taken = conditions.pop()[1]
        if keyword != "endif":
            is_active = holds and not was_taken and (not conditions or conditions[-1][0])
            conditions.append((is_active, was_taken or holds))
        return position

    def _included_path(self, text: str, position: int, path: str, depth: int) -> tuple[Path, int]:
        name = _FILE_NAME.match(text, position)
        if not name:
            raise _Refusal("`include needs a file name in quotes")
        self._includes += 1
        if depth >= MAX_INCLUDE_DEPTH or self._includes > MAX_INCLUDES:
            raise _Refusal(
                f"`include goes past the limit of {MAX_INCLUDE_DEPTH} levels or {MAX_INCLUDES} files"
            )
        for folder in (Path(path).parent, *self._folders):
            try:
                target = (folder / name[1]).resolve()
                is_allowed = target.suffix.lower() in _INCLUDE_SUFFIXES and any(
                    target.is_relative_to(allowed) for allowed in self._folders
                )
                if is_allowed and target.is_file():
                    return folder / name[1], name.end()
            except (OSError, RuntimeError):
                continue
        raise _Refusal(
            f'cannot include "{name[1]}": it must be a Verilog file in or below '
            "the folder of a netlist or the current folder"
        )

    def _include(self, path: Path, first_line: int, depth: int) -> str:
        if path.stat().st_size == 0:
            return ""
        text = read_text(path)
        if (file := fingerprint(path)) not in self.included:
            self.included.append(file)
            self._growth_left += 5 * len(text)
        self._spend(len(text))
        return self._file(text, str(path), first_line, depth + 1)

    def _directive(self, name: str, text: str, position: int, depth: int) -> tuple[str, int]:
        """The directive's replacement, on one line, and where the directive ends."""
        if name in _WITHOUT_EFFECT:
            return " ", position
        if name in _WITHOUT_EFFECT_AND_ARGUMENT:
            argument = _WITHOUT_EFFECT_AND_ARGUMENT[name].match(text, position)
            return " ", argument.end() if argument else position
        if name == "define":
            head = _MACRO_HEAD.match(text, position)
            body = head and _MACRO_BODY.match(text, head.end())
            if not head or not body:
                raise _Refusal("`define needs a name")
            parameters = None if head[2] is None else tuple(re.findall(r"\w+", head[2]))
            self._macros[head[1]] = _Macro(parameters, body[0].replace("\\\n", " "))
            return " ", body.end()
        if name == "undef":
            name, position = _word_after(name, text, position)
            self._macros.pop(name, None)
            return " ", position
        if name not in self._macros:
            raise _Refusal(f"`{name} is neither a macro that is defined nor a directive that sser reads")
        parameters, body_text = self._macros[name]
        if parameters is not None:
            arguments, position = _arguments(name, text, position)
            if len(arguments) != max(len(parameters), 1):
                raise _Refusal(f"the macro `{name} takes {len(parameters)} arguments, not {len(arguments)}")
            value_of = dict(zip(parameters, arguments, strict=False))

            def substituted(word: re.Match[str]) -> str:
                return self._spend_on(value_of[word[0]]) if word[0] in value_of else word[0]

            body_text = re.sub(rf"{_PROTECTED}|`?[\w$]+", substituted, body_text).replace("``", "")
        return self._rescan(self._spend_on(body_text), depth + 1), position

    def _rescan(self, text: str, depth: int) -> str:
        self._uses_left -= 1
        if depth > MAX_MACRO_DEPTH or self._uses_left < 0:
            raise _Refusal(
                f"macros expand past the limit of {MAX_MACRO_DEPTH} levels or {MAX_MACRO_USES:,} uses"
            )
        pieces, position = [], 0
        while found := _SPECIAL.search(text, position):
            pieces.append(text[position : found.start()])
            word, position = found[0], found.end()
            if word[0] == "`":
                word, position = self._directive(word[1:], text, position, depth)
            pieces.append(" " if word[:1] in ("/", "(") and found[0][0] != "`" else word)
        expanded = "".join([*pieces, text[position:]]).replace("\n", " ").strip()
        return expanded + " " * ("\\" in expanded)  # an escaped name ends only at a space

    def _spend_on(self, text: str) -> str:
        self._spend(len(text))
        return text

    def _spend(self, characters: int) -> None:
        self._growth_left -= characters
        if self._growth_left < 0:
            raise _Refusal(
                f"macros or includes expand past the limit of {MAX_MACRO_GROWTH >> 20} MB "
                "plus four times the size of the files"
            )


def _next_special(text: str, position: int) -> re.Match[str] | None:
    ordinary = _ORDINARY.match(text, position)
    return _SPECIAL.search(text, ordinary.end() if ordinary else position)


def _check_closed(comment: str) -> None:
    closing = {"/*": "*/", "(*": "*)"}.get(comment[:2], "")
    if not comment[2:].endswith(closing):
        raise _Refusal(f"{comment[:2]} is never closed; is the file cut off?")


def _word_after(keyword: str, text: str, position: int) -> tuple[str, int]:
    word = _WORD.match(text, position)
    if not word:
        raise _Refusal(f"`{keyword} needs a name")
    return word[1], word.end()


def _arguments(name: str, text: str, position: int) -> tuple[list[str], int]:
    if opening := _OPENING.match(text, position):
        arguments, start, depth = [], opening.end(), 0
        for mark in _ARGUMENT_MARK.finditer(text, start):
            if not depth and mark[0] in (",", ")"):
                arguments.append(
                    text[start : mark.start()].strip() + " " * ("\\" in text[start : mark.start()])
                )
                start = mark.end()
                if mark[0] == ")":
                    return arguments, start
            else:
                depth += (mark[0] in ("(", "[", "{")) - (mark[0] in (")", "]", "}"))
    raise _Refusal(f"the macro `{name} needs its arguments in brackets")
