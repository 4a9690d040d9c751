"""Sets sser up in `.venv`, the first time, and runs it. Needs only Python 3.11 or later.

python3 scripts/start.py run c432.bench     any sser command
python3 scripts/start.py test [ARGUMENTS]   the tests
python3 scripts/start.py lint               ruff and mypy
"""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")


def install(extra: str) -> None:
    """Does nothing if this was installed from the same pyproject.toml, in the same place."""
    stamp = ENVIRONMENT / f"installed-{extra or 'sser'}"
    wanted = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Setting up .venv; this takes a minute or two, once.", file=sys.stderr)
    if not PYTHON.exists() or not list(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f".[{extra}]" if extra else "."], cwd=ROOT, stdout=sys.stderr):
        sys.exit("pip could not install sser; its messages are above.")
    stamp.write_text(wanted)


def run(*arguments: str, folder: Path | None = None) -> int:
    search_path = f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"
    child = subprocess.Popen(
        [str(PYTHON), "-m", *arguments], cwd=folder, env=os.environ | {"PATH": search_path}
    )
    while True:
        try:
            return child.wait()
        except KeyboardInterrupt:
            continue  # the child has it too, and reports what it has so far


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("sser needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        install("test")
        workers = min(os.cpu_count() or 1, 4)
        return run("pytest", f"--numprocesses={workers}", "--dist=worksteal", *arguments[1:], folder=ROOT)
    if arguments == ["lint"]:
        install("lint")
        checks = (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"])
        return max(run(*check, folder=ROOT) for check in checks)
    install("")
    return run("sser", *arguments)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
