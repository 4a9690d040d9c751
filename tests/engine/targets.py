"""Small circuits, ready to be struck."""

import numpy as np

from sser.engine.analysis import analyze_design
from sser.engine.design import Design
from sser.engine.settings import Settings
from sser.engine.target import prepare_target
from sser.formats.bench import parse_bench
from sser.library.storage import default_library


def circuit_of(inputs, outputs, *gates):
    ports = [f"INPUT({name})" for name in inputs.split()] + [f"OUTPUT({name})" for name in outputs.split()]
    return parse_bench("\n".join([*ports, *gates]) + "\n", "small.bench", "small")


def target_of(circuit, library=None, **settings):
    return prepare_target(Design(circuit, library or default_library()), Settings(**settings))


def result_of(circuit, **settings):
    return analyze_design(Design(circuit, default_library()), Settings(jobs=1, **settings))


def site_of(target, net):
    signal = target.mapped.net_signal[target.mapped.circuit.net_by_name[net]]
    return int(np.searchsorted(target.sites.signal, signal))
