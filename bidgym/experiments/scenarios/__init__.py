"""Scenarios: reading them from TOML, with their data, and writing them again."""
