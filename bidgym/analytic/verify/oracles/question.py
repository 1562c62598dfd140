"""What every oracle is asked: for these agents, against this play, what is the best deviation?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bidgym.analytic.responses import Response
from bidgym.analytic.verify.play import Play
from bidgym.envs.arrays import Floats
from bidgym.envs.core.budget import Budget
from bidgym.envs.core.episodes import discounts, is_dynamic
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.stakes import stakes
from bidgym.envs.wrappers.repeated import Repeated

_EARLY_STOP = 1.6
"""Looking again and again would flatter a 95% interval, so an early stop needs a wider margin."""
_PRECISE_GAP, _PRECISE_GAIN = 0.001, 0.02
"""A gain is precise if its margin is within one of these shares: of the stake, or of the gain."""
PRECISION_BATCHES, MOST_BATCHES = 4, 32
"""Sampling goes on for a few batches to make a gain precise, and for many to decide a verdict."""

Responses = dict[int, Response]
"""By the agent's seat."""


class Candidates(NamedTuple):
    """Strategies that might beat an agent's own, and a note in which ``{}`` stands for the agent."""

    strategies: Sequence[Strategy]
    note: str = ""


Responders = Callable[[int], Candidates]
"""Trains candidates for one agent. It may take long, so it is an oracle's last resort."""


class Phase(NamedTuple):
    """Some rounds of repeated play: the game that starts in them, and their one-shot play and responses."""

    game: Repeated
    play: Play
    responses: Mapping[int, Response]
    is_named: bool = False
    """Whether the user named this start."""


@dataclass(frozen=True)
class Question:
    """A game, its play, the agents who may deviate, and the work that an answer may take."""

    game: Mechanism
    play: Play
    agents: Sequence[int]
    rng: np.random.Generator
    budget: Budget
    allowed: float
    """The rounds that the budget pays for, for each agent."""
    tolerance: float | None = None
    """The gap that divides the verdicts. Without one, gains are measured only roughly."""
    quick: bool = False
    """Whether the answer is only for following training, and so may search and sample less."""
    responders: Responders | None = None
    boost: int = 1
    """A factor on the work of a search."""
    phases: Mapping[str, Phase] = field(default_factory=dict)
    """If given, the question is that of the repeated game, with episodes that start in these."""

    def stakes(self, responses: Mapping[int, Response]) -> tuple[Floats, np.ndarray]:
        """Return every agent's stake, given the gains of some, and whether that is its floor."""
        game, play = self.game, self.play
        best = play.payoffs.copy()
        for agent, response in responses.items():
            best[agent] += max(response.gain, 0.0)
        # The stake of an episode is that of its mean round, times the weight of all rounds.
        weight, rounds = (discounts(game).sum(), game.episode[0]) if is_dynamic(game) else (1.0, 1)
        found, floored = stakes(game, best / weight, play.price, play.volume / rounds)
        for agent, response in responses.items():
            if (baseline := response.baseline) is not None:
                own = np.full(game.n_agents, baseline.payoff + max(response.gain, 0.0))
                at_stake, at_floor = stakes(game, own, baseline.price, baseline.volume)
                found[agent], floored[agent] = at_stake[agent], at_floor[agent]
        return weight * found, floored

    def allowed_gains(self, responses: Mapping[int, Response]) -> Floats:
        """Return the largest gain of each agent that would still pass."""
        return (np.inf if self.tolerance is None else self.tolerance) * self.stakes(responses)[0]

    def is_refuted(self, responses: Mapping[int, Response], caution: float = 1.0) -> bool:
        """Whether someone surely gains too much, with margins that are wider by a factor `caution`."""
        allowed = self.allowed_gains(responses)
        return any(
            found.gain - caution * found.below > allowed[agent]
            for agent, found in responses.items()
        )

    def needing_draws(self, responses: Mapping[int, Response], batches: int) -> list[int]:
        """Return the agents whose gain, after so many batches, is too rough or too near the tolerance."""
        if self.quick or batches >= MOST_BATCHES:
            return []
        at_stake, allowed = self.stakes(responses)[0], self.allowed_gains(responses)
        is_open = not self.is_refuted(responses, _EARLY_STOP)

        def needs_draws(agent: int) -> bool:
            found = responses[agent]
            precise = max(_PRECISE_GAP * at_stake[agent], _PRECISE_GAIN * found.gain)
            if batches < PRECISION_BATCHES and found.below > precise:
                return True
            return is_open and found.gain + _EARLY_STOP * found.above > allowed[agent]

        return list(filter(needs_draws, responses))


Oracle = Callable[[Question], Responses]
"""Returns a response for each of the question's agents."""
