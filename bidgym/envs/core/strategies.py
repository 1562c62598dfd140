"""The simplest strategies, and the step from strategies to a batch of bids."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bidgym.envs.arrays import Floats, State, frozen
from bidgym.envs.core.adapters import adapted
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.errors import InputError

_SHORT_ROW = 8
"""Bids of up to so many fields are copied much faster by the column."""


class FixedBid:
    """Always makes the same bid, given in natural units."""

    def __init__(self, bid: ArrayLike) -> None:
        self.bid = frozen(np.atleast_1d(bid))

    def __call__(self, observations: Floats, rng: np.random.Generator) -> Floats:
        return self.bid[:, None].repeat(len(observations), axis=1).T

    def __repr__(self) -> str:
        return f"FixedBid({self.bid.tolist()})"


@dataclass(frozen=True)
class RandomBid:
    """Draws each field uniformly from what `agent` may bid."""

    mechanism: Mechanism
    """The market."""
    agent: int
    """The seat, from 0."""

    def __call__(self, observations: Floats, rng: np.random.Generator) -> Floats:
        bounds = self.mechanism.bid_bounds
        return bounds.of(self.agent).narrow(bounds.draw(self.agent, len(observations), rng))


def as_strategy(mechanism: Mechanism, agent: int, entry: Any) -> Strategy:
    """Return a callable as it is, a model as a strategy, and a row of numbers as a `FixedBid`."""
    if callable(entry := adapted(mechanism, agent, entry)):
        return entry
    names = mechanism.bid_bounds.of(agent).names
    row = np.atleast_1d(np.array(entry, dtype=object))
    numbers = all(
        isinstance(value, int | float | np.number) and not isinstance(value, bool) for value in row
    )
    if row.shape != (len(names),) or not numbers:
        raise InputError(
            f"the bid of {mechanism.agent_names[agent]} should be a row of numbers, "
            f"[{', '.join(names)}], got {entry!r:.60}"
        )
    return FixedBid(row.astype(np.float64))


def as_strategies(mechanism: Mechanism, entries: Any) -> tuple[Strategy, ...]:
    """Return one strategy for each agent, from callables or rows of numbers."""
    listed = isinstance(entries, Sequence | np.ndarray) and not isinstance(entries, str)
    if not listed or len(entries) != mechanism.n_agents:
        raise InputError(
            f"this market needs one bid or strategy for each of its {mechanism.n_agents} agents, "
            f"got {len(entries) if listed else repr(entries)[:60]}"
        )
    return tuple(as_strategy(mechanism, agent, entry) for agent, entry in enumerate(entries))


def bids_of(
    mechanism: Mechanism,
    agent: int,
    strategy: Strategy,
    observations: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Call one strategy, and return its bids in the columns of all agents.

    Only a strategy that `remembers` is shown the past.
    """
    if mechanism.remembered and not getattr(strategy, "remembers", False):
        observations = observations[:, : -len(mechanism.remembered)]
    bids = np.asarray(strategy(observations, rng), dtype=np.float64)
    space = mechanism.bid_bounds.of(agent)
    shape = (len(observations), len(space))
    if bids.shape not in (shape, (len(observations), len(mechanism.bid_bounds))):
        raise InputError(
            f"the strategy of {mechanism.agent_names[agent]} should return an array of shape "
            f"(rounds, fields) = {shape}, got {bids.shape}"
        )
    return space.widen(bids)


def draw_bids(
    mechanism: Mechanism,
    strategies: Sequence[Strategy],
    state: State,
    rounds: int,
    rng: np.random.Generator,
) -> Floats:
    """Show each strategy what its agent observes, and return checked bids for all."""
    bids = np.empty((rounds, *mechanism.bid_bounds.low.shape))
    for agent, strategy in enumerate(strategies):
        if type(strategy) is FixedBid:
            observations = np.empty((rounds, 0))
        else:
            observations = mechanism.observe(state, agent, rounds)
        own = bids_of(mechanism, agent, strategy, observations, rng)
        if own.shape[1] > _SHORT_ROW:
            bids[:, agent] = own
            continue
        for column in range(own.shape[1]):
            bids[:, agent, column] = own[:, column]
    return mechanism.bid_bounds.check(bids)
