"""As much of Tcl as constraints need. It can reach no file, program or environment variable.

A command that is not known is counted and skipped. What depends on its result is unknown, which is an
error only if a command that matters needs it.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

from sser.errors import InputError
from sser.formats.sdc import expression
from sser.formats.sdc.values import VALUE_COMMANDS, Unknown
from sser.formats.sdc.words import MAX_NESTING, Command, Parser, Script, Variable, Word, join_list, split_list

MAX_STEPS = 200_000  # of loops and procedure calls
MAX_VALUE_LENGTH = 1 << 24
MAX_TEXT_HANDLED = 1 << 26

Handler = Callable[..., str | None]

_NO_VALUE = "\0"  # the result of a skipped command; no text file holds this character
_BUS_INDEX = re.compile(r"[\d*?:]+")
_OTHER_ASSIGNMENT = re.compile(
    r"\b(?:array|catch|dict|gets|lassign|lset|regexp|regsub|scan|upvar|variable)\s(.*)"
)
_ASSIGNMENT = re.compile(r"(?:^|[\s;{\[])(?:set|incr|append|lappend|unset)\s+(?:::)?([\w:]+)")


class _Jump(Exception):
    def __init__(self, kind: str, value: str = ""):
        self.kind, self.value = kind, value


@dataclass(frozen=True)
class _Procedure:
    parameters: list[list[str]]
    body: str
    line: int
    path: str


class Interpreter:
    def __init__(self, queries: Mapping[str, Handler], actions: Mapping[str, Handler]):
        """`actions` are the commands that matter: it is an error if one cannot be carried out."""
        self.ignored: Counter[str] = Counter()
        self.path, self.line = "", 1
        self._actions = actions
        self._handlers: dict[str, Handler] = {**VALUE_COMMANDS, **queries, **actions}
        self._procedures: dict[str, _Procedure] = {}
        self._globals: dict[str, str | Unknown] = {}
        self._variables = self._globals
        self._shared: set[str] = set()  # a procedure's `global` names
        self._parsed: dict[tuple[str, str, int], Script] = {}
        self._steps = self._depth = self._text_handled = 0
        self._built_in: dict[str, Callable[[list[str], list[int]], str | None]] = {
            "append": self._append,
            "expr": lambda arguments, _: str(self._evaluate(" ".join(arguments))),
            "for": self._for,
            "foreach": self._foreach,
            "foreach_in_collection": self._foreach,
            "global": lambda arguments, _: self._shared.update(arguments),
            "if": self._if,
            "incr": self._incr,
            "info": self._info,
            "lappend": self._lappend,
            "proc": self._proc,
            "set": self._set,
            "unset": self._unset,
            "while": lambda arguments, lines: self._for(
                ["", arguments[0], "", arguments[1]], lines[:1] * 3 + lines[1:]
            ),
        }

    def run_file(self, text: str, path: str) -> None:
        self.path = path
        try:
            self._run_text(text, 1)
        except _Jump as jump:
            if jump.kind != "return":
                raise InputError(f"{jump.kind} is outside any loop", path, self.line) from None
        except RecursionError:
            raise InputError("the script is nested too deeply", path, self.line) from None

    def _run_text(self, text: str, line: int) -> str:
        key = (text, self.path, line)
        if key not in self._parsed:
            self._parsed[key] = Parser(*key).script()
        result = ""
        for command in self._parsed[key]:
            try:
                result = self._run(command)
            except Unknown as unknown:
                self._skip(command, unknown)
                result = _NO_VALUE
        return result

    def _skip(self, command: Command, unknown: Unknown) -> None:
        """Passes over a command, unless that could lose a constraint."""
        name = "".join(part for part in command.words[0].parts if isinstance(part, str)) or "(computed)"
        texts, waiting = [command.text], dict(self._procedures)
        for text in texts:
            texts += [waiting.pop(word).body for word in set(re.findall(r"\w+", text)).intersection(waiting)]
        code = re.sub(r"(?m)^\s*#.*", "", "\n".join(texts))
        if name not in ("puts", "echo"):
            if self._actions.keys() & set(re.findall(r"\w+", code)):
                raise InputError(f"{name}: {unknown.cause}", self.path, command.line)
            if name == "return" and self._variables is not self._globals:
                raise _Jump("return", _NO_VALUE)
            if re.search(r"[{\n;]\s*(?:return|break|continue)\b", command.text):
                raise InputError(f"{name}: {unknown.cause}", self.path, command.line)
        written = _ASSIGNMENT.findall(code)
        for arguments in _OTHER_ASSIGNMENT.findall(code):
            written += re.findall(r"(?<![$\w:])[a-zA-Z_:][\w:]*", arguments)
        for variable in written:
            scope = self._scope(variable)[0]
            elements = [key for key in scope if key.startswith(f"{variable}(")]
            scope.update(dict.fromkeys([variable, *elements], unknown))
        if name != "set":
            self.ignored[name] += 1

    def _run(self, command: Command) -> str:
        self._depth += 1
        try:
            if self._depth > MAX_NESTING:
                raise InputError(f"commands are nested deeper than the limit of {MAX_NESTING}")
            return self._dispatch(command)
        except Unknown:
            raise
        except InputError as error:
            raise (error if error.path else InputError(error.cause, self.path, command.line)) from None
        finally:
            self._depth -= 1

    def _dispatch(self, command: Command) -> str:
        self._spend(len(command.text))
        name = self._value(command.words[0])
        is_jump = name in ("return", "break", "continue")
        if not (is_jump or name in self._handlers or name in self._built_in or name in self._procedures):
            if len(command.words) == 1 and _BUS_INDEX.fullmatch(name):
                return f"[{name}]"  # timing analysers let `data[3]` go without braces
            raise Unknown(f"the command {name[:60]!r} is not interpreted (line {command.line})")
        arguments, lines = [], []
        for word in command.words[1:]:
            values = split_list(self._value(word)) if word.is_expanded else [self._value(word)]
            arguments += values
            lines += [word.line] * len(values)
        self.line = command.line
        if is_jump:
            raise _Jump(name, *arguments[-1:])
        if name in self._procedures:
            return self._call(name, arguments)
        try:
            if name in self._built_in:
                return self._built_in[name](arguments, lines) or ""
            return self._handlers[name](*arguments) or ""
        except InputError:
            raise
        except (IndexError, TypeError, ValueError, OverflowError):
            raise InputError(f"{name} has the wrong arguments") from None

    def _value(self, word: Word) -> str:
        pieces = []
        for part in word.parts:
            if isinstance(part, Variable):
                piece = self._read(f"{part.name}({self._value(part.index)})" if part.index else part.name)
            elif isinstance(part, tuple):
                piece = ["", *(self._run(command) for command in part)][-1]
            else:
                piece = part
            if piece == _NO_VALUE:
                raise Unknown(f"a result on line {word.line} comes from a command that is not interpreted")
            self._spend(len(piece))
            pieces.append(piece)
        return "".join(pieces)

    def _spend(self, characters: int) -> None:
        self._text_handled += characters
        if characters > MAX_VALUE_LENGTH or self._text_handled > MAX_TEXT_HANDLED:
            raise InputError(f"the script handles more text than the limit of {MAX_TEXT_HANDLED >> 20} MB")

    def _step(self) -> None:
        self._steps += 1
        if self._steps > MAX_STEPS:
            raise InputError(f"loops and calls run more often than the limit of {MAX_STEPS:,}")

    def _scope(self, name: str) -> tuple[dict[str, str | Unknown], str]:
        is_global = name.startswith("::") or name.partition("(")[0] in self._shared
        return self._globals if is_global else self._variables, name.removeprefix("::")

    def _read(self, name: str, default: str | None = None) -> str:
        scope, key = self._scope(name)
        value = scope.get(key, scope.get(key.partition("(")[0] if "(" in key else "", default))
        if isinstance(value, Unknown):
            raise Unknown(value.cause)
        if value is None:
            hint = "; the environment is not read, so set it in the file" if key.startswith("env(") else ""
            raise Unknown(f"the variable {name[:60]} is not set{hint}")
        return value

    def _write(self, name: str, value: str) -> str:
        scope, key = self._scope(name)
        scope[key] = value
        return value

    def _evaluate(self, text: str) -> expression.Value:
        self._spend(len(text))
        return expression.evaluate(Parser(text, self.path, self.line), self._value)

    def _set(self, arguments: list[str], _: list[int]) -> str:
        return self._read(arguments[0]) if len(arguments) == 1 else self._write(*arguments)

    def _unset(self, arguments: list[str], _: list[int]) -> None:
        for scope, key in map(self._scope, arguments):
            scope.pop(key, None)

    def _incr(self, arguments: list[str], _: list[int]) -> str:
        name, step = [*arguments, "1"][:2]
        return self._write(name, str(int(self._read(name, "0")) + int(step)))

    def _append(self, arguments: list[str], _: list[int]) -> str:
        value = self._read(arguments[0], "") + "".join(arguments[1:])
        self._spend(len(value) >> 6)
        return self._write(arguments[0], value)

    def _lappend(self, arguments: list[str], lines: list[int]) -> str:
        gap = " " if self._read(arguments[0], "") else ""
        return self._append([arguments[0], gap, join_list(arguments[1:])], lines)

    def _info(self, arguments: list[str], _: list[int]) -> str:
        if arguments[0] != "exists":
            raise Unknown(f"info {arguments[0]} is not interpreted (line {self.line})")
        scope, key = self._scope(arguments[1])
        if key in scope or key.startswith("env("):
            self._read(arguments[1])
        return str(int(key in scope))

    def _if(self, arguments: list[str], lines: list[int]) -> str:
        words = [
            pair for pair in zip(arguments, lines, strict=True) if pair[0] not in ("then", "elseif", "else")
        ]
        if len(words) < 2:
            raise ValueError
        for (condition, _), body in zip(words[::2], words[1::2], strict=False):
            if expression.is_true(self._evaluate(condition)):
                return self._run_text(*body)
        return self._run_text(*words[-1]) if len(words) % 2 else ""

    def _for(self, arguments: list[str], lines: list[int]) -> None:
        start, condition, advance, body = arguments

        def rounds() -> Iterator[None]:
            self._run_text(start, lines[0])
            while expression.is_true(self._evaluate(condition)):
                yield
                self._run_text(advance, lines[2])

        self._loop(rounds(), body, lines[3])

    def _foreach(self, arguments: list[str], lines: list[int]) -> None:
        lists = [split_list(text) for text in arguments[:-1]]
        pairs = list(zip(lists[::2], lists[1::2], strict=True))
        if not all(names for names, _ in pairs):
            raise ValueError

        def rounds() -> Iterator[None]:
            for turn in range(max(-(-len(values) // len(names)) for names, values in pairs)):
                for names, values in pairs:
                    for index, name in enumerate(names, turn * len(names)):
                        self._write(name, values[index] if index < len(values) else "")
                yield

        self._loop(rounds(), arguments[-1], lines[-1])

    def _loop(self, rounds: Iterable[None], body: str, line: int) -> None:
        for _ in rounds:
            self._step()
            try:
                self._run_text(body, line)
            except _Jump as jump:
                if jump.kind == "break":
                    return
                if jump.kind == "return":
                    raise

    def _proc(self, arguments: list[str], lines: list[int]) -> None:
        name, parameters, body = arguments
        declared = [split_list(parameter) or [""] for parameter in split_list(parameters)]
        self._procedures[name] = _Procedure(declared, body, lines[2], self.path)

    def _call(self, name: str, arguments: list[str]) -> str:
        self._step()
        procedure = self._procedures[name]
        variables: dict[str, str | Unknown] = {}
        for parameter, *default in procedure.parameters:
            if parameter == "args":
                variables[parameter], arguments = join_list(arguments), []
            elif arguments or default:
                variables[parameter], arguments = (arguments or default)[0], arguments[1:]
        if arguments or len(variables) < len(procedure.parameters):
            raise InputError(f"{name} has the wrong arguments")
        caller = self._variables, self._shared, self.path
        self._variables, self._shared, self.path = variables, set(), procedure.path
        try:
            return self._run_text(procedure.body, procedure.line)
        except _Jump as jump:
            return jump.value
        finally:
            self._variables, self._shared, self.path = caller
