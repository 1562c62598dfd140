"""The market as a learner meets it: bids go in, and each agent's own reward comes out."""

from collections.abc import Sequence

import numpy as np

from bidgym.envs.arrays import Floats, State
from bidgym.envs.game import Reward
from bidgym.envs.mechanism import Mechanism, Strategy
from bidgym.envs.strategies import draw_bids
from bidgym.errors import InputError


class Trials:
    """Plays batches of independent rounds, and counts them."""

    def __init__(self, mechanism: Mechanism, reward: Reward, rng: np.random.Generator) -> None:
        self.mechanism, self.reward, self.rng, self.rounds = mechanism, reward, rng, 0

    def draw_state(self, rounds: int) -> State:
        """Draw the state of some rounds."""
        return self.mechanism.draw_state(rounds, self.rng)

    def play(self, bids: Floats, state: State) -> Floats:
        """Return ``[rounds, agents]`` rewards."""
        self.rounds += len(bids)
        if self.reward == "realised":
            rewards = self.mechanism.realised_profit(bids, state, self.rng)
        else:
            rewards = self.mechanism.clear(bids, state).profit
        if not np.isfinite(rewards).all():
            raise InputError(
                f"{type(self.mechanism).__name__} returned a profit that is not finite"
            )
        return np.asarray(rewards, dtype=np.float64)

    def mean_rewards(self, strategies: Sequence[Strategy], rounds: int = 8192) -> Floats:
        """Return what strategies earn in some fresh rounds."""
        state = self.draw_state(rounds)
        return self.play(
            draw_bids(self.mechanism, strategies, state, rounds, self.rng), state
        ).mean(axis=0)
