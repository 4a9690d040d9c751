"""The reports of `sser board analyze` and `sser board place`."""

from sser.board.analysis import BoardAnalysis
from sser.board.placement import Placement
from sser.report import board as words
from sser.report.board_plots import figures_of
from sser.report.html.listing import Form, listing
from sser.report.html.page import Bullets, Page, Section, Text, Tile, first_of
from sser.report.html.pictures import picture, report_style
from sser.report.html.transcript import first_part, transcript

LIMITS = (
    "The board is a uniform rectangle, with no cut-outs, local copper, thermal vias or stiffeners.",
    "All of a part's heat enters the board. A heat sink on a part is not modelled.",
    "Fatigue has not been compared with measured lives, and the built-in fatigue curves are placeholders. "
    "Compare layouts with it, and calibrate it before you quote a life.",
    "Solder fatigue from temperature cycles, and loads in the plane of the board, are not modelled.",
    "Routing is not considered.",
)
_PICTURES = {
    "placement": "Before and after",
    "heat": "Temperature",
    "mode": "Vibration",
    "survival": "Survival",
    "sweep": "Sweep of the annealing",
}
_TILES = ("Failure rate", "Hottest junction", "First mode", "Survival, DM × DN")
_PARTS: dict[str, tuple[str, Form]] = {
    "ref": ("Part", None),
    "side": ("Side", None),
    "x_mm": ("x mm", "{:.2f}"),
    "y_mm": ("y mm", "{:.2f}"),
    "moved_mm": ("Moved mm", "{:.2f}"),
    "power_w": ("W", words.number),
    **{name: (header, words.number) for name, header in words.PART_HEADERS.items()},
    "log10_failure": ("Failure", words.probability),
}


@report_style()
def board_page(result: BoardAnalysis | Placement) -> Page:
    if isinstance(result, Placement):
        analysis, before, printed = result.after, result.before, transcript(words.print_placement, result, 0)
    else:
        analysis, before, printed = result, None, transcript(words.print_analysis, result, 0)
    figures = figures_of(result)
    if before:
        del figures["heat"]  # the new layout's is in "placement"
    pictures = [picture(title, figures[name]) for name, title in _PICTURES.items() if name in figures]
    parts = result.parts.sort_values(["log10_failure", "junction_c"], ascending=False)
    return Page(
        kind="Board placement" if before else "Board reliability",
        subject=analysis.board.name,
        summary=words.sizes(analysis),
        headlines=[Text(f"Missed: {text}", "bad") for text in analysis.missed],
        cautions=first_of(analysis.warnings),
        tiles=[
            Tile(label, figure, f"before: {words.FIGURES[label](before.summary())}" if before else "")
            for label in _TILES
            if (figure := words.FIGURES[label](analysis.summary())) != "-"
        ],
        sections=[
            Section("Results", first_part(printed)),
            Section("Pictures", pictures),
            Section(
                "Parts",
                [
                    Text("The weakest first, by their probability of failure (DM × DN)."),
                    listing(parts, _PARTS, "parts"),
                ],
            ),
            Section("Assumptions", [Bullets(analysis.assumptions)]),
        ],
        notes=analysis.warnings,
        limits=LIMITS,
        inputs=analysis.board.inputs,
    )
