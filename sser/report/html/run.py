"""The report of `sser run`."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from sser.engine.design import Design
from sser.engine.result import Result
from sser.report import faults, run_plots
from sser.report import run as words
from sser.report.fmeda_words import percent
from sser.report.html.common import SOFT_ERROR_LIMITS, cautions_of, conditions_section
from sser.report.html.listing import Form, listing
from sser.report.html.page import Block, Page, Section, SideBySide, Table, Text, Tile, row
from sser.report.html.pictures import picture, report_style
from sser.report.html.transcript import transcript
from sser.report.spread import PERCENTILE_NAMES, spread_lines
from sser.units import format_time

_MOST_BARS = 10
_SIDE_LISTING_BYTES = 500_000
_FIT, _WIDTH, _COUNT = "{:.3e}", "{:.1e}", "{:,.0f}"
_RATE_COLUMNS: dict[str, tuple[str, Form]] = {
    "fit": ("FIT", _FIT),
    "fit_ci95": ("± FIT", _WIDTH),
    "share": ("Share", lambda share: f"{100 * share:.3g}%" if 0 < share < 1e-4 else f"{share:.2%}"),
    "base_fit": ("Base FIT", _FIT),
    "dangerous_fit": ("Dangerous FIT", _FIT),
}


@report_style()
def run_page(result: Result, design: Design | None = None) -> Page:
    """With a design that has a placement, it shows a map of the die."""
    sections = {
        "Masking": _masking(result),
        "Where the rate comes from": _sources(result),
        "Map of the die": _die_map(result, design),
        "What becomes of errors": transcript(faults.print_fates, result),
        "Spread across dies": _spread(result),
        "Nodes": _nodes(result),
        "Blocks": _blocks(result),
        "Endpoints": _endpoints(result),
    }
    return Page(
        kind="Soft-error analysis",
        subject=result.circuit["name"],
        summary=words.sizes(result),
        headlines=[Text(words.headline(result))],
        cautions=cautions_of(result),
        tiles=list(_tiles(result)),
        sections=[
            *(Section(title, list(blocks)) for title, blocks in sections.items()),
            conditions_section(words.footer_lines(result), result.conditions),
        ],
        notes=words.notes(result),
        limits=SOFT_ERROR_LIMITS,
        inputs=result.inputs,
    )


def _tiles(result: Result) -> Iterator[Tile]:
    def rate(label: str, fit: float, fit_ci95: float) -> Tile:
        width = f"± {fit_ci95 / fit:.2%}" if fit else f"below {fit_ci95:.1e} FIT" if fit_ci95 else ""
        return Tile(label, f"{fit:.3e} FIT" if fit else "None seen", width)

    yield rate("From transients", result.set_fit, result.set_fit_ci95)
    if result.flip_flops:
        yield rate("From flip-flops", result.seu_fit, result.seu_fit_ci95)
    yield rate("Summed by endpoint", result.upset_fit, result.upset_fit_ci95)
    if result.flip_flops:
        yield rate("FMEDA base rate", result.base_fit, result.base_fit_ci95)
    if result.conditions["alpha_emissivity"]:
        yield Tile("From alpha particles", f"{result.alpha_fit:.3e} FIT", "of the transients")
    path = f"critical path {format_time(round(result.circuit['critical_path_ps']))}"
    yield Tile("Clock", format_time(result.conditions["clock_ps"]), path)
    if not result.flip_flops:
        yield Tile("Strikes", f"{result.strikes:,}", f"on {result.circuit['sites']:,} sites")


def _masking(result: Result) -> Iterator[Block]:
    if result.masking["raw_fit"] > 0:
        yield _fall("Transients in the logic", words.MASKING_STEPS, result.masking)
    if upsets := result.flip_flops:
        remark = f"The mean raw rate is {upsets['fit_per_mbit']:,.4g} FIT/Mbit at this flux"
        remark += f", and {upsets['upsets']:,} upsets were tried."
        yield _fall("Upsets in flip-flops", faults.DERATING_STEPS, upsets, remark)


def _fall(title: str, labels: Mapping[str, str], fits: Mapping[str, float], remark: str = "") -> Table:
    rows, before = [], 0.0
    for key, label in labels.items():
        left = fits[key] / (fits["raw_fit"] or 1)
        removed = f"{1 - fits[key] / before:.1%}" if before else ""
        rows.append(row(label, f"{fits[key]:.3e}", removed, f"{100 * left:.3g}%", bar=left))
        before = fits[key]
    return Table("", [title, "FIT", "Removed", "Left"], rows, has_bars=True, remark=remark)


def _sources(result: Result) -> Iterator[Block]:
    nodes = result.nodes
    if nodes["fit"].sum() <= 0:
        return
    shares = run_plots.cumulative_share(nodes["fit"].to_numpy())
    half, most = np.searchsorted(shares, [0.5, 0.9])
    remark = (
        f"Half of the rate is in {half:,} of {len(nodes):,} nodes ({half / len(nodes):.1%}), "
        f"and 90% of it in {most:,} ({most / len(nodes):.1%})."
    )
    pictures = [picture("Share of FIT against share of nodes", run_plots.concentration(shares), remark)]
    if result.set_fit > 0:
        remark = f"Transients only. The last band is {result.by_charge['from_fc'].iloc[-1]:g} fC and up."
        pictures.append(picture("FIT by charge", run_plots.charge_bands(result.by_charge), remark))
    yield SideBySide(pictures)

    tables = [_largest("FIT by cell type", "Cell", nodes.groupby("cell")["fit"].sum())]
    if len(by_block := nodes.groupby("block")["fit"].sum()) > 1:
        remark = "Each without the blocks below it."
        tables.append(_largest("FIT by block", "Block", by_block.rename({"": "(top)"}), remark))
    if (by_endpoint := result.endpoints.set_index("name")["set_fit"]).sum() > 0:
        remark = "Transients only. One that reaches several endpoints counts at each."
        tables.append(_largest("FIT by endpoint", "Endpoint", by_endpoint, remark))
    yield SideBySide(tables)


def _largest(title: str, header: str, fits: pd.Series, remark: str = "") -> Table:
    ordered = fits.sort_values(ascending=False, kind="stable")
    count = len(fits) if len(fits) <= _MOST_BARS + 1 else _MOST_BARS
    total, largest = ordered.sum(), ordered.iloc[0]
    rows = [
        row(str(name), f"{fit:.2e}", f"{fit / total:.1%}", bar=fit / largest)
        for name, fit in ordered.iloc[:count].items()
    ]
    if len(rest := ordered.iloc[count:]):
        rows.append(row(f"{len(rest):,} others", f"{rest.sum():.2e}", f"{rest.sum() / total:.1%}"))
    return Table(title, [header, "FIT", "Share"], rows, has_bars=True, remark=remark)


def _die_map(result: Result, design: Design | None) -> Iterator[Block]:
    if design is None or design.placement is None or result.fit <= 0:
        return
    xy_um, fit = run_plots.node_positions_um(design, result.nodes["name"]), result.nodes["fit"].to_numpy()
    is_placed = np.isfinite(xy_um).all(axis=1)
    pictures = []
    for kind, title in (("gate", "Transients in the logic"), ("flip-flop", "Upsets in flip-flops")):
        own_fit = np.where(result.nodes["kind"] == kind, fit, 0.0)[is_placed]
        if own_fit.any():
            grid, x_um, y_um = run_plots.fit_by_tile(design.placement.die_um, xy_um[is_placed], own_fit)
            remark = (
                f"Tiles of {x_um[1] - x_um[0]:.3g} × {y_um[1] - y_um[0]:.3g} µm; a white one has no rate."
            )
            pictures.append(picture(title, run_plots.die_map(grid, x_um, y_um), remark))
    yield SideBySide(pictures)
    if missing := int((~is_placed).sum()):
        share = fit[~is_placed].sum() / fit.sum()
        yield Text(f"Nodes with no place on the map: {missing:,}, with {share:.1%} of the FIT.", "doubt")


def _spread(result: Result) -> Iterator[Block]:
    if not (spread := result.die_spread):
        return
    rows = []
    for key, label in PERCENTILE_NAMES.items():
        fit = spread[f"{key}_fit"]
        ratio = f"{fit / spread['mean_fit']:.3f}" if spread["mean_fit"] else ""
        width = f"{spread[f'{key}_fit_ci95']:.1e}"
        rows.append(row(label.capitalize(), f"{fit:.3e}", width, ratio, bar=fit / (spread["p95_fit"] or 1)))
    yield Table(
        spread_lines(spread)[0].rstrip(":"), ["Die", "FIT", "± FIT", "× the mean"], rows, has_bars=True
    )


def _nodes(result: Result) -> Iterator[Block]:
    nodes = result.nodes
    if nodes.empty:
        return
    columns: dict[str, tuple[str, Form]] = {
        "name": ("Node", None),
        **({"kind": ("Kind", None)} if result.flip_flops else {}),
        "cell": ("Cell", None),
        "block": ("Block", None),
        "status": ("Status", None),
        **_RATE_COLUMNS,
        "strikes": ("Strikes", _COUNT),
    }
    yield Text(
        "The weakest first, each under the name of the net that it drives. ± is half of the 95% interval; "
        "for a node that was never seen to fail, it is the upper bound."
    )
    yield listing(nodes.assign(share=nodes["fit"] / (result.fit or np.nan)), columns, "nodes", share_of="fit")


def _blocks(result: Result) -> Iterator[Block]:
    if len(result.blocks) < 2:
        return
    blocks = result.blocks.sort_values("fit", ascending=False, kind="stable")
    blocks = blocks.assign(name=blocks["name"].replace("", "(whole design)"))
    columns: dict[str, tuple[str, Form]] = {
        "name": ("Block", None),
        "gates": ("Gates", _COUNT),
        "flip_flops": ("Flip-flops", _COUNT),
        **_RATE_COLUMNS,
    }
    if "followed" in result.nodes:
        columns["safe_fraction"] = ("Safe", percent)
        if result.conditions["alarms"] or result.conditions["correctors"]:
            columns["coverage"] = ("Coverage", percent)
    else:
        blocks = blocks.drop(columns=["base_fit", "dangerous_fit"])
    yield Text("Each includes the blocks below it.")
    blocks = blocks.assign(share=blocks["fit"] / (result.fit or np.nan))
    yield listing(blocks, columns, "blocks", elsewhere="--json", page_rows=10, most_bytes=_SIDE_LISTING_BYTES)


def _endpoints(result: Result) -> Iterator[Block]:
    if len(result.endpoints) > _MOST_BARS + 1 and result.set_fit > 0:
        yield listing(
            result.endpoints,
            {
                "name": ("Endpoint", None),
                "kind": ("Kind", None),
                "set_fit": ("Transients captured, FIT", _FIT),
            },
            "endpoints",
            elsewhere="--json",
            page_rows=10,
            most_bytes=_SIDE_LISTING_BYTES,
        )
