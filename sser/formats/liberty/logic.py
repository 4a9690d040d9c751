"""What a Liberty cell does: its pins, functions and storage."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from sser.errors import InputError
from sser.formats.liberty.functions import Postfix, substitute, to_function, to_postfix
from sser.formats.liberty.statetable import latch_of_table
from sser.formats.liberty.syntax import Group
from sser.netlist.cells import CellLogic, Function, Storage

_GATE_STATE = "IQ"


def pin_groups(cell: Group) -> dict[str, Group]:
    """By name, in the library's order. One group may declare several pins."""
    pins: dict[str, Group] = {}
    for group in cell.groups("pin", "bus", "bundle"):
        members = group.group("members")
        pins.update(dict.fromkeys((members or group).names, group))
    return pins


def cell_logic(cell: Group) -> CellLogic:
    """A cell that cannot be understood is marked, so that it stops only the designs that use it."""
    pins = pin_groups(cell)
    outline = CellLogic(
        name=cell.name,
        pins=tuple(name for name, pin in pins.items() if pin.keyword("direction") != "internal"),
        outputs={},
        power_pins=tuple(name for pin in cell.groups("pg_pin") for name in pin.names),
    )
    try:
        return _CellReader(cell, pins).complete(outline)
    except InputError as error:
        outputs = [name for name, pin in pins.items() if pin.keyword("direction") == "output"]
        return replace(outline, outputs=dict.fromkeys(outputs, Function((), 0)), unsupported=str(error))


