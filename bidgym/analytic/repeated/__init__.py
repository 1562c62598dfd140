"""Repeated play: its histories and steady states, exact best responses, and the collusion index."""
