"""Liberty's syntax: nested groups of attributes.

Nearly all of a library is tables. Power groups are stepped over, and a timing group is parsed
only when a cell's delays are asked for.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from sser.errors import InputError

MAX_NESTING = 32

_DEFERRED_KINDS = frozenset({"timing", "internal_power", "leakage_power", "dynamic_current"})

_STRING = r'"[^"\\]*+(?>\\.[^"\\]*+)*+"'
_COMMENT = r"(?>/\*.*?\*/)|//[^\n]*+"
_CONTINUATION = r"\\[ \t]*+\n"
_GAP = rf"(?>\s++|{_CONTINUATION}|{_COMMENT})*+"
_SEPARATORS = rf"(?>[\s;]++|{_CONTINUATION}|{_COMMENT})*+"
_PIECE = rf'(?>{_STRING}|[^\s;{{}}"/\\]++|/(?![*/])|\\(?!\s))++'
# With no semicolon, a value ends at the next statement, or at a line end that no operator touches.
_NEXT_STATEMENT = r"\w++\s*+(?::|\([^()]*+\)\s*+\{)"
_JOIN = rf"(?:(?<=[&|+*^!(]){_GAP}|{_GAP}(?=[&|+*^)])|(?>[ \t]++|{_CONTINUATION}|(?>/\*.*?\*/))++)"
_VALUE = rf"{_PIECE}(?>{_JOIN}(?!{_NEXT_STATEMENT}){_PIECE})*+"
_ARGUMENTS = rf'(?>[^()"/{{}};]++|{_STRING}|{_COMMENT}|/(?!\*)|\([^()"]*+\))*+'
_STATEMENT = re.compile(
    rf"""{_SEPARATORS}(?:
        (?P<name>[A-Za-z_][\w.]*+){_GAP}
        (?: [:=]{_GAP}(?!{_NEXT_STATEMENT})(?P<value>{_VALUE}|(?=;))
          | \((?P<arguments>{_ARGUMENTS})\)(?P<open>{_GAP}\{{)? )
        | (?P<close>\}}) | (?P<end>\Z))""",
    re.DOTALL | re.VERBOSE,
)
_TO_NEXT_BRACE = re.compile(rf'(?>[^{{}}"/]++|{_STRING}|{_COMMENT}|/(?!\*))*+([{{}}])', re.DOTALL)
_LEADING_SEPARATORS = re.compile(_SEPARATORS, re.DOTALL)
_CONTINUED_LINE = re.compile(_CONTINUATION)
_VALUE_PART = re.compile(rf'({_STRING})|{_COMMENT}|([^"/]+|/)', re.DOTALL)
_ARGUMENT = re.compile(rf'({_STRING})|{_COMMENT}|([^\s,"]+)', re.DOTALL)


@dataclass(frozen=True)
class Source:
    path: str
    text: str = field(repr=False)

    def error(self, cause: str, offset: int) -> InputError:
        return InputError(cause, self.path, self.text.count("\n", 0, offset) + 1)


@dataclass(slots=True, eq=False)
class Group:
    """`kind (names) { ... }`, or a complex attribute `kind (names);`, which has no content."""

    source: Source
    offset: int
    kind: str
    arguments: str
    attributes: dict[str, tuple[str, int]] = field(default_factory=dict)  # raw value and its offset
    children: list["Group"] = field(default_factory=list)
    unparsed_offset: int = 0  # where a deferred group's content starts

    @property
    def names(self) -> list[str]:
        found = _ARGUMENT.findall(_CONTINUED_LINE.sub("", self.arguments))
        return [quoted[1:-1].strip() if quoted else bare for quoted, bare in found if quoted or bare]

    @property
    def name(self) -> str:
        names = self.names
        if not names or not names[0]:
            raise self.error(f"this {self.kind} has no name")
        return names[0]

    def groups(self, *kinds: str) -> Iterator["Group"]:
        for child in self.children:
            if child.kind in kinds:
                yield _parse_deferred(child) if child.unparsed_offset else child

    def group(self, *kinds: str) -> "Group | None":
        return next(self.groups(*kinds), None)

    def text(self, name: str, default: str = "") -> str:
        if name not in self.attributes:
            return default
        parts = _VALUE_PART.findall(_CONTINUED_LINE.sub("", self.attributes[name][0]))
        return "".join(quoted[1:-1] if quoted else bare or " " for quoted, bare in parts).strip()

    def keyword(self, name: str) -> str:
        return self.text(name).lower()

    def number(self, name: str, default: float = math.nan) -> float:
        return self.to_number(self.text(name), name) if name in self.attributes else default

    def to_number(self, text: str, name: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{name}: {text[:40]!r} is not a number", name)
        return value

    def error(self, cause: str, attribute: str = "") -> InputError:
        offset = self.attributes[attribute][1] if attribute in self.attributes else self.offset
        return self.source.error(cause, offset)


def parse(source: Source) -> Group:
    """The file as a nameless group that holds its libraries."""
    root = Group(source, 0, "", "")
    _parse_content(root, 0)
    return root


def _parse_deferred(deferred: Group) -> Group:
    group = Group(deferred.source, deferred.offset, deferred.kind, deferred.arguments)
    _parse_content(group, deferred.unparsed_offset)
    return group


def _parse_content(group: Group, position: int) -> None:
    source, text = group.source, group.source.text
    enclosing: list[Group] = []
    while True:
        match = _STATEMENT.match(text, position)
        if match is None:
            raise _syntax_error(source, position)
        position = match.end()
        name, value, arguments, opens, closes, _ = match.groups()
        if value is not None:
            group.attributes[name.lower()] = (value, match.start("name"))
        elif name:
            child = Group(source, match.start("name"), name.lower(), arguments)
            group.children.append(child)
            if child.kind == "include_file":
                raise child.error("include_file is not followed: put the included text in its place")
            if opens and child.kind in _DEFERRED_KINDS:
                child.unparsed_offset = position
                position = _step_over(child, position)
            elif opens:
                if len(enclosing) == MAX_NESTING:
                    raise child.error(f"groups are nested deeper than the limit of {MAX_NESTING}")
                enclosing.append(group)
                group = child
        elif not closes:
            if group.kind:
                raise _never_closed(group)
            return
        elif enclosing:
            group = enclosing.pop()
        elif group.kind:
            return
        else:
            raise source.error("this '}' closes no group", match.start("close"))


def _step_over(group: Group, position: int) -> int:
    text, depth = group.source.text, 1
    while depth:
        match = _TO_NEXT_BRACE.match(text, position)
        if match is None:
            raise _never_closed(group)
        depth += 1 if match[1] == "{" else -1
        position = match.end()
    return position


def _never_closed(group: Group) -> InputError:
    return group.error(f"this {group.kind} group is never closed: the file is cut off, or lacks a '}}'")


def _syntax_error(source: Source, position: int) -> InputError:
    separators = _LEADING_SEPARATORS.match(source.text, position)
    start = separators.end() if separators else position
    found = source.text[start : start + 60].partition("\n")[0]
    if found.startswith("/*"):
        return source.error("this comment is never closed", start)
    return source.error(f"expected a Liberty attribute or group, found {found!r}", start)
