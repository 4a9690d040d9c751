"""The cells that a netlist may instantiate with no Liberty file."""

from sser.library.model import Library
from sser.netlist.cells import CellLogic, Function, Storage

# Tables do not record a flip-flop's pins, so only the default cells' are known.
_DEFAULT_FLIP_FLOPS = ("DFF_X1", "DFFH_X1")
_DEFAULT_INVERTER = ("INV_X1", ("a", "y"))
_COPY = 0b10


def known_cells(library: Library) -> dict[str, CellLogic]:
    cells = {name: cell.logic for name, cell in library.cells.items()}
    inverter, pins = _DEFAULT_INVERTER
    if inverter in cells and cells[inverter].pins == pins:
        storage = Storage("IQ", "IQN", data=Function(("d",), _COPY), clock=Function(("ck",), _COPY))
        for name in _DEFAULT_FLIP_FLOPS:
            if name in library.flip_flops:
                cells[name] = CellLogic(name, ("d", "ck", "q"), {"q": Function(("IQ",), _COPY)}, storage)
    return cells
