"""Reads a board project, and the files that it names, into a checked Board."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sser.board import model, schema
from sser.board.chip import ChipOnBoard
from sser.board.geometry import check_layout, outlines, slot_grid, vacant_slots
from sser.board.heat import build_mesh
from sser.board.leads import lead_pattern
from sser.board.model import EDGES, Board, FailureModel, FatigueCurve, Part, some_names
from sser.board.parts import PartData, join_parts
from sser.board.plate import check_supported
from sser.errors import InputError, suggestion
from sser.files import PathLike, fingerprint
from sser.formats.positions import Position, PositionFile, read_positions, write_positions
from sser.formats.project import Source, read_project

MAX_SLOTS = 2500
MAX_LEADS = 50_000

# Young's modulus in MPa, and a line in the manner of Steinberg's. Placeholders: every report says so.
_MATERIALS = {
    "copper": (120e3, FatigueCurve(310, 1000, 6.4)),
    "kovar": (138e3, FatigueCurve(580, 1000, 6.4)),
    "solder": (30e3, FatigueCurve(45, 1000, 4)),
}


@dataclass(frozen=True)
class Project:
    board: Board
    position_file: PositionFile | None

    def write_positions(self, path: PathLike, placed: Board) -> None:
        """In the form of the position file that was read, if there was one."""
        listed = {each.ref: each for each in self.position_file.positions} if self.position_file else {}
        positions = dict(listed)
        for part, (x, y) in zip(placed.parts, placed.positions_mm + placed.origin_mm, strict=True):
            known = listed.get(part.ref, Position(part.ref, x, y))
            positions[part.ref] = replace(
                known, x_mm=x, y_mm=y, rotation_deg=part.rotation_deg, side=part.side
            )
        write_positions(path, list(positions.values()), self.position_file)


def load_project(path: PathLike, positions: PathLike | None = None) -> Project:
    """`positions` takes the place of the project's own position file."""
    project, source = read_project(path, schema.ProjectFile, schema.FORMAT_VERSION)
    files, outline, assumptions = project.files, project.board, list(project.assumptions)
    warnings: list[str] = []
    if positions is None and files.positions:
        positions = source.beside(files.positions)
    position_file = (
        None if positions is None else read_positions(positions, files.unit, files.bottom_x_negated)
    )
    if position_file and position_file.ignored_columns:
        warnings.append(f"{positions}: columns not read: {some_names(list(position_file.ignored_columns))}")
    listed = join_parts(project, source, position_file, warnings)
    if ignored := [part.ref for part in listed if part.keys.get("ignore")]:
        assumptions.append(f"Ignored, also as obstacles: {some_names(ignored, 20)}.")
    listed = [part for part in listed if not part.keys.get("ignore")]
    if not listed:
        raise source.error("the board has no parts: add [[part]] entries, or name their files under [files]")

    cooling = _cooling(project.cooling, source)
    builder = _PartBuilder(project, source, cooling)
    parts = tuple(builder.part(data) for data in listed)
    if position_file:
        parts = _pin_unlisted(parts, position_file, assumptions)
    copper_mm = sum(layer.thickness * layer.fill * layer.layers for layer in outline.copper or ())
    read = [path, positions, files.parts and source.beside(files.parts), *builder.chips]
    board = Board(
        project.name or Path(path).stem,
        outline.length,
        outline.width,
        outline.thickness,
        outline.conductivity or model.laminate_conductivity_w_mk(copper_mm, outline.thickness),
        cooling,
        parts,
        project.mission.time,
        _mechanics(project, source),
        tuple(
            model.KeepOut(a.name, a.x - outline.origin[0], a.y - outline.origin[1], a.length, a.width, a.side)
            for a in project.keep_out
        ),
        _slots(project, source),
        project.placement.clearance,
        project.placement.edge_clearance,
        project.mission.fatigue_variation,
        project.mission.ageing_variation,
        outline.origin,
        (*assumptions, *_default_notes(project)),
        tuple(warnings),
        tuple(fingerprint(file) for file in read if file),
    )
    board = _fill_slots(board, listed)
    _check(board, source)
    return Project(board, position_file)


