import subprocess

import pytest
from hypothesis import given, strategies

from sser.errors import InputError
from sser.formats.sdc import read_sdc
from sser.formats.sdc.tcl import Interpreter
from tests.formats.divider import SAMPLES, divider

CIRCUIT = divider()
NET = CIRCUIT.net_by_name


@pytest.fixture
def sdc(tmp_path):
    def read(text, **options):
        (tmp_path / "a.sdc").write_text(text, encoding="utf-8")
        return read_sdc(tmp_path / "a.sdc", CIRCUIT, **options)

    return read


def periods(constraints):
    return {clock.name: clock.period_ps for clock in constraints.clocks}


def shown(script):
    lines = []
    Interpreter({}, {"puts": lines.append}).run_file(script, "a.tcl")
    return lines


def shown_by_tclsh(script, program):
    done = subprocess.run([program("tclsh")], input=script + "\n", capture_output=True, text=True, check=True)
    return done.stdout.splitlines()


TCL = r"""
set a 7; set b {x y}; set "c d" 2.5; set t(k$a) 3
puts "$a ${c d} $t(k7) \$a \[x\] [llength $b]$"
puts {$a [no] {nested}}
puts [expr 10/4],[expr 10/4.],[expr -7/2],[expr -7%3],[expr 2**3**2],[expr -2**2],[expr 0x10+1e1]
puts [expr {$a > 5 ? "big" : [nonsense]}][expr {0 && $unset}][expr {1 || 1/0}][expr {!($a == 7.0)}]
puts [expr {round(2.5) + round(-2.5) + int(3.9) + ceil(0.2) + max(1, 2, 3) + double(1)/8}]
puts [expr {"a" eq "a" && "b" ne "c" && "abc" < "abd"}]
# a comment \
  that goes on
foreach {k v} {p 1 q 2 r} n {x y} { puts $k=$v,$n }
for {set i 0} {$i < 9} {incr i 2} { if {$i == 2} continue elseif {$i > 5} { break } else { puts $i } }
while {$a} { incr a -4; if {$a < 0} then break }
proc scaled {x {by 2} args} { global a; set local 1; return [expr {$x * $by + $a + [llength $args]}] }
puts [scaled 3],[scaled 3 4 u v],[info exists local],[info exists ::a]
lappend l a {b c} ""; lappend l {d[0]}; append s x y
puts $l|[lindex $l 1]|[lindex $l end]|[lrange $l 1 end-1]|[lreplace $l 0 1 z]|$s
puts [lsearch -inline -all -not -exact {a clk b} clk]|[lsearch {a bc} b*]|[join [concat {a b} c] -]
puts [list {*}$b \
   z][format "%s_%03d %.2f%%" n 7 1.005][string equal a a][string toupper q]
"""


def test_tcl_agrees_with_tclsh(program):
    assert shown(TCL) == shown_by_tclsh(TCL, program)


EXPRESSIONS = strategies.recursive(
    strategies.sampled_from(["1", "2", "7", "-3", "0.5", "2.25", ".2"]),
    lambda inner: (
        strategies.tuples(inner, strategies.sampled_from([*"+-*<", "==", "&&", "||", "/ 3 +"]), inner).map(
            " ".join
        )
        | inner.map("({})".format)
    ),
    max_leaves=8,
)


@given(strategies.lists(EXPRESSIONS, min_size=5, max_size=5))
def test_random_expressions_agree_with_tclsh(program, expressions):
    script = "\n".join(f"puts [expr {{{text}}}]" for text in expressions)
    assert list(map(float, shown(script))) == list(map(float, shown_by_tclsh(script, program)))


def test_sample():
    constraints = read_sdc(SAMPLES / "tiny.sdc", CIRCUIT)
    assert [(c.name, c.period_ps, c.nets, c.master) for c in constraints.clocks] == [
        ("main", 2500, (NET["clk"],), ""),
        ("half", 5000, (NET["half"],), "main"),
    ]
    assert constraints.constants == {NET["rn"]: 1, NET["d[0]"]: 0, NET["d[1]"]: 1}
    assert constraints.notes == ("SDC commands ignored: set_input_delay (1).",)


@pytest.mark.parametrize(
    ("before", "unit_ps", "period_ps"),
    [("", 1, 4), ("set_units -capacitance pF -time ps", 1000, 4), ("set_units -time 1.0ns", 1, 4000)],
)
def test_time_units(sdc, before, unit_ps, period_ps):
    assert periods(sdc(f"{before}\ncreate_clock -per 4 clk", time_unit_ps=unit_ps)) == {"clk": period_ps}


