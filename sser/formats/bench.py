"""The ISCAS .bench format."""

import re

from sser.netlist.builder import CircuitBuilder, primitive
from sser.netlist.circuit import Circuit, GateType, Op
from sser.netlist.logic import Logic

NOTE_MARK = "sser note:"  # a comment that starts so is shown in every report

_OPS = {op.name: op for op in Op if op != Op.TABLE} | {
    "BUFF": Op.BUF,
    "INV": Op.NOT,
    "GND": Op.CONST0,
    "VDD": Op.CONST1,
}
_NAME = r"[^\s=(),#]++"
_ARGUMENTS = rf"\(\s*+((?:{_NAME}(?>\s*+,\s*+{_NAME})*+)?)\s*+\)"
_GATE = re.compile(rf"\s*({_NAME})\s*=\s*(\w++)\s*+(?:{_ARGUMENTS})?\s*+;?\s*")
_PORT = re.compile(rf"\s*(INPUT|OUTPUT)\s*\(\s*({_NAME})\s*\)\s*+;?\s*", re.IGNORECASE)


def parse_bench(text: str, path: str, name: str) -> Circuit:
    builder = CircuitBuilder(name, path)
    logic = Logic(builder)
    net, match_gate = builder.net, _GATE.fullmatch
    kinds: dict[tuple[str, int], GateType] = {}
    outputs = set()
    for builder.line, line in enumerate(text.split("\n"), 1):
        if "#" in line:
            line, _, comment = line.partition("#")
            if comment.lstrip().startswith(NOTE_MARK):
                builder.note(comment.partition(NOTE_MARK)[2].strip())
        if gate := match_gate(line):
            target, function, arguments = gate.groups("")
            output = net(target)
            inputs = builder.nets(arguments.replace(",", " ").split())
            kind = kinds.get((function, len(inputs)))
            if kind is None:
                kind = _gate_type(builder, function, len(inputs))
                if kind is None:
                    _add_compound(builder, logic, function.upper(), target, inputs)
                    continue
                kinds[function, len(inputs)] = kind
            builder.add_gate(kind, output, inputs)
        elif port := _PORT.fullmatch(line):
            if port[1].upper() == "INPUT":
                builder.add_input(net(port[2]))
            elif port[2] not in outputs:
                outputs.add(port[2])
                builder.add_output(net(port[2]))
            else:
                builder.note("an output that is listed more than once counts once")
        elif line.strip():
            raise builder.error(_why_unreadable(line.strip()))
    return builder.build()


def _gate_type(builder: CircuitBuilder, function: str, arity: int) -> GateType | None:
    """None for a DFF or a MUX, which are not one primitive."""
    keyword = function.upper()
    op = _OPS.get(keyword)
    if op is None and keyword not in ("DFF", "MUX"):
        raise builder.error(
            f"unknown gate {function}: expected AND, NAND, OR, NOR, XOR, XNOR, NOT, BUFF, MUX or DFF"
        )
    fixed = {Op.CONST0: 0, Op.CONST1: 0, Op.BUF: 1, Op.NOT: 1, None: 3 if keyword == "MUX" else 1}
    if op in fixed and arity != fixed[op]:
        raise builder.error(f"{keyword} takes {fixed[op]} input{'s' * (fixed[op] != 1)}, not {arity}")
    if op is None:
        return None
    if op not in fixed:
        if not arity:
            raise builder.error(f"{keyword} has no inputs")
        if arity == 1:
            op = Op.BUF if op in (Op.AND, Op.OR, Op.XOR) else Op.NOT
    return primitive(op, arity)


def _add_compound(
    builder: CircuitBuilder, logic: Logic, keyword: str, target: str, inputs: list[int]
) -> None:
    if keyword == "DFF":
        builder.add_register(target, builder.net(target), inputs[0])
    else:
        select, low, high = inputs
        builder.note("MUX(s, a, b) is read as a when s is 0 and b when s is 1, and built of AND and OR gates")
        logic.sum_of_products(builder.net(target), [(~select, low), (select, high)])


def _why_unreadable(line: str) -> str:
    shown = line if len(line) <= 60 else line[:57] + "..."
    if line.count("(") > line.count(")"):
        return f"'{shown}' has no closing bracket; is the file cut off?"
    return f"cannot read '{shown}': expected INPUT(net), OUTPUT(net) or net = GATE(net, ...)"
