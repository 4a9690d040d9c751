"""Runs an analysis's tasks on this machine's cores or on a cluster, and stops them at Ctrl-C."""

import multiprocessing
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from multiprocessing.pool import AsyncResult, ThreadPool
from typing import TYPE_CHECKING, Any, Self, TypeVar

from sser.engine.checkpoint import Checkpoint
from sser.errors import InputError

if TYPE_CHECKING:
    from sser.engine.cluster import Cluster
    from sser.engine.result import Result

_Outcome = TypeVar("_Outcome")
_TASKS_AHEAD = 256  # so that one slow task leaves no thread idle


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the estimate so far if there is one."""

    def __init__(self, result: "Result | None" = None):
        super().__init__()
        self.result = result


class Runner:
    """Ctrl-C comes out of `map` as `Interrupted`, between two outcomes, so that sums are never half added.

    Outside `map` it waits for the next call, or for the end of the `with` block. A second one does not wait.
    """

    def __init__(
        self, jobs: int | None = None, scheduler: str | None = None, checkpoint: Checkpoint | None = None
    ):
        self.jobs, self.checkpoint = jobs or _core_count(), checkpoint or Checkpoint()
        self.stop = threading.Event()  # a long task should return once it is set; its outcome is not used
        self.was_interrupted = False
        self._scheduler, self._cleanup = scheduler, ExitStack()
        self._cluster: Cluster | None = None
        self._threads: ThreadPool | None = None
        self._has_begun = self._is_waiting = False

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._cluster = self._cleanup.enter_context(_connect(self._scheduler, self.stop))
        self._cleanup.callback(self.stop.set)
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self._cleanup.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
            signal.signal(signal.SIGINT, self._on_interrupt)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        with self._cleanup:
            if kind is None or issubclass(kind, Interrupted | InputError):
                self.checkpoint.save()
        if kind is None and self.was_interrupted:
            raise Interrupted

    def map(self, function: Callable[..., _Outcome], tasks: Iterable[tuple]) -> Iterator[_Outcome]:
        """`function(*task)` for each task, in order.

        Tasks should be small, and whatever is large bound to `function`. A cluster's workers get each object
        in it once for the whole run, so its later changes do not reach them.
        """
        self._has_begun = True
        outcomes = self._start(function, tasks)
        try:
            while True:
                try:
                    self._is_waiting = True
                    self._check()
                    outcome = next(outcomes)
                    self._check()
                except StopIteration:
                    return
                finally:
                    self._is_waiting = False
                yield outcome
                self.checkpoint.note_progress()
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib counts the tasks that it drops
                outcomes.close()

    def _start(self, function: Callable[..., Any], tasks: Iterable[tuple]) -> Generator[Any]:
        if self._cluster is not None:
            yield from self._cluster.map(function, tasks)
        elif self.jobs == 1:
            yield from (function(*task) for task in tasks)
        else:
            yield from self._on_threads(function, iter(tasks))

    def _on_threads(self, function: Callable[..., Any], tasks: Iterator[tuple]) -> Generator[Any]:
        """joblib uses the same pool, but polls it every 10 ms, which is as long as a small round takes."""
        if self._threads is None:  # they last for the whole run, and keep their scratch memory
            self._threads = self._cleanup.enter_context(ThreadPool(self.jobs))
        is_wanted = True

        def run(*task: Any) -> Any:
            return function(*task) if is_wanted else None

        pending: deque[AsyncResult] = deque()
        try:
            while True:
                for task in islice(tasks, _TASKS_AHEAD + self.jobs - len(pending)):
                    pending.append(self._threads.apply_async(run, task))
                if not pending:
                    return
                yield pending.popleft().get(self._seconds_left())
        except multiprocessing.TimeoutError:
            raise Interrupted from None
        finally:
            is_wanted = False

    def _seconds_left(self) -> float | None:
        return None

    def _check(self) -> None:
        if self.was_interrupted:
            raise Interrupted

    def _on_interrupt(self, *_: object) -> None:
        if self.was_interrupted or not self._has_begun:
            raise KeyboardInterrupt
        self.was_interrupted = True
        self.stop.set()
        if self._is_waiting:
            raise Interrupted


class BriefRunner(Runner):
    """For what an estimate still needs after Ctrl-C. It runs here, and is interrupted when its time is up."""

    def __init__(self, jobs: int, seconds: float):
        super().__init__(max(jobs, 2))  # with one job there is no thread to give up on
        self._deadline = time.monotonic() + seconds

    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def _check(self) -> None:
        if self._seconds_left() < 0:
            raise Interrupted


def _core_count() -> int:
    from joblib import cpu_count  # which knows a container's limits

    return cpu_count()


def _connect(address: str, stop: threading.Event) -> "Cluster":
    try:
        from sser.engine.cluster import Cluster
    except ModuleNotFoundError as error:
        raise InputError(
            f"a scheduler needs Dask, and {error.name} is not installed: pip install 'sser[cluster]'"
        ) from None
    return Cluster(address, stop)
