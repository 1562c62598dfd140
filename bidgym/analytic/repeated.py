"""Judging strategies that remember, in a market that is played again and again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bidgym.analytic.cartel import joint_maximum
from bidgym.analytic.comparison import compare
from bidgym.analytic.gap import measure_gap
from bidgym.analytic.play import clear, simulate
from bidgym.analytic.solution import Solution
from bidgym.analytic.verdict import INCONCLUSIVE, NOT_EQUILIBRIUM, Verdict
from bidgym.envs.arrays import Floats, State
from bidgym.envs.mechanism import Strategy
from bidgym.envs.repeated import Repeated
from bidgym.envs.strategies import bids_of, draw_bids

_EPISODES, _KEPT_ROUNDS = 2048, 16


@dataclass(frozen=True, repr=False)
class RepeatedVerdict(Verdict):
    """A verdict whose `gap` is the one-shot gap, which ignores that rivals may punish or reward.

    Only a responder who gains in the repeated game shows that play is no equilibrium. If none is
    found but the one-shot gap is large, punishment may or may not hold play up: that is inconclusive.
    """

    responder_gains: Floats
    """Each agent's discounted gain per round from the best responder found: a lower bound."""
    responder_margins: Floats
    collusion_index: float | None
    """Total profit, from 0 at the one-shot equilibrium to 1 at the joint maximum."""
    joint_maximum: float

    @property
    def verdict(self) -> str:
        if ((self.responder_gains - self.responder_margins) > self.tolerance * self.stake).any():
            return NOT_EQUILIBRIUM
        doubt = (
            (self.responder_gains + self.responder_margins) > self.tolerance * self.stake
        ).any()
        return INCONCLUSIVE if doubt or super().verdict == NOT_EQUILIBRIUM else super().verdict

    @property
    def repeated_gap(self) -> float:
        """The largest responder's gain over the stake."""
        return float(self.responder_gains.max() / self.stake)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "gap_kind": "one-shot",
            "repeated_gap": self.repeated_gap,
            "responder_gains": self.responder_gains.tolist(),
            "collusion_index": self.collusion_index,
            "joint_maximum": self.joint_maximum,
        }

    def _gain_notes(self) -> Iterator[str]:
        name = self.mechanism.agent_names[int(self.responder_gains.argmax())]
        yield f"The gap of {self.gap:.2%} is one-shot: it ignores how rivals answer in later rounds."
        yield (
            f"In the repeated game, a best responder in the seat of {name} gains at least "
            f"{self.responder_gains.max():.4g} a round ({self.repeated_gap:.2%} of the stake)."
        )
        if self.collusion_index is None:
            yield "There is no collusion index: theory names no one-shot profit below the joint maximum."
        else:
            yield f"The collusion index is {self.collusion_index:.2f}."
        if not self.trades:
            yield "Nothing is traded."


def episodes(
    game: Repeated,
    strategies: Sequence[Strategy],
    state: State,
    count: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Floats, State]]:
    """Yield the bids and state of `count` episodes side by side, round after round without end.

    The caller may change the bids in place before it asks for the next round.
    """
    while True:
        bids = draw_bids(game, strategies, state, count, rng)
        yield bids, state
        state = game.next_state(bids, state, rng)


def on_path(game: Repeated, strategies: Sequence[Strategy], rng: np.random.Generator) -> Repeated:
    """Return the game that starts where the strategies stand late in an episode."""
    length, late = game.repeat.rounds, []
    rounds = episodes(game, strategies, game.draw_state(_EPISODES, rng), _EPISODES, rng)
    for played, (_, state) in zip(range(length), rounds, strict=False):
        if played >= max(length // 2, length - _KEPT_ROUNDS):
            late.append(state)
    return game.replace(
        histories={name: np.concatenate([one[name] for one in late]) for name in game.remembered}
    )


def discounted_payoffs(
    game: Repeated, strategies: Sequence[Strategy], agent: int, count: int, seed: int
) -> Floats:
    """Return an agent's discounted payoff per round in each of some episodes. A seed fixes their starts."""
    rng = np.random.default_rng(seed)
    weights = game.repeat.discount ** np.arange(game.repeat.rounds)
    rounds = episodes(game, strategies, game.draw_state(count, rng), count, rng)
    earned = (clear(game, bids, state).profit[:, agent] for bids, state in rounds)
    return (
        sum((weight * one for weight, one in zip(weights, earned, strict=False)), np.zeros(count))
        / weights.sum()
    )


def judge_repeated(
    game: Repeated,
    strategies: tuple[Strategy, ...],
    responders: Sequence[Sequence[Strategy]],
    solution: Solution,
    tolerance: float,
    rng: np.random.Generator,
) -> RepeatedVerdict:
    """Judge strategies in a game from `on_path`, given some candidate responders for each agent."""
    play = simulate(game, strategies, rng)
    forgetful = tuple(_Forgetful(game, agent, one) for agent, one in enumerate(strategies))
    if game.stage.clears_strategies:
        play = replace(
            simulate(game.stage, forgetful, rng), strategies=strategies, payoffs=play.payoffs
        )
    measured = measure_gap(game, play, rng, tolerance)
    comparison = compare(
        game.stage, replace(play, strategies=forgetful), solution, measured.stake, rng
    )
    gains, margins = np.array(
        [_best_gain(game, strategies, *pair, rng) for pair in enumerate(responders)]
    ).T
    best, index = max(joint_maximum(game.stage, forgetful, rng), float(play.payoffs.sum())), None
    if solution.equilibrium is not None:
        one_shot = float(solution.equilibrium.play.payoffs.sum())
        if best - one_shot > 0.02 * measured.stake * game.n_agents:
            index = (float(play.payoffs.sum()) - one_shot) / (best - one_shot)
    return RepeatedVerdict(
        game, play, measured, solution, comparison, tolerance, gains, margins, index, best
    )


def _best_gain(
    game: Repeated,
    strategies: Sequence[Strategy],
    agent: int,
    tries: Sequence[Strategy],
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Choose a responder on some episodes, and return its gain on fresh ones with a 95% margin."""

    def payoffs(own: Strategy, count: int, seed: int) -> Floats:
        return discounted_payoffs(
            game, [*strategies[:agent], own, *strategies[agent + 1 :]], agent, count, seed
        )

    choosing, valuing = (int(seed) for seed in rng.integers(2**63, size=2))
    best = max(tries, key=lambda own: payoffs(own, 256, choosing).mean())
    gains = payoffs(best, _EPISODES, valuing) - payoffs(strategies[agent], _EPISODES, valuing)
    return max(float(gains.mean()), 0.0), float(1.96 * gains.std() / _EPISODES**0.5)


@dataclass(frozen=True)
class _Forgetful:
    """A strategy of the one-shot market: it bids as `strategy` does after a history drawn at random."""

    game: Repeated
    agent: int
    strategy: Strategy

    def __call__(self, observations: Floats, rng: np.random.Generator) -> Floats:
        rounds = len(observations)
        seen = self.game.observe(self.game.draw_state(rounds, rng), self.agent, rounds)
        seen[:, : observations.shape[1]] = observations
        return bids_of(self.game, self.agent, self.strategy, seen, rng)
