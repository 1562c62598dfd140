"""Strategies that might beat an agent's own in a repeated market, against fixed rivals."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bidgym.agents.grids import bid_grid
from bidgym.agents.scripted import marked_up
from bidgym.agents.tabular import QLearning
from bidgym.envs.arrays import Floats
from bidgym.envs.mechanism import Strategy
from bidgym.envs.repeated import Remembering, Repeated
from bidgym.envs.strategies import FixedBid, bids_of

_MARKUPS = (-0.2, -0.05, -0.01, -0.001, 0.001, 0.01, 0.05, 0.2)


def responders(
    game: Repeated, strategies: Sequence[Strategy], agent: int, seed: int
) -> list[Strategy]:
    """Return a Q-learner trained on the repeated game, the agent's own strategy shaded, and fixed bids."""

    def shaded(markup: float, observations: Floats, rng: np.random.Generator) -> Floats:
        return marked_up(
            game, agent, bids_of(game, agent, strategies[agent], observations, rng), markup
        )

    rivals = {seat: one for seat, one in enumerate(strategies) if seat != agent}
    trained = QLearning(steps=1500, points=400).train(game, seed, fixed=rivals).strategies[agent]
    fixed = [FixedBid(bid) for bid in bid_grid(game, agent, 9, every_tick=False)]
    return [trained, *(Remembering(partial(shaded, markup)) for markup in _MARKUPS), *fixed]
