"""The cells that a netlist may instantiate with no Liberty file."""

from sser.library.model import Library
from sser.netlist.cells import CellLogic


def known_cells(library: Library) -> dict[str, CellLogic]:
    flip_flops = {name: logic for name, model in library.flip_flops.items() if (logic := model.logic)}
    return {name: cell.logic for name, cell in library.cells.items()} | flip_flops
