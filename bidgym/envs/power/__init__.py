"""The power market that `fleet` and `nodal` are presets of. Start reading at `market`."""
