"""The numerical studies of the five papers, rebuilt from sweeps."""
