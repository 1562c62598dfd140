"""Scenarios, input files, runs, plots and the command line."""
