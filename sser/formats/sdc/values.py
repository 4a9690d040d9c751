"""Tcl's commands on lists and strings, and their counterparts for collections, which are lists here."""

import re
from collections.abc import Callable
from fnmatch import fnmatchcase

from sser.errors import InputError
from sser.formats.sdc.expression import to_number
from sser.formats.sdc.words import join_list, split_list

_MAX_JOINED_LENGTH = 1 << 24
_CONVERSION = re.compile(r"%[-+0 ]?\d{0,2}(?:\.\d{1,2})?([dsfgex%])|%")


class Unknown(InputError):
    """A value that only a timing analyser, or the user's shell, could give."""


def _index(text: str, length: int) -> int:
    return length - 1 + int(text[3:] or 0) if text.startswith("end") else int(text)


def _lindex(values: str, index: str) -> str:
    elements = split_list(values)
    position = _index(index, len(elements))
    return elements[position] if 0 <= position < len(elements) else ""


def _span(elements: list[str], first: str, last: str) -> slice:
    start = max(_index(first, len(elements)), 0)
    return slice(start, max(_index(last, len(elements)) + 1, start))


def _lrange(values: str, first: str, last: str) -> str:
    elements = split_list(values)
    return join_list(elements[_span(elements, first, last)])


def _lreplace(values: str, first: str, last: str, *new: str) -> str:
    elements = split_list(values)
    elements[_span(elements, first, last)] = new
    return join_list(elements)


def _lsearch(*arguments: str) -> str:
    *options, values, pattern = arguments
    if other := set(options) - {"-all", "-exact", "-glob", "-inline", "-not"}:
        raise Unknown(f"lsearch {min(other)} is not interpreted")
    found = [
        element if "-inline" in options else str(index)
        for index, element in enumerate(split_list(values))
        if (element == pattern if "-exact" in options else fnmatchcase(element, pattern))
        != ("-not" in options)
    ]
    if "-all" in options:
        return join_list(found)
    return found[0] if found else "" if "-inline" in options else "-1"


def _join(values: str, separator: str = " ") -> str:
    elements = split_list(values)
    if len(elements) * len(separator) > _MAX_JOINED_LENGTH:
        raise InputError(f"the joined text is longer than the limit of {_MAX_JOINED_LENGTH >> 20} MB")
    return separator.join(elements)


def _format(template: str, *arguments: str) -> str:
    waiting = list(reversed(arguments))

    def convert(match: re.Match[str]) -> str:
        if match[1] is None:
            raise Unknown(f"the format {template[:40]!r} is not interpreted")
        if match[1] == "%":
            return "%"
        return match[0] % (waiting.pop() if match[1] == "s" else to_number(waiting.pop()))

    return _CONVERSION.sub(convert, template)


def _string(action: str, *arguments: str) -> str:
    match action, arguments:
        case "equal", (left, right):
            return str(int(left == right))
        case "match", (pattern, text):
            return str(int(fnmatchcase(text, pattern)))
        case "length", (text,):
            return str(len(text))
        case "tolower" | "toupper", (text,):
            return text.lower() if action == "tolower" else text.upper()
        case "trim", (text,):
            return text.strip()
    raise Unknown(f"this form of string {action[:20]} is not interpreted")


def _remove_from_collection(*arguments: str) -> str:
    if len(arguments) != 2:
        raise Unknown("this form of remove_from_collection is not interpreted")
    removed = set(split_list(arguments[1]))
    return join_list([element for element in split_list(arguments[0]) if element not in removed])


def _concat(*arguments: str) -> str:
    return " ".join(filter(None, map(str.strip, arguments)))


def _llength(values: str) -> str:
    return str(len(split_list(values)))


VALUE_COMMANDS: dict[str, Callable[..., str]] = {
    "add_to_collection": lambda *arguments: _concat(*(text for text in arguments if text != "-unique")),
    "concat": _concat,
    "format": _format,
    "get_full_name": _join,
    "get_object_name": _join,
    "join": _join,
    "lindex": _lindex,
    "list": lambda *arguments: join_list(list(arguments)),
    "llength": _llength,
    "lrange": _lrange,
    "lreplace": _lreplace,
    "lsearch": _lsearch,
    "remove_from_collection": _remove_from_collection,
    "sizeof_collection": _llength,
    "string": _string,
}
