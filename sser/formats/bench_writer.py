"""A circuit as .bench text. Library cells become the primitive gates of their functions."""

from collections.abc import Iterator, Sequence

from sser.errors import InputError
from sser.formats.bench import NOTE_MARK
from sser.formats.naming import Namespace
from sser.netlist.circuit import NO_NET, Circuit, GateType, Op
from sser.netlist.graph import NO_GATE, driving_gates
from sser.netlist.truth import sum_of_products


def bench_text(circuit: Circuit, comments: Sequence[str] = ()) -> str:
    _check_registers(circuit)
    space = Namespace(r"[\s=(),#]", [*circuit.net_names, *circuit.output_names])
    names = [space.claim(name) for name in circuit.net_names]
    header = [
        *(comments or [circuit.name]),
        *(f"{NOTE_MARK} {note}" for note in circuit.notes),
    ]
    outputs, buffers, listed = [], [], set()
    for net, name in zip(circuit.outputs.tolist(), circuit.output_names, strict=True):
        if name == circuit.net_names[net] and net not in listed:
            listed.add(net)
            outputs.append(names[net])
        else:  # the format has no other way to give a net a second name
            outputs.append(space.claim(name))
            buffers.append(f"{outputs[-1]} = BUFF({names[net]})")
    sections = (
        [f"# {' '.join(line.split())}" for line in header],
        [f"INPUT({names[net]})" for net in circuit.inputs.tolist()],
        [f"OUTPUT({name})" for name in outputs],
        [f"{names[r.state_net]} = DFF({names[r.data_net]})" for r in circuit.registers],
        [*_gate_lines(circuit, names, space), *buffers],
    )
    return "\n\n".join("\n".join(section) for section in sections if section) + "\n"


def _gate_lines(circuit: Circuit, names: list[str], space: Namespace) -> Iterator[str]:
    for kind, output, inputs in circuit.gates():
        target, sources = names[output], [names[net] for net in inputs]
        if kind.op == Op.TABLE:
            yield from _table_lines(kind, target, sources, space)
        else:
            yield _line(target, kind.op, sources)


def _line(target: str, op: Op, sources: Sequence[str]) -> str:
    if not sources:
        return f"{target} = {'vdd' if op in (Op.CONST1, Op.AND) else 'gnd'}"
    is_buffer = len(sources) == 1 and op in (Op.BUF, Op.AND, Op.OR)
    return f"{target} = {'BUFF' if is_buffer else op.name}({', '.join(sources)})"


def _table_lines(kind: GateType, target: str, sources: list[str], space: Namespace) -> Iterator[str]:
    cubes = sum_of_products(kind.table, kind.arity)
    complements = {}
    for position in sorted({position for cube in cubes for position, negated in cube if negated}):
        complements[position] = space.claim(f"{target}$not")
        yield _line(complements[position], Op.NOT, [sources[position]])
    products = [[(complements if negated else sources)[at] for at, negated in cube] for cube in cubes]
    if len(products) == 1:
        yield _line(target, Op.AND, products[0])
        return
    terms = [product[0] if len(product) == 1 else space.claim(f"{target}$and") for product in products]
    for term, product in zip(terms, products, strict=True):
        if len(product) > 1:
            yield _line(term, Op.AND, product)
    yield _line(target, Op.OR, terms)


def _check_registers(circuit: Circuit) -> None:
    """A DFF of .bench has one implicit clock and nothing else, so anything more would be lost."""
    driver = driving_gates(circuit.gate_output, len(circuit.net_names))

    def source_of(net: int) -> int:
        while net != NO_NET and driver[net] != NO_GATE:
            if circuit.gate_types[circuit.gate_type[driver[net]]].op != Op.BUF:
                break
            net = int(circuit.gate_inputs(driver[net])[0])
        return net

    sources = {net: source_of(net) for net in {register.clock_net for register in circuit.registers}}
    clocks = set()
    for register in circuit.registers:
        clocks.add((sources[register.clock_net], register.clock_inverted))
        reasons = {
            "is a latch": register.is_latch,
            "has a clear or preset": register.clear_net != NO_NET or register.preset_net != NO_NET,
            "starts at 1": register.initial_value,
            "has a gated or second clock": len(clocks) > 1
            or sources[register.clock_net] >= len(circuit.inputs),
        }
        for reason, applies in reasons.items():
            if applies:
                raise InputError(f"{register.name} {reason}, which .bench cannot hold: write Verilog instead")
