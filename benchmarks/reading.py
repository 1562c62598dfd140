"""CPU time and peak memory of reading one year and ten years of 5-minute data.

Run as ``python -m benchmarks.reading``. With ``--xlsx`` it reads one year from a workbook too.
"""

import argparse
import random
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bidgym.experiments.data.reader import read_column

YEAR = 105_120
HEADER = ["time", "load", "wind", "solar", "price"]


def _rows(count: int) -> Iterator[list[Any]]:
    rng, start = random.Random(0), datetime(2010, 1, 1)
    for row in range(count):
        values = [round(rng.uniform(0, 50_000), 2) for _ in HEADER[1:]]
        yield [start + timedelta(minutes=5 * row), *values]


def _write(path: Path, count: int) -> None:
    if path.suffix == ".xlsx":
        from openpyxl import Workbook

        book = Workbook()
        for row in (HEADER, *_rows(count)):
            book.active.append(row)
        book.save(path)
        return
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(HEADER) + "\n")
        file.writelines(",".join(map(str, row)) + "\n" for row in _rows(count))


def _read(path: Path, count: int) -> tuple[float, float]:
    """Return the CPU seconds of the read, and the peak megabytes of the whole process."""
    start = time.process_time()
    column = read_column(path, "wind")
    seconds = time.process_time() - start
    assert len(column.values) == count and column.time_problem is None
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    """Print the table that docs/data.md shows."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--xlsx", action="store_true")
    cases = [("csv", YEAR), ("csv", 10 * YEAR)] + [("xlsx", YEAR)] * parser.parse_args().xlsx
    print("| Format | Rows | File (MB) | CPU (s) | Peak memory (MB) |\n|---|---|---|---|---|")
    # A new process for each step, so that one's peak does not count in the next.
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with TemporaryDirectory() as folder, pool:
        for kind, count in cases:
            path = Path(folder) / f"data.{kind}"
            pool.submit(_write, path, count).result()
            seconds, peak = pool.submit(_read, path, count).result()
            size = path.stat().st_size / 1e6
            print(f"| {kind} | {count:,} | {size:.0f} | {seconds:.1f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
