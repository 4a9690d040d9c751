"""A design under given conditions, made ready to be struck."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sser.engine.capture import Windows
from sser.engine.design import Design
from sser.engine.graph import Graph, build_graph
from sser.engine.logic import mark_reaching
from sser.engine.settings import Settings
from sser.engine.sites import Sites, aim_at_sites, find_sites
from sser.engine.spectrum import Spectrum
from sser.engine.tables import Tables, pack_tables
from sser.engine.timing import Timing, forecast_gains_ps, time_circuit
from sser.engine.traffic import reader_states
from sser.engine.variation import Variation
from sser.errors import InputError
from sser.library.loading import Loads, find_loads
from sser.library.mapping import MappedCircuit, map_circuit
from sser.netlist.circuit import Indices
from sser.units import format_time

DEFAULT_CLOCK_PS = 1000.0
_FIT_PER_UM2_PER_M2_S = 1e-12 * 3600 * 1e9
_FIT_PER_UM2_PER_CM2_H = 1e-8 * 1e9
# By the knot of the load axis past which each applies.
_LOAD_REMARKS = {
    -4: "Stages with a heavy load for their size: {:,}. Their pulses' widths are less certain.",
    -2: "Stages with more than the tables' largest load, whose figures are extrapolated: {:,}.",
}


@dataclass(frozen=True, eq=False)
class Target:
    """A node is a net of the user's, with every site in the cells that drive it."""

    settings: Settings
    mapped: MappedCircuit
    loads: Loads
    graph: Graph
    tables: Tables
    timing: Timing
    windows: Windows
    spectrum: Spectrum
    variation: Variation
    sites: Sites
    has_path: NDArray[np.bool_]  # by site: to some endpoint
    site_node: Indices
    node_net: Indices
    clock_source: str
    notes: tuple[str, ...]

    @cached_property
    def node_gate(self) -> Indices:
        """The last of its gates."""
        gate = np.zeros(len(self.node_net), np.int32)
        np.maximum.at(gate, self.site_node, self.mapped.gate[self.sites.signal])
        return gate

    def by_node(self, by_site: np.ndarray) -> NDArray[np.float64]:
        """Sums the last axis."""
        rows = [np.bincount(self.site_node, row, len(self.node_net)) for row in np.atleast_2d(by_site)]
        return np.array(rows, float).reshape(*by_site.shape[:-1], len(self.node_net))


def prepare_target(
    design: Design, settings: Settings, spared_gates: NDArray[np.bool_] | None = None
) -> Target:
    """`spared_gates`, such as those of the clock tree, are not struck."""
    library = design.library
    mapped = map_circuit(design.circuit, library)
    if not len(mapped.endpoint_signal):
        raise InputError(
            "the circuit has no output and no flip-flop", next((f.path for f in design.circuit.files), None)
        )
    loads = find_loads(mapped, reader_states(mapped))
    reaches = np.zeros(len(mapped.kind), bool)
    reaches[mapped.endpoint_signal] = True
    mark_reaching(mapped.fanin, mapped.arity, reaches)
    graph = build_graph(mapped, loads, reaches)
    relative_sigma = settings.sigma / library.sigma
    tables = pack_tables(library.stages, library.least_slew_ps, relative_sigma)
    timing = time_circuit(mapped, graph, tables)
    period_ps, clock_source = _clock(design, settings, timing)
    windows = _windows(design, settings, mapped, period_ps)
    spectrum = make_spectrum(settings, settings.charge_slope_fc or library.process.charge_slope_fc)

    is_struck = np.ones(len(mapped.kind), bool)
    if spared_gates is not None:
        is_struck[mapped.source_count :] = ~spared_gates[mapped.gate[mapped.source_count :]]
    sites = find_sites(mapped, loads, is_struck, settings.site_area_um2)
    fall_ps = library.process.strike_fall_ps
    aim_at_sites(
        graph, tables, spectrum, forecast_gains_ps(graph, tables, timing, windows, fall_ps), fall_ps, sites
    )
    node_net, site_node = np.unique(mapped.gate_net[mapped.gate[sites.signal]], return_inverse=True)
    shared = min(settings.die_share + settings.spatial_share, 1.0)
    sigmas = (np.float32(relative_sigma * math.sqrt(share)) for share in (1 - shared, shared))
    return Target(
        settings=settings,
        mapped=mapped,
        loads=loads,
        graph=graph,
        tables=tables,
        timing=timing,
        windows=windows,
        spectrum=spectrum,
        variation=Variation(next(sigmas), next(sigmas), die=np.zeros((0, 3), np.float32)),
        sites=sites,
        has_path=reaches[sites.signal],
        site_node=site_node.astype(np.int32),
        node_net=node_net,
        clock_source=clock_source,
        notes=tuple(_notes(settings, mapped, loads, sites, timing, period_ps)),
    )


