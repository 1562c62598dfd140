"""Sweeps: a grid of cells, each solved or trained in a process of its own, and kept when done."""
