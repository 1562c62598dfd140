"""What happens seldom and can still decide a verdict: rare bids, and rare states."""

from collections.abc import Iterator, Sequence

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import FixedBid, bids_of

_BATCH_ROUNDS = (256, 4096, *(65_536,) * 8)
"""The batches in which a strategy that draws random numbers is asked twice for its bids."""
_PILOT_ROWS = 1024
"""The first rows of a column, from which its usual values are found."""
_COMMON = 0.04
"""A value is usual if it has at least this share of those rows."""
_RARE = 0.1
"""A column keeps to its usual values if all others together have less than this share."""


def mixing(mechanism: Mechanism, strategies: Sequence[Strategy]) -> np.ndarray:
    """Return which agents answer one observation with different bids, however seldom."""
    return np.array([_mixes(mechanism, agent, one) for agent, one in enumerate(strategies)])


def _mixes(mechanism: Mechanism, agent: int, strategy: Strategy) -> bool:
    if isinstance(strategy, FixedBid):
        return False
    rng = np.random.default_rng(0)
    observes = len(mechanism.observation_bounds) > 0
    for number, rounds in enumerate(_BATCH_ROUNDS):
        if observes and number == 0 and mechanism.times is not None:
            # A strategy may mix in only a few rows of a series.
            state = mechanism.state_at(np.arange(rounds := len(mechanism.times)), rng)
        else:
            state = mechanism.draw_state(rounds, rng) if observes else {}
        seen = mechanism.observe(state, agent, rounds)
        before = rng.bit_generator.state
        once, twice = (bids_of(mechanism, agent, strategy, seen, rng) for _ in range(2))
        if not np.array_equal(once, twice):
            return True
        if rng.bit_generator.state == before:
            break
    return False


def rare_rows(parts: Sequence[Floats]) -> np.ndarray | None:
    """Mark the rows in which a column leaves the few values that it nearly always takes.

    Return None if no column keeps to a few values.
    """
    marks = [~np.isin(column, usual) for column, usual in _usual_values(parts)]
    return np.any(marks, axis=0) if marks else None


def _usual_values(parts: Sequence[Floats]) -> Iterator[tuple[Floats, Floats]]:
    for part in parts:
        columns = part.reshape(len(part), -1)
        # A usual value fills a whole stretch of a sorted column. Most columns have none.
        ranked = np.sort(columns[:_PILOT_ROWS], axis=0)
        span = max(int(_COMMON * len(ranked)) - 1, 0)
        repeats = (ranked[span:] == ranked[: len(ranked) - span]).any(axis=0)
        for column in np.flatnonzero(repeats):
            values, counts = np.unique(ranked[:, column], return_counts=True)
            common = counts >= _COMMON * counts.sum()
            if counts[~common].sum() < _RARE * counts.sum():
                yield columns[:, column], values[common]
