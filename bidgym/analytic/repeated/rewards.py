"""Whether rivals who remember might reward a deviation in later rounds.

In no round can an agent earn more than its best one-shot payoff after the best history that it can
bring about. So if that is no more than it earns on the path, no deviation pays, however many rounds
it takes. The histories come from random deviations, and are ranked by successive halving.
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from bidgym.envs.arrays import Floats, State, take_rounds
from bidgym.envs.core.deviations import clear
from bidgym.envs.core.episodes import episodes
from bidgym.envs.core.mechanism import Strategy
from bidgym.envs.core.strategies import draw_bids
from bidgym.envs.wrappers.paths import starting_from
from bidgym.envs.wrappers.repeated import Repeated

_EPISODES, _MOST_ROUNDS = 256, 32
_STAGES = ((4, 256), (32, 16), (256, 1))
"""The draws on which histories are ranked, and how many of them then stay."""
_TRIES = 16
"""The random bids that stand in for a best response while histories are ranked."""
_WIDENING = 1.5
"""Random bids are drawn from a range so much too wide, which puts a third of them on a bound."""


def most_rewarding_history(
    game: Repeated, strategies: Sequence[Strategy], agent: int, rng: np.random.Generator
) -> Repeated | None:
    """Return the game that starts after the history in which an agent's best round pays most.

    Return None if no history changes its rivals' bids.
    """
    histories = _reachable(game, strategies, agent, rng)
    if not _rivals_react(game, strategies, agent, histories, rng):
        return None
    for draws, kept in _STAGES:
        payoffs = _rough_best_payoffs(game, strategies, agent, histories, draws, rng)
        histories = take_rounds(histories, np.argsort(-payoffs)[:kept])
    return starting_from(game, [histories])


def _random_bids(game: Repeated, agent: int, count: int, rng: np.random.Generator) -> Floats:
    unit = rng.uniform(-_WIDENING, _WIDENING, (count, len(game.bid_bounds)))
    return game.bid_bounds.from_unit(unit, agent)


def _reachable(
    game: Repeated, strategies: Sequence[Strategy], agent: int, rng: np.random.Generator
) -> State:
    """Return the histories of episodes in which an agent deviates, from seldom to always.

    In every other episode it always makes the same bid, as a predator would.
    """
    is_held, held = (
        np.arange(_EPISODES)[:, None] % 2 == 1,
        _random_bids(game, agent, _EPISODES, rng),
    )
    chances, states = np.where(is_held, 1.0, np.linspace(0, 1, _EPISODES)[:, None]), []
    rounds = episodes(game, strategies, game.draw_state(_EPISODES, rng), _EPISODES, rng)
    for bids, state in islice(rounds, game.repeat.rounds):
        states.append(state)
        if len(states) > _MOST_ROUNDS:
            del states[rng.integers(len(states))]
        deviates = rng.random((_EPISODES, 1)) < chances
        anyhow = np.where(is_held, held, _random_bids(game, agent, _EPISODES, rng))
        bids[:, agent] = np.where(deviates, anyhow, bids[:, agent])
    return {name: np.concatenate([one[name] for one in states]) for name in game.remembered}


def _rivals_react(
    game: Repeated,
    strategies: Sequence[Strategy],
    agent: int,
    histories: State,
    rng: np.random.Generator,
) -> bool:
    """Whether, on the same draws, the rivals bid otherwise once the histories are shuffled."""
    count, seed = len(histories[game.remembered[0]]), rng.integers(2**63)
    now = game.stage.draw_state(count, rng)
    one, other = (
        draw_bids(game, strategies, {**now, **past}, count, np.random.default_rng(seed))
        for past in (histories, take_rounds(histories, rng.permutation(count)))
    )
    return bool(np.delete(one != other, agent, axis=1).any())


def _rough_best_payoffs(
    game: Repeated,
    strategies: Sequence[Strategy],
    agent: int,
    histories: State,
    draws: int,
    rng: np.random.Generator,
) -> Floats:
    """Return for each history the payoff of the best of a few bids, on the same draws for all."""
    count = len(histories[game.remembered[0]])
    state = {
        **take_rounds(game.stage.draw_state(draws, rng), np.tile(np.arange(draws), count)),
        **take_rounds(histories, np.arange(count).repeat(draws)),
    }
    bids = draw_bids(game, strategies, state, count * draws, rng)
    rival = bids[:, (agent + 1) % game.n_agents]
    tries = [bids[:, agent].copy(), game.bid_bounds.nearest(rival, agent)]
    means = []
    for own in [*tries, *_random_bids(game, agent, _TRIES, rng)]:
        bids[:, agent] = own
        means.append(clear(game, bids, state).profit[:, agent].reshape(count, draws).mean(axis=1))
    return np.max(means, axis=0)
