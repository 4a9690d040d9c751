"""The soft-error analysis: sampling, logic simulation, pulse propagation and capture."""
