"""What happens beside training: the gap for the plot, early stopping, and TensorBoard."""

from collections.abc import Callable
from itertools import accumulate, count
from pathlib import Path
from typing import Any

import numpy as np

from bidgym.agents.core.learner import Feedback
from bidgym.agents.core.trials import Snapshot
from bidgym.analytic.verify.gap import measure_gap
from bidgym.analytic.verify.play import simulate
from bidgym.envs.core.budget import Budget
from bidgym.envs.core.episodes import is_dynamic
from bidgym.envs.core.mechanism import Mechanism
from bidgym.errors import InputError

_LEAST_SPACING = 3
"""The reports of progress between two tests of `stop_at_gap`, or as many as there are agents."""
_COSTLY_SPACING = 9
"""The same, where the work has a budget or the game is dynamic."""


class Monitor:
    """Measures a quick gap now and then. Its samples are its own, and never reach the learner."""

    def __init__(
        self,
        mechanism: Mechanism,
        seed: int,
        budget: Budget,
        stop_at_gap: float | None,
        tensorboard: str | Path | None,
        on_snapshot: Callable[[Snapshot], None] | None,
    ) -> None:
        self.mechanism, self.seed, self.budget = mechanism, seed, budget
        self.stop_at_gap, self.on_snapshot = stop_at_gap, on_snapshot
        self._log = None if tensorboard is None else _summary_writer(tensorboard)

    def __call__(self, number: int, snapshot: Snapshot) -> Feedback:
        mechanism, gap, stop = self.mechanism, np.nan, False
        if self._is_due(number) and not mechanism.remembered:
            rng = np.random.default_rng([self.seed, 2, number])
            play = simulate(mechanism, snapshot.strategies, rng, budget=self.budget, quick=True)
            gap = measure_gap(mechanism, play, rng, self.budget, quick=True).value
            # The quick search can miss a deviation, so the full one has the last word on stopping.
            if self.stop_at_gap is not None and gap <= self.stop_at_gap:
                full = measure_gap(mechanism, play, rng, self.budget)
                stop = full.bound <= self.stop_at_gap
        if self._log is not None:
            self._log.add_scalar("mean reward", float(np.mean(snapshot.rewards)), snapshot.rounds)
            for learner, reward in enumerate(snapshot.rewards):
                self._log.add_scalar(f"reward/learner {learner}", float(reward), snapshot.rounds)
            if not np.isnan(gap):
                self._log.add_scalar("gap", gap, snapshot.rounds)
        if self.on_snapshot:
            self.on_snapshot(snapshot)
        return Feedback({"gap": gap}, stop)

    def _is_due(self, number: int) -> bool:
        """Whether to measure a gap at this report. It goes by count, so that runs can be repeated.

        Play changes fastest at first, so for the curve alone each wait is longer than the last.
        """
        mechanism = self.mechanism
        is_costly = self.budget.is_limited or is_dynamic(mechanism)
        spacing = max(_COSTLY_SPACING if is_costly else _LEAST_SPACING, mechanism.n_agents)
        if self.stop_at_gap is not None:
            return number % spacing == 0
        waits = count(spacing, spacing // _LEAST_SPACING)
        return number == next(due for due in accumulate(waits, initial=0) if due >= number)

    def close(self) -> None:
        """Write out the log, if there is one."""
        if self._log is not None:
            self._log.close()


def _summary_writer(folder: str | Path) -> Any:
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        raise InputError(
            "TensorBoard logs need the package tensorboard; install it with pip"
        ) from None
    try:
        # Resolved, so that no name is taken for the address of a remote store.
        Path(folder).mkdir(parents=True, exist_ok=True)
        return SummaryWriter(str(Path(folder).resolve()))
    except OSError as error:
        raise InputError(f"cannot write logs in {folder} ({error.strerror})") from None
