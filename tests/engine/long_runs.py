"""Small designs and tools for the tests of interruptions, checkpoints and clusters."""

import signal
from contextlib import contextmanager

import pytest

from sser.engine.analysis import analyze_design, split_options
from sser.engine.runner import Interrupted
from sser.formats.writers import write_netlist
from sser.netlist.generators import random_circuit


def write_logic(folder):
    write_netlist(random_circuit(3, gates=14, inputs=6), folder / "logic.bench")
    return folder / "logic.bench"


def write_sequential(folder):
    write_netlist(random_circuit(4, gates=24, inputs=4, flip_flops=10), folder / "machine.bench")
    return folder / "machine.bench"


def figures(result):
    document = result if isinstance(result, dict) else result.to_dict()
    return {name: value for name, value in document.items() if name != "seconds"}


def analyze(path, on_progress=lambda *_: None, **options):
    return analyze_design(*split_options(path, options), on_progress)


@contextmanager
def usual_ctrl_c():
    """A test run in the background starts with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def interrupt(path, when, **options):
    """The result that Ctrl-C gives, once `when(tasks so far, remark)` holds."""
    remarks = []

    def on_progress(done, total, remark):
        if None not in remarks:
            remarks.append(remark)
            if when(len(remarks), remark):
                remarks.append(None)
                signal.raise_signal(signal.SIGINT)

    with usual_ctrl_c(), pytest.raises(Interrupted) as stop:
        analyze(path, on_progress, **options)
    return stop.value.result
