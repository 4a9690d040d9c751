"""How a run's large objects reach each worker of a cluster once, and leave it again.

A parcel is a worker plugin, so the scheduler also hands it to every worker that joins later. A run's parcels
are one stream of pickles with one memory: a later parcel only refers to what an earlier one held.
"""

import asyncio
import io
import pickle
import threading
from collections.abc import Callable
from typing import Any

from distributed import Scheduler, SchedulerPlugin, Worker, WorkerPlugin

from sser._version import __version__
from sser.errors import InputError


class Parcel(WorkerPlugin):
    def __init__(self, run: str, number: int, content: bytes):
        self.run, self.number, self.content = run, number, content

    def setup(self, worker: Worker) -> None:
        """Unpacking imports much, so it is left to the first task: the worker must go on answering."""
        _received.setdefault(self.run, _Unpacker()).contents[self.number] = self.content
        self.content = b""

    def teardown(self, worker: Worker) -> None:
        if unpacker := _received.pop(self.run, None):
            unpacker.stop.set()


class Janitor(SchedulerPlugin):
    """Takes a run's parcels back when its client goes, however it ends."""

    def __init__(self, run: str, client: str):
        self.name, self.client = run, client

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self.client:
            self._task = asyncio.create_task(self._clear(scheduler))

    async def _clear(self, scheduler: Scheduler) -> None:
        names = [name for name in scheduler.worker_plugins if name.startswith(f"{self.name}/")]
        removals = (scheduler.unregister_worker_plugin(None, name) for name in names)
        await asyncio.gather(*removals, return_exceptions=True)
        scheduler.remove_plugin(self.name)


class Packer(pickle.Pickler):
    """`stop` becomes the event that each worker sets when the run ends."""

    def __init__(self, run: str, stop: threading.Event):
        self.run, self._stop, self._stream, self._count = run, stop, io.BytesIO(), 0
        super().__init__(self._stream, protocol=5)

    def pack(self, function: Callable[..., Any]) -> Parcel:
        self.dump(function)
        parcel = Parcel(self.run, self._count, self._stream.getvalue())
        self._count += 1
        self._stream.seek(0)
        self._stream.truncate()
        return parcel

    def reducer_override(self, value: Any) -> Any:
        if value is self._stop:
            return _stop_of, (self.run,)
        return (type(value), ()) if isinstance(value, threading.local) else NotImplemented


class _Unpacker:
    def __init__(self) -> None:
        self.contents: dict[int, bytes] = {}
        self.stop = threading.Event()
        self._functions: list[Callable[..., Any]] = []
        self._lock, self._stream = threading.Lock(), io.BytesIO()
        self._unpickler = pickle.Unpickler(self._stream)

    def function(self, number: int) -> Callable[..., Any]:
        with self._lock:
            while len(self._functions) <= number:
                self._stream.write(self.contents.pop(len(self._functions)))
                self._stream.seek(0)
                self._functions.append(self._unpickler.load())
                self._stream.seek(0)
                self._stream.truncate()
            return self._functions[number]


_received: dict[str, _Unpacker] = {}  # in a worker, by run


def call_parcel(run: str, number: int, version: str, *arguments: Any) -> Any:
    if version != __version__:
        raise InputError(f"a worker has sser {__version__}; install sser {version} there, as here")
    return _received[run].function(number)(*arguments)


def _stop_of(run: str) -> threading.Event:
    return _received[run].stop
