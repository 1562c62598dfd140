"""`run` and `load_run`, and the `Run` that they return."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING

from bidgym.agents.core.learner import Learner
from bidgym.agents.core.trials import Snapshot
from bidgym.analytic.verify.gap import TOLERANCE
from bidgym.analytic.verify.solution import Solution
from bidgym.errors import InputError, suggest
from bidgym.experiments.folders import REPORT, atomic_folder
from bidgym.experiments.runs.result import RunResult
from bidgym.experiments.runs.store import read_run, run_name, write_run
from bidgym.experiments.runs.training import train
from bidgym.experiments.scenarios.loading import Source, as_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Run(RunResult):
    """Trained strategies, how they came about, and the verdict on them."""

    def plot(self, name: str = "bids") -> "Figure":
        """Return ``bids``, ``deviations``, ``learning``, and ``gap`` or if repeated ``undercut``."""
        from bidgym.experiments.reports.run_plots import plots_of

        if name not in (plots := plots_of(self)):
            raise InputError(f"this run has no plot {name!r}; {suggest(str(name), plots)}")
        draw, _ = plots[name]
        return draw(self)

    def save(self, folder: str | Path = "runs", *, plots: bool = True) -> Path:
        """Write the run, its report and its `plots` to a new folder inside `folder`; return that one."""
        from bidgym.experiments.reports.runs import runs_page

        def write(draft: Path) -> None:
            write_run(self, draft)
            runs_page([(self, draft)], plots=plots).write(draft / REPORT)

        return atomic_folder(Path(folder), run_name(self.scenario, self.seed), write)


def run(
    scenario: Source,
    seed: int = 0,
    *,
    learner: Learner | str | None = None,
    mechanism: str | None = None,
    tolerance: float = TOLERANCE,
    solution: Solution | None = None,
    on_snapshot: Callable[[Snapshot], None] | None = None,
    checkpoint: str | Path | None = None,
    tensorboard: str | Path | None = None,
) -> Run:
    """Train bidders in a market, a scenario, a built-in one by name, or a scenario's file.

    Args:
        learner: A learner or its name, in place of the scenario's own.
        mechanism: The one to take, of a scenario that lists several.
        solution: The solved theory, to share it among many runs.
        on_snapshot: Called with each report of progress.
        checkpoint: A file to keep training's state in. If it exists, training goes on from it.
        tensorboard: A folder for TensorBoard logs.

    >>> run("up").verdict.verdict
    'matches theory'
    """
    result = train(
        as_scenario(scenario, learner, mechanism),
        seed,
        tolerance=tolerance,
        solution=solution,
        on_snapshot=on_snapshot,
        checkpoint=checkpoint,
        tensorboard=tensorboard,
    )
    return _as_run(result)


def load_run(folder: str | Path, *, trust: bool = False) -> Run:
    """Open a run folder. Its verdict is computed anew.

    A run of a user's own mechanism needs that class's code to run, which happens only with `trust`.
    """
    return _as_run(read_run(folder, trust=trust))


def _as_run(result: RunResult) -> Run:
    return Run(**{field.name: getattr(result, field.name) for field in fields(result)})
