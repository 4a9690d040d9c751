"""What each instantiated name stands for, which module is the top, and whether the design can be built."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from enum import Enum, auto
from fnmatch import fnmatchcase

from sser.errors import InputError
from sser.formats.structural.constants import BadNumber, NotConstant, evaluate
from sser.formats.structural.description import MAX_BUS_BITS, Instance, Module, Range, SourceMap
from sser.formats.structural.registers import describes_one_register, without_switches
from sser.netlist.assemble import listed
from sser.netlist.cells import CellLogic

MAX_HIERARCHY_DEPTH = 256
MAX_DESIGN_SIZE = 20_000_000  # instances, assignments and bits of buses, once flattened

# Post-layout netlists connect these whether or not the Liberty file lists them.
POWER_PINS = frozenset({"VDD", "VSS", "VCC", "GND", "VPWR", "VGND", "VPB", "VNB", "VNW", "VPW", "VBP", "VBN"})


class Role(Enum):
    MODULE = auto()
    CELL = auto()
    BLACK_BOX = auto()
    UNDEFINED = auto()


class Hierarchy:
    def __init__(
        self,
        modules: Iterable[Module],
        sources: SourceMap,
        cells: Mapping[str, CellLogic],
        black_boxes: Collection[str],
    ):
        self.sources, self.cells, self.black_boxes = sources, cells, black_boxes
        self.modules: dict[str, Module] = {}
        self.notes: list[str] = []
        self._roles: dict[str, Role] = {}
        for module in modules:
            earlier = self.modules.get(module.name)
            if earlier is not None and not earlier.is_stub and not module.is_stub:
                path, line = sources.place(earlier.line)
                raise self._error(f"module {module.name} is already defined at {path}:{line}", module.line)
            if earlier is None or not module.is_stub:
                self.modules[module.name] = without_switches(module)

    def role(self, name: str) -> Role:
        if name not in self._roles:
            self._roles[name] = self._decide_role(name)
        return self._roles[name]

    def top(self, wanted: str | None) -> Module:
        if not self.modules:
            raise self._error("the file defines no module", 1)
        if wanted is not None:
            if wanted not in self.modules:
                cause = f"there is no module {wanted}; the modules are {listed(self.modules)}"
                raise InputError(cause, self.sources.place(1)[0])
            return self.modules[wanted]
        instantiated = {i.module for module in self.modules.values() for i in module.instances}
        roots = [module for name, module in self.modules.items() if name not in instantiated]
        designs = [module for module in roots if self.role(module.name) == Role.MODULE] or roots
        larger = [module for module in designs if not describes_one_register(module)]
        if 0 < len(larger) < len(designs):
            unused = listed(module.name for module in designs if describes_one_register(module))
            self.notes.append(f"modules of one register that nothing instantiates are left out: {unused}")
            designs = larger
        if len(designs) > 1:
            names = listed(module.name for module in designs)
            raise self._error(
                f"several modules could be the top ({names}): choose with --top", designs[1].line
            )
        # Where every module is instantiated, `check` finds the recursion.
        return designs[0] if designs else max(self.modules.values(), key=lambda m: len(m.instances))

    def check(self, top: Module) -> None:
        """Refuses recursion, excess and unknown cells before anything is built."""
        sizes: dict[str, int] = {}
        heights: dict[str, int] = {}
        stack = [(top, iter(self._submodules(top)))]
        while stack:
            module, remaining = stack[-1]
            instance = next((i for i in remaining if i.module not in sizes), None)
            if instance is None:
                stack.pop()
                sizes[module.name] = self._size(module, sizes)
                heights[module.name] = 1 + max(
                    (heights[i.module] for i in self._submodules(module)), default=0
                )
                if sizes[module.name] > MAX_DESIGN_SIZE:
                    raise self._error(f"module {module.name} {TOO_LARGE}", module.line)
            path = [opened.name for opened, _ in stack]
            if len(stack) + heights.get(module.name, 0) > MAX_HIERARCHY_DEPTH:
                cause = f"the hierarchy is deeper than the limit of {MAX_HIERARCHY_DEPTH} levels"
                raise self._error(cause, module.line)
            if instance is not None:
                if instance.module in path:
                    cycle = " -> ".join([*path[path.index(instance.module) :], instance.module])
                    raise self._error(f"module {instance.module} contains itself: {cycle}", instance.line)
                inner = self.modules[instance.module]
                stack.append((inner, iter(self._submodules(inner))))
        self._check_cells([self.modules[name] for name in sizes])
        for pattern in self.black_boxes:
            if not any(_matches(name, pattern) for name in self._used(sizes)):
                self.notes.append(f"the black box {pattern} matches nothing in the design")
        replaced = [
            name
            for name in self._used(sizes)
            if self.role(name) == Role.CELL and name in self.modules and not self.modules[name].is_stub
        ]
        if replaced:
            self.notes.append(f"the library's cell is used, not the module of its name: {listed(replaced)}")

    def _used(self, module_names: Iterable[str]) -> list[str]:
        return sorted({i.module for name in module_names for i in self.modules[name].instances})

    def _error(self, cause: str, line: int) -> InputError:
        return InputError(cause, *self.sources.place(line))

    def _decide_role(self, name: str) -> Role:
        module = self.modules.get(name)
        if any(_matches(name, pattern) for pattern in self.black_boxes):
            return Role.BLACK_BOX
        if name in self.cells:
            # A module with other ports is the user's own, which only shares the cell's name.
            cell = self.cells[name]
            known = {*cell.pins, *cell.power_pins, *POWER_PINS}
            if module is None or module.is_stub or all(port.name in known for port in module.ports):
                return Role.CELL
        return Role.UNDEFINED if module is None or module.is_stub else Role.MODULE

    def _submodules(self, module: Module) -> list[Instance]:
        names = {name for name in {i.module for i in module.instances} if self.role(name) == Role.MODULE}
        return [i for i in module.instances if i.module in names and not i.is_primitive] if names else []

    def _size(self, module: Module, sizes: Mapping[str, int]) -> int:
        own = len(module.assignments) + sum(_least_count(d.bounds) for d in module.declarations if d.bounds)
        return own + sum(
            (1 + sizes.get(i.module, 0)) * (_least_count(i.bounds) if i.bounds else 1)
            for i in module.instances
        )

    def _check_cells(self, modules: list[Module]) -> None:
        missing = [
            instance
            for module in modules
            for instance in module.instances
            if not instance.is_primitive
            and self.role(instance.module) == Role.UNDEFINED
            and self._has_signals(instance)
        ]
        if missing:
            tally = Counter(instance.module for instance in missing)
            names = ", ".join(f"{name} ({count})" for name, count in sorted(tally.items()))
            raise self._error(
                f"unknown cell{'s' * (len(tally) > 1)} {names}: give the library with --liberty, "
                "add the file that defines the module, or declare it with --black-box",
                min(instance.line for instance in missing),
            )

    def _has_signals(self, instance: Instance) -> bool:
        """False for a cell that cannot affect the logic, whatever it is: a filler that the library omits."""
        pins = instance.pins or ("",) * len(instance.connections)
        return any(
            connection is not None and pin.upper() not in POWER_PINS
            for pin, connection in zip(pins, instance.connections, strict=True)
        )


TOO_LARGE = f"flattens to more than the limit of {MAX_DESIGN_SIZE:,} instances and bus bits"


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)


def _least_count(bounds: Range) -> int:
    """1 if the bounds depend on parameters, or are so wide that the elaborator will refuse them."""
    with suppress(NotConstant, BadNumber):
        count = abs(evaluate(bounds[0], {}).value - evaluate(bounds[1], {}).value) + 1
        return count if count <= MAX_BUS_BITS else 1
    return 1
