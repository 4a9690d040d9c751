"""A chip project evaluated at the junction temperature that its place on a board gives it."""

from dataclasses import dataclass

from sser.files import PathLike
from sser.fmeda.analysis import FmedaResult, evaluate
from sser.fmeda.base_rates import Design, base_rates, prepare
from sser.fmeda.loading import load_project
from sser.fmeda.worksheet import Line, build_worksheet
from sser.reliability.iec62380 import Hours, Iec62380


@dataclass(frozen=True)
class Chip:
    """`junction_rise_k` replaces the project's RTHja × power, so self-heating counts once.

    It is added to the mission profile's ambient temperatures, or to `ambient_c` if that is given.
    """

    design: Design
    handbook: Iec62380
    lines: tuple[Line, ...]

    @property
    def name(self) -> str:
        return self.design.project.settings.component.name

    @property
    def power_w(self) -> float | None:
        return self.handbook.power_w

    @property
    def hours(self) -> Hours:
        return self.handbook.hours

    @property
    def transient_fit(self) -> float:
        """For each operating hour, before any safety mechanism."""
        return self.design.transient_fit

    def permanent_fit(self, junction_rise_k: float, ambient_c: float | None = None) -> float:
        """Die, package and overstress, on the project's basis of hours."""
        return self._fit(junction_rise_k, ambient_c, self.hours)

    def operating_fit(self, junction_rise_k: float, ambient_c: float | None = None) -> float:
        """The same with the die on operating hours, as other parts' rates are."""
        return self._fit(junction_rise_k, ambient_c, "operating")

    def fmeda(self, junction_rise_k: float, ambient_c: float | None = None) -> FmedaResult | None:
        """None if the project has no safety goal."""
        if not self.design.project.goals:
            return None
        return evaluate(base_rates(self.design, junction_rise_k, ambient_c), self.lines)

    def _fit(self, junction_rise_k: float, ambient_c: float | None, hours: Hours) -> float:
        mission = self.handbook.mission if ambient_c is None else self.handbook.mission.at_ambient(ambient_c)
        given_fit = self.design.given_fit / (1 if hours == self.hours else mission.time_on)
        die_fit = self.design.die(mission, junction_rise_k, hours).fit
        return (
            die_fit + given_fit + self.design.package(mission, junction_rise_k)[1] + self.handbook.overstress
        )


def load_chip(path: PathLike) -> Chip:
    """Linked netlists are analysed here, once."""
    project = load_project(path)
    handbook = project.settings.iec62380
    if handbook is None:
        raise project.error(
            "a chip on a board needs an [iec62380] table, for its rate to follow its temperature"
        )
    design = prepare(project)
    return Chip(design, handbook, build_worksheet(design) if project.goals else ())