@pytest.mark.parametrize(
    ("options", "period_ps"),
    [
        ("-source clk -multiply_by 4", 500),
        ("-source div/CK -edges {1 5 7}", 6000),
        ("-source flip/Y -divide_by 2", 4000),
        ("-source rn -master_clock [get_clocks c*] -combinational", 2000),
    ],
)
def test_generated_clocks(sdc, options, period_ps):
    read = sdc(f"create_clock -period 2 clk\ncreate_generated_clock -name g {options} q")
    assert periods(read) == {"clk": 2000, "g": period_ps}


def test_a_second_clock_on_a_port_replaces_the_first_unless_added(sdc):
    text = "create_clock -name a -period 1 clk; create_clock -name b -period 2 clk"
    assert periods(sdc(text)) == {"b": 2000}
    assert periods(sdc(text + " -add")) == {"a": 1000, "b": 2000}


@pytest.mark.parametrize(
    ("objects", "nets"),
    [
        ("[get_ports d]", "d[0] d[1]"),
        ("[get_ports d[*]]", "d[0] d[1]"),
        (r"[get_ports d\[1\]]", "d[1]"),
        ("[list [get_ports {d[0]}] [get_ports {r? q}]]", "d[0] rn q"),
        ("[remove_from_collection [all_inputs] [get_ports {clk d*}]]", "rn"),
        ("[get_pins */Y]", "next"),
        ("[get_pins -hier g*/Y]", "core/n"),
        (r"[get_pins {core/r\[1\]/Q}]", "q"),
        ("[get_nets core.n]", "core/n"),
    ],
)
def test_objects(sdc, objects, nets):
    assert sdc(f"set_case_analysis zero {objects}").constants == {NET[name]: 0 for name in nets.split()}


def test_what_is_assumed_is_noted(sdc):
    notes = "\n".join(sdc("create_clock -period 1 gone\nset_case_analysis 1 flip/A\nsource more.sdc").notes)
    assert "a.sdc:1: create_clock: the netlist has no port, pin or net gone" in notes
    assert "a.sdc:2: case analysis on the pin flip/A holds its whole net, half" in notes
    assert "Files that the SDC sources are not read" in notes


def test_nothing_is_run_and_unknown_values_matter_only_when_needed(sdc, tmp_path):
    mark = tmp_path / "mark"
    read = sdc(
        f"exec touch {mark}\nset f [open {mark} w]\nset_load $::env(LOAD) q\n"
        "if {[info exists ::env(X)]} { set_load 1 q }\n"
        'puts "about to create_clock"\ncreate_clock -period 1 clk'
    )
    assert not mark.exists()
    assert (periods(read), read.ignored) == ({"clk": 1000}, {"exec": 1, "if": 1, "puts": 1, "set_load": 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\ncreate_clock -period $::env(T) clk", ":2: create_clock: .*environment is not read"),
        (
            "set t 1\nset t [exec cat t]\ncreate_clock -period $t clk",
            ":3: .*'exec' is not interpreted .line 2",
        ),
        ("set t 1\nif {$::env(FAST)} {set t 2}\ncreate_clock -period $t clk", ":3: .*is not set"),
        ("set t 1\nlassign {2} t\ncreate_clock -period $t clk", ":3: .*'lassign' is not interpreted"),
        ("set t 1\nsource fast.tcl\nswitch a { a {create_clock -period 1 clk} }", ":3: switch: "),
        ("proc p {t} {create_clock -period $t clk}\np $u", ":2: p: the variable u is not set"),
        ("proc p {} {return [other]}\ncreate_clock -period [p] clk", ":2: .*not interpreted"),
        ("if {$::env(X)} {return}\ncreate_clock -period 1 clk", ":1: if: "),
        ("set_case_analysis 0 [get_pins -filter x]", "-filter of get_pins is not interpreted"),
        ("if 1 {\n\n create_clock -period 1,5 clk\n}", ":3: '1,5' is not a number"),
        ("create_clock -period [expr 1/2] clk", "greater than zero"),
        ("create_clock –period 1 clk", "typographic dash"),
        ("create_clock clk", "has no -period"),
        ("set_case_analysis 2 rn", "needs 0 or 1"),
        ("create_generated_clock -source rn -divide_by 2 q", ":1: no clock reaches the source of q"),
        ("create_generated_clock -source q -master_clock q q", "generated from itself"),
        ("\nset a [expr {1", ":2: this '{' is never closed"),
        ("set a [expr 1/0]", "/ has no result for 1 and 0"),
        ("set a [expr 9**9**9]", r"\*\* has no result"),
        ("while 1 {}", "more often than the limit"),
        ("proc p {} {p}; p", "deeper than the limit"),
        ("set a " + "[" * 1000, "deeper than the limit"),
        ("expr " + "(" * 1000, "deeper than the limit"),
        ("set a x; while 1 {set a $a$a}", "more text than the limit"),
    ],
)
def test_errors(sdc, text, message):
    with pytest.raises(InputError, match=message):
        sdc(text)
