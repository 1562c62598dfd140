"""Where nothing is left to chance, a policy is an open-loop list of bids: one wide bid to search."""

from collections.abc import Sequence

import numpy as np
from pydantic import SkipValidation

from bidgym.analytic.dynamic.problem import Problem, Rule
from bidgym.analytic.search.best_response import best_bids
from bidgym.analytic.search.information import InformationSets
from bidgym.analytic.search.plans import KNOWN
from bidgym.envs.arrays import Floats, State, take_rounds
from bidgym.envs.core.fields import Field
from bidgym.envs.core.mechanism import Mechanism
from bidgym.envs.core.outcome import Outcome
from bidgym.envs.core.roster import Agent
from bidgym.envs.core.strategies import FixedBid


def following(plans: Floats) -> Rule:
    """Return the rule that makes ``[rounds, episodes, fields]`` bids."""
    return lambda number, state, bids: plans[number]


class _WholeEpisode(Mechanism):
    """One agent bids each of its fields for every round, and earns the episode's return."""

    problem: SkipValidation[Problem]
    start: SkipValidation[State]

    @property
    def top_price(self) -> float:
        return self.problem.game.top_price

    @property
    def top_volume(self) -> float:
        return self.problem.game.top_volume * self.problem.length

    def bid_fields(self) -> Sequence[Field]:
        space = self.problem.space
        parts = zip(space.names, space.low, space.high, space.step, space.kinds, strict=True)
        return [
            Field(name, low, high, step or None, kind=kind, size=self.problem.length)
            for name, low, high, step, kind in parts
        ]

    def clear(self, bids: Floats, state: State) -> Outcome:
        rows = len(bids)
        plans = bids.reshape(rows, -1, self.problem.length).transpose(2, 0, 1)
        start = take_rounds(self.start, np.zeros(rows, dtype=np.int64))
        earned = self.problem.play(start, rows, 0, following(plans)).returns[:, None]
        return Outcome(np.full(rows, self.top_price), np.ones((rows, 1)), earned, earned)


def best_plan(
    problem: Problem, start: State, played: Floats, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Search from one start and its ``[rounds, fields]`` bids. Return the best, and its bound."""
    market = _WholeEpisode(problem=problem, start=start, agents=(Agent(),))
    found = best_bids(InformationSets(market, [FixedBid(played.T.ravel())], 0, 1, rng), KNOWN)
    return found.bids[0].reshape(-1, problem.length).T, float(found.bounds[0])
