"""What a policy gains, found by playing it. So a gain is never more than the agent can have."""

import numpy as np

from bidgym.analytic.dynamic.problem import Paths, Problem, Rule, Starts
from bidgym.analytic.responses import Z95, Deviation, Method, Response, Trajectory
from bidgym.envs.arrays import take_rounds

_VALUED_ROUNDS, _LEAST_EPISODES, _MOST_EPISODES = 1 << 19, 128, 1 << 16
_FIRST_SHARE = 0.25
"""A deviation starts in the first round in which it has this share of its largest difference."""


class Episodes:
    """As many episodes from each set, on the same draws for every policy."""

    def __init__(
        self, problem: Problem, starts: Starts, each: int, rng: np.random.Generator
    ) -> None:
        self.problem, self.starts, self.each, self.owners = (
            problem,
            starts,
            each,
            starts.owners(each),
        )
        self.start, self._seed = starts.draw(each, rng), int(rng.integers(2**63))
        self.played = self.play(None)

    def play(self, rule: Rule | None) -> Paths:
        """Play them, the agent by a `rule` or else by its strategy."""
        return self.problem.play(self.start, len(self.owners), self._seed, rule)

    def response(self, method: Method, paths: Paths) -> Response:
        """Value some paths against those as played. The bound is left open."""
        chances, gains = self.starts.chances, paths.returns - self.played.returns
        # Where the gain is sure, the agent deviates only in the sets in which that pays.
        gains = gains.reshape(len(chances), self.each).clip(0 if self.each == 1 else -np.inf)
        means = gains.mean(axis=1)
        variance = chances**2 @ gains.var(axis=1) / max(self.each - 1, 1)
        variance += chances @ (means - chances @ means) ** 2 / self.starts.counted
        rows = self.owners == means.argmax()
        played, deviating = (self._trajectory(one, rows) for one in (self.played, paths))
        sampled = self.each > 1 or self.starts.counted < np.inf
        changes = np.abs(deviating.bids - played.bids).max(axis=1)
        first = int((changes >= _FIRST_SHARE * changes.max()).argmax())
        deviation = Deviation(
            deviating.bids[first], deviating.seen[first], "", first, (played, deviating)
        )
        gain, margin = float(chances @ means), float(Z95 * variance**0.5)
        return Response(deviation, gain, method, margin, margin, np.inf, is_sampled=sampled)

    def _trajectory(self, paths: Paths, rows: np.ndarray) -> Trajectory:
        game, agent, count = self.problem.game, self.problem.agent, int(rows.sum())
        seen = np.array(
            [game.observe(take_rounds(one, rows), agent, count) for one in paths.states]
        )
        parts = seen, paths.bids[:, rows], paths.profits[:, rows]
        return Trajectory(*(one.mean(axis=1) for one in parts))


def episodes_each(problem: Problem, among: int) -> int:
    """Return how many episodes a valuation can give to each of so many sets or policies."""
    episodes = np.clip(_VALUED_ROUNDS // problem.length, _LEAST_EPISODES, _MOST_EPISODES)
    return max(int(episodes) // among, 16)
