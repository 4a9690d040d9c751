"""A real Dask scheduler and real workers, each a process of its own on the loopback interface."""

import json
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from functools import partial

import dask
import numpy as np
import pytest
from distributed import Client

from sser.engine import cluster as client_side
from sser.engine.parcels import Packer, call_parcel
from sser.engine.runner import Runner
from sser.errors import InputError
from sser.formats.spice import read_model_card, read_subcircuits
from sser.library.conditions import Process
from sser.resources import data_folder
from sser.spice.drive import measure_drive
from sser.spice.samples import run_resumably, simulate_spread
from sser.spice.stages import prepare_cell, split_into_stages
from sser.spice.trees import TreeMaker
from tests.engine.long_runs import analyze, figures, interrupt, write_logic, write_sequential

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def wait_until(holds):
    deadline = time.monotonic() + 120
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class LocalCluster:
    def __init__(self, folder):
        self.folder, self.workers, self._started = folder, {}, []

    def __enter__(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)
        return self

    def __exit__(self, *details):
        self.client.close()
        for process in self._started:
            process.kill()
            process.wait()

    def add_worker(self, **environment):
        before = set(self.client.nthreads())
        process = self._start("worker", self.address, "--nthreads", "1", "--no-nanny", **environment)
        wait_until(lambda: set(self.client.nthreads()) - before)
        [address] = set(self.client.nthreads()) - before
        self.workers[address] = process
        return address

    def kill_worker(self, address):
        self.workers.pop(address).kill()
        wait_until(lambda: address not in self.client.nthreads())

    def parcels(self):
        held = self.client.run(lambda dask_worker: list(dask_worker.plugins)).values()
        kept = self.client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.plugins))
        return [name for names in (*held, kept) for name in names if name.startswith("sser")]

    def _start(self, *arguments, **environment):
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)} | environment
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        self._started.append(
            subprocess.Popen(command, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL)
        )
        return self._started[-1]


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with LocalCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster, monkeypatch):
    """With one worker, and with patience for a busy machine."""
    monkeypatch.setattr(client_side, "CONNECT_SECONDS", 60)
    if not shared_cluster.workers:
        shared_cluster.add_worker()
    wait_until(lambda: set(shared_cluster.client.nthreads()) == set(shared_cluster.workers))
    with dask.config.set({client_side.WORKER_WAIT_KEY: "10m"}):
        yield shared_cluster


def test_even_one_worker_of_one_thread_does_the_work(cluster):
    with Runner(scheduler=cluster.address) as runner:
        assert set(runner.map(os.getpid, [()] * 4)) <= {worker.pid for worker in cluster.workers.values()}
        with pytest.raises(ZeroDivisionError):
            list(runner.map(divmod, [(1, 0)]))


@pytest.mark.parametrize(("write", "engine"), [(write_sequential, "simulate"), (write_logic, "vectorless")])
def test_the_figures_are_those_of_a_local_run(cluster, write, engine, tmp_path, cli):
    path = write(tmp_path)
    local = figures(analyze(path, precision=0.04, cycles=4, engine=engine))
    options = ("--precision", "4%", "--cycles", 4, "--engine", engine, "--json", "-")
    outcome = cli("run", path, *options, "--scheduler", cluster.address)
    assert figures(json.loads(outcome.out)) == json.loads(json.dumps(local))
    wait_until(lambda: not cluster.parcels())


def test_the_figures_are_the_same_when_the_only_worker_is_killed_and_another_joins(cluster, tmp_path):
    """The worker ends itself in its third task, so tasks are lost however fast the kernel is."""

    def doom():
        from sser.engine.simulating import SimulatingStriker

        strike, lives = SimulatingStriker.strike, iter(range(2, -1, -1))
        SimulatingStriker.strike = lambda *task: strike(*task) if next(lives) else os._exit(9)

    def replace_worker():
        doomed.wait()
        cluster.add_worker()

    path, (_, doomed) = write_logic(tmp_path), cluster.workers.popitem()
    cluster.client.run(doom)
    (replacing := threading.Thread(target=replace_worker, daemon=True)).start()
    there = analyze(path, samples=2**12, scheduler=cluster.address)
    assert doomed.poll() == 9 and figures(there) == figures(analyze(path, samples=2**12))
    replacing.join()


def test_a_worker_may_die_while_the_circuit_is_being_sent(cluster):
    address = cluster.add_worker()
    with Runner(scheduler=cluster.address) as runner:
        cluster.workers[address].send_signal(signal.SIGSTOP)
        threading.Timer(0.5, cluster.workers.pop(address).kill).start()
        assert list(runner.map(abs, [(-1,), (-2,)])) == [1, 2]
    wait_until(lambda: address not in cluster.client.nthreads())
    wait_until(lambda: not cluster.parcels())


