"""Play over time: episodes of several rounds, side by side.

A game is dynamic if its rounds carry state from one to the next, up to a last one. An agent's
payoff is then its return, the discounted sum of its profits from the episode's start.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bidgym.envs.arrays import Floats, State
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import draw_bids

_TRIAL_STARTS = 256


def is_dynamic(game: Mechanism) -> bool:
    """Whether a game has an `episode` of its own. Repeated play of a single round has not."""
    return game._is_dynamic


def discounts(game: Mechanism) -> Floats:
    """Return the weight of each round of an episode."""
    rounds, discount = game.episode
    return np.float64(discount) ** np.arange(rounds, dtype=np.float64)


def listed_starts(game: Mechanism) -> int:
    """Return the rows of `times` if each is known to start an episode as often as any, and else 0.

    That is so if the game draws a start just as it would by drawing a row.
    """
    if game.times is None:
        return 0
    length, first, second = len(game.times), np.random.default_rng(0), np.random.default_rng(0)
    if game._rounds_a_row == game.episode[0]:
        return length
    drawn = game.draw_state(_TRIAL_STARTS, first)
    by_row = game.state_at(second.integers(length, size=_TRIAL_STARTS), second)
    is_same = all(np.array_equal(part, by_row.get(name, ())) for name, part in drawn.items())
    return length if is_same else 0


def episodes(
    game: Mechanism,
    strategies: Sequence[Strategy],
    state: State,
    count: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Floats, State]]:
    """Yield the bids and state of `count` episodes side by side, round after round without end.

    The caller may change the bids in place before it asks for the next round.
    """
    while True:
        bids = draw_bids(game, strategies, state, count, rng)
        yield bids, state
        state = game.next_state(bids, state, rng)
