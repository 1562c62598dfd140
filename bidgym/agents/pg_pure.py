"""The pure stage of the default learner: Gaussian policies whose noise dies away.

With steady noise, self-play falls off price cliffs again and again. Here the noise falls
geometrically and the step shrinks with it, so agents end as near a cliff as their noise allows.
Gradients see only the nearest hill, so agents then try bids far away, and may jump to one.
"""

from collections.abc import Generator
from dataclasses import replace
from math import prod
from typing import TYPE_CHECKING

import numpy as np
import torch

from bidgym.agents.learner import Snapshot, decayed, due
from bidgym.agents.mirrored import TableGradient, play_mirrored, read_table
from bidgym.agents.policies import TablePolicy, grid_weights
from bidgym.agents.probe import probe_bids
from bidgym.envs.arrays import Floats
from bidgym.envs.game import Game, Reward
from bidgym.envs.mechanism import Mechanism

if TYPE_CHECKING:
    from bidgym.agents.pg import PureSettings

_MAX_GRID = 512


def learn_pure(
    mechanism: Mechanism,
    settings: "PureSettings",
    settled: float,
    reward: Reward,
    rng: np.random.Generator,
) -> Generator[Snapshot, None, tuple[Snapshot, float]]:
    """Train a table of actions for each agent. Return the last snapshot and the regret left."""
    tables = _Tables(mechanism, settings, reward, rng)
    last = yield from tables.descend("pure", settings.noise, settings.steps, 40)
    if len(mechanism.observation_bounds):
        return last, 0.0
    for jump in range(settings.jumps + 1):
        probe = probe_bids(mechanism, last.strategies, reward, rng)
        tables.rounds += probe.rounds
        unhappy = np.flatnonzero(probe.regrets > settled)
        if jump == settings.jumps or len(unhappy) == 0:
            break
        mover = int(rng.choice(unhappy))
        tables.actions[mover] = torch.from_numpy(
            mechanism.bid_bounds.to_unit(probe.bids[mover], mover)
        )
        last = yield from tables.descend("jumps", settings.noise / 5, settings.steps // 2 + 1, 2)
    return replace(last, rounds=tables.rounds), float(probe.regrets.max())


class _Tables:
    """Every agent's actions on its grid of observations, from a random start."""

    def __init__(
        self,
        mechanism: Mechanism,
        settings: "PureSettings",
        reward: Reward,
        rng: np.random.Generator,
    ) -> None:
        self.mechanism, self.settings, self.rng, self.rounds = mechanism, settings, rng, 0
        self.pairs = settings.pairs * (4 if len(mechanism.observation_bounds) else 1)
        self.game = Game(mechanism, 2 * self.pairs, reward)
        self.axes = _axes(mechanism, settings.knots, rng)
        self.sizes = [prod(map(len, own)) for own in self.axes]
        agents, fields = mechanism.bid_bounds.low.shape
        start = torch.rand(agents, 1, fields, dtype=torch.float64) - 0.5
        self.actions = start.repeat(1, max(self.sizes), 1)

    def descend(
        self, stage: str, first_noise: float, steps: int, reports: int
    ) -> Generator[Snapshot, None, Snapshot]:
        """Follow the policy gradient while the noise falls."""
        settings, game, (agents, size, fields) = self.settings, self.game, self.actions.shape
        gradient = TableGradient(size)
        for step in range(1, steps + 1):
            noise = decayed(first_noise, settings.final_noise, step / steps)
            game.deal(self.rng, repeats=2)
            points, shares = _locate(game, self.axes, self.pairs)
            draws = torch.randn(agents, self.pairs, fields).double()
            rewards = play_mirrored(
                game, read_table(self.actions, points, shares), noise * draws, self.rng
            )
            self.actions += settings.rate * noise * gradient(points, shares, draws, rewards)
            # Actions are clipped, so a mean just past a bound sits exactly on it.
            self.actions.clamp_(-1 - noise, 1 + noise)
            self.rounds += game.size
            if due(step, steps, reports):
                earned = rewards.mean(dim=(0, 2)).numpy()
                yield (last := Snapshot(self.rounds, stage, step / steps, earned, self._policies()))
        return last

    def _policies(self) -> tuple[TablePolicy, ...]:
        return tuple(
            TablePolicy(
                self.mechanism,
                agent,
                {"actions": self.actions[agent, :size].numpy()}
                | {f"knots_{axis}": knots for axis, knots in enumerate(self.axes[agent])},
            )
            for agent, size in enumerate(self.sizes)
        )


def _axes(mechanism: Mechanism, knots: int, rng: np.random.Generator) -> list[list[Floats]]:
    """Put each agent's grid at the quantiles of what it sees."""
    rounds, observed = 20_000, len(mechanism.observation_bounds)
    if observed == 0:
        return [[] for _ in range(mechanism.n_agents)]
    state = mechanism.draw_state(rounds, rng)
    levels = np.linspace(0, 1, max(min(knots, int(_MAX_GRID ** (1 / observed))), 2))
    return [
        [np.unique(np.quantile(seen, levels)) for seen in mechanism.observe(state, agent, rounds).T]
        for agent in range(mechanism.n_agents)
    ]


def _locate(game: Game, axes: list[list[Floats]], pairs: int) -> tuple[torch.Tensor, torch.Tensor]:
    found = [grid_weights(own, game.observed(agent)[:pairs]) for agent, own in enumerate(axes)]
    shape = len(axes), pairs, max(points.shape[1] for points, _ in found)
    all_points, all_shares = np.zeros(shape, dtype=np.int64), np.zeros(shape)
    for agent, (points, shares) in enumerate(found):
        all_points[agent, :, : points.shape[1]] = points
        all_shares[agent, :, : points.shape[1]] = shares
    return torch.from_numpy(all_points), torch.from_numpy(all_shares)
