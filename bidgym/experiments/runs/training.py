"""Training a scenario's learner with one seed."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from bidgym.agents.core.checkpoints import read_checkpoint
from bidgym.agents.core.trials import Snapshot
from bidgym.agents.seats import Table, equilibrium_seats
from bidgym.analytic.verify.gap import TOLERANCE
from bidgym.analytic.verify.solution import Solution, solve
from bidgym.analytic.verify.verdict import checked_tolerance
from bidgym.experiments.runs.monitor import Monitor
from bidgym.experiments.runs.result import RunResult
from bidgym.experiments.scenarios.scenario import Scenario


def train(
    scenario: Scenario,
    seed: int,
    *,
    tolerance: float = TOLERANCE,
    solution: Solution | None = None,
    on_snapshot: Callable[[Snapshot], None] | None = None,
    checkpoint: str | Path | None = None,
    tensorboard: str | Path | None = None,
) -> RunResult:
    """Train, with the options of `bidgym.run`."""
    tolerance, learner = checked_tolerance(tolerance), scenario.learner
    scenario.check()
    path = Path(checkpoint) if checkpoint else None
    fixed, budget = (
        {},
        learner._budget(scenario.game, read_checkpoint(path) if path and path.exists() else {}),
    )
    if isinstance(learner, Table) and (seats := equilibrium_seats(learner)):
        if solution is None or solution.equilibrium is None:
            solution = solve(scenario.mechanism, budget)
        fixed = {seat: solution.strategies[seat] for seat in seats}
    monitor = Monitor(scenario.game, seed, budget, learner.stop_at_gap, tensorboard, on_snapshot)
    with closing(monitor):
        done = learner.train(
            scenario.game, seed, fixed=fixed, watcher=monitor, checkpoint=checkpoint
        )
    return RunResult(
        scenario,
        int(seed),
        done.strategies,
        done.curve,
        done.seconds,
        tolerance,
        solution,
        done.round_seconds,
        budget,
    )
