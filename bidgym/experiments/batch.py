"""Several scenarios and seeds in turn, with progress on standard error."""

import sys
from collections.abc import Sequence
from pathlib import Path

from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from bidgym.agents.learner import Snapshot
from bidgym.analytic.solution import solve
from bidgym.analytic.verdict import checked_tolerance
from bidgym.experiments import terminal
from bidgym.experiments.folders import new_draft
from bidgym.experiments.runs import Run, run
from bidgym.experiments.scenario import Scenario


def run_batch(
    scenarios: Sequence[Scenario], seeds: Sequence[int], out: Path, tolerance: float
) -> list[tuple[Run, Path]]:
    """Train, verify and save each run as it ends. All that can be refused is refused first."""
    checked_tolerance(tolerance)
    for scenario in scenarios:
        scenario.learner.check(scenario.mechanism)
    new_draft(out).rmdir()
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    console = terminal.console(sys.stderr)
    finished: list[tuple[Run, Path]] = []
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as progress:
        task = progress.add_task("", total=1.0)
        for scenario in scenarios:
            progress.reset(task, description=f"{scenario.name}: solving")
            solution = solve(scenario.mechanism)
            for seed in seeds:
                label = f"[{len(finished) + 1}/{len(scenarios) * len(seeds)}] {scenario.name}, seed {seed}"

                def show(snapshot: Snapshot, label: str = label) -> None:
                    # Short of the end, which would stop the bar's clock.
                    done = min(snapshot.done, 0.999)
                    progress.update(task, completed=done, description=f"{label}: {snapshot.stage}")

                progress.reset(task, description=f"{label}: training")
                result = run(
                    scenario, seed, tolerance=tolerance, solution=solution, on_snapshot=show
                )
                progress.update(task, description=f"{label}: verifying")
                finished.append((result, result.save(out)))
                console.print(
                    f"{label}: trained in {result.seconds:.0f} s, {result.verdict.verdict}"
                )
    return finished
