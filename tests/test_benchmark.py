"""What the benchmark's figures rest on."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sser.engine.intervals import half_width
from sser.engine.planning import fixed_plan
from sser.engine.rounds import run_round
from tests.engine.long_runs import write_logic

ASSEMBLY = """
    vaddps  %ymm0, %ymm1, %ymm1
.LBB0_1:
    .p2align 4
    vmulps  %ymm0, %ymm1, %ymm1
    vmulss  %xmm0, %xmm1, %xmm1
    vmovups %ymm1, (%rdi)
    vpxor   %xmm2, %xmm2, %xmm2
    vpandq  %zmm3, %zmm4, %zmm4
    jne .LBB0_1
    je .LBB0_2
    vsubps  %ymm0, %ymm1, %ymm1
.LBB0_2:
    retq
"""


@pytest.fixture
def kernels(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "scripts")
    return importlib.import_module("benchmark_kernels")


def test_only_packed_arithmetic_in_a_loop_counts(kernels):
    looped = kernels.instructions_in_loops(ASSEMBLY)
    assert len(looped) == 6
    assert [line.split()[0] for line in kernels.packed_instructions(looped)] == ["vmulps", "vpandq"]


def test_uniform_vectors_give_the_same_rate_from_shorter_journeys(kernels, tmp_path):
    striker = kernels.striker_of(write_logic(tmp_path))
    plan = fixed_plan(striker.target, 4096)
    aimed, uniform = run_round(striker, plan), run_round(kernels.UnmaskedStriker(striker), plan)
    difference = (aimed.fit - uniform.fit).sum(axis=1)
    assert abs(difference.mean()) < 2 * half_width(difference)
    assert uniform.sites["visits"].sum() < 0.9 * aimed.sites["visits"].sum()

    # Leaving out the masked strikes takes away work, and none of the rate.
    culling = kernels.UniformStriker(striker)
    shares = culling.followed_shares()
    culled = run_round(culling, replace(plan, counts=np.ceil(plan.counts * shares).astype(np.int64)))
    difference = (culled.fit - uniform.fit).sum(axis=1)
    assert abs(difference.mean()) < 2 * half_width(difference) and shares.mean() < 0.9
    assert 0.5 < culled.sites["visits"].sum() / uniform.sites["visits"].sum() < 1
