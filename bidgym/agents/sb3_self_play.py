"""The loop in which stable-baselines3 models learn against each other."""

from collections.abc import Iterator
from math import log
from typing import TYPE_CHECKING

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.logger import Logger

from bidgym.agents.learner import Snapshot, decayed, due
from bidgym.agents.policies import NetworkPolicy
from bidgym.envs.arrays import Floats
from bidgym.envs.mechanism import Mechanism, Strategy
from bidgym.envs.sb3 import MarketVecEnv

if TYPE_CHECKING:
    from bidgym.agents.ppo import PPO


def self_play(
    mechanism: Mechanism, settings: "PPO", rng: np.random.Generator
) -> Iterator[Snapshot]:
    """Train one model for each seat, in turn."""
    seats = range(mechanism.n_agents)
    current: list[Strategy] = []

    def follow(seat: int) -> Strategy:
        return lambda observations, rng: current[seat](observations, rng)

    models = [_model(mechanism, seat, [*map(follow, seats)], settings, rng) for seat in seats]
    current.extend(network_policy(mechanism, seat, models[seat], noisy=True) for seat in seats)
    for step in range(1, settings.steps + 1):
        shrink = decayed(1.0, 1 / settings.decay, step / settings.steps)
        for seat, model in enumerate(models):
            model.lr_schedule = lambda _, rate=settings.learning_rate * shrink: rate  # type: ignore[misc]
            if hasattr(model.policy, "log_std"):
                model.policy.log_std.data.fill_(log(settings.noise * shrink))
            model.learn(settings.rounds, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
            current[seat] = network_policy(mechanism, seat, model, noisy=True)
        if due(step, settings.steps):
            yield Snapshot(
                rounds=step * settings.rounds * len(models),
                stage="self-play",
                done=step / settings.steps,
                rewards=np.array([model.rollout_buffer.rewards.mean() for model in models]),
                strategies=tuple(
                    network_policy(mechanism, i, models[i], noisy=False) for i in seats
                ),
            )


def _model(
    mechanism: Mechanism,
    seat: int,
    opponents: list[Strategy],
    settings: "PPO",
    rng: np.random.Generator,
) -> sb3.PPO:
    env = MarketVecEnv(
        mechanism, settings.rounds, agent=seat, opponents=opponents, reward=settings.reward
    )
    model = sb3.PPO(
        "MlpPolicy",
        env,
        n_steps=1,
        batch_size=settings.rounds,
        n_epochs=settings.epochs,
        learning_rate=settings.learning_rate,
        policy_kwargs={"net_arch": list(settings.layers), "log_std_init": log(settings.noise)},
        seed=int(rng.integers(2**31)),
        device="cpu",
    )
    # Without a logger of its own, every call of learn() would make a folder in the temp directory.
    model.set_logger(Logger(None, []))
    if hasattr(model.policy, "log_std"):
        model.policy.log_std.requires_grad_(False)
    return model


def network_policy(mechanism: Mechanism, agent: int, model: sb3.PPO, noisy: bool) -> NetworkPolicy:
    """Copy a model's actor into plain arrays."""
    policy = model.policy
    layers = [*policy.mlp_extractor.policy_net, policy.action_net]
    weights: dict[str, Floats] = {}
    for depth, layer in enumerate(one for one in layers if isinstance(one, torch.nn.Linear)):
        weights[f"weight_{depth}"] = layer.weight.detach().numpy()
        weights[f"bias_{depth}"] = layer.bias.detach().numpy()
    if not hasattr(policy, "log_std"):
        weights["logits"] = np.ones(1)
    elif noisy:
        weights["std"] = policy.log_std.detach().exp().numpy()
    return NetworkPolicy(mechanism, agent, weights)
