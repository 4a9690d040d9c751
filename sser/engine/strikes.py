"""A batch of strikes under one pool of vectors: launched, followed and added up, one volley at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sser.engine.capture import new_hits
from sser.engine.draws import Points
from sser.engine.lanes import Rows
from sser.engine.launch import Batch, Cursor, launch_volley, new_launch
from sser.engine.logic import spread_least
from sser.engine.pools import Pool
from sser.engine.propagate import Sweep, follow, least_places, new_desk
from sser.engine.tally import CaptureLog, Tally, add_up
from sser.engine.target import Target
from sser.engine.volley import TOO_MANY_PULSES, new_volley, new_waves
from sser.errors import InputError

# More strikes in a volley fill more lanes, and fewer keep its pulses in the processor's caches.
_FIRST_STRIKES, _MOST_STRIKES, _USUAL_PLACES = 2048, 32768, 1 << 20
_SITES_IN_RUN = 2048  # keep their own order, which is that of their data in memory


def striking_order(target: Target) -> NDArray[np.intp]:
    """Of the sites. Where one volley holds only a part, those that feed the same endpoints go together,
    so that its strikes still meet at the same stages."""
    signals, endpoint_signal = target.sites.signal, target.mapped.endpoint_signal
    if len(signals) <= _MOST_STRIKES // 2:
        return np.arange(len(signals))
    first_endpoint = np.full(len(target.graph.stages), len(endpoint_signal), np.int32)
    np.minimum.at(first_endpoint, endpoint_signal, np.arange(len(endpoint_signal), dtype=np.int32))
    spread_least(target.graph, first_endpoint)
    places = np.argsort(first_endpoint[signals], kind="stable")
    return places[np.lexsort((places, np.arange(len(places)) // _SITES_IN_RUN))]


class Workspace:
    """One thread's room for volleys through one circuit."""

    def __init__(self, target: Target, usual_places: int = _USUAL_PLACES):
        signals, endpoints = len(target.graph.stages), len(target.mapped.endpoint_signal)
        self._launch, self._volley = new_launch(_MOST_STRIKES), new_volley(_MOST_STRIKES)
        self._waves = new_waves(signals, max(least_places(signals) + _MOST_STRIKES, 4 * usual_places))
        self._desk, self._hits = (
            new_desk(_MOST_STRIKES),
            new_hits(_MOST_STRIKES, usual_places // 2, endpoints),
        )
        self._usual_places, self._most = usual_places, _FIRST_STRIKES
        self.most_captured = len(self._hits.strike)  # the endpoints that one volley can log

    def begin_task(self) -> None:
        """The sites' costs depend a little on the volleys' sizes, so these must not on a thread's past."""
        self._most = _FIRST_STRIKES

    def volleys(
        self,
        target: Target,
        points: Points,
        pool: Pool,
        ranks: Rows,
        batch: Batch,
        tally: Tally,
        log: CaptureLog,
    ) -> Iterator[None]:
        """Pauses after each, so that a run can be stopped. A volley that overflows is made again, smaller."""
        graph, tables, spectrum, variation = target.graph, target.tables, target.spectrum, target.variation
        launch, volley, waves, cursor = self._launch, self._volley, self._waves, Cursor(0, 0, 0)
        scene = graph, tables, target.sites, spectrum, variation, points, pool, ranks, batch
        capturing = spectrum, target.windows, pool.is_clocked, batch.sites
        while cursor.step < len(batch.sites):
            end = launch_volley(*scene, cursor, self._most, launch, volley, waves.pulses)
            strikes = end.strike - cursor.strike
            sweep = Sweep(
                graph, tables, variation, points, pool.values, volley, strikes, batch.pool, cursor.strike
            )
            reach = follow(sweep, waves, self._desk)
            if add_up(sweep, reach, waves, *capturing, launch, self._hits, tally, log):
                if strikes == self._most:
                    work = max(reach.places, reach.arrivals // 2)
                    self._most = min(self._usual_places * strikes // work + 1, 8 * strikes, _MOST_STRIKES)
                cursor = end
            elif strikes > 1:
                self._most = max(strikes // 4, 1)
            else:
                raise InputError(TOO_MANY_PULSES)
            yield
