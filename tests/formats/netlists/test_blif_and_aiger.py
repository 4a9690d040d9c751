import pytest
from hypothesis import given
from hypothesis import strategies as st

from sser.formats.blif import parse_blif
from sser.formats.netlist import read_netlist
from tests.formats.netlists.samples import AAG, AIG, BLIF, CELLS, VERILOG
from tests.netlist.oracle import ONES, next_states_of, outputs_of, run, stimulus, structure

MODEL = ".model m\n.inputs a b\n.outputs y\n"


def test_blif_with_a_hierarchy_and_a_latch(read):
    circuit = read(BLIF, "t.blif")
    a, b, c, q = map(stimulus, "abcq")
    assert outputs_of(circuit) == {"y": a & b | a & q | b & q, "z": b | ONES ^ c, "one": ONES}
    assert next_states_of(circuit) == {"q": a ^ c}
    assert structure(circuit)["registers"]["q"] == ("d", "clk", None, None, "q", "", True, False, False, 1)
    assert circuit.block_names == ("", "vote")
    assert circuit.counts.gates == 3


@given(st.lists(st.text("01-", min_size=3, max_size=3), min_size=1, max_size=5), st.booleans())
def test_any_cover_computes_its_rows(cubes, is_on_set):
    rows = "".join(f"{cube} {is_on_set:d}\n" for cube in cubes)
    circuit = parse_blif({"t": f".inputs a b c\n.outputs y\n.names a b c y\n{rows}.end"}, "t", {}, None, ())
    y = outputs_of(circuit, {"a": 0xAA, "b": 0xCC, "c": 0xF0}.get)["y"]
    for row in range(8):
        is_listed = any(all(bit in ("-", str(row >> at & 1)) for at, bit in enumerate(c)) for c in cubes)
        assert y >> row & 1 == (is_listed == is_on_set)


def test_blif_gates_are_library_cells_and_dont_cares_are_skipped(read):
    text = MODEL + ".gate NAND_BY_NAME A=a B=b Y=y\n.exdc\n.names a y\n1 1\n.end\n"
    assert outputs_of(read(text, "t.blif", cells=CELLS)) == {"y": stimulus("a") & ~stimulus("b")}


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        (".names a b y\n11 1\n", "5: the model has no .end; is the file cut off?"),
        (".names a b y\n1 1\n.end", "4: the row '1 1' is not 2 of 0, 1 and -"),
        (".names a b y\n11 1\n00 0\n.end", "4: the rows of one .names must all give 1, or all give 0"),
        (".latch a y xx b\n.end", "4: expected .latch"),
        (".start_kiss\n.end", "4: the command .start_kiss"),
        (".subckt ram d=a q=y\n.end", "4: unknown cell ram (1)"),
        (".subckt m a=a b=b y=y\n.end", "4: module m contains itself: m -> m"),
    ],
)
def test_bad_blif_is_placed(refusal, rest, message):
    assert refusal(MODEL + rest, "t.blif").startswith(f"t.blif:{message}")


def test_ascii_and_binary_aiger(read):
    circuit = read(AAG, "t.aag")
    product = stimulus("a") & ~stimulus("q")
    assert (outputs_of(circuit), next_states_of(circuit)) == ({"y": ONES ^ product}, {"q": product})
    assert circuit.registers[0].initial_value == 1
    assert structure(read(AIG, "t.aig")) == structure(circuit)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (AIG[:21], "is the file cut off?"),
        (b"aig 999999999 999999999 0 0 0\n", "more than the limit"),
        (b"aig 999999999 0 0 0 999999999\n", "promises more than the file holds"),
        (b"aag 2 1 0 1 0\n2\n4\n", "t.aig:3: the literal 4 is undriven"),
        (b"aag 1 1 0 1 0\n2\n9\n", "t.aig:3: the literal 9 is beyond"),
        (b"aag 3 1 0 1 2\n2\n4\n4 6 2\n6 4 2\n", "t.aig:4: combinational loop"),
    ],
)
def test_bad_aiger_is_refused(refusal, content, message):
    assert message in refusal(content, "t.aig")


@pytest.mark.parametrize(
    "writing",
    ["write_blif y.blif", "aigmap; write_aiger -symbols y.aig", "aigmap; write_aiger -ascii -symbols y.aag"],
)
def test_what_yosys_writes_computes_the_same(read, program, tmp_path, writing):
    source = read(VERILOG.replace("row [3:0] (w, a, b, s)", "(w[0], s, a[0]); assign w[3:1] = a"))
    run(tmp_path, program("yosys"), "-p", f"read_verilog t.v; synth -flatten -top top; {writing}")
    ascending = {f"b[{index}]": f"b[{3 - index}]" for index in range(4)}  # Yosys numbers bits from the right
    is_aiger = "aig" in writing
    written = outputs_of(
        read_netlist(writing.split()[-1]), lambda n: stimulus(ascending.get(n, n) if is_aiger else n)
    )
    assert sorted(written.values()) == sorted(outputs_of(source).values())
