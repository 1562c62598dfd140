"""Plant gains of 1.5% to 50% in the equilibria of random markets, and count what the verifier passes.

Exit with 1 if it passes a planted profile, or rejects an equilibrium.
"""

import sys

from benchmarks import workers
from benchmarks.planted.trials import MARKETS, SERIES, measure


def main() -> None:
    """Print a Markdown row for each family of markets."""
    workers.one_thread()
    from benchmarks.planted.profiles import FAMILIES

    parser = workers.parser(__doc__)
    parser.add_argument("families", nargs="*", default=[*FAMILIES, *SERIES])
    parser.add_argument("--share", type=float, default=1.0, help="of the markets to run")
    parser.add_argument("--first", type=int, default=0, help="the number of the first market")
    options = parser.parse_args()
    jobs = [
        (family, options.first + index)
        for family in options.families
        for index in range(max(round(options.share * (MARKETS | SERIES).get(family, 20)), 1))
    ]
    rows, wrong = list(workers.results(measure, jobs, options)), 0
    headers = ["markets", "profiles", "passed", "inconclusive", "least share of the gain found"]
    headers += ["equilibria", "rejected", "inconclusive"]
    print(f"| {' | '.join(headers)} |\n{'| --- ' * len(headers)}|")
    for family in options.families:
        own = [row for row in rows if row["job"][0] == family]
        planted = [verdict for row in own for verdict in row["verdicts"]]
        true = [row["equilibrium"] for row in own]
        passed, rejected = planted.count("equilibrium"), true.count("not an equilibrium")
        least = min(min(row["found"]) for row in own)
        cells = [len(planted), passed, planted.count("inconclusive"), f"{least:.0%}"]
        cells += [len(true), rejected, true.count("inconclusive")]
        print(f"| `{family}` | {' | '.join(map(str, cells))} |")
        wrong += passed + rejected
    sys.exit(int(wrong > 0))


if __name__ == "__main__":
    main()
