"""A run: train in one scenario with one seed, then verify."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from bidgym.agents.learner import Snapshot
from bidgym.agents.policies import Policy
from bidgym.analytic.gap import measure_gap
from bidgym.analytic.play import simulate
from bidgym.analytic.solution import Solution
from bidgym.analytic.verdict import TOLERANCE, Verdict, checked_tolerance, verify
from bidgym.experiments.scenario import Scenario, load_scenario


@dataclass(frozen=True)
class Run:
    """Trained strategies, how they came about, and the verdict on them."""

    scenario: Scenario
    seed: int
    strategies: tuple[Policy, ...] = field(repr=False)
    curve: pd.DataFrame = field(repr=False)
    """The learning curve, with a rough `gap` in some rows."""
    seconds: float
    """The time spent training."""
    tolerance: float = TOLERANCE
    solution: Solution | None = field(default=None, repr=False)

    @cached_property
    def verdict(self) -> Verdict:
        """The verifier's judgement. It is always computed, never read from a file."""
        return verify(
            self.scenario.mechanism,
            self.strategies,
            tolerance=self.tolerance,
            seed=self.seed,
            solution=self.solution,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what was run, and the verdict, in JSON's types."""
        return {
            "scenario": self.scenario.name,
            "mechanism": self.scenario.mechanism.name,
            "learner": self.scenario.learner.name,
            "sees": self.scenario.learner.sees,
            "seed": self.seed,
            "seconds": self.seconds,
            "input_notes": list(self.scenario.notes),
            **self.verdict.to_dict(),
        }

    def save(self, folder: str | Path = "runs") -> Path:
        """Write the run and its plots to a new folder inside `folder`, and return that one."""
        from bidgym.experiments.store import save_run

        return save_run(self, Path(folder))


def run(
    scenario: Scenario | str | Path,
    seed: int = 0,
    *,
    tolerance: float = TOLERANCE,
    solution: Solution | None = None,
    on_snapshot: Callable[[Snapshot], None] | None = None,
) -> Run:
    """Train a scenario's learner. Pass `solution` to share one solved theory among many runs.

    >>> run("up").verdict.verdict
    'matches theory'
    """
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    mechanism, tolerance = loaded.mechanism, checked_tolerance(tolerance)
    gaps: list[float] = []
    watching = 0.0

    def watch(snapshot: Snapshot) -> None:
        nonlocal watching
        started, gap = time.perf_counter(), np.nan
        # The gap is for the plot alone. It has its own generator, and never reaches the learner.
        if len(gaps) % max(3, mechanism.n_agents) == 0:
            rng = np.random.default_rng([seed, 2, len(gaps)])
            play = simulate(mechanism, snapshot.strategies, rng, rounds=8192)
            gap = measure_gap(mechanism, play, rng, quick=True).value
        gaps.append(gap)
        if on_snapshot:
            on_snapshot(snapshot)
        watching += time.perf_counter() - started

    started = time.perf_counter()
    training = loaded.learner.train(mechanism, seed, watch)
    seconds = time.perf_counter() - started - watching
    curve = training.curve.assign(gap=gaps)
    policies = cast(tuple[Policy, ...], training.strategies)
    return Run(loaded, int(seed), policies, curve, seconds, tolerance, solution)


def summarise(runs: Iterable[Run]) -> pd.DataFrame:
    """Return a row for each run: learned beside theoretical results, the gap and the verdict."""
    return pd.DataFrame(map(summary_row, (one.to_dict() for one in runs)))


def summary_row(record: dict[str, Any]) -> dict[str, Any]:
    """Flatten the headline figures of `Run.to_dict`."""
    theory = record["theory"]
    return {
        **{key: record[key] for key in ("scenario", "learner", "seed", "price")},
        "theory_price": theory["price"],
        "profits": record["profits"],
        "theory_profits": theory["profits"],
        **record["metrics"],
        **{f"theory_{name}": value for name, value in theory["metrics"].items()},
        **{key: record[key] for key in ("gap", "verdict", "notes", "seconds")},
    }
