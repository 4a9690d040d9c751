import pytest

from sser.errors import InputError
from sser.formats.netlist import VERILOG_PARSERS, read_netlist


@pytest.fixture
def read(tmp_path, monkeypatch):
    """`read(content, "t.v", **options)` saves a netlist and reads it."""
    monkeypatch.chdir(tmp_path)

    def read(content, name="t.v", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_netlist(name, **options)

    return read


@pytest.fixture
def refusal(read):
    """The message with which `read` refuses."""

    def refusal(*arguments, **options):
        with pytest.raises(InputError) as caught:
            read(*arguments, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return refusal


@pytest.fixture(params=VERILOG_PARSERS)
def parser(request):
    return request.param
