"""The time that a run may spend in its rule, as a number of rounds for each part of the work.

Only a slow rule has a limit, unless the user sets one. All limits are counts of rounds, so the
clock enters a result only through the one rounded cost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bidgym.envs.core.cost import rounded_up
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import draw_bids

DEFAULT_SECONDS = 200.0

# Shares of the budget, for each time that the work is done. Few runs use all of them.
TRAINING, VERDICT, SCAN, QUICK_GAP, PLAY, PLOT = 0.5, 0.3, 0.04, 0.005, 0.015, 0.015
JUDGING = 1 - TRAINING
"""The share of all that `verify` does."""

_PILOT_ROUNDS, _FEW_ROUNDS = 4096, 64
"""Play repeats itself if so many drawn rounds hold at most so few distinct ones."""


@dataclass(frozen=True)
class Budget:
    """The time for a whole run, and the cost of a round by which it is turned into work."""

    seconds: float = DEFAULT_SECONDS
    round_seconds: float = 0.0
    """With 0, there is no limit."""

    @classmethod
    def of(cls, market: Mechanism, seconds: float | None = None) -> Self:
        """Return the budget of so many seconds in a market, or else the one that it has by default."""
        if seconds is None and not market._is_slow:
            return cls()
        return cls(seconds or DEFAULT_SECONDS, rounded_up(market._rule._cost))

    @property
    def is_limited(self) -> bool:
        """Whether any work may have to be cut."""
        return self.round_seconds > 0

    def rounds(self, share: float) -> float:
        """Return how many rounds a share of the time pays for: with no limit, infinitely many."""
        return share * self.seconds / self.round_seconds if self.is_limited else math.inf

    def part(self, share: float) -> Self:
        """Return a share of the time, as the budget of a smaller run."""
        return replace(self, seconds=share * self.seconds)

    @property
    def as_setting(self) -> float | None:
        """The `budget_seconds` that gives a learner this budget."""
        return self.seconds if self.is_limited else None


def at_most(wanted: int, allowed: float, least: int = 1) -> int:
    """Cut a count to what is allowed, but not below `least`."""
    return int(min(wanted, max(allowed, least)))


def distinct_rounds(market: Mechanism, strategies: Sequence[Strategy]) -> float:
    """Return about how many rounds any batch of some play costs, or infinity if each one counts.

    `clear_round` is called once for equal rounds, so pure play in a few states is cheap.
    """
    if type(market._rule).clear is not Mechanism.clear:
        return math.inf
    rng = np.random.default_rng(0)
    state = market.draw_state(_PILOT_ROUNDS, rng)
    parts = draw_bids(market, strategies, state, _PILOT_ROUNDS, rng), *state.values()
    rows = np.column_stack([part.reshape(_PILOT_ROUNDS, -1) for part in parts])
    count = len({row.tobytes() for row in rows})
    return count if count <= _FEW_ROUNDS else math.inf


def cost_in_words(seconds: float) -> str:
    """Say what a round costs."""
    return f"a round takes up to {float(f'{1000 * seconds:.2g}'):g} ms to clear"