@contextmanager
def _located(group: Group, attribute: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise (error if error.path else group.error(error.cause, attribute)) from None


class _CellReader:
    def __init__(self, cell: Group, pins: dict[str, Group]):
        self.cell = cell
        self.pins = pins
        self.outputs = [name for name, pin in pins.items() if _drives(pin)]
        self.inputs = [name for name, pin in pins.items() if pin.keyword("direction") in ("input", "inout")]
        self.states: list[str] = []
        self.implied: dict[str, Postfix] = {}  # pins whose function is not written on them

    def complete(self, outline: CellLogic) -> CellLogic:
        if wide := self.cell.group("ff_bank", "latch_bank", "memory", "bus", "bundle"):
            raise wide.error(f"cells with a {wide.kind} group are not supported")
        for name, pin in self.pins.items():
            if pin.keyword("direction") not in ("input", "output", "inout", "internal"):
                raise pin.error(f"pin {name} has no direction", "direction")
        storage = self._storage()
        return replace(
            outline,
            outputs={name: self._output(name) for name in self.outputs},
            storage=storage,
            three_state={
                name: self._function(self.pins[name], "three_state")
                for name in self.outputs
                if self.pins[name].text("three_state")
            },
            scan_enable=self._scan_enable(),
            is_clock_gate=bool(self.cell.text("clock_gating_integrated_cell")),
        )

    def _storage(self) -> Storage | None:
        groups = list(self.cell.groups("ff", "latch"))
        if len(groups) > 1:
            raise groups[1].error("cells with more than one flip-flop or latch are not supported")
        table = self.cell.group("statetable")
        if groups:
            return self._register(groups[0])
        if table:
            return self._table_latch(table)
        if self.cell.text("clock_gating_integrated_cell"):
            return self._implied_clock_gate()
        return None

    def _register(self, group: Group) -> Storage:
        state, inverted_state = [*group.names, f"{group.name}'"][:2]
        self.states = [state, inverted_state]
        if clash := set(self.states).intersection(self.inputs):
            raise group.error(f"{min(clash)} is both an input and a state")
        is_latch = group.kind == "latch"
        data, clock = ("data_in", "enable") if is_latch else ("next_state", "clocked_on")
        clear, preset = (
            self._function(group, key) if group.text(key) else None for key in ("clear", "preset")
        )
        if is_latch and not group.text(data) and not group.text(clock) and (clear or preset):
            data_function = clock_function = Function((), 0)  # a set-reset latch never opens
        else:
            data_function, clock_function = self._function(group, data), self._function(group, clock)
        if group.text(f"{clock}_also"):
            raise group.error("cells with two clocks are not supported", f"{clock}_also")
        preset_wins = group.keyword("clear_preset_var1") == "h"
        return Storage(
            state, inverted_state, data_function, clock_function, is_latch, clear, preset, preset_wins
        )

    def _table_latch(self, table: Group) -> Storage:
        heading = [names.split() for names in table.names]
        if len(heading) != 2 or len(heading[1]) != 1:
            raise table.error("a statetable of more than one node is not supported")
        inputs, (state,) = heading
        self.states = [state]
        for name, pin in self.pins.items():
            if pin.text("internal_node") == state:
                self.implied[name] = (state, "!") if pin.keyword("inverted_output") == "true" else (state,)
                mapped = pin.text("input_map").split()
                inputs = [new if new != "-" else old for old, new in zip(inputs, mapped, strict=False)] + (
                    inputs[len(mapped) :]
                )
        if unknown := set(inputs).difference(self.inputs):
            raise table.error(f"the statetable reads {min(unknown)!r}, which is not an input")
        with _located(table, "table"):
            return latch_of_table(table.text("table"), inputs, state)

    def _implied_clock_gate(self) -> Storage | None:
        """A gate that is described by its style alone, such as `latch_posedge_precontrol`."""
        if all(_expression_name(self.pins[name]) for name in self.outputs):
            return None
        style = self.cell.keyword("clock_gating_integrated_cell").split("_")
        clock, enable, test, out = (
            [name for name, pin in self.pins.items() if pin.keyword(f"clock_gate_{role}_pin") == "true"]
            for role in ("clock", "enable", "test", "out")
        )
        if style[:2] not in (["latch", "posedge"], ["latch", "negedge"]) or not (clock and enable and out):
            raise self.cell.error("the clock gate's function is not given", "clock_gating_integrated_cell")
        state = _GATE_STATE + "'" * (_GATE_STATE in self.pins)
        self.states = [state]
        or_test = (test[0], "|") if test else ()
        before, after = ((), or_test) if "postcontrol" in style else (or_test, ())
        is_posedge = style[1] == "posedge"
        self.implied[out[0]] = (state, *after, *((clock[0], "&") if is_posedge else ("!", clock[0], "|")))
        data = to_function((enable[0], *before), self.inputs)
        return Storage(state, f"{state}'", data, Function((clock[0],), 1 if is_posedge else 2), is_latch=True)

    def _output(self, name: str) -> Function:
        pin = self.pins[name]
        if attribute := _expression_name(pin):
            return self._function(pin, attribute)
        if name not in self.implied:
            raise pin.error(f"output {name} has no function")
        return to_function(self.implied[name], self.inputs + self.states)

    def _function(self, group: Group, attribute: str) -> Function:
        if not group.text(attribute):
            raise group.error(f"this {group.kind} has no {attribute}")
        with _located(group, attribute):
            postfix = substitute(to_postfix(group.text(attribute)), self._definition)
            return to_function(postfix, self.inputs + self.states)

    def _definition(self, name: str) -> Postfix | None:
        """A function may read the cell's other outputs and its internal pins."""
        if name in self.states or name in self.inputs or name not in self.pins:
            return None
        attribute = _expression_name(self.pins[name])
        return to_postfix(self.pins[name].text(attribute)) if attribute else self.implied.get(name)

    def _scan_enable(self) -> str:
        test_pins = (item for test in self.cell.groups("test_cell") for item in pin_groups(test).items())
        for name, pin in (*self.pins.items(), *test_pins):
            if name in self.inputs and (
                pin.keyword("signal_type").startswith("test_scan_enable")
                or pin.keyword("nextstate_type") == "scan_enable"
                or pin.keyword("clock_gate_test_pin") == "true"
            ):
                return name
        return ""


def _expression_name(pin: Group) -> str:
    return next((name for name in ("function", "state_function") if pin.text(name)), "")


def _drives(pin: Group) -> bool:
    direction = pin.keyword("direction")
    return direction == "output" or (direction == "inout" and bool(_expression_name(pin)))
