"""Compiled clearing loops. They trust their input; the mechanisms check it."""