def test_ctrl_c_gives_an_estimate_and_frees_the_cluster(cluster, tmp_path):
    part = interrupt(write_logic(tmp_path), lambda n, _: n == 4, samples=10**8, scheduler=cluster.address)
    assert part.partial and part.fit > 0
    wait_until(lambda: not cluster.parcels() and not any(cluster.client.processing().values()))


def test_characterisation_gives_the_same_samples(cluster, data, program, tmp_path):
    program("ngspice")
    card = read_model_card([data / "pdk/ptm45_hp.pm"])
    cell = prepare_cell(read_subcircuits([data_folder("cells") / "ptm45.sp"])["INV_X1"], card, None)
    [stage] = (placed.circuit for placed in split_into_stages(cell, card))
    task = partial(simulate_spread, TreeMaker([stage], [measure_drive(stage, card, Process())], Process()))
    found = []
    for name, scheduler in (("here.npz", None), ("there.npz", cluster.address)):
        with Runner(1, scheduler) as runner:
            tasks = {tmp_path / name: partial(task, card, 0.05, 1, 0)}
            found += run_resumably(tasks, runner, lambda *_: None).values()
    np.testing.assert_equal(*found)
    assert np.isfinite(found[1]["varied_times_ps"]).any()


def test_an_object_travels_once_in_a_run():
    large, stop = np.arange(100_000), threading.Event()
    packer = Packer("run", stop)
    parcels = [packer.pack(partial(dict, large=large, stop=stop, own=threading.local(), n=n)) for n in (0, 1)]
    assert len(parcels[0].content) > large.nbytes > 1000 * len(parcels[1].content)
    for parcel in reversed(parcels):
        pickle.loads(pickle.dumps(parcel)).setup(None)
    second, first = (call_parcel("run", number, client_side.__version__) for number in (1, 0))
    assert second["large"] is first["large"] and (first["large"] == large).all() and second["n"] == 1
    with pytest.raises(InputError, match=r"install sser 0\.0\.1"):  # a worker that joined after the check
        call_parcel("run", 0, "0.0.1")
    parcels[0].teardown(None)
    assert first["stop"].is_set() and not stop.is_set()


def test_another_version_on_a_worker_is_refused(cluster, tmp_path):
    (tmp_path / "sser").mkdir()
    (tmp_path / "sser" / "__init__.py").write_text("__version__ = '0.0.1'")
    address = cluster.add_worker(PYTHONPATH=str(tmp_path))
    try:
        with pytest.raises(InputError, match=rf"worker {address} has sser 0\.0\.1; install sser"):
            analyze(write_logic(tmp_path), scheduler=cluster.address)
    finally:
        cluster.kill_worker(address)


def test_no_workers_and_then_no_scheduler(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(client_side, "CONNECT_SECONDS", 60)
    path = write_logic(tmp_path)
    with LocalCluster(tmp_path) as empty:
        with (
            dask.config.set({client_side.WORKER_WAIT_KEY: "2s"}),
            pytest.raises(InputError, match="no worker for 2 s"),
        ):
            analyze(path, scheduler=empty.address)
        assert "the cluster has no worker" in caplog.text
        empty.client.close()
        with (
            pytest.raises(InputError, match="connection was lost"),
            Runner(scheduler=empty.address) as runner,
        ):
            threading.Timer(0.3, empty.scheduler.kill).start()
            list(runner.map(abs, [(1,)]))


@pytest.mark.parametrize("is_silent", [False, True])
def test_an_unreachable_scheduler_is_refused(is_silent, tmp_path, cli, monkeypatch):
    monkeypatch.setattr(client_side, "CONNECT_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        if not is_silent:
            server.close()
        outcome = cli("run", write_logic(tmp_path), "--scheduler", address)
    assert outcome.status == 2
    assert outcome.err == f"sser: error: scheduler {address}: no Dask scheduler answered there in 1 s\n"


@pytest.mark.parametrize("address", ["", "carrier-pigeon://127.0.0.1:1", "tcp://127.0.0.1:port"])
def test_what_is_no_address_is_refused(address, tmp_path):
    with pytest.raises(InputError, match="looks like tcp://HOST:8786"):
        analyze(write_logic(tmp_path), scheduler=address)


def test_a_refused_client_is_closed_at_once(tmp_path):
    def io_loops():
        return {thread for thread in threading.enumerate() if thread.name == "IO loop"}

    before = io_loops()
    with pytest.raises(InputError) as refusal:  # which keeps the client from the garbage collector
        analyze(write_logic(tmp_path), scheduler="carrier-pigeon://127.0.0.1:1")
    assert "cannot use this address" in str(refusal.value)
    assert io_loops() <= before


def test_without_dask_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "sser.engine.cluster")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install 'sser\[cluster\]'"):
        analyze(write_logic(tmp_path), scheduler="")
