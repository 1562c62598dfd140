"""Rounds for gradient steps: states, and where each agent stands in its table."""

from typing import NamedTuple

import numpy as np

from bidgym.agents.core.grids import Axes
from bidgym.agents.core.policies import TablePolicy
from bidgym.agents.core.trials import Trials
from bidgym.envs.arrays import Floats, Ints, State, take_rounds

_STEPS_PER_DRAW = 16
_REUSES = 8
"""Where only some cells learn, few of the drawn states serve, and those do this many times as long."""


class Batch(NamedTuple):
    """The rounds of one step. See `loops` for the shapes."""

    state: State
    points: Ints
    shares: Floats
    tops: Floats


class Rounds:
    """States drawn for several steps at once. With `active`, only those in some agent's active cells."""

    kept = ("state", "left")

    def __init__(
        self,
        trials: Trials,
        kind: type[TablePolicy],
        axes: Axes,
        pairs: int,
        active: np.ndarray | None,
    ) -> None:
        self.trials, self.kind, self.axes, self.pairs, self.active = (
            trials,
            kind,
            axes,
            pairs,
            active,
        )
        self.uses = _STEPS_PER_DRAW * (1 if active is None else _REUSES)
        self.size = pairs * self.uses // (1 if active is None else 2)
        self.state: State = {}
        self.left = 0
        self._pool: Batch | None = None

    def batch(self) -> Batch:
        """Return the next rounds."""
        if self.left == 0:
            self.state, self.left = self.trials.draw_state(self.size), self.uses
            # With nothing to observe, every round lies at the table's only point.
            self._pool = None if any(self.axes) else self._pool
        self._pool = pool = self._pool or self._locate()
        self.left -= 1
        start = self.left * self.pairs % max(len(self._rows) - self.pairs + 1, 1)
        some = slice(start, start + self.pairs)
        tops = pool.tops if pool.tops.shape[1] == 1 else pool.tops[:, some]
        state = take_rounds(self.state, self._rows[some])
        return Batch(state, pool.points[:, some].copy(), pool.shares[:, some].copy(), tops.copy())

    def _locate(self) -> Batch:
        market, bounds = self.trials.mechanism, self.trials.mechanism.bid_bounds
        views = [
            market.reduce(market.observe(self.state, i, self.size), i)
            for i in range(market.n_agents)
        ]
        found = [self.kind.locate(own, view[0]) for own, view in zip(self.axes, views, strict=True)]
        corners = max(points.shape[1] for points, _ in found)
        points, shares = (
            np.stack([np.pad(own, ((0, 0), (0, corners - own.shape[1]))) for own in part])
            for part in zip(*found, strict=True)
        )
        self._rows = np.arange(self.size)
        if self.active is not None and (wanted := self.active[points[:, :, 0]].any(axis=0)).any():
            self._rows = np.resize(np.flatnonzero(wanted), max(wanted.sum(), self.pairs))
        tops = bounds.high[:, None].copy()
        if any(highs is not None for _, highs in views):
            tops = tops.repeat(self.size, axis=1)
            for agent, (_, highs) in enumerate(views):
                tops[agent] = tops[agent] if highs is None else highs
            tops = tops[:, self._rows]
        return Batch(self.state, points[:, self._rows], shares[:, self._rows], tops)
