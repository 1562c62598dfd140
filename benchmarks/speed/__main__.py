"""Run the speed benchmarks on one thread, and print their tables. Nothing else should be running."""

import argparse
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from benchmarks.speed.timing import Row
from benchmarks.workers import one_thread


def main() -> None:
    """Exit with 1 if a target is missed."""
    one_thread()
    from benchmarks.speed import against_peers, alone, large, waiting

    def beside_peers(races: Callable[[against_peers.Peer], Iterable[Row]]) -> Iterable[Row]:
        with against_peers.peers(options.peers) as ask:
            return list(races(ask))

    parts: dict[str, Callable[[], Iterable[Row]]] = {
        "peers": lambda: beside_peers(against_peers.races),
        "fleet": lambda: beside_peers(against_peers.fleet_races),
        "clearing": alone.clearing,
        "verifying": waiting.many_suppliers,
        "large": large.verdicts,
        "runs": waiting.whole_runs,
        "limits": alone.limits,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=list(parts), help="run just this part")
    parser.add_argument(
        "--peers", type=Path, default=".venv-peers/bin/python", help="the peers' Python"
    )
    options, missed = parser.parse_args(), 0
    for name in options.only or parts:
        for place, row in enumerate(parts[name]()):
            if place == 0:
                print(f"\n| {' | '.join(row.cells)} |\n|{' --- |' * len(row.cells)}")
            print(
                f"| {' | '.join(row.cells.values())}{'' if row.met else ' **missed**'} |",
                flush=True,
            )
            missed += not row.met
    sys.exit(int(missed > 0))


if __name__ == "__main__":
    main()
