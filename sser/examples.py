"""The built-in examples: circuits made here, the ISCAS-85 circuits, and FMEDA and board projects."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sser.errors import InputError, suggestion
from sser.files import InputFile, PathLike, listed_paths, read_bytes, read_text, replacing
from sser.resources import data_folder

if TYPE_CHECKING:
    from sser.netlist.circuit import Circuit

# What each does (Hansen, Yalcin and Hayes, 1999), and the gates of the original (Brglez and Fujiwara, 1985).
_ISCAS_85 = {
    "c17": ("six NAND gates", 6),
    "c432": ("27-channel interrupt controller", 160),
    "c499": ("32-bit single-error corrector", 202),
    "c880": ("8-bit ALU", 383),
    "c1355": ("32-bit single-error corrector", 546),
    "c1908": ("16-bit error corrector and detector", 880),
    "c2670": ("12-bit ALU and controller", 1193),
    "c3540": ("8-bit ALU", 1669),
    "c5315": ("9-bit ALU", 2307),
    "c6288": ("16 × 16 multiplier", 2416),
    "c7552": ("32-bit adder and comparator", 3512),
}
_SAME_AS_ORIGINAL = ("c17",)  # gate for gate; the circuitgraph package's other copies went through synthesis
_WITH_INVERTED_OUTPUTS = ("c1355",)


@dataclass(frozen=True)
class Example:
    name: str
    description: str
    sources: tuple[Path, ...]  # the main file first

    @property
    def is_netlist(self) -> bool:
        return self.sources[0].suffix != ".toml"

    @property
    def file_name(self) -> str:
        return f"{self.name}.bench" if self.name in _ISCAS_85 else self.sources[0].name

    def files(self) -> dict[str, bytes]:
        if self.name in _ISCAS_85:
            return {self.file_name: _iscas_text(self.name, self.sources[0]).encode()}
        return {source.name: source.read_bytes() for source in self.sources}


def all_examples() -> dict[str, Example]:
    examples = []
    if (package := find_spec("circuitgraph")) and package.origin:  # found, but not imported
        for name, (purpose, _) in _ISCAS_85.items():
            description = f"ISCAS-85: {purpose}" + " (re-synthesised copy)" * (name not in _SAME_AS_ORIGINAL)
            examples.append(
                Example(name, description, (Path(package.origin).parent / "netlists" / f"{name}.v",))
            )
    netlists = [path for path in data_folder("netlists").iterdir() if path.suffix in (".bench", ".v")]
    for path in sorted(
        netlists, key=lambda path: (path.stem.rstrip("0123456789"), len(path.stem), path.stem)
    ):
        examples.append(Example(path.stem, _description(path), (path,)))
    project_files = sorted(path for path in data_folder("examples").iterdir() if path.is_file())
    for path in project_files:
        if path.suffix == ".toml":
            examples.append(Example(path.stem, _description(path), (path, *_companions(path, project_files))))
    return {example.name: example for example in examples}


def find_example(name: str) -> Example:
    examples = all_examples()
    for example in examples.values():
        if name in (example.name, example.file_name):
            return example
    hint = suggestion(name, examples, list_up_to=0, likeness=0.6) or "; `sser examples` lists them"
    raise InputError(f"there is no example called {name}{hint}")


def write_example(example: Example, folder: PathLike, *, force: bool = False) -> list[Path]:
    """Writes all of the example's files or, if one would replace something else, none."""
    contents = {Path(folder) / name: content for name, content in example.files().items()}
    for path, content in contents.items():
        if path.exists() and not force and (not path.is_file() or read_bytes(path) != content):
            raise InputError("a different file of this name exists; --force replaces it", path)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder: {error.strerror}", folder) from None
    for path, content in contents.items():
        with replacing(path) as draft:
            draft.write_bytes(content)
    return list(contents)


def read_netlist_or_example(paths: PathLike | Iterable[PathLike], **options: Any) -> "Circuit":
    """`read_netlist`, except that an example's bare name, with no such file, gives that example."""
    from sser.formats.bench import parse_bench
    from sser.formats.netlist import read_netlist, without_modules

    names = listed_paths(paths)
    if len(names) == 1 and not os.path.lexists(name := names[0]):
        for example in all_examples().values():
            if example.is_netlist and name in (example.name, example.file_name):
                content = example.files()[example.file_name]
                if example.name in _ISCAS_85:
                    circuit = parse_bench(content.decode(), example.file_name, example.name)
                    circuit = without_modules(circuit, options.get("top"), options.get("black_boxes", ()))
                else:
                    circuit = read_netlist(example.sources[0], **options)
                note = f"there is no file {name} here, so this is the built-in example {example.name}"
                file = InputFile(f"{example.file_name} (built-in example)", sha256(content).hexdigest())
                return replace(circuit, notes=(note, *circuit.notes), files=(file,))
    return read_netlist(names, **options)


def _description(path: Path) -> str:
    first_line = read_text(path).lstrip().partition("\n")[0]
    return first_line.lstrip("#/ ").rstrip(". ") if first_line.startswith(("#", "//")) else ""


def _companions(project: Path, candidates: list[Path]) -> list[Path]:
    """Files named after the project, other than further projects, and any example file that it names."""
    text = read_text(project)
    starts = tuple(project.stem + mark for mark in ".-_")
    return [
        path
        for path in candidates
        if path != project
        and (f'"{path.name}"' in text or (path.name.startswith(starts) and path.suffix != ".toml"))
    ]


def _iscas_text(name: str, source: Path) -> str:
    from sser.formats.bench_writer import bench_text
    from sser.formats.netlist import read_netlist

    circuit = read_netlist(source)
    purpose, original_gates = _ISCAS_85[name]
    if name not in _SAME_AS_ORIGINAL:
        buffers = sum(
            port != circuit.net_names[net]
            for port, net in zip(circuit.output_names, circuit.outputs, strict=True)
        )
        added = f" and {buffers} buffers for outputs that repeat another port" if buffers else ""
        added += " and inverted outputs" * (name in _WITH_INVERTED_OUTPUTS)
        note = (
            f"this {name} is a re-synthesised copy with {circuit.counts.gates} gates{added}, against the "
            f"original's {original_gates}, so its figures differ from those of the original"
        )
        circuit = replace(circuit, notes=(note,))
    credit = (
        "Circuit: F. Brglez and H. Fujiwara, ISCAS 1985. This copy: the circuitgraph package (MIT licence)."
    )
    return bench_text(circuit, [f"ISCAS-85 {name}: {purpose}.", credit])
