"""Train seeds 0 to 9 in each case, and hold the results against the targets.

Each case has fresh processes with one thread. A seed's time is that of the processor, for training
and verifying, and the memory is the peak of its process. A case passes with 9 seeds in 10.
"""

import sys
import time
from collections import Counter
from functools import cache
from statistics import median
from typing import Any

from benchmarks import workers

MEMORY_MB = 1000


@cache
def _prepared(name: str) -> tuple[Any, Any]:
    import bidgym
    from benchmarks.cases import CASES

    scenario = CASES[name].scenario()
    return scenario, bidgym.solve(scenario.mechanism)


def measure(job: workers.Job) -> dict[str, Any]:
    """Run one seed of one case."""
    import bidgym
    from benchmarks.cases import CASES

    case, seed = CASES[job[0]], job[1]
    scenario, solution = _prepared(job[0])
    started, market = time.process_time(), scenario.mechanism
    seat = seed % market.n_agents
    rivals = (
        {i: one for i, one in enumerate(solution.strategies) if i != seat} if case.one_seat else {}
    )
    training = scenario.learner.train(market, seed, fixed=rivals)
    verdict = bidgym.verify(market, training.strategies, seed=seed, solution=solution)
    values = {
        one.__name__.replace("_", " "): (one(verdict), limit) for one, limit in case.limits.items()
    }
    if case.one_seat:
        values["own gain"] = verdict.gains[seat] / verdict.stake, case.one_seat
    seconds = time.process_time() - started
    memory = workers.peak_megabytes()
    within = all(value <= limit for value, limit in values.values())
    return {
        "values": {name: float(value) for name, (value, _) in values.items()},
        "verdict": verdict.verdict,
        "kind": case.kind(verdict) if case.kind else None,
        "seconds": seconds,
        "memory": memory,
        "passed": bool(within and seconds <= case.seconds and memory <= MEMORY_MB),
    }


def main() -> None:
    """Print a Markdown row for each case, and exit with 1 if one fails."""
    workers.one_thread()
    from benchmarks.cases import CASES

    parser = workers.parser(__doc__)
    parser.add_argument("cases", nargs="*", help=f"default: all of {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    print("| case | seeds that count | match theory | median, worst | longest | memory |")
    print("| --- | --- | --- | --- | --- | --- |")
    failed = False
    for name in options.cases or CASES:
        jobs = [(name, seed) for seed in range(options.seeds)]
        runs = list(workers.results(measure, jobs, options))
        passed = sum(run["passed"] for run in runs)
        matches = sum(run["verdict"] == "matches theory" for run in runs)
        columns = {key: [run["values"][key] for run in runs] for key in runs[0]["values"]}
        figures = "; ".join(
            f"{key} {median(one):.2%}, {max(one):.2%}" for key, one in columns.items()
        )
        kinds = Counter(run["kind"] for run in runs if run["kind"])
        figures += "".join(f"; {kind} {seeds}×" for kind, seeds in kinds.most_common())
        seconds, memory = (max(run[key] for run in runs) for key in ("seconds", "memory"))
        print(
            f"| `{name}` | {passed} | {matches} | "
            f"{figures.strip('; ')} | {seconds:.0f} s | {memory:.0f} MB |",
            flush=True,
        )
        failed |= passed < 0.9 * len(runs)
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
