"""The sheet of parts and sub-parts, which allocates the base rates."""

from collections import Counter

from sser.fmeda.base_rates import BaseRates
from sser.fmeda.structure import BITS_PER_MBIT, MEASURES, Node
from sser.report.workbook.cells import Field, Formula, Page, SheetTable, fitting_width, position_in


def lay_out(page: Page, rates: BaseRates) -> SheetTable:
    """The header alone: this sheet and that of the base rates refer to each other."""

    def width(column: str, least: int) -> float:
        return fitting_width(rates.structure[column].tolist(), least, 36)

    descriptions = [node.entry.item.description for node in rates.design.nodes]
    fields = [
        Field("part", "Part", width=width("part", 10)),
        Field("subpart", "Sub-part", width=width("subpart", 10)),
        Field("description", "Description", kind="prose", width=fitting_width(descriptions, 12, 36)),
        Field("technology", "Technology", width=width("technology", 12)),
        Field("area", "Area (mm²)", kind="number", width=8),
        Field("gates", "Gates", kind="number", width=9),
        Field("transistors", "Transistors", kind="number"),
        Field("bits", "Bits", kind="number", width=9),
        Field("fit_per_mbit", "Memory rate (FIT/Mbit)", kind="number", width=10),
        Field("allocate_by", "Allocate by", kind="word", width=10, choices=MEASURES),
        Field("fit", "Given permanent rate (FIT)", kind="number"),
        Field("transient_fit", "Given transient rate (FIT)", kind="number"),
        Field("share", "Share", "result", "share", 8),
        Field("permanent", "Permanent rate (FIT)", "strong", "fit"),
        Field("transient", "Transient rate (FIT)", "strong", "fit"),
        Field("source", "Source", "result", "prose", width("source", 14)),
        Field("check", "Check", "result", "word", 8),
        Field("technology_used", "Technology used", "helper", width=width("technology", 12)),
        Field("counted", "Transistors counted", "helper", "count"),
        Field("on_die", "Transistors on the die", "helper", "count"),
        Field("own_permanent", "Own permanent rate (FIT)", "helper", "fit"),
        Field("own_transient", "Own transient rate (FIT)", "helper", "fit"),
        Field("size", "Size", "helper", "number", 10),
        Field("key", "Key", "helper", width=width("part", 10) + width("subpart", 4)),
    ]
    return SheetTable(page, fields, len(rates.structure), 2)


def write(
    table: SheetTable, rates: BaseRates, cells: dict[str, str], analyses: dict[int, dict[str, str]]
) -> None:
    nodes = rates.design.nodes
    subparts_of = Counter(node.parent for node in nodes)
    for position, (node, row) in enumerate(zip(nodes, rates.structure.to_dict("records"), strict=True)):
        element, address = node.entry.item, node.entry.address
        texts = _own_rates(table, node, cells, analyses.get(position))
        if node.parent is not None:
            texts |= _shares(table, node.parent, subparts_of[node.parent], analyses.get(position))
        elif count := subparts_of[position]:
            below = {
                key: table.span(key, position + 1, position + count)
                for key in ("permanent", "transient", "share")
            }
            texts |= {key: f"SUM({below[key]})" for key in ("permanent", "transient")}
            texts["check"] = (
                f'IF(AND({{own_permanent}}+{{own_transient}}>0,SUM({below["share"]})=0),"not allocated","ok")'
            )
        results = {
            "technology_used": node.technology or "none",
            "counted": node.transistors or 0,
            "on_die": (node.transistors or 0) * node.on_die,
            "own_permanent": row["own_permanent_fit"],
            "own_transient": row["own_transient_fit"],
            "size": node.size(node.allocate_by) or 0,
            "share": node.share,
            "permanent": row["permanent_fit"],
            "transient": row["transient_fit"],
            "check": "ok",
            "key": f"{address.part} / {address.subpart}",
        }
        inputs = dict(element) | vars(address) | {"area": element.area_mm2, "source": row["source"]}
        inputs |= {
            "fit_per_mbit": node.fit_per_mbit,
            "allocate_by": None if node.is_leaf else node.allocate_by,
        }
        table.write(position, inputs | {key: Formula(text, results[key]) for key, text in texts.items()})


def _own_rates(
    table: SheetTable, node: Node, cells: dict[str, str], measured: dict[str, str] | None
) -> dict[str, str]:
    def constant(row: str) -> str:
        position = position_in(cells["all_technology"], "{technology_used}", node.technology or "")
        return f"INDEX({cells[f'all_{row}']},{position})"

    inherited, is_elsewhere = '"none"', "ISNUMBER({fit})"
    if node.parent is not None:
        inherited = table.cell("technology_used", node.parent)
        part_fit, part_on_die = table.cell("fit", node.parent), table.cell("on_die", node.parent)
        is_elsewhere = f"OR({is_elsewhere},ISNUMBER({part_fit}),{part_on_die}>0)"
    counted, on_die, die_share = "0", "0", "0"
    if "all_technology" in cells:
        by_gates = f"N({{gates}})*{constant('transistors_per_gate')}"
        by_bits = f"N({{bits}})*{constant('transistors_per_bit')}"
        counted = f'IF({{technology_used}}="none",0,IF({by_gates}>0,{by_gates},{by_bits}))'
    if "all_technology_fit" in cells:
        on_die = f"IF({is_elsewhere},0,{{counted}})"
        die_share = f"IF({{on_die}}>0,{{on_die}}*{constant('technology_fit')}/{constant('n')},0)"
    if measured and node.measurement and node.measurement.transistors is not None:
        counted = measured["transistors"]
    memory = f"N({{bits}})/{BITS_PER_MBIT:.0f}*N({{fit_per_mbit}})*{cells['relative_flux']}"
    transient = measured["base_fit"] if measured else memory
    numbers = "{area}:{fit_per_mbit},{fit}:{transient_fit}"
    return {
        "technology_used": f'IF({{technology}}="",{inherited},{{technology}})',
        "counted": f"IF(ISNUMBER({{transistors}}),{{transistors}},{counted})",
        "on_die": on_die,
        "own_permanent": f"IF(ISNUMBER({{fit}}),{{fit}},{die_share})",
        "own_transient": f"IF(ISNUMBER({{transient_fit}}),{{transient_fit}},{transient})",
        "permanent": "{own_permanent}",
        "transient": "{own_transient}",
        "check": f'IF(OR(COUNT({numbers})<COUNTA({numbers}),MIN({numbers})<0),"bad number","ok")',
        "key": '{part}&" / "&{subpart}',
    }


def _shares(table: SheetTable, part: int, subparts: int, measured: dict[str, str] | None) -> dict[str, str]:
    size_by = {"area": "N({area})", "gates": "N({gates})", "transistors": "{counted}", "bits": "N({bits})"}
    if measured:
        for measure, key in (("area", "area_mm2"), ("gates", "gates")):
            size_by[measure] = f"IF(ISNUMBER({{{measure}}}),{{{measure}}},N({measured[key]}))"
    chosen = table.cell("allocate_by", part)
    total = f"SUM({table.span('size', part + 1, part + subparts)})"
    return {
        "size": "".join(f'IF({chosen}="{measure}",{size},' for measure, size in size_by.items()) + "0))))",
        "share": f"IF({{size}}>0,{{size}}/{total},0)",
        "permanent": f"{{own_permanent}}+{{share}}*{table.cell('own_permanent', part)}",
        "transient": f"{{own_transient}}+{{share}}*{table.cell('own_transient', part)}",
    }
