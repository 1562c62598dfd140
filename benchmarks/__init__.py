"""Measurements of convergence and speed. Run them with ``python -m benchmarks.<name>``."""
