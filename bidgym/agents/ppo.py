"""stable-baselines3's PPO in self-play, with a network for each agent."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from bidgym.agents.learner import Learner, Snapshot
from bidgym.envs.mechanism import Mechanism
from bidgym.envs.settings import Count, Positive


class PPO(Learner):
    """PPO from stable-baselines3 in self-play, with noise and learning rate that die away.

    Agents take turns: one collects a batch against the others' current policies and updates. With
    PPO's own learned noise and steady rate, play falls off price cliffs again and again. The result
    is each network's mean action, a pure strategy.
    """

    name = "ppo"

    steps: Count = 1000
    """Updates of each agent."""
    rounds: Annotated[Count, Field(ge=2)] = 512
    """Rounds in each update."""
    epochs: Count = 2
    learning_rate: Positive = 2e-3
    noise: Positive = 0.4
    """The first standard deviation of actions, on their ``[-1, 1]`` scale."""
    decay: Positive = 1000.0
    """The factor by which noise and learning rate fall over training."""
    layers: tuple[Count, ...] = (32, 32)

    def learn(self, mechanism: Mechanism, rng: np.random.Generator) -> Iterator[Snapshot]:
        from bidgym.agents.sb3_self_play import self_play
        from bidgym.agents.torch_tools import private_torch

        with private_torch(rng):
            yield from self_play(mechanism, self, rng)
