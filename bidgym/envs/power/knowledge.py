"""The information sets of a one-zone market: what firms may have seen, and what may then follow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from bidgym.envs.arrays import Floats, Ints, State, take_rounds
from bidgym.envs.core.book import OrderBook
from bidgym.envs.core.even_draws import EvenDraws
from bidgym.envs.core.mechanism import Mechanism

_TRIALS, _TRIAL_ROUNDS = 4, 1 << 14
"""Of the test whether some part of the state is drawn."""


@dataclass(frozen=True)
class Knowledge:
    """Distinct observations, which all firms share, each with its chance."""

    game: Mechanism
    state: State
    """A state in which each is seen."""
    seen: Floats
    chances: Floats
    rows: list[Ints] | None
    """The rows of a series that each stands for, if the row alone settles what is seen."""
    is_complete: bool
    """Whether nothing else can be seen. Otherwise they are a sample."""

    @classmethod
    def of(
        cls,
        game: Mechanism,
        rounds: int,
        rng: np.random.Generator,
        visits: Callable[[int], Ints] | None = None,
    ) -> Self:
        """List those of a series, or else of about so many rounds.

        Where draws beside a series are seen, `visits` may say how often a walk meets each of its rows.
        """
        if game.times is None:
            rounds = rounds if len(game.observation_bounds) else 1
            state, is_listed = game.draw_state(rounds, EvenDraws(rng.bit_generator, rounds)), False
            weights = np.ones(rounds)
        else:
            length, is_listed = len(game.times), _rows_settle_what_is_seen(game)
            met = np.ones(length, dtype=np.int64) if is_listed or visits is None else visits(length)
            walked = np.arange(length).repeat(
                met * (1 if is_listed else max(rounds // met.sum(), 1))
            )
            state, rounds, weights = game.state_at(walked, rng), len(walked), 1 / met[walked]
        seen = game.observe(state, 0, rounds)
        _, firsts, numbers = np.unique(seen, axis=0, return_index=True, return_inverse=True)
        counts = np.bincount(numbers := numbers.ravel())
        rows = (
            np.split(np.argsort(numbers, kind="stable"), counts.cumsum()[:-1])
            if is_listed
            else None
        )
        is_complete = is_listed or not seen.shape[1]
        return cls(
            game,
            take_rounds(state, firsts),
            seen[firsts],
            np.bincount(numbers, weights) / weights.sum(),
            rows,
            is_complete,
        )

    def __len__(self) -> int:
        return len(self.chances)

    def members(self, case: int) -> Ints:
        """Return the rows of a case, or else its own number. They are all equally likely."""
        return np.array([case]) if self.rows is None else self.rows[case]

    def draw(self, members: Ints, rng: np.random.Generator) -> State:
        """Draw a whole state for each of some members."""
        if self.rows is not None:
            return self.game.state_at(members, rng)
        return self.game.redraw_unseen(take_rounds(self.state, members), 0, len(members), rng)


def any_book(game: Mechanism) -> OrderBook | None:
    """Return the book of one round, if the game has one that can be tallied."""
    bids = game.bid_bounds.low[None].copy()
    book = game._order_book(bids, game.draw_state(1, np.random.default_rng(0)))
    return None if book is None or book.has_random_slopes else book


def _rows_settle_what_is_seen(game: Mechanism) -> bool:
    """Whether several walks through a series all show the same."""
    assert game.times is not None
    rng, length = np.random.default_rng(0), len(game.times)
    rows = np.arange(length * max(_TRIAL_ROUNDS // length, 1)) % length
    untouched = rng.bit_generator.state
    first = game.observe(game.state_at(rows, rng), 0, len(rows))
    return rng.bit_generator.state == untouched or all(
        np.array_equal(first, game.observe(game.state_at(rows, rng), 0, len(rows)))
        for _ in range(_TRIALS)
    )
