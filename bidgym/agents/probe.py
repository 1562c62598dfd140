"""Agents test their own strategies: each in turn tries other bids, and sees only its reward."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.game import Game, Reward
from bidgym.envs.mechanism import Mechanism, Strategy
from bidgym.envs.strategies import draw_bids

# Bids tried and rounds for each, as the field narrows. The last stage values the winner afresh.
_STAGES = ((2048, 16), (64, 256), (8, 4096), (1, 65_536))


@dataclass(frozen=True)
class Probe:
    """The best bid that each agent found, and what it adds, as a share of the mean payoff."""

    bids: Floats
    regrets: Floats
    rounds: int


def probe_bids(
    mechanism: Mechanism, strategies: Sequence[Strategy], reward: Reward, rng: np.random.Generator
) -> Probe:
    """Let each agent in turn look for a better bid, in a market with nothing to observe."""
    bounds, found, gains, payoffs = mechanism.bid_bounds, [], [], []
    for agent, strategy in enumerate(strategies):
        usual = bounds.to_unit(strategy(np.empty((_STAGES[0][0], 0)), rng), agent)
        # Each field either takes a step of any size, or is drawn anew.
        stepped = usual + rng.standard_normal(usual.shape) * 10 ** rng.uniform(-3.5, 0, usual.shape)
        anew = rng.uniform(-1.1, 1.1, usual.shape)
        keeps = rng.random(usual.shape) < rng.choice([0, 0.5, 1], (len(usual), 1))
        tries = bounds.from_unit(np.where(keeps, stepped, anew), agent)
        for count, rounds in _STAGES:
            earned = _try_bids(mechanism, strategies, agent, tries[:count], rounds, reward, rng)
            tries = tries[np.argsort(-earned, kind="stable")]
        kept = _try_bids(mechanism, strategies, agent, None, rounds, reward, rng)
        found.append(tries[0])
        gains.append(earned[0] - kept[0])
        payoffs.append(max(earned[0], kept[0]))
    stake = max(np.mean(payoffs - mechanism.outside_payoffs()), 1e-300)
    rounds_each = sum(count * rounds for count, rounds in _STAGES) + _STAGES[-1][1]
    return Probe(np.array(found), np.array(gains) / stake, rounds_each * mechanism.n_agents)


def _try_bids(
    mechanism: Mechanism,
    strategies: Sequence[Strategy],
    agent: int,
    tries: Floats | None,
    rounds: int,
    reward: Reward,
    rng: np.random.Generator,
) -> Floats:
    """Return the mean reward of each bid, or of the agent's own strategy, against the same play."""
    count = 1 if tries is None else len(tries)
    game = Game(mechanism, count * rounds, reward)
    game.deal(rng, repeats=count)
    bids = np.tile(draw_bids(mechanism, strategies, {}, rounds, rng), (count, 1, 1))
    if tries is not None:
        bids[:, agent] = np.repeat(tries, rounds, axis=0)
    return game.play(bids, rng)[0][:, agent].reshape(count, rounds).mean(axis=1)
