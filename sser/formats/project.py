"""TOML projects read into pydantic models, with errors that give the file, line, key and cause."""

import os
import re
import tomllib
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from sser.errors import InputError, suggestion
from sser.files import PathLike, read_bytes
from sser.formats.code_pages import decode_guessing
from sser.formats.toml_lines import KeyPath, key_lines
from sser.units import parse_quantity

MAX_PROJECT_BYTES = 32 << 20
MAX_NESTING = 16


class Table(BaseModel):
    """A TOML table. Unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True, defer_build=True
    )


def _to_fraction(value: object) -> float:
    if isinstance(value, str):
        text = value.strip()
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            raise ValueError(f'{value!r} is not a percentage such as "99%"') from None
        if text.endswith("%"):
            if not 0 <= number <= 100:
                raise ValueError(f"{text} is outside 0% to 100%")
            return from_percent(number)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        number = value
    else:
        raise ValueError(f'{value!r} is not a percentage such as "99%"')
    if 1 < number <= 100:
        raise ValueError(
            f'{number:g} is ambiguous: as a fraction it is over 100%; write "{number:g}%" for a percentage'
        )
    if not 0 <= number <= 1:
        raise ValueError(f"{value} is outside 0% to 100%")
    return float(number)


def from_percent(percent: float) -> float:
    """99.9 gives exactly the number that 0.999 does, which a division would not."""
    return float(f"{percent / 100:.15g}")


def quantity(units: Mapping[str, float]) -> BeforeValidator:
    """`Annotated[float, quantity(units)]` reads "1.6 mm" into the unit whose factor is 1."""

    def convert(value: object) -> float:
        try:
            return parse_quantity(str(value), units, "")
        except InputError as error:
            raise ValueError(error.cause.removeprefix(": ")) from None

    return BeforeValidator(convert)


def _to_keyword(value: object) -> object:
    return "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value


KEYWORD = BeforeValidator(_to_keyword)  # `Annotated[Literal["two-rows"], KEYWORD]` also takes "Two rows"


def number_or_name(values: Mapping[str, float]) -> BeforeValidator:
    """For a constant that may be given by the name of a row in a handbook's table."""

    def convert(value: object) -> object:
        if not isinstance(value, str):
            return value
        if _to_keyword(value) not in values:
            raise ValueError(f"{value!r} is neither a number nor a known name{suggestion(value, values)}")
        return values[str(_to_keyword(value))]

    return BeforeValidator(convert)


Number = Annotated[float, Field(strict=True)]  # an integer will do; true and "3" will not
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
Count = Annotated[int, Field(strict=True, gt=0, le=10**15)]
Fraction = Annotated[float, BeforeValidator(_to_fraction)]  # "99%" or 0.99
Name = Annotated[str, Field(min_length=1)]


@dataclass(frozen=True)
class Source:
    """A project file, kept so that later checks can still point at a line."""

    path: str
    text: str = field(repr=False)
    data: dict[str, Any] = field(repr=False)

    def error(self, cause: str, *keys: str | int) -> InputError:
        """`source.error("is off the board", "part", 3, "x")` blames key x of the fourth [[part]]."""
        lines = key_lines(self.text)
        line = next((lines[keys[:end]] for end in range(len(keys), 0, -1) if keys[:end] in lines), None)
        label = self._label(keys)
        return InputError(f"{label}: {cause}" if label else cause, self.path, line)

    def beside(self, name: str) -> Path:
        """A file that the project names, relative to the project's own folder."""
        return beside(self.path, name)

    def _label(self, keys: KeyPath) -> str:
        label, node = "", self.data
        for key in keys:
            node = _child(node, key)
            if isinstance(key, str):
                label += f".{key}" if label else key
            else:
                name = (node.get("id") or node.get("name")) if isinstance(node, dict) else None
                label += f"[{name!r}]" if isinstance(name, str) else f"[{key + 1}]"
        return label


def beside(owner: PathLike, name: str) -> Path:
    if "\0" in name:
        raise InputError(f"{name!r} is not a file name", owner)
    return Path(owner).parent / name.replace("\\", "/")


Model = TypeVar("Model", bound=BaseModel)


def read_project(path: PathLike, model: type[Model], format_version: int = 1) -> tuple[Model, Source]:
    """The key `format_version` is checked here, and need not be a field of `model`."""
    source = read_toml(path)
    data = dict(source.data)
    version = data.pop("format_version", 1)
    if type(version) is not int or version < 1:
        raise source.error(f"{version!r} is not a version number such as 1", "format_version")
    if version > format_version:
        raise source.error(
            f"version {version} is newer than this sser reads (up to {format_version}); upgrade sser",
            "format_version",
        )
    try:
        return model.model_validate(data), source
    except ValidationError as error:
        cause, keys = explain(error, model, data)
        raise source.error(cause, *keys) from None


