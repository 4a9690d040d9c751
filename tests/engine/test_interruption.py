"""The same figures for any number of jobs, progress, and what Ctrl-C leaves."""

import json
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from sser.engine.design import load_design
from sser.engine.rounds import Plan, RoundSums, new_tally
from sser.engine.runner import BriefRunner, Interrupted, Runner
from sser.engine.sequential import errors
from sser.engine.settings import Settings
from sser.engine.target import prepare_target
from tests.engine.long_runs import analyze, figures, interrupt, usual_ctrl_c, write_logic, write_sequential

ENDLESS = 10**8


@pytest.mark.parametrize("write", [write_logic, write_sequential])
def test_the_figures_follow_the_seed_and_not_the_jobs(write, tmp_path):
    path = write(tmp_path)
    one, three = (figures(analyze(path, jobs=jobs, precision=0.03, cycles=4)) for jobs in (1, 3))
    assert one == three
    assert analyze(path, seed=2, precision=0.03, cycles=4).fit != one["fit"]


def test_progress_carries_the_current_estimate(tmp_path):
    remarks = []
    result = analyze(write_logic(tmp_path), lambda done, total, remark: remarks.append(remark), samples=4096)
    assert remarks[0] == ""
    assert len(set(remarks)) == 4  # after 4, 8 and 16 replicates
    assert remarks[-1] == f"{result.fit:.3e} FIT ± {result.fit_ci95 / result.fit:.2%}"


def test_partial_intervals_cover_the_rate(tmp_path):
    path = write_logic(tmp_path)
    whole = analyze(path, samples=2**16, seed=99)
    parts = [interrupt(path, lambda tasks, _: tasks == 5, samples=512, seed=s, jobs=1) for s in range(40)]
    assert sum(abs(part.fit - whole.fit) <= part.fit_ci95 for part in parts) >= 34
    part = parts[0]
    assert part.partial and not part.precision_met and "interrupted" in part.warnings[0]
    assert part.strikes == 512 // 4 * whole.strikes // 2**16
    assert part.nodes["fit"].sum() == pytest.approx(part.fit) == part.by_charge["fit"].sum()


class Counter:
    """Shares out the strikes among the pools as the kernel does. Every site's rate is 1."""

    def __init__(self, target):
        self.target = target

    def strike(self, plan, replicate, pools, stop):
        tally, counts = new_tally(self.target, len(plan.counts)), plan.counts
        for pool in pools:
            turn = (pool + np.arange(len(counts))) % plan.pool_count
            strikes = counts * (turn + 1) // plan.pool_count - counts * turn // plan.pool_count
            tally.sites["fit"] += strikes / counts
        return tally


def test_a_part_of_a_round_is_fair_to_sites_with_one_strike(tmp_path):
    target = prepare_target(load_design(write_logic(tmp_path)), Settings())
    counts, estimates = np.resize([1, 2, 64], len(target.sites.signal)), []
    with Runner(1) as runner:
        for number in range(60):
            sums = RoundSums(target, Plan(number, counts, 16, 64, 0))
            seen = {}
            whole = sums.finish(Counter(target), runner, lambda done, _: seen.update({done: sums.so_far}))  # noqa: B023
            assert (whole.fit == 1).all() and seen[3] is None and seen[31] is seen[16]
            estimates.append(seen[16].sites["fit"])
    assert np.mean(estimates, axis=0) == pytest.approx(np.ones(len(counts)), abs=0.2)


def test_a_round_of_many_sweeps_is_scaled_to_the_whole(tmp_path):
    path = write_logic(tmp_path)
    part, whole = interrupt(path, lambda tasks, _: tasks == 17, samples=2**19), analyze(path, samples=2**14)
    assert part.nodes["strikes"].min() <= 2**18
    assert abs(part.fit - whole.fit) < 2 * (part.fit_ci95 + whole.fit_ci95)
    assert part.upset_fit == pytest.approx(whole.upset_fit, rel=0.03)


def test_the_last_round_counts_until_the_next_has_more_strikes(tmp_path):
    path = write_logic(tmp_path)
    after_pilot, later = (interrupt(path, lambda n, _, at=at: n == at, precision=0.005) for at in (16, 18))
    assert after_pilot.partial and figures(after_pilot) == figures(later)
    assert interrupt(path, lambda tasks, _: tasks == 3) is None


