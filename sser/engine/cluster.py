"""The client's side of a Dask cluster: a joblib backend that fails clearly instead of waiting for ever."""

import logging
import pkgutil
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from concurrent.futures import Future as Answer
from contextlib import ExitStack, suppress
from typing import Any, Self
from uuid import uuid4

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker
from distributed.utils import silence_logging_cmgr
from joblib import Parallel, ParallelBackendBase, delayed

from sser._version import __version__
from sser.engine.parcels import Janitor, Packer, Parcel, call_parcel
from sser.errors import InputError

CONNECT_SECONDS = 3
WORKER_WAIT_KEY, DEFAULT_WORKER_WAIT = "sser.worker-wait", "60s"  # in Dask's configuration
_POLL_SECONDS = 0.5
_DELIVERIES = 5
_LEAST_TASKS_IN_FLIGHT = 128  # enough for workers that have yet to join

_log = logging.getLogger("sser")


class Cluster:
    def __init__(self, address: str, stop: threading.Event):
        self.address, self._cleanup = address, ExitStack()
        self._packer = Packer(f"sser-{uuid4().hex}", stop)
        try:
            self._patience_s = parse_timedelta(dask.config.get(WORKER_WAIT_KEY, DEFAULT_WORKER_WAIT))
        except (ValueError, LookupError):
            raise InputError(f"Dask's setting {WORKER_WAIT_KEY} must be a time, such as 10m") from None

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            cleanup.enter_context(silence_logging_cmgr(logging.CRITICAL))  # failures become one line here
            self._client = self._connect()
            cleanup.callback(self._disconnect)
            self._check_versions()
            self._client.register_plugin(Janitor(self._packer.run, self._client.id))
            self._backend = _Backend(self._client)
            self._is_closing = threading.Event()
            cleanup.callback(self._is_closing.set)
            threading.Thread(target=self._watch, daemon=True).start()
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *details: object) -> None:
        self._cleanup.close()

    def map(self, function: Callable[..., Any], tasks: Iterable[tuple]) -> Iterator[Any]:
        try:
            parcel = self._packer.pack(function)
            self._deliver(parcel)
            in_flight = max(4 * sum(self._client.nthreads().values()), _LEAST_TASKS_IN_FLIGHT)
            parallel = Parallel(
                in_flight, self._backend, return_as="generator", pre_dispatch=in_flight, batch_size=1
            )
            label = (parcel.run, parcel.number, __version__)
            yield from parallel(delayed(call_parcel)(*label, *task) for task in tasks)
        except KilledWorker:
            raise self._refusal("one task has killed several workers; they may need more memory") from None
        except ImportError as error:
            raise self._refusal(f"a worker's installation differs from this one ({error})") from None
        except Exception as error:
            if self._backend.failure is not None:
                raise self._backend.failure from None
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise self._refusal(f"the connection was lost ({type(error).__name__})") from None
            raise

    def _deliver(self, parcel: Parcel) -> None:
        """A worker that dies meanwhile fails the whole delivery, perhaps before the others have theirs."""
        for attempt in range(1, _DELIVERIES + 1):
            try:
                self._client.register_plugin(parcel, name=f"{parcel.run}/{parcel.number}/{attempt}")
                return
            except OSError:
                if attempt == _DELIVERIES or self._client.status != "running":
                    raise

    def _connect(self) -> Client:
        if not self.address.strip():  # with which Dask would start a cluster of its own
            raise InputError("the scheduler's address is empty; it looks like tcp://HOST:8786")
        answer: Answer[Client] = Answer()

        def connect() -> None:
            client = Client.__new__(Client)
            try:
                Client.__init__(client, self.address, timeout=CONNECT_SECONDS, set_as_default=False)
                answer.set_result(client)
            except Exception as error:
                # Left to the garbage collector, it may close while the next client holds Dask's lock.
                with suppress(Exception):
                    client.close(timeout=1)
                answer.set_exception(error)

        # Dask's own timeout does not cover a port that accepts the connection and then says nothing.
        threading.Thread(target=connect, daemon=True).start()
        try:
            return answer.result(CONNECT_SECONDS + 2)
        except OSError:
            raise self._refusal(f"no Dask scheduler answered there in {CONNECT_SECONDS} s") from None
        except (ValueError, TypeError, RuntimeError, AssertionError) as error:
            raise self._refusal(f"cannot use this address ({error}); it looks like tcp://HOST:8786") from None

    def _disconnect(self) -> None:
        """The janitor then clears the workers, as it does if this process is killed."""
        with suppress(OSError):
            self._client.close(timeout=1)

    def _check_versions(self) -> None:
        """With a function of Python's own, which a process without sser can run too."""
        ask = (pkgutil.resolve_name, "sser:__version__")
        versions = {f"worker {name}": v for name, v in self._client.run(*ask, on_error="return").items()}
        try:
            versions["the scheduler"] = self._client.run_on_scheduler(*ask)
        except ImportError as error:
            versions["the scheduler"] = error
        for where, version in versions.items():
            if version != __version__ and not isinstance(
                version, OSError
            ):  # which is a worker that just left
                found = f"sser {version}" if isinstance(version, str) else "no sser"
                raise self._refusal(f"{where} has {found}; install sser {__version__} there, as here")

    def _watch(self) -> None:
        """Dask waits for ever for a worker, and for a scheduler that has gone silent."""
        last_seen, has_warned = time.monotonic(), False
        while not self._is_closing.wait(_POLL_SECONDS):
            try:
                workers = self._client.nthreads(callback_timeout=max(self._patience_s, CONNECT_SECONDS))
            except Exception:
                self._backend.fail(self._refusal("the connection was lost"))
                return
            if workers or not self._backend.is_busy:
                last_seen, has_warned = time.monotonic(), False
            elif not has_warned:
                has_warned = True
                _log.warning("sser: the cluster has no worker; waiting up to %g s for one", self._patience_s)
            elif time.monotonic() - last_seen > self._patience_s:
                cause = (
                    f"no worker for {self._patience_s:g} s; start one with `dask worker {self.address}`, "
                    "or wait longer with DASK_SSER__WORKER_WAIT=1h"
                )
                self._backend.fail(self._refusal(cause))
                return

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"scheduler {self.address}: {cause}")


class _Backend(ParallelBackendBase):
    """joblib's own Dask backend hangs when Dask gives up on a task, and leaves a one-thread cluster idle."""

    supports_retrieve_callback = True

    def __init__(self, client: Client):
        super().__init__(nesting_level=0)
        self.failure: InputError | None = None
        self._client = client
        self._callbacks: dict[Future, Callable[[Future], None]] = {}

    @property
    def is_busy(self) -> bool:
        return bool(self._callbacks)

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def submit(self, func: Any, callback: Any = None) -> Future:
        [(function, arguments, _)] = func.items
        future = self._client.submit(function, *arguments, key=f"sser-{uuid4().hex}")
        self._callbacks[future] = callback
        future.add_done_callback(self._finish)
        return future

    def retrieve_result_callback(self, out: Future) -> list[Any]:
        if self.failure is not None:
            raise self.failure
        return [out.result()]

    def abort_everything(self, ensure_ready: bool = True) -> None:
        self._callbacks.clear()

    def fail(self, error: InputError) -> None:
        self.failure = error
        for future in list(self._callbacks):
            self._finish(future)

    def _finish(self, future: Future) -> None:
        if callback := self._callbacks.pop(future, None):
            callback(future)
