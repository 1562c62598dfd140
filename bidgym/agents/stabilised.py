"""A centralised learner for equilibria that are saddles, which no independent gradient rule keeps."""

from collections.abc import Iterator

import numpy as np

from bidgym.agents.learner import Learner, Snapshot, decayed, due
from bidgym.agents.policies import TablePolicy
from bidgym.agents.trials import Trials
from bidgym.envs.mechanism import Mechanism
from bidgym.envs.settings import Count, Positive
from bidgym.errors import InputError


class Stabilised(Learner):
    """Centralised gradient play that turns the agents' common direction around.

    Each agent measures the slope g of its own payoff by bidding a little more and a little less. A
    coordinator then moves each along g − 2 × mean(g). The resting points are those of plain gradient
    play, but one that repels along the sum of the bids now attracts. This computes an equilibrium;
    it does not show that independent agents would find it.
    """

    name = "stabilised"
    sees = "the slopes of all agents' payoffs: it is centralised"

    steps: Count = 12_000
    spread: Positive = 0.05
    """The distance over which a slope is measured, on the ``[-1, 1]`` scale of actions."""
    final_spread: Positive = 2e-5
    rate: Positive = 0.3
    """The length of a step, as a share of the spread."""

    def check(self, mechanism: Mechanism) -> None:
        if len(mechanism.observation_bounds) or mechanism.bid_bounds.step.any():
            raise InputError(
                f"{self.name} needs continuous bids and nothing to observe, unlike this {mechanism.name}"
            )

    def learn(self, mechanism: Mechanism, rng: np.random.Generator) -> Iterator[Snapshot]:
        bounds, trials = mechanism.bid_bounds, Trials(mechanism, self.reward, rng)
        shape = agents, fields = bounds.low.shape
        actions, size = rng.uniform(-0.5, 0.5, shape), 0.0
        nudges = np.eye(agents * fields).reshape(-1, agents, fields)
        own = np.arange(agents * fields), np.repeat(np.arange(agents), fields)
        for step in range(1, self.steps + 1):
            spread = decayed(self.spread, self.final_spread, step / self.steps)
            tries = np.concatenate([actions + spread * nudges, actions - spread * nudges]).clip(
                -1, 1
            )
            state = {
                name: np.repeat(part, len(tries), axis=0)
                for name, part in trials.draw_state(1).items()
            }
            above, below = np.split(
                trials.play(bounds.low + (tries + 1) / 2 * bounds.width, state), 2
            )
            slopes = (above[own] - below[own]).reshape(shape) / spread
            # One agent has no common direction apart from its own.
            direction = slopes - 2 * slopes.mean(axis=0) if agents > 1 else slopes
            size = max(0.99 * size, float(np.abs(direction).max()), 1e-300)
            actions = (actions + self.rate * spread * direction / size).clip(-1, 1)
            if due(step, self.steps):
                policies = tuple(
                    TablePolicy(mechanism, i, {"actions": actions[i, None]}) for i in range(agents)
                )
                yield Snapshot(
                    trials.rounds, "stabilised", step / self.steps, above.mean(axis=0), policies
                )
