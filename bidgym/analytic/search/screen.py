"""Importance sampling of drawn states, so that the full search goes where gains are likely.

Each of N states gets a score g: the gain from the best of a few simple deviations. States are then
drawn from the defensive mixture

    q = a × g / Σ g + (1 − a) / N,

and weighted by 1 / (N q). The mean gain stays unbiased, and no weight exceeds 1 / (1 − a).
"""

from collections.abc import Sequence

import numpy as np

from bidgym.analytic.search.information import InformationSets, Sample
from bidgym.analytic.search.joint import joint_lines, set_to
from bidgym.analytic.search.own_rule import responses_to_draws
from bidgym.analytic.search.scan import break_points
from bidgym.envs.arrays import Floats, State, take_rounds
from bidgym.envs.core.deviations import batch_rounds
from bidgym.envs.core.mechanism import Mechanism, Strategy

STATES = 65_536
"""The N above."""
_CHUNK = 8192
"""The most states that are scored at once."""
_AIMED = 0.25
"""The a above: the share of draws that follow the score."""
TRIES_PER_FIELD = 8
"""About how many bids score one state."""


def screen_rounds(mechanism: Mechanism, agent: int, distinct: float) -> float:
    """Return about how many rounds an agent's scores clear, if a batch costs at most `distinct`."""
    tries = TRIES_PER_FIELD * len(mechanism.bid_bounds.of(agent))
    return tries * STATES * min(distinct / _CHUNK, 1)


def simple_gains(sample: Sample) -> Floats:
    """Return each set's gain from the mechanism's best response, or else from the best simple move.

    That takes one field, or all of one kind, to a bound or a break point.
    """
    space, own = sample.space, sample.own_bids[:, :1]
    played = sample.payoffs(own)[:, 0]
    if (claimed := responses_to_draws(sample)) is not None:
        return np.maximum(sample.payoffs(claimed).max(axis=1) - played, 0.0)
    best, breaks, columns = played, break_points(sample, limit=2), np.arange(len(space))
    singles = [(set_to(columns == column), column) for column in range(len(space))]
    for line, column in [*joint_lines(space), *singles]:
        ends = np.tile([space.low[column], space.high[column]], (sample.sets, 1))
        tries = line(own, np.hstack([ends, breaks[column]])[..., None])
        best = np.maximum(best, sample.payoffs(space.nearest(tries)).max(axis=1))
    return best - played


class Screen:
    """Many drawn states, and how much an agent seems to gain in each."""

    heaviest = 1 / (1 - _AIMED)
    """The largest weight that `draw` gives."""

    def __init__(
        self, mechanism: Mechanism, strategies: Sequence[Strategy], rng: np.random.Generator
    ) -> None:
        self._mechanism, self._strategies, self._rng = mechanism, strategies, rng
        self._states = mechanism.draw_state(STATES, rng)
        self._chances: dict[int, Floats] = {}

    def draw(self, agent: int, count: int) -> tuple[State, Floats]:
        """Draw states, those with a gain more often, and return the weights that undo that."""
        if agent not in self._chances:
            size = min(_CHUNK, 8 * batch_rounds(self._mechanism))
            chunks = np.array_split(np.arange(STATES), STATES // size)
            scores = np.concatenate([self._scores(agent, rows) for rows in chunks])
            scores = scores if scores.any() else np.ones(STATES)
            self._chances[agent] = _AIMED * scores / scores.sum() + (1 - _AIMED) / STATES
        rows = self._rng.choice(STATES, count, p=self._chances[agent])
        return take_rounds(self._states, rows), 1 / (STATES * self._chances[agent][rows])

    def _scores(self, agent: int, rows: np.ndarray) -> Floats:
        seen = take_rounds(self._states, rows)
        info = InformationSets(self._mechanism, self._strategies, agent, len(rows), self._rng, seen)
        return simple_gains(info.sample(1))
