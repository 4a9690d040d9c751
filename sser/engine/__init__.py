"""The soft-error analysis: sampling, logic simulation, pulse propagation and capture."""

from sser.engine.kernel_cache import ensure_kernel_cache

ensure_kernel_cache()
