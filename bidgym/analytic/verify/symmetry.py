"""Agents who face the same problem, so that a scan of theory needs only one of them."""

from collections.abc import Sequence

import numpy as np

from bidgym.envs.arrays import State
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import bids_of
from bidgym.envs.core.traits import ANONYMOUS

_DRAWS = 8192


def representatives(mechanism: Mechanism, strategies: Sequence[Strategy]) -> list[int]:
    """Return for each agent the first that has its parameters and, given the same draws, its bids.

    Unless a rule declares that it treats all seats alike, each agent represents itself.
    """
    kinds = [agent.replace(name=None) for agent in mechanism.agents]
    if not mechanism._has_trait(ANONYMOUS) or len(set(kinds)) == len(kinds):
        return list(range(len(kinds)))
    rng, rounds = np.random.default_rng(0), _DRAWS
    state: State = {}
    if (times := mechanism.times) is not None and not mechanism._is_dynamic:
        rounds = max(_DRAWS, len(times))
        state = mechanism.state_at(np.arange(rounds) % len(times), rng)
    elif len(mechanism.observation_bounds):
        state = mechanism._states_met(rounds, rng)
    first: dict[object, int] = {}
    found = []
    for agent, (kind, strategy) in enumerate(zip(kinds, strategies, strict=True)):
        seen = mechanism.observe(state, agent, rounds)
        bids = bids_of(mechanism, agent, strategy, seen, np.random.default_rng(1))
        found.append(first.setdefault((kind, hash(bids.tobytes())), agent))
    return found
