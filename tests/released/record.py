"""Writes what a release stores and offers into `files/`. It was run with sser 0.1.0, and only with that:

    PYTHONPATH=RELEASED_SOURCE python tests/released/record.py MODEL_CARD

The tests use the same functions on today's code. Never write these files again: a later release adds its own.
"""

import gzip
import inspect
import json
import os
import re
import shutil
import signal
import sys
import tempfile
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path

import click

import sser
from sser.cli.main import group, main
from sser.engine.analysis import analyze_design, split_options
from sser.engine.design import load_design
from sser.engine.settings import Settings
from sser.resources import data_folder

FILES = Path(__file__).resolve().with_name("files")

# By name: the netlist, the options, and the numbers of tasks after which the run was stopped.
RUNS = {
    "logic": ("logic.bench", {"seed": 2}, (6, 21, 40)),  # in the pilot, the full round and a top-up
    "fixed": ("logic.bench", {"samples": 11_300}, (19,)),  # each replicate has two tasks
    "vectorless": ("logic.bench", {"engine": "vectorless", "precision": 0.02}, (21,)),
    "machine": ("machine.bench", {"cycles": 2}, (21, 40)),  # in the transients, and among the errors
    "eased": ("machine.bench", {"cycles": 2, "ff_fit_per_mbit": 3}, (21,)),  # by neither 1 nor 4
}
COMMANDS = {
    "run": "run logic.bench --samples 16",
    "run with flip-flops": "run machine.bench --samples 16 --cycles 2 --die-share 50% --dies 20",
    "run with a library": "run chain.bench --library inverter.sserlib --samples 64",
    "strike": "strike chain.bench --net b --charge 120fC --vector 0",
    "compare": "compare chain.bench --precision 5% --replicates 16",
    "harden": "harden chain.bench --area 50% --precision 5% -o hard.v",
    "bfr": "bfr fmeda-starter.toml --at 1000",
    "fmeda": "fmeda fmeda-starter.toml",
    "fmeda with a result": "fmeda linked.toml",
    "board analyze": "board analyze board-vibration.toml",
    "board place": "board place board-vibration.toml --rounds 2 --candidates 4 --restarts 1",
    "board place on a grid": "board place board-grid.toml --chain 20 --restarts 1",
}
_WORKBOOKS = ("fmeda-starter", "linked")


def command(text):
    """The command's JSON and the columns of its CSV. It runs in the current folder."""
    with_csv = [] if text.startswith("strike") else ["--csv", "out.csv"]
    Path("out.json").unlink(missing_ok=True)
    with suppress(SystemExit):
        main([*text.split(), "--json", "out.json", *with_csv])
    columns = Path("out.csv").read_text("utf-8-sig").partition("\n")[0].split(",") if with_csv else []
    return json.loads(Path("out.json").read_text("utf-8")), columns


def leaves(value, path=""):
    """(path, value) for everything in a JSON document."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(inner, f"{path}/{key}")
    if not (isinstance(value, dict | list) and value):
        yield path, value


def keys(document):
    """Every path, with * for a place in a list, and each path that leads to one."""
    paths = {re.sub(r"/\d+(?=/|$)", "/*", path) for path, _ in leaves(document)}
    return sorted({path.rsplit("/", up)[0] for path in paths for up in range(path.count("/"))})


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def attributes(result):
    names = {field.name for field in fields(result)} if is_dataclass(result) else set()
    return sorted(name for name in names | set(dir(result)) if not name.startswith("_"))


def python_surface():
    """It runs in a copy of `files`."""
    results = {
        "analyze": sser.analyze("chain.bench", samples=16),
        "harden_netlist": sser.harden_netlist("chain.bench", "hard.v", area=0.5, precision=0.05),
        "base_failure_rate": sser.base_failure_rate("fmeda-starter.toml"),
        "analyze_fmeda": sser.analyze_fmeda("fmeda-starter.toml"),
        "analyze_board": sser.analyze_board("board-vibration.toml"),
        "place_board": sser.place_board("board-vibration.toml", rounds=2, candidates=4, restarts=1),
        "InputError": sser.InputError("cause"),
    }
    options = {field.name: repr(getattr(Settings(), field.name)) for field in fields(Settings)}
    return {
        "names": sorted(sser.__all__),
        "parameters": {
            name: parameters(getattr(sser, name)) for name in sser.__all__ if name != "__version__"
        },
        "options": options | {name: default for name, _, default in parameters(load_design)[1:]},
        "attributes": {name: attributes(result) for name, result in results.items()},
    }


def flags():
    """By command and flag: whether it takes a value, is required and may be repeated, and its choices."""
    found, commands = {}, [("sser", group)]
    for words, each in commands:
        found[words] = {
            flag: [not option.is_flag, option.required, option.multiple, getattr(option.type, "choices", [])]
            for option in each.params
            if isinstance(option, click.Option)
            for flag in (*option.opts, *option.secondary_opts)
        }
        if isinstance(each, click.Group):
            context = click.Context(each)
            commands += [(f"{words} {n}", each.get_command(context, n)) for n in each.list_commands(context)]
    return found


def _write_checkpoint(name, netlist, options, stop):
    tasks = []

    def on_progress(*_):
        tasks.append(1)
        if len(tasks) == stop:
            signal.raise_signal(signal.SIGINT)

    try:
        result = analyze_design(*split_options(netlist, options | {"checkpoint": name}), on_progress)
        _write_json(f"{name.partition('.')[0]}.json", result.to_dict())
    except KeyboardInterrupt:
        assert stop is not None
    (FILES / f"{name}.gz").write_bytes(gzip.compress(Path(name).read_bytes(), mtime=0))


def _write_json(name, document, indent=None):
    for folder in (FILES, Path()):
        (folder / name).write_text(json.dumps(document, indent=indent) + "\n")


def _record(card):
    cells = str(shutil.copy(data_folder("cells") / "ptm45.sp", "."))
    options = f"--model {shutil.copy(card, '.')} --cell INV_X1 --cell INV_X2 --samples 40 -o inverter.sserlib"
    with suppress(SystemExit):
        main(["characterize", cells, *options.split()])
    shutil.copy("inverter.sserlib", FILES)
    for name, (netlist, options, stops) in RUNS.items():
        for stop in (*stops, None):
            _write_checkpoint(f"{name}.{stop or 'finished'}.checkpoint", netlist, options, stop)
    outputs = {name: command(text) for name, text in COMMANDS.items()}
    for name in ("run with a library", "fmeda", "fmeda with a result", "board analyze"):
        _write_json(f"{name.replace(' ', '-')}.json", outputs[name][0])
    for name in _WORKBOOKS:
        sser.write_workbook(sser.analyze_fmeda(f"{name}.toml"), f"{name}.xlsx")
        shutil.copy(f"{name}.xlsx", FILES)
    surface = {"python": python_surface(), "flags": flags()}
    surface["outputs"] = {name: {"json": keys(found), "csv": csv} for name, (found, csv) in outputs.items()}
    _write_json("surface.json", surface)


if __name__ == "__main__":
    assert sser.__version__ == "0.1.0" and not (FILES / "surface.json").exists()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    model_card = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(shutil.copytree(FILES, folder, dirs_exist_ok=True))
        _record(model_card)