class _PartBuilder:
    def __init__(self, project: schema.ProjectFile, source: Source, cooling: model.Cooling):
        self._project, self._source = project, source
        coolants_c = [sink.temperature_c for sink in cooling.sinks.values()]
        self._coolant_c = min(
            coolants_c + [cooling.ambient_c] * (bool(cooling.convection_w_m2k) or not coolants_c)
        )
        self.chips: dict[Path, ChipOnBoard] = {}
        self._leads = {name: _leads(table) for name, table in project.leads.items()}
        self._models: dict[str, FailureModel] = {}
        for kind in ("arrhenius", "mil217", "handbook"):
            for name, failure in getattr(project, kind).items():
                if self._models.setdefault(name, failure) is not failure:
                    raise source.error("another failure model has this name", kind, name)

    def part(self, data: PartData) -> Part:
        keys = {key: value for key, value in data.keys.items() if value is not None}
        for key, known in (("failure", self._models), ("leads", self._leads)):
            if key in keys and keys[key] not in known:
                raise data.error(f"names the unknown {key} {keys[key]!r}{suggestion(keys[key], known)}", key)
        failure = self._models.get(keys.get("failure", ""))
        if "chip" in keys:
            failure = on_board = self._chip(keys["chip"])
            if on_board.chip.power_w is not None:
                keys.setdefault("power", on_board.chip.power_w)
        needed = ["length", "width", "power"] + ["theta_jc"] * bool(keys.get("power"))
        needed += ["mass"] * bool(self._project.mechanics) + ["x", "y"] * (not self._project.placement.slots)
        if missing := [key for key in needed if key not in keys]:
            package = f"({data.package}) " if data.package else ""
            raise data.error(f"{package}has no {', '.join(missing)}: add it to the part data, or set ignore")
        origin = self._project.board.origin
        part = Part(
            data.ref,
            keys.get("x", np.nan) - origin[0],
            keys.get("y", np.nan) - origin[1],
            keys["length"],
            keys["width"],
            keys["power"],
            keys.get("theta_jc", 0.0),
            keys.get("mass", 0.0),
            failure,
            self._leads.get(keys.get("leads", "")),
            keys.get("rotation", 0.0),
            keys.get("side", "top"),
            keys.get("fixed", False) or keys.get("overhang", False),
            keys.get("overhang", False),
            keys.get("max_move", self._project.placement.max_move),
            keys.get("max_junction"),
        )
        if part.leads:
            try:
                lead_pattern(part, part.leads)
            except InputError as error:
                raise data.blame_for["leads"](error.cause) from None
        return part

    def _chip(self, name: str) -> ChipOnBoard:
        from sser.fmeda.chip import load_chip

        path = self._source.beside(name)
        if path not in self.chips:
            keeps_profile = self._project.mission.chip_ambient == "profile"
            self.chips[path] = ChipOnBoard(load_chip(path), self._coolant_c, keeps_profile)
        return self.chips[path]


def _pin_unlisted(parts: tuple[Part, ...], file: PositionFile, assumptions: list[str]) -> tuple[Part, ...]:
    listed = {position.ref for position in file.positions}
    if unlisted := [part.ref for part in parts if part.ref not in listed and not part.fixed]:
        assumptions.append(
            f"Fixed where the project puts them, as {file.path} lacks them: {some_names(unlisted)}."
        )
    return tuple(part if part.ref in listed else replace(part, fixed=True) for part in parts)


def _leads(table: schema.LeadsTable) -> model.Leads:
    modulus_mpa, curve = _MATERIALS[table.material]
    lead_curve, joint_curve = (
        FatigueCurve(own.strength, own.cycles, own.exponent) if own else default
        for own, default in ((table.fatigue, curve), (table.joint_fatigue, _MATERIALS["solder"][1]))
    )
    return model.Leads(
        table.count,
        table.pattern,
        table.height,
        table.width,
        table.thickness,
        table.joint_area,
        table.modulus or modulus_mpa,
        lead_curve,
        joint_curve,
        table.reach,
        table.pitch,
        table.steinberg_factor,
    )


