"""The exact best response in a repeated market whose histories can be listed.

An episode of repeated play ends by truncation, so the horizon is infinite. Bellman's equation is
solved by policy iteration, which unlike value iteration ends after few steps at any discount. See
Puterman, "Markov Decision Processes", section 6.4.
"""

from collections.abc import Sequence

import numpy as np

from bidgym.analytic.repeated.histories import Histories
from bidgym.envs.arrays import Floats, Ints

_ROUNDING = 1e-13
"""A move is better only by more than this share of the largest profit."""
_NEGLIGIBLE = 1e-18
"""The weight of the rounds that a value leaves out."""


def exact_values(histories: Histories, discount: float) -> Floats:
    """Return an agent's discounted payoff per round after each history: as played, and at best."""
    rows = np.arange(len(histories.start))
    policy = np.zeros_like(rows)
    played = best = _values(histories, policy, discount)
    least = _ROUNDING * np.abs(histories.profits).max()
    while True:
        worth = (1 - discount) * histories.profits + discount * best[histories.following]
        better = worth.max(axis=1) > worth[rows, policy] + least
        if not better.any():
            return np.array([played, np.maximum(best, played)])
        policy = np.where(better, worth.argmax(axis=1), policy)
        best = _values(histories, policy, discount)


def _values(histories: Histories, policy: Ints, discount: float) -> Floats:
    """Return a policy's payoff after each history. Each step doubles the rounds that are summed."""
    rows = np.arange(len(policy))
    values = (1 - discount) * histories.profits[rows, policy]
    ahead, weight = histories.following[rows, policy], discount
    while weight > _NEGLIGIBLE:
        values, ahead, weight = values + weight * values[ahead], ahead[ahead], weight**2
    return values


def visits(histories: Histories, weights: Sequence[Floats]) -> Floats:
    """Return the chance of each history on the path, for each weighting of the rounds."""
    shares = np.array([one / one.sum() for one in weights])
    chances, found = histories.start, np.zeros((len(weights), len(histories.start)))
    for share in shares.T:
        found += share[:, None] * chances
        chances = np.bincount(histories.following[:, 0], chances, len(chances)).astype(np.float64)
    return found


def cycles(histories: Histories) -> tuple[Ints, Ints]:
    """Return the histories that play from some start keeps for ever, and the number of each one's cycle."""
    ahead, count = histories.following[:, 0], len(histories.start)
    least, reached = np.arange(count), histories.start > 0
    for _ in range(count.bit_length()):
        reached[ahead[reached]] = True
        least, ahead = np.minimum(least, least[ahead]), ahead[ahead]
    kept = np.unique(ahead[reached])
    return kept, np.unique(least[kept], return_inverse=True)[1]
