"""The shape of the project: one-way imports, a documented API and command line, and sound links."""

import ast
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import click
import pytest

import sser
import sser.formats
from sser.cli.main import group

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# A part imports only from the layers below its own, and from the neighbours named after them.
LAYERS = (
    ("__main__",),
    ("cli",),
    ("report",),
    ("harden", "fmeda", "board", "spice"),
    ("engine", "reliability"),
    ("examples",),
    ("library", "formats"),
    ("netlist",),
    ("__init__", "files", "units", "resources"),
    ("errors", "_version"),
)
NEIGHBOURS = {("board", "fmeda"), ("library", "formats")}
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
TERMINAL_NAMES = ("click", "rich", "sys.stdout", "sys.stderr", "warnings.warn")


@pytest.fixture(scope="module")
def modules():
    """The syntax tree of each module, by its name below `sser`."""
    return {
        ".".join(path.relative_to(ROOT / "sser").with_suffix("").parts): ast.parse(path.read_bytes())
        for path in sorted((ROOT / "sser").rglob("*.py"))
    }


def imported_names(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"the import of {node.module} is relative"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def wrong_way_imports(module, tree):
    """Those inside functions and under TYPE_CHECKING count too."""
    part = module.split(".")[0]
    for name in imported_names(ast.walk(tree)):
        package, other, *_ = (*name.split("."), "")
        # The public API reaches every layer, so it is no way round.
        is_below = DEPTH.get(other, -1) > DEPTH[part]
        if package == "sser" and other != part and not is_below and (part, other) not in NEIGHBOURS:
            yield f"{module} imports {name}"


def uses_terminal(tree):
    nodes = list(ast.walk(tree))
    names = [
        *imported_names(nodes),
        *(
            f"{node.value.id}.{node.attr}"
            for node in nodes
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name)
        ),
    ]
    prefixes = tuple(f"{name}." for name in TERMINAL_NAMES)
    return any(f"{name}.".startswith(prefixes) for name in names) or any(
        isinstance(node, ast.Name) and node.id == "print" for node in nodes
    )


def all_commands():
    found = [((), group)]
    for words, command in found:
        if isinstance(command, click.Group):
            context = click.Context(command)
            names = command.list_commands(context)
            found += [((*words, name), command.get_command(context, name)) for name in names]
    return found


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


COMMANDS = all_commands()
each_command = pytest.mark.parametrize(
    ("words", "command"), COMMANDS, ids=[" ".join(("sser", *words)) for words, _ in COMMANDS]
)


def test_imports_run_one_way(modules):
    assert [wrong for module, tree in modules.items() for wrong in wrong_way_imports(module, tree)] == []


@pytest.mark.parametrize(
    "source",
    [
        "def f():\n    from sser.report.run import print_run",
        "import sser.reliability.life",
        "from sser import harden",
        "from sser import analyze",
        "import sser",
    ],
)
def test_an_import_the_wrong_way_is_found(source):
    assert len(list(wrong_way_imports("engine.analysis", ast.parse(source)))) == 1


def test_no_modules_import_each_other_as_they_load(modules):
    trees = {f"sser.{module}".removesuffix(".__init__"): tree for module, tree in modules.items()}
    needs = {
        module: {name if name in trees else name.rpartition(".")[0] for name in imported_names(tree.body)}
        for module, tree in trees.items()
    }
    assert set(TopologicalSorter(needs).static_order()) >= set(trees)  # a cycle raises, with its path


def test_only_the_command_line_and_the_reports_print(modules):
    printing = {module.split(".")[0] for module, tree in modules.items() if uses_terminal(tree)}
    assert printing == {"cli", "report"}


@pytest.mark.parametrize("name", [name for name in sser.__all__ if name != "__version__"])
def test_a_public_name_imports_and_is_documented(name):
    item = getattr(sser, name)
    assert ast.get_docstring(ast.parse(inspect.getsource(item)).body[0])  # a dataclass would make one up
    assert re.search(rf"\b{name}\b", (ROOT / "docs" / "python.md").read_text(encoding="utf-8"))


@each_command
def test_help_has_an_example(cli, words, command):
    outcome = cli(*words, "--help")
    assert outcome.status == 0
    assert f"sser {' '.join(words)}" in outcome.out.partition("Example")[2]


def test_help_does_not_wait_for_numpy():
    script = (
        "import sys\n"
        "from sser.cli.main import group\n"
        f"for words in {[words for words, _ in COMMANDS]}:\n"
        "    group.main([*words, '--help'], standalone_mode=False)\n"
        "    assert 'numpy' not in sys.modules, words\n"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True)
    assert (done.returncode, done.stdout.count(b"Usage:")) == (0, len(COMMANDS)), done.stderr


@each_command
def test_the_docs_mention_every_flag(words, command):
    manual = "\n".join(page.read_text(encoding="utf-8") for page in PAGES[1:])
    mentioned = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", manual))
    options = [each for each in command.params if isinstance(each, click.Option)]
    assert [option.opts for option in options if mentioned.isdisjoint(option.opts)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_scripts_exist(page):
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
    for script in re.findall(r"\b(?:scripts|tests)/[\w/]+\.py", page.read_text(encoding="utf-8")):
        assert (ROOT / script).is_file(), script


def possessive_bodies(tree):
    if isinstance(tree, tuple) and tree and tree[0] is re._constants.POSSESSIVE_REPEAT:
        yield tree[1][2]
    if isinstance(tree, tuple | list | re._parser.SubPattern):
        for part in tree:
            yield from possessive_bodies(part)


def test_possessive_repeats_take_one_character_or_an_atomic_group():
    """Before 3.11.5, Python's (?:...)*+ keeps part of a turn that failed, and so misreads files."""
    modules = pkgutil.walk_packages(sser.formats.__path__, "sser.formats.")
    values = [value for module in modules for value in vars(importlib.import_module(module.name)).values()]
    bodies = [
        (value.pattern, [operation.name for operation, _ in body])
        for value in values
        if isinstance(value, re.Pattern)
        for body in possessive_bodies(re._parser.parse(value.pattern, value.flags))
    ]
    safe = [["ATOMIC_GROUP"], ["IN"], ["LITERAL"], ["NOT_LITERAL"], ["ANY"]]
    assert bodies
    assert [pattern for pattern, operations in bodies if operations not in safe] == []