def make_spectrum(settings: Settings, neutron_slope_fc: float) -> Spectrum:
    neutron_fit = (
        settings.flux_per_m2_s * settings.collection_factor * settings.flux_factor * _FIT_PER_UM2_PER_M2_S
    )
    alpha_fit, alpha_slope_fc = (
        settings.alpha_emissivity * _FIT_PER_UM2_PER_CM2_H,
        settings.alpha_slope_fc or 1.0,
    )
    levels_fc = np.array(settings.charges_fc or (), float)
    above = neutron_fit * np.exp(-levels_fc / neutron_slope_fc) + alpha_fit * np.exp(
        -levels_fc / alpha_slope_fc
    )
    level_fits = -np.diff(above, append=0.0)
    return Spectrum(
        float(neutron_fit),
        float(neutron_slope_fc),
        float(alpha_fit),
        float(alpha_slope_fc),
        levels_fc,
        level_fits,
    )


def _clock(design: Design, settings: Settings, timing: Timing) -> tuple[float, str]:
    if settings.clock_ps is not None:
        return float(settings.clock_ps), "given"
    if design.clock_ps is not None:
        return float(design.clock_ps), "SDC"
    if timing.critical_path_ps > DEFAULT_CLOCK_PS:
        return 100.0 * math.ceil(timing.critical_path_ps / 100), "critical path"
    return DEFAULT_CLOCK_PS, "default"


def _windows(design: Design, settings: Settings, mapped: MappedCircuit, period_ps: float) -> Windows:
    window_ps = design.library.process.window_ps if settings.window_ps is None else settings.window_ps
    length_ps = np.full(len(mapped.endpoint_signal), window_ps, np.float32)
    centre_ps = np.zeros_like(length_ps)
    if design.has_liberty and settings.window_ps is None:
        for endpoint, register in enumerate(design.circuit.registers, len(design.circuit.outputs)):
            if model := design.library.flip_flops.get(register.cell):
                length_ps[endpoint] = max(model.setup_ps + model.hold_ps, 0.0)
                centre_ps[endpoint] = (model.hold_ps - model.setup_ps) / 2
    if settings.capture == "overlap":
        return Windows(-length_ps, centre_ps, period_ps, float(length_ps.max()))
    return Windows(length_ps, centre_ps, period_ps, 0.0)


def _notes(
    settings: Settings, mapped: MappedCircuit, loads: Loads, sites: Sites, timing: Timing, period_ps: float
) -> list[str]:
    library, circuit, notes = mapped.library, mapped.circuit, []
    if timing.critical_path_ps > period_ps:
        path, clock = format_time(timing.critical_path_ps), format_time(period_ps)
        notes.append(
            f"The critical path ({path}) is longer than the clock ({clock}); signals are taken as settled."
        )
    if settings.charges_fc:
        notes.append(
            "Each fixed charge stands for all charges up to the next, so the rates are lower bounds."
        )
    if settings.sigma > library.sigma * 1.001:
        notes.append(
            f"The tables were measured at {library.sigma:.0%} variation, "
            f"and are extrapolated to {settings.sigma:.1%}."
        )
    if settings.spatial_share:
        notes.append(
            "For the mean rate, the spatial share of the variation is common to the gates a pulse reaches."
        )
    is_split = [
        not kind.cell and len(made.cells) > 1
        for kind, made in zip(circuit.gate_types, mapped.templates, strict=True)
    ]
    if split := int(np.array(is_split, bool)[circuit.gate_type].sum()):
        notes.append(
            f"{split:,} gates have no cell of their own in {library.name}, and were built from several."
        )
    load_ff = loads.load_ff[sites.signal].max(axis=1) / mapped.size[sites.signal]
    for knot, remark in _LOAD_REMARKS.items():
        most_ff = np.array([stage.loads_ff[knot] for stage in library.stages])[mapped.model[sites.signal]]
        if count := int((load_ff > most_ff).sum()):
            notes.append(remark.format(count))
    return notes
