"""Strategies that might beat an agent's own in a game of several rounds, against fixed rivals.

A responder is a guess at a best response over a whole episode. What the best of them gains is a
lower bound on what the agent could gain.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bidgym.agents.classical.tabular import QLearning
from bidgym.agents.core.grids import bid_grid, tied_grid
from bidgym.agents.core.learner import Learner
from bidgym.agents.core.scripted import marked_up
from bidgym.agents.pg.learner import PolicyGradient
from bidgym.envs.arrays import Floats, State, take_rounds
from bidgym.envs.core.budget import Budget
from bidgym.envs.core.deviations import deviation_payoffs
from bidgym.envs.core.fields import Space
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import FixedBid, bids_of, draw_bids
from bidgym.envs.wrappers.paths import on_path
from bidgym.envs.wrappers.repeated import Remembering, Repeated
from bidgym.envs.wrappers.subgame import Subgame
from bidgym.errors import InputError

_MARKUPS = (-0.2, -0.05, -0.01, -0.001, -0.0001, 0.0001, 0.001, 0.01, 0.05, 0.2)
_Q_STEPS = 1500
_Q_BIDS, _Q_AXES = 400, 10
"""The bids that the Q-learner aims at, and the most axes of its grid."""
_FIXED_BIDS, _FIXED_AXES = 9, 6
"""The same for the fixed bids, each of which is played through whole episodes."""
_STATES, _DRAWS = 2048, 8
"""The states on the path in which the switch chooses, and the draws of what is unseen in each."""


def repeated_responders(
    game: Repeated, strategies: Sequence[Strategy], agent: int, seed: int, budget: Budget
) -> tuple[list[Strategy], str]:
    """Return a Q-learner, the agent's own strategy shaded, fixed bids, and a switch among those.

    A note says if the Q-learner is left out. In it, ``{}`` stands for the agent.
    """
    simple = simple_responders(game, strategies, agent)
    switch = _Switch(game, strategies, agent, simple, np.random.default_rng(seed))
    learner = _WideQLearning(steps=_Q_STEPS, points=_Q_BIDS, budget_seconds=budget.as_setting)
    learned = _trained(learner, game, strategies, agent, seed)
    note = (
        "" if learned else "The Q-learning responder was left out for {}: its table is too large."
    )
    return [*learned, *simple, switch], note


def dynamic_responders(
    game: Mechanism, strategies: Sequence[Strategy], agent: int, seed: int, budget: Budget
) -> tuple[list[Strategy], str]:
    """Return the simple responders and one that `pg` trains, with a note as above."""
    learner = PolicyGradient(budget_seconds=budget.as_setting)
    learned = _trained(learner, game, strategies, agent, seed)
    note = "" if learned else "No responder was trained for {}: pg does not take this game."
    return [*simple_responders(game, strategies, agent), *learned], note


def simple_responders(
    game: Mechanism, strategies: Sequence[Strategy], agent: int
) -> list[Strategy]:
    """Return the agent's own strategy shaded up and down, and some fixed bids."""
    space = game.bid_bounds.of(agent)

    def shaded(markup: float, observations: Floats, rng: np.random.Generator) -> Floats:
        own = space.narrow(bids_of(game, agent, strategies[agent], observations, rng))
        return marked_up(game, agent, own, markup)

    return [
        *(Remembering(partial(shaded, markup)) for markup in _MARKUPS),
        *(FixedBid(bid) for bid in _small_grid(space, _FIXED_BIDS, _FIXED_AXES)),
    ]


def _trained(
    learner: Learner, game: Mechanism, strategies: Sequence[Strategy], agent: int, seed: int
) -> list[Strategy]:
    """Return the strategy that a learner finds in an agent's seat, or none if it refuses the game."""
    rivals = {seat: strategy for seat, strategy in enumerate(strategies) if seat != agent}
    try:
        learner.check(Subgame.of(game, [agent], rivals))
    except InputError:
        return []
    return [learner.train(game, seed, fixed=rivals).strategies[agent]]


def _small_grid(space: Space, points: int, most_axes: int) -> Floats:
    """Return a grid with an axis for each field or, for a wide bid, for each set of like fields."""
    if len(space) > most_axes:
        return tied_grid(space, points, most_axes)
    return bid_grid(space, points, every_tick=False)


class _WideQLearning(QLearning):
    """Q-learning that ties the fields of a wide bid together, in place of refusing it."""

    def _grids(self, mechanism: Mechanism) -> list[Floats]:
        if len(space := mechanism.bid_bounds.of(0)) > _Q_AXES:
            return [tied_grid(space, self.points, _Q_AXES)]
        return super()._grids(mechanism)


class _Switch:
    """Plays whichever strategy earned most in one round, in the nearest state on the path.

    This finds a gain that only some rounds offer, where deviating in all of them would lose.
    """

    remembers = True

    def __init__(
        self,
        game: Repeated,
        strategies: Sequence[Strategy],
        agent: int,
        others: Sequence[Strategy],
        rng: np.random.Generator,
    ) -> None:
        from scipy.spatial import KDTree

        self._game, self._agent, self._options = game, agent, [strategies[agent], *others]
        # Half of the weight goes by the discount, so that no episode is too long for its start.
        discounted = game.repeat.discount ** np.arange(game.repeat.rounds)
        (path,) = on_path(game, strategies, [discounted + discounted.mean()], rng)
        rounds = _STATES * _DRAWS
        met = take_rounds(path.draw_state(_STATES, rng), np.arange(rounds) // _DRAWS)
        state = game.redraw_unseen(met, agent, rounds, rng)
        seen = game.observe(state, agent, rounds)
        bids = draw_bids(game, strategies, state, rounds, rng)
        distinct, places = np.unique(seen, axis=0, return_inverse=True)

        def profits(bids: Floats, state: State) -> Floats:
            return game.clear(bids, state).profit

        totals = []
        for option in self._options:
            tries = bids_of(game, agent, option, seen, rng)
            earned = deviation_payoffs(profits, bids, state, agent, tries, np.arange(rounds), 1)
            totals.append(np.bincount(places.ravel(), earned[:, 0]))
        self._choices = np.argmax(totals, axis=0)
        self._tree = KDTree(game.observation_bounds.to_unit(distinct, agent))

    def __call__(self, observations: Floats, rng: np.random.Generator) -> Floats:
        game, agent = self._game, self._agent
        _, nearest = self._tree.query(game.observation_bounds.to_unit(observations, agent))
        choices = self._choices[nearest]
        bids = np.empty((len(observations), len(game.bid_bounds)))
        for choice in np.unique(choices):
            rows = choices == choice
            bids[rows] = bids_of(game, agent, self._options[choice], observations[rows], rng)
        return game.bid_bounds.of(agent).narrow(bids)
