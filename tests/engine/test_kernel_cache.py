"""A second process compiles nothing, wherever sser is installed, and start-up imports little."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sser
from tests.engine.long_runs import write_sequential

ONE_KERNEL = """
import numpy as np
from sser.engine.logic import mark_reaching as kernel
kernel(np.zeros((1, 1), np.int32), np.zeros(1, np.int32), np.zeros(1, bool))
print(len(kernel.stats.cache_misses), kernel.stats.cache_path)
"""


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def test_a_second_process_compiles_nothing(tmp_path):
    command = ("-m", "sser", "run", write_sequential(tmp_path), "--precision", "10%")
    python(*command)  # this process may hold kernels whose files another has since replaced
    done = python("-X", "importtime", *command)
    assert "compiling" not in done.stderr
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"distributed", "matplotlib", "pydantic", "pyslang", "scipy.stats", "scipy.special"}


def test_help_imports_no_numerical_library():
    assert "numpy" not in python("-X", "importtime", "-m", "sser", "--help").stderr


@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_compiles_once(has_home, tmp_path):
    """A file stands where each folder would have to be made, which stops root too."""
    install, home = tmp_path / "install", tmp_path / "home"
    shutil.copytree(
        Path(sser.__file__).parent, install / "sser", ignore=shutil.ignore_patterns("__pycache__")
    )
    for package in list(install.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    home.mkdir() if has_home else home.touch()
    environment = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment |= {"HOME": str(home), "TMPDIR": str(tmp_path)}
    first, second = (python("-c", ONE_KERNEL, cwd=install, env=environment).stdout.split() for _ in range(2))
    assert (first[0], second[0]) == ("1", "0")
    assert Path(second[1]).is_relative_to(home if has_home else tmp_path / f"sser-kernels-{os.getuid()}")


def test_linear_algebra_still_works_after_the_quick_start():
    script = (
        "import sys, numba, numpy as np; from sser.engine.startup import start_numba_without_blas\n"
        "start_numba_without_blas(); assert 'scipy.linalg' not in sys.modules\n"
        "import scipy.linalg; print(scipy.linalg.det(np.eye(2)), numba.njit(lambda a: a @ a)(np.ones(3)))"
    )
    assert python("-c", script).stdout.split() == ["1.0", "3.0"]
