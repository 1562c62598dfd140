"""Train the learner of offer curves in the tutorial's market, and in any scenarios that are named."""

from typing import Any

from benchmarks import workers

_UNSEEN = {"demand": {"kind": "uniform", "low": 2000, "high": 3400}, "demand_seen": False}
CASES: dict[str, dict[str, Any]] = {
    "uniform, demand 3,000": {"pricing": "uniform", "demand": 3000},
    "pay-as-bid, demand 3,000": {"pricing": "pay-as-bid", "demand": 3000},
    "pay-as-bid, demand 2,300": {"pricing": "pay-as-bid", "demand": 2300},
    "pay-as-bid, demand 4,000": {"pricing": "pay-as-bid", "demand": 4000},
    "uniform, unseen demand": {"pricing": "uniform", **_UNSEEN},
}
TARGET = 0.02


def measure(job: workers.Job) -> dict[str, Any]:
    """Train and judge one seed. The first also solves the market."""
    import bidgym
    from benchmarks.planted.profiles import NO_THEORY
    from benchmarks.random_fleets import ten_plants
    from bidgym.agents import OfferCurves

    name, seed = job
    market = ten_plants(**CASES[name]) if name in CASES else bidgym.load_scenario(name).mechanism
    training = OfferCurves().train(market, seed)
    verdict = bidgym.verify(market, training.strategies, tolerance=TARGET, solution=NO_THEORY)
    figures = {"gap": verdict.gap, "passes": verdict.passes, "price": verdict.price}
    if seed == 0:
        found = bidgym.solve(market)
        figures["theory"] = found.to_dict()["ranges"].get("price", [found.price])
    return {**figures, "seconds": training.seconds}


def main() -> None:
    """Print a Markdown row for each market."""
    workers.one_thread()
    import numpy as np

    from bidgym.experiments.formatting import span

    parser = workers.parser(__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help="or a scenario's file")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    jobs = [(name, seed) for name in options.cases for seed in range(options.seeds)]
    rows = list(workers.results(measure, jobs, options))
    print("| market | seeds within 2% | median, worst gap | learned price | equilibria | longest |")
    print("| --- " * 6 + "|")
    for name in options.cases:
        own = [row for row in rows if row["job"][0] == name]
        gaps, prices, seconds = ([row[key] for row in own] for key in ("gap", "price", "seconds"))
        theory = next(row["theory"] for row in own if "theory" in row)
        cells = [sum(row["passes"] for row in own), f"{np.median(gaps):.2%}, {max(gaps):.2%}"]
        cells += [span([min(ends), max(ends)]) for ends in (prices, theory)]
        print(f"| {name} | {' | '.join(map(str, cells))} | {max(seconds):.0f} s |")


if __name__ == "__main__":
    main()
