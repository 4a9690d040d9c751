"""What a library cell does, whichever library it comes from."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Function:
    """A Boolean function. Bit k of `table` is its value when input j equals bit j of k."""

    inputs: tuple[str, ...]
    table: int


@dataclass(frozen=True)
class Storage:
    """The flip-flop or latch inside a cell. Its functions read the cell's pins and its own state."""

    state: str  # the name by which functions read the stored bit
    inverted_state: str
    data: Function
    clock: Function  # a flip-flop loads as this rises; a latch is open while it is 1
    is_latch: bool = False
    clear: Function | None = None  # asynchronous, active when 1
    preset: Function | None = None
    preset_wins: bool = False  # when clear and preset are both active


@dataclass(frozen=True)
class CellLogic:
    """A cell's pins and functions. A tap, fill or decap cell has no outputs."""

    name: str
    pins: tuple[str, ...]  # signal pins, in the order of a positional connection
    outputs: Mapping[str, Function]
    storage: Storage | None = None
    three_state: Mapping[str, Function] = field(default_factory=dict)  # the output floats when 1
    power_pins: tuple[str, ...] = ()
    scan_enable: str = ""
    is_clock_gate: bool = False
    unsupported: str = ""  # why the cell cannot be analysed; an error only if a design uses it
