"""Equilibria of one-zone fleets, found numerically. Start reading at `central_path`."""
