"""Circuits over many cycles: the workload, upsets in flip-flops, and what becomes of an error."""
