"""Hardening: the least soft-error rate for an area budget."""
