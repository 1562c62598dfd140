"""Timing, and the rows that it leads to."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

REPEATS = 5


@dataclass(frozen=True)
class Row:
    """One line of a table, and whether it meets its target."""

    cells: dict[str, str]
    met: bool


def seconds(work: Callable[[], object]) -> float:
    """Return how long some work takes."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def rate(work: Callable[[], object], each: int = 1, least: float = 0.25) -> float:
    """Return how many things are done in a second, if each call does `each`."""
    work()
    calls, started = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - started) < least:
        work()
        calls += 1
    return calls * each / elapsed


def medians(*measures: Callable[[], float], repeats: int = REPEATS) -> list[float]:
    """Take the measures in turn, so that a slow spell of the machine hits all, and return their medians."""
    found = [[measure() for measure in measures] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*found, strict=True)]


def shown(value: float) -> str:
    """Format a figure to three digits."""
    return f"{float(f'{value:.3g}'):,.10g}"
