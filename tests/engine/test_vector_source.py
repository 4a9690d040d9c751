import pytest

from sser.engine.design import load_design
from sser.engine.faults import make_workload
from sser.engine.lanes import unpack
from sser.engine.pools import VectorSource
from sser.engine.settings import Settings
from sser.engine.target import prepare_target


@pytest.mark.parametrize("method", ["qmc", "mc"])
def test_inputs_keep_their_probabilities(method, tmp_path):
    path = tmp_path / "and4.bench"
    path.write_text("INPUT(a)\nINPUT(b)\nINPUT(c)\nINPUT(d)\nOUTPUT(y)\ny = AND(a, b, c, d)\n")
    design = load_design(path)
    settings = Settings(method=method, input_probabilities={"a": 0, "b": 1, "c": 0.25})
    source = VectorSource(prepare_target(design, settings), make_workload(design, settings))
    first = unpack(source.sample(0, 0).values)
    assert not first[0].any() and first[1].all()
    assert first[2:].mean(axis=1) == pytest.approx([0.25, 0.5], abs=0.001 if method == "qmc" else 0.05)