def _cooling(table: schema.CoolingTable, source: Source) -> model.Cooling:
    sinks = {edge: model.Sink(e.temperature, e.resistance) for edge in EDGES if (e := getattr(table, edge))}
    ambient_c = table.ambient
    if ambient_c is None:
        if table.convection or table.emissivity:
            raise source.error("convection and radiation need the key 'ambient'", "cooling")
        ambient_c = min((sink.temperature_c for sink in sinks.values()), default=0.0)
    return model.Cooling(ambient_c, sinks, table.convection, table.emissivity, table.cell)


def _mechanics(project: schema.ProjectFile, source: Source) -> model.Mechanics | None:
    table, outline = project.mechanics, project.board
    loads: list[model.Load] = [model.Sine(s.frequency, s.acceleration, s.duration) for s in project.sine]
    for each in project.random:
        frequencies_hz, densities = zip(*each.spectrum, strict=True)
        loads.append(model.RandomVibration(frequencies_hz, densities, each.duration))
    loads += [model.Shock(shock.acceleration, shock.pulse, shock.count) for shock in project.shock]
    if table is None:
        if loads:
            raise source.error(
                "the plate is unsupported: vibration and shock need supports under [mechanics]"
            )
        return None
    screws_mm = tuple((x - outline.origin[0], y - outline.origin[1]) for x, y in table.screws)
    for index, (x, y) in enumerate(screws_mm):
        if not (0 <= x <= outline.length and 0 <= y <= outline.width):
            raise source.error("the screw is off the board", "mechanics", "screws", index)
    return model.Mechanics(
        {edge: getattr(table, edge) for edge in EDGES},
        screws_mm,
        table.modulus,
        table.poisson,
        table.density,
        table.damping,
        tuple(loads),
        table.load_factor,
        table.lead_stress,
    )


def _slots(project: schema.ProjectFile, source: Source) -> model.Slots | None:
    if (table := project.placement.slots) is None:
        return None
    if table.columns * table.rows > MAX_SLOTS:
        raise source.error(f"there are more slots than the limit of {MAX_SLOTS}", "placement", "slots")
    if 2 * table.margin >= min(project.board.length, project.board.width):
        raise source.error("the margin leaves no room for slots", "placement", "slots")
    return model.Slots(table.columns, table.rows, table.margin)


def _fill_slots(board: Board, listed: list[PartData]) -> Board:
    """Parts without a position take the vacant slots in order."""
    positions_mm = board.positions_mm
    unplaced = np.isnan(positions_mm[:, 0])
    if board.slots is None or not unplaced.any():
        return board
    centres_mm, _ = slot_grid(board.slots, board.size_mm)
    others = np.flatnonzero(np.isfinite(outlines(board).centre_mm[:, 0]))
    vacant = vacant_slots(board, centres_mm, np.flatnonzero(unplaced), others)
    taken = np.zeros(len(centres_mm), dtype=bool)
    for index, choices in zip(np.flatnonzero(unplaced), vacant, strict=True):
        if not (choices & ~taken).any():
            raise listed[index].error("has no x and y, and no slot is left for it")
        slot = np.argmax(choices & ~taken)
        positions_mm[index], taken[slot] = centres_mm[slot], True
    return board.moved_to(positions_mm)


def _default_notes(project: schema.ProjectFile) -> list[str]:
    notes = []
    if project.mechanics:
        values = {"modulus": "18.6 GPa", "poisson": "0.18", "density": "1850 kg/m3", "damping": "2.5%"}
        given = project.mechanics.model_fields_set
        if defaults := [f"{key} {value}" for key, value in values.items() if key not in given]:
            notes.append(f"The laminate has default values: {', '.join(defaults)}.")
        if names := [
            name for name, each in project.leads.items() if not (each.fatigue and each.joint_fatigue)
        ]:
            notes.append(
                f"The leads {some_names(names)} use built-in fatigue curves, unverified placeholders: "
                "give fatigue and joint_fatigue before relying on a life."
            )
    return notes


def _check(board: Board, source: Source) -> None:
    if sum(part.leads.count for part in board.parts if part.leads) > MAX_LEADS:
        raise source.error(f"there are more leads than the limit of {MAX_LEADS:,}")
    keys: tuple[str, ...] = ()
    try:
        check_layout(board)
        keys = ("cooling",)
        build_mesh(board)
        keys = ("mechanics",)
        if board.mechanics:
            check_supported(board, board.mechanics)
    except InputError as error:
        raise source.error(error.cause, *keys) from None
