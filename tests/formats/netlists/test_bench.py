import codecs
import gzip
import subprocess
import sys

import pytest

from sser.formats.bench_writer import bench_text
from sser.netlist.circuit import Counts
from sser.netlist.generators import chain
from tests.formats.netlists.samples import AAG, BENCH, BLIF, VERILOG
from tests.netlist.oracle import ONES, next_states_of, outputs_of, stimulus, structure

HEAD = "INPUT(a)\nOUTPUT(y)\n"


def test_gates_in_any_order_and_a_net_that_is_input_and_output(read):
    circuit = read(BENCH, "t.bench")
    one, enable, state = map(stimulus, ("1", "en", "q"))
    assert circuit.counts == Counts(gates=3, flip_flops=1, inputs=2, outputs=2)
    assert outputs_of(circuit) == {"y": ONES ^ (state ^ enable) & one & state, "1": one}
    assert next_states_of(circuit) == {"q": state ^ enable}
    assert [file.path for file in circuit.files] == ["t.bench"]


def test_constants_multiplexers_and_gates_of_one_input(read):
    circuit = read(HEAD + "INPUT(s)\ny = mux(s, n, one)\none = vdd\nn = NAND(a)", "t.bench")
    assert outputs_of(circuit) == {"y": ONES ^ stimulus("a") | stimulus("s")}
    assert circuit.counts.gates == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "y = NOT(p)\np = AND(a, r)\nq = NOT(p)\nr = NOT(q)",
         "4: combinational loop: p (line 4) -> q (line 5) -> r (line 6) -> p"),
        (HEAD + "y = AND(a, b, c)", "3: net b is undriven: a gate reads it, but nothing drives it (nor c)"),
        (HEAD, "2: net y is undriven: it is an output"),
        (HEAD + "y = DFF(d)", "3: net d is undriven: the register y reads it"),
        (HEAD + "y = NOT(a)\ny = BUFF(a)", "4: net y has two drivers: a gate here, and a gate on line 3"),
        (HEAD + "y = NOT(a)\na = DFF(y)",
         "4: net a has two drivers: the register a here, and the input a on line 1"),
        (HEAD + "y = MAJ(a, a, a)", "3: unknown gate MAJ"),
        (HEAD + "y = NOT(a, a)", "3: NOT takes 1 input, not 2"),
        (HEAD + "y = AND()", "3: AND has no inputs"),
        (HEAD + "y = AND(a,, a)", "3: cannot read"),
        (HEAD + "y = AND(a, ", "3: 'y = AND(a,' has no closing bracket; is the file cut off?"),
        ("# nothing\nINPUT(a)\n", "1: the netlist has no outputs"),
        ("", "1: the file is empty"),
        ("INPUT(a)\n\0\1\2", "2: the file is binary"),
    ],
)  # fmt: skip
def test_bad_input_is_placed(refusal, text, message):
    assert refusal(text, "t.bench").startswith(f"t.bench:{message}")


SAVED = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "no final newline": str.rstrip,
    "Latin-1": lambda text: (
        text.replace("# a", "# µ").replace("/* ", "/* é").replace("made", "é").encode("latin-1")
    ),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize(
    ("text", "name"), [(BENCH, "t.bench"), (VERILOG, "t.v"), (BLIF, "t.blif"), (AAG, "t.aag")]
)
def test_a_file_reads_the_same_however_it_was_saved(read, text, name, way):
    if (way, name) == ("tabs", "t.aag"):
        text = text.partition("i0")[0]
    assert structure(read(SAVED[way](text), name)) == structure(read(text, name))


@pytest.mark.parametrize(
    ("text", "name"), [(BENCH, "T.BENCH.GZ"), (VERILOG, "t.v"), (BLIF, "t.blif"), (AAG, "t.aag")]
)
def test_the_format_is_found_without_a_suffix(read, text, name):
    assert structure(read(text, "netlist.txt")) == structure(read(text, name))


def test_other_files_are_refused(refusal):
    assert "not a netlist that sser reads" in refusal("Dear all,", "letter.txt")
    assert "larger than the limit" in refusal(gzip.compress(b" " * (17 << 20)), "t.bench.gz")


def test_lower_case_keywords(read):
    assert structure(read(BENCH.lower(), "t.bench")) == structure(read(BENCH, "t.bench"))


def test_a_chain_100_000_deep_written_backwards(read):
    lines = bench_text(chain(100_000)).split("\n")
    assert read("\n".join(reversed(lines)), "t.bench").gate_level[-1] == 100_000


def test_reading_bench_loads_no_heavy_module(tmp_path):
    (tmp_path / "t.bench").write_text(BENCH)
    script = "import sys; from sser.formats.netlist import *; read_netlist(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, tmp_path / "t.bench"], text=True).split()
    assert "numpy" in loaded
    assert not {"pyslang", "pandas", "scipy", "numba"} & set(loaded)
