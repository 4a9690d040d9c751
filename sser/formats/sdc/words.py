"""Tcl's syntax: a script is commands, a command is words, and a word is text with substitutions."""

import re
from bisect import bisect_left
from dataclasses import dataclass

from sser.errors import InputError

MAX_NESTING = 40

_BETWEEN_COMMANDS = re.compile(r"(?>[\s;]++|\\[ \t]*+\n|#(?>[^\\\n]++|\\.?)*+)*+", re.DOTALL)
_BETWEEN_WORDS = re.compile(r"(?>[^\S\n]++|\\[ \t]*+\n)*+")
_BRACE = re.compile(r"\\.|[{}]", re.DOTALL)
_VARIABLE = re.compile(r"\$(?:\{([^}]*+)\}|((?>\w|::)++)(\()?)")
_PLAIN_RUN = re.compile(r'[^\s;\\$\[\]")]++|.', re.DOTALL)
_CONTINUATION = re.compile(r"\\[ \t]*+\n[ \t]*+")
_EXPANSION = re.compile(r"\{\*\}[^\s;\]]")
_ESCAPES = {"n": "\n", "t": "\t"}
_LIST_ELEMENT = re.compile(r'\s*+(?:(\{)|"((?>[^"\\]++|\\.)*+)"|((?>[^\s\\]++|\\.?)++))', re.DOTALL)


@dataclass(frozen=True)
class Variable:
    name: str
    index: "Word | None"


@dataclass(frozen=True)
class Word:
    parts: "tuple[str | Variable | Script, ...]"
    line: int
    is_expanded: bool = False  # {*}word


@dataclass(frozen=True)
class Command:
    words: tuple[Word, ...]
    line: int
    text: str


Script = tuple[Command, ...]


class Parser:
    def __init__(self, text: str, path: str, first_line: int):
        self.text, self.path, self.first_line = text, path, first_line
        self.position = 0
        self._line_ends = [match.start() for match in re.finditer("\n", text)]
        self._depth = 0

    def script(self, in_brackets: bool = False) -> Script:
        start = self.position
        commands: list[Command] = []
        while True:
            self._skip(_BETWEEN_COMMANDS)
            if self.position == len(self.text):
                if in_brackets:
                    raise self._error("this '[' is never closed", start)
                return tuple(commands)
            if in_brackets and self.text[self.position] == "]":
                self.position += 1
                return tuple(commands)
            commands.append(self._command("\n;]" if in_brackets else "\n;"))

    def operand(self) -> Word:
        """The braced, quoted or substituted word that starts here, inside an expression."""
        if self.text[self.position] in '{"':
            return self._word("")
        line = self._line(self.position)
        return Word((self._substitution(),), line)

    def _command(self, ends: str) -> Command:
        start = self.position
        words = []
        while self.position < len(self.text) and self.text[self.position] not in ends:
            words.append(self._word(ends))
            before = self.position
            self._skip(_BETWEEN_WORDS)
            if before == self.position < len(self.text) and self.text[before] not in ends:
                raise self._error("extra characters follow a closing brace or quote", before)
        return Command(tuple(words), self._line(start), self.text[start : self.position])

    def _word(self, ends: str) -> Word:
        line = self._line(self.position)
        is_expanded = bool(_EXPANSION.match(self.text, self.position))
        self.position += 3 * is_expanded
        start = self.position
        if self.text[start] == "{":
            self.position = _after_braces(self.text, start)
            if self.position < 0:
                raise self._error("this '{' is never closed", start)
            return Word((self.text[start + 1 : self.position - 1],), line, is_expanded)
        if self.text[start] == '"':
            return Word(self._enclosed('"'), line, is_expanded)
        parts = []
        while self.position < len(self.text):
            character = self.text[self.position]
            if character in ends or character.isspace() or _CONTINUATION.match(self.text, self.position):
                break
            parts.append(self._substitution())
        return Word(tuple(parts), line, is_expanded)

    def _enclosed(self, closing: str) -> "tuple[str | Variable | Script, ...]":
        start = self.position
        self.position += 1
        parts = []
        while not self.text.startswith(closing, self.position):
            if self.position >= len(self.text):
                raise self._error(f"this {self.text[start]!r} is never closed", start)
            parts.append(self._substitution())
        self.position += 1
        return tuple(parts)

    def _substitution(self) -> "str | Variable | Script":
        text, start = self.text, self.position
        if text[start] == "\\":
            if self._skip(_CONTINUATION):
                return " "
            self.position = min(start + 2, len(text))
            return _ESCAPES.get(text[self.position - 1], text[self.position - 1])
        variable = _VARIABLE.match(text, start)
        if not variable and text[start] != "[":
            return self._skip(_PLAIN_RUN)
        if variable and not variable[3]:
            self.position = variable.end()
            return Variable(variable[1] or variable[2] or "", None)
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self._error(f"substitutions are nested deeper than the limit of {MAX_NESTING}", start)
        self.position = variable.end() - 1 if variable else start + 1
        nested = (
            Variable(variable[2], Word(self._enclosed(")"), self._line(start)))
            if variable
            else self.script(in_brackets=True)
        )
        self._depth -= 1
        return nested

    def _skip(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self.text, self.position)
        self.position = match.end() if match else self.position
        return match[0] if match else ""

    def _line(self, position: int) -> int:
        return self.first_line + bisect_left(self._line_ends, position)

    def _error(self, cause: str, position: int) -> InputError:
        return InputError(cause, self.path, self._line(position))


def split_list(text: str) -> list[str]:
    text = _CONTINUATION.sub(" ", text)
    elements, position = [], 0
    while match := _LIST_ELEMENT.match(text, position):
        position = _after_braces(text, match.start(1)) if match[1] else match.end()
        if position < 0:
            raise InputError("a '{' in this list is never closed")
        if match[1]:
            elements.append(text[match.end() : position - 1])
        else:
            elements.append(re.sub(r"\\(.)", r"\1", match[3] or match[2], flags=re.DOTALL))
    return elements


def join_list(elements: list[str]) -> str:
    def quoted(element: str) -> str:
        if element and not re.search(r'[\s{}"\\$\[\];]', element):
            return element
        if _after_braces(f"{{{element}}}", 0) == len(element) + 2:
            return f"{{{element}}}"
        return re.sub(r'([\s{}"\\])', r"\\\1", element)

    return " ".join(map(quoted, elements))


def _after_braces(text: str, start: int) -> int:
    depth = 0
    for match in _BRACE.finditer(text, start):
        depth += {"{": 1, "}": -1}.get(match[0], 0)
        if depth == 0:
            return match.end()
    return -1
