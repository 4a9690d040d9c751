"""Small projects and saved results for the tests."""

import hashlib
import json
import shutil

import pytest

from sser.errors import InputError
from sser.fmeda.analysis import analyze_fmeda
from sser.resources import data_folder

EXAMPLES = data_folder("examples")

HEAD = """\
[component]
name = "Unit"
lifetime_h = 10000

[[goal]]
id = "SG1"
asil = "B"
time_limit = "100 ms"

[[mechanism]]
id = "SM1"
coverage = "90%"
latent_coverage = "80%"
"""


def write(folder, body, head=HEAD, name="project.toml"):
    path = folder / name
    path.write_text(head + body, encoding="utf-8")
    return path


def analyse(folder, body, head=HEAD):
    return analyze_fmeda(write(folder, body, head))


def refusal(folder, body, head=HEAD):
    with pytest.raises(InputError) as caught:
        analyse(folder, body, head)
    return str(caught.value).replace(f"{folder}/", "")


def copy_example(name, folder):
    for path in EXAMPLES.glob(f"{name}*"):
        shutil.copy(path, folder)
    return folder / f"{name}.toml"


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def block(name, safe, covered, dangerous, ci95=(0, 0, 0), transistors=1000, **more):
    rates = {"safe_fit": safe, "covered_fit": covered, "dangerous_fit": dangerous}
    widths = {f"{key}_ci95": width for key, width in zip(rates, ci95, strict=True)}
    return {"name": name, "base_fit": sum(rates.values()), "transistors": transistors} | rates | widths | more


def save_result(folder, *blocks, **more):
    """A result of `sser run` for a netlist beside it."""
    netlist = folder / "core.bench"
    netlist.write_bytes(b"INPUT(a)\nOUTPUT(y)\ny = NOT(a)\n")
    inputs = [{"path": netlist.name, "sha256": hashlib.sha256(netlist.read_bytes()).hexdigest()}]
    document = {"format_version": 1, "conditions": {}, "inputs": inputs, "blocks": blocks} | more
    (folder / "run.json").write_text(json.dumps(document))
    return netlist