def read_toml(path: PathLike) -> Source:
    text = decode_guessing(read_bytes(path, MAX_PROJECT_BYTES), path)
    too_deep = InputError(f"tables and arrays nest deeper than the limit of {MAX_NESTING}", path)
    if re.search(rf"^[ \t\[]*(?:[\w\"' -]+\.){{{8 * MAX_NESTING}}}", text, re.MULTILINE):
        raise too_deep  # tomllib takes quadratic time over a long dotted key
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise _syntax_error(error, text, path) from None
    level: list[Any] = [data]
    for _ in range(MAX_NESTING):
        children = (node.values() if isinstance(node, dict) else node for node in level)
        level = [child for group in children for child in group if isinstance(child, dict | list)]
    if level:
        raise too_deep
    return Source(os.fspath(path), text, data)


def explain(error: ValidationError, model: type[BaseModel], data: object) -> tuple[str, KeyPath]:
    """The cause and key of the first problem. A misspelt key goes first, as it explains a missing one."""
    problems = error.errors(include_url=False)
    problem = next((each for each in problems if each["type"] == "extra_forbidden"), problems[0])
    keys: list[str | int] = []
    for key in problem["loc"]:  # which also holds the names of a union's members
        if (child := _child(data, key)) is not None:
            keys.append(key)
            data = child
    return _cause(problem, model), tuple(keys)


_EXPECTED = {
    "float": "a number",
    "int": "a whole number",
    "finite": "a finite number",
    "string": "text in quotes",
    "bool": "true or false",
    "list": "a list; write a repeated table as [[name]]",
    "tuple": "a list; write a repeated table as [[name]]",
    "model": "a table",
    "dict": "a table",
}


def _cause(problem: ErrorDetails, model: type[BaseModel]) -> str:
    kind, location, context = problem["type"], problem["loc"], problem.get("ctx", {})
    value = repr(problem["input"])
    value = value if len(value) <= 60 else f"{value[:57]}..."
    if kind == "extra_forbidden":
        return "unknown key" + suggestion(str(location[-1]), _keys_at(model, location[:-1]), list_up_to=30)
    if kind == "missing":
        return f"the key {location[-1]!r} is missing"
    if kind == "value_error":
        return str(context["error"])
    if kind in ("literal_error", "enum"):
        return f"{value} is not one of {context['expected']}"
    if kind in ("string_too_short", "too_short") and context["min_length"] == 1:
        return "must not be empty"
    if kind.endswith(("_type", "_parsing", "_number", "_from_float")) and kind.split("_")[0] in _EXPECTED:
        return f"{value} is not {_EXPECTED[kind.split('_')[0]]}"
    return problem["msg"].replace("Input should", f"{value} must")


def _keys_at(model: type[BaseModel], location: KeyPath) -> list[str]:
    models = [model]
    for key in location:
        fields = [
            info for each in models for name, info in each.model_fields.items() if (info.alias or name) == key
        ]
        models = [inner for info in fields for inner in _models_in(info.annotation)] or models
    return [info.alias or name for each in models for name, info in each.model_fields.items()]


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if typing.get_origin(annotation) is None and isinstance(annotation, type):
        return [annotation] if issubclass(annotation, BaseModel) else []
    return [inner for argument in typing.get_args(annotation) for inner in _models_in(argument)]


def _child(node: Any, key: str | int) -> Any:
    if isinstance(node, dict):
        return node.get(key)
    if isinstance(node, list) and isinstance(key, int) and key < len(node):
        return node[key]
    return None


def _syntax_error(error: ValueError, text: str, path: PathLike) -> InputError:
    match = re.fullmatch(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", str(error), re.DOTALL)
    if match is None:
        return InputError(f"not valid TOML: {error}", path)
    lines = text.rstrip("\n").split("\n")
    line = min(int(match[2] or len(lines)), len(lines))
    cause = match[1][0].lower() + match[1][1:]
    if re.search(r"[“”„‘’]", lines[line - 1]):
        cause += "; use straight quotes"
    elif "\xa0" in lines[line - 1]:
        cause += "; the line has a no-break space"
    elif re.search(r"=\s*[-+]?\d+,\d", lines[line - 1]):
        cause += "; use a decimal point, and no thousands separator"
    elif bare := re.search(r"=\s*([-+]?\d[\d.]*\s*(?:%|[^\W\d_eE]\w*))\s*(?:[,}#]|$)", lines[line - 1]):
        cause += f'; put a value with a unit in quotes: "{bare[1]}"'
    elif cause.startswith("cannot overwrite"):
        cause = "this key is given twice"
    return InputError(f"not valid TOML: {cause}", path, line)
