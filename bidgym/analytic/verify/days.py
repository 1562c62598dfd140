"""Play through whole days, in any mechanism that has a method ``course(bids, start)``.

That takes the bids of whole episodes as ``[days, rounds, agents, fields]``, with their first
states, and returns the parts of `Days`.
"""

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from bidgym.envs.core.episodes import episodes
from bidgym.envs.core.mechanism import Mechanism, Strategy

if TYPE_CHECKING:
    from bidgym.analytic.plots.day import Days


def has_course(mechanism: Mechanism) -> bool:
    """Return whether a mechanism can tell the course of a day."""
    return callable(getattr(mechanism, "course", None))


def played_days(mechanism: Any, strategies: Sequence[Strategy]) -> "Days":
    """Play each day of a series once, or the only day."""
    rng, days = np.random.default_rng(0), 1 if mechanism.times is None else len(mechanism.times)
    start = mechanism.state_at(np.arange(days), rng)
    rounds = islice(episodes(mechanism, strategies, start, days, rng), mechanism.episode[0])
    played: Days = mechanism.course(np.stack([bids for bids, _ in rounds], axis=1), start)
    return played
