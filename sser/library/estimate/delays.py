"""Makes a guessed cell's delays those of its Liberty arcs.

An edge's delay against the input's slew carries the switching threshold, which decides how much of a
strike's slow tail becomes pulse. So the correction goes to the stage that the pin drives.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from sser.formats.liberty import CellData, Table
from sser.library.estimate.sizing import Path, Step
from sser.library.estimate.tables import LOAD_KNOTS
from sser.library.estimate.technology import TYPICAL_FAN_OUT, delay_table, transition_table
from sser.library.model import FROM_GATE, LEADING, TRAILING, CellStage, StageModel


def match_delays(
    models: Sequence[StageModel],
    stages: Sequence[CellStage],
    paths: Sequence[Path],
    data: CellData,
    slews_ps: np.ndarray,
) -> None:
    """Changes the edge tables of the first stage of each path, which has size 1 and a model of its own."""
    timer = _Timer([models[stage.model] for stage in stages], stages, data, slews_ps)
    by_arc: dict[tuple[int, int], list[Path]] = defaultdict(list)
    for path in paths:
        by_arc[path.steps[0].stage, timer.arc(path.steps[0])].append(path)
    for (index, arc), alike in by_arc.items():
        counts = Counter((path.steps, id(path.arc)) for path in alike)
        distinct = {(path.steps, id(path.arc)): path for path in alike}
        wanted = [timer.first_stage_wanted(distinct[key]) for key in counts]
        delay_ps, slew_ps = np.average(wanted, axis=0, weights=list(counts.values()))
        edges = timer.models[index].edges
        # One pulse's leading edge is the trailing edge of a pulse of the other polarity.
        for row, edge in ((arc, LEADING), (arc ^ 1, TRAILING)):
            edges.delay_ps[row, :, edge] += delay_ps - edges.delay_ps[row, FROM_GATE, edge]
            edges.slew_ps[row, :, edge] *= (
                np.maximum(slew_ps, slews_ps[0] / 2) / edges.slew_ps[row, FROM_GATE, edge]
            )


class _Timer:
    def __init__(
        self, models: Sequence[StageModel], stages: Sequence[CellStage], data: CellData, slews_ps: np.ndarray
    ):
        self.models, self.stages, self.corner, self.slews_ps = models, stages, data.corner, slews_ps
        self.load_ff: dict[str, float] = defaultdict(float)
        for model, stage in zip(models, stages, strict=True):
            for name, pin_ff in zip(stage.inputs, model.pin_ff.mean(axis=1).tolist(), strict=True):
                self.load_ff[name] += stage.size * pin_ff
            if not stage.output.startswith("~"):
                self.load_ff[stage.output] = (
                    TYPICAL_FAN_OUT * stage.size * model.loads_ff[-1] / LOAD_KNOTS[-1]
                )

    def arc(self, step: Step) -> int:
        pin = self.stages[step.stage].inputs.index(step.signal)
        return int(self.models[step.stage].arc_of[pin, step.from_value << pin])

    def first_stage_wanted(self, path: Path) -> np.ndarray:
        """[delay or slew, load, input slew] with which the path takes as long as its arc says."""
        first, last = path.steps[0], path.steps[-1]
        model = self.models[first.stage]
        row = self.arc(first), FROM_GATE, LEADING
        wanted = np.array([model.edges.delay_ps[row], model.edges.slew_ps[row]])
        transitions_ps = self.slews_ps / self.corner.full_swing_ps(1.0, rising=not first.from_value)
        delay, transition = (
            delay_table(path.arc, last.from_value),
            transition_table(path.arc, last.from_value),
        )
        assert delay is not None
        if first is not last:
            load_ff = np.array([self.load_ff[self.stages[last.stage].output]])
            wanted[0] += delay.grid(transitions_ps, load_ff)[:, 0] - self._path_delay_ps(path)
            return wanted
        wanted[0] = delay.grid(transitions_ps, model.loads_ff).T
        if transition:
            full_swing = self.corner.full_swing_ps(1.0, rising=bool(last.from_value))
            wanted[1] = full_swing * transition.grid(transitions_ps, model.loads_ff).T
        return wanted

    def _path_delay_ps(self, path: Path) -> np.ndarray:
        slew_ps, total_ps = self.slews_ps, np.zeros(len(self.slews_ps))
        for step in path.steps:
            model, stage = self.models[step.stage], self.stages[step.stage]
            load_ff = np.array([self.load_ff[stage.output] / stage.size])
            delay_ps, slew_ps = (
                Table(self.slews_ps, model.loads_ff, table[self.arc(step), FROM_GATE, LEADING].T).grid(
                    slew_ps, load_ff
                )[:, 0]
                for table in (model.edges.delay_ps, model.edges.slew_ps)
            )
            total_ps += delay_ps
        return total_ps
