"""An FMEDA as an .xlsx workbook with live formulas, which sser can read back."""

import io
from pathlib import Path

import xlsxwriter

from sser.files import PathLike, replacing
from sser.fmeda import workbook_reader as names
from sser.fmeda.analysis import FmedaResult
from sser.report.workbook import base_rates, registers, structure, summary, worksheet
from sser.report.workbook.cells import Page, PlainWorksheet, Styles


def write_workbook(result: FmedaResult, path: PathLike) -> None:
    """Every formula carries its value, so the figures also show in a viewer that does not calculate."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"title": "FMEDA"})
        styles = Styles(book)
        rates = result.base_rates
        titles = [names.SUMMARY, names.GOALS, names.STRUCTURE, names.MECHANISMS, names.BASE_RATES]
        titles += [names.WORKSHEET, names.PINS, names.ANALYSES, names.FINDINGS]
        if not any(node.measurement for node in rates.design.nodes):
            titles.remove(names.ANALYSES)
        page = {title: Page(book.add_worksheet(title, PlainWorksheet), styles) for title in titles}

        goals = registers.write_goals(page[names.GOALS], result)
        mechanisms = registers.write_mechanisms(page[names.MECHANISMS], result)
        analyses = registers.write_analyses(page.get(names.ANALYSES), rates, Path(path).parent)
        parts = structure.lay_out(page[names.STRUCTURE], rates)
        cells = base_rates.write(page[names.BASE_RATES], rates, parts)
        structure.write(parts, rates, cells, analyses)
        sources = worksheet.Sources(goals, mechanisms, parts, cells, analyses)
        sheets = worksheet.write(page[names.WORKSHEET], page[names.PINS], result, sources)
        summary.write(page[names.SUMMARY], result, sources, sheets)
        summary.write_findings(page[names.FINDINGS], result)
    with replacing(path) as draft:
        draft.write_bytes(content.getvalue())
