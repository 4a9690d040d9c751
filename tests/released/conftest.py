import gzip
import shutil

import pytest

from tests.released.record import FILES


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in an unpacked copy of the released files."""
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path, dirs_exist_ok=True))
    for packed in tmp_path.glob("*.gz"):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
    return tmp_path