@pytest.mark.parametrize("pools_done", [0, 5, 20])
def test_a_partial_rate_includes_the_flip_flops(pools_done, tmp_path, monkeypatch):
    monkeypatch.setattr(errors, "SECONDS_AFTER_INTERRUPT", 600)
    path, options = write_sequential(tmp_path), {"samples": 2**14, "cycles": 2}
    remarks = []
    whole = analyze(path, lambda done, total, remark: remarks.append(remark), **options)
    striking = sum("following errors" not in remark for remark in remarks)
    part = interrupt(path, lambda tasks, _: tasks == (striking + pools_done if pools_done else 8), **options)
    assert part.partial and part.fit == pytest.approx(part.nodes["fit"].sum())
    assert abs(part.seu_fit - whole.seu_fit) <= 2 * part.seu_fit_ci95
    assert part.blocks["fit"][0] == pytest.approx(part.fit)


def test_transients_alone_are_no_estimate_of_a_circuit_with_flip_flops(tmp_path, monkeypatch):
    monkeypatch.setattr(errors, "SECONDS_AFTER_INTERRUPT", 0)
    assert interrupt(write_sequential(tmp_path), lambda tasks, _: tasks == 8, samples=512) is None


def test_a_brief_runner_gives_up_on_a_task():
    with BriefRunner(1, 0.05) as runner, pytest.raises(Interrupted):
        list(runner.map(runner.stop.wait, [()]))
    assert runner.stop.is_set()


def test_ctrl_c_is_never_lost_and_a_second_one_does_not_wait():
    with usual_ctrl_c():
        with pytest.raises(Interrupted), Runner(1) as runner:
            assert list(runner.map(abs, [(-1,)])) == [1]
            signal.raise_signal(signal.SIGINT)
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_command_writes_its_files_at_ctrl_c(tmp_path):
    analyze(path := write_logic(tmp_path), samples=2)  # so that the kernels are compiled
    options = f"--samples {ENDLESS} --jobs 2 --checkpoint kept --json out.json --csv out.csv".split()
    with usual_ctrl_c():
        command = [sys.executable, "-m", "sser", "run", path, *options]
        process = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    try:
        while process.poll() is None and _tasks_kept(tmp_path / "kept") < 4:
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        out, err = (text.decode() for text in process.communicate(timeout=60))
    finally:
        process.kill()
    assert process.returncode == 130 and "partial" in out
    assert all(line.startswith(("Striking", "sser: compiling")) for line in err.splitlines())
    document = json.loads((tmp_path / "out.json").read_text())
    assert document["partial"] and document["fit"] > 0 and (tmp_path / "out.csv").exists()


def _tasks_kept(path):
    if not path.exists():
        return 0
    with np.load(path) as archive:
        return archive["round 0/0"][0] if "round 0/0" in archive else 0


def test_the_command_says_when_there_is_no_estimate(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(RoundSums, "_estimate", lambda self: signal.raise_signal(signal.SIGINT))
    with usual_ctrl_c():
        outcome = cli("run", write_logic(tmp_path), "--json", "out.json")
    assert outcome.status == 130 and "before there was an estimate" in outcome.err
    assert not (tmp_path / "out.json").exists()


def test_a_run_that_cannot_reach_its_precision_stops_at_a_stated_limit(monkeypatch):
    monkeypatch.setattr("sser.engine.transients.MAX_STRIKES", 200_000)
    result = analyze("c17", window_ps=300)
    assert 50_000 < result.strikes <= 201_536 and not result.precision_met and result.fit > 0
    assert "201,536 strikes" in " ".join(result.warnings)


def test_threads_keep_the_order_pass_on_errors_and_drop_what_is_not_wanted():
    with Runner(3) as runner:
        assert list(runner.map(abs, ((-k,) for k in range(1000)))) == list(range(1000))
        begun, gate = [], threading.Event()

        def task(number):
            begun.append(number)
            return gate.wait() if number else 1 / 0

        with pytest.raises(ZeroDivisionError):
            list(runner.map(task, ((k,) for k in range(100))))
        gate.set()
        assert list(runner.map(abs, [(-1,)])) == [1] and len(begun) <= 4
