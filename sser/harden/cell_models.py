"""Verilog models of cells that have no Liberty file, for simulators and equivalence checkers."""

from sser.files import PathLike
from sser.formats.verilog_writer import expression, spelled_name
from sser.library.known_cells import known_cells
from sser.library.storage import default_library, read_library
from sser.netlist.cells import CellLogic, Function
from sser.netlist.circuit import GateType, Op


def cell_models_text(library: PathLike | None = None) -> str:
    cells = known_cells(default_library() if library is None else read_library(library)).values()
    return "// Functional models, with no timing. A flip-flop starts at 0.\n" + "".join(map(_module, cells))


def _module(cell: CellLogic) -> str:
    ports = (f"{'output' if pin in cell.outputs else 'input'} {spelled_name(pin)}" for pin in cell.pins)
    lines = [f"\nmodule {spelled_name(cell.name)} ({', '.join(ports)});"]
    if storage := cell.storage:
        state, inverse = spelled_name(storage.state), spelled_name(storage.inverted_state)
        lines += [
            f"  reg {state} = 1'b0;",
            f"  wire {inverse} = ~{state};",
            f"  always @(posedge {_text(storage.clock)}) {state} <= {_text(storage.data)};",
        ]
    lines += [f"  assign {spelled_name(pin)} = {_text(function)};" for pin, function in cell.outputs.items()]
    return "\n".join([*lines, "endmodule\n"])


def _text(function: Function) -> str:
    kind = GateType(Op.TABLE, len(function.inputs), function.table)
    return expression(kind, [spelled_name(pin) for pin in function.inputs])
