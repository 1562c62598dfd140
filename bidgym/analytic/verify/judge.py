"""From a game and its strategies to a verdict: play, measure the gap, and compare with theory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bidgym.analytic.repeated.cartel import joint_maximum
from bidgym.analytic.repeated.collusion import Benchmark, collusion_index
from bidgym.analytic.repeated.phases import LATE, NAMED, START, WHOLE, late_rounds
from bidgym.analytic.verify.comparison import compare
from bidgym.analytic.verify.dynamic import DynamicVerdict
from bidgym.analytic.verify.gap import Gap, answer, measure_gap
from bidgym.analytic.verify.oracles.question import Phase, Question, Responders
from bidgym.analytic.verify.play import Play, simulate
from bidgym.analytic.verify.repeated import RepeatedVerdict
from bidgym.analytic.verify.solution import UNASKED, Solution, solve
from bidgym.analytic.verify.verdict import Verdict
from bidgym.envs.arrays import Floats
from bidgym.envs.core.budget import VERDICT, Budget
from bidgym.envs.core.episodes import discounts, is_dynamic
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import bids_of
from bidgym.envs.wrappers.paths import EPISODES, on_path
from bidgym.envs.wrappers.repeated import Repeated


@dataclass(frozen=True)
class Judge:
    """The settings of a verdict, and what it needs from learners."""

    tolerance: float
    budget: Budget
    rng: np.random.Generator
    responders: Responders | None = None
    benchmark: Callable[[Solution], Benchmark] | None = None
    """For repeated play: gives the one-shot equilibrium of the collusion index."""
    start: Floats | None = None
    """For repeated play: the ``[agents, fields]`` bids of the rounds before a further start."""

    def verdict(
        self, game: Mechanism, strategies: Sequence[Strategy], solution: Solution | None = None
    ) -> Verdict:
        """Judge one strategy for each agent, in any kind of game."""
        if isinstance(game, Repeated) and not is_dynamic(game):
            return self._repeated(
                game, tuple(strategies), solution or solve(game, self.budget, UNASKED)
            )
        play = simulate(game, strategies, self.rng, budget=self.budget)
        measured = self._gap(game, play)
        # Play that is refuted matches no equilibrium, so none is worth waiting for.
        effort = replace(UNASKED, is_closed_form_only=measured.interval[0] > self.tolerance)
        solution = solution or solve(game, self.budget, effort)
        if solution.market is not None and solution.market.episode != game.episode:
            solution = Solution(
                "unknown", "Theory is that of one episode, and this game repeats it."
            )
        comparison = compare(game, play, solution, measured.stakes, self.rng, self.budget)
        kind = DynamicVerdict if is_dynamic(game) else Verdict
        return kind(game, play, measured, solution, comparison, self.tolerance)

    def _gap(self, game: Mechanism, play: Play) -> Gap:
        options = self.rng, self.budget, self.tolerance
        return measure_gap(game, play, *options, responders=self.responders)

    def _repeated(
        self, game: Repeated, strategies: tuple[Strategy, ...], solution: Solution
    ) -> RepeatedVerdict:
        """Judge single rounds on the path as usual, and then ask for the repeated game's responses."""
        assert self.benchmark is not None
        phases, gaps = {}, {}
        for name, begun in self._paths(game, strategies).items():
            gaps[name] = self._gap(begun, play := self._one_shot_play(begun, strategies))
            phases[name] = Phase(begun, play, dict(enumerate(gaps[name].responses)), name == NAMED)
        late, play, at_stake = phases[LATE].game, phases[LATE].play, gaps[LATE].stakes
        forgetful = replace(play, strategies=_forgetting(late, strategies))
        comparison = compare(game.stage, forgetful, solution, at_stake, self.rng, self.budget)
        agents, allowed = range(game.n_agents), self.budget.rounds(VERDICT) / game.n_agents
        question = Question(game, play, agents, self.rng, self.budget, allowed, self.tolerance)
        question = replace(question, responders=self.responders, phases=phases)
        repeated = Gap.of(question, answer(question))
        total = float(play.payoffs.sum())
        best = max(joint_maximum(game.stage, forgetful.strategies, self.rng), total)
        index, note = collusion_index(total, self.benchmark(solution), best, at_stake.sum())
        # The largest one-shot gap that is sure to fail, or else the largest doubt.
        fails = any(gap.interval[0] > self.tolerance for gap in gaps.values())
        worst = max(gaps, key=lambda name: gaps[name].interval[0] if fails else gaps[name].bound)
        judged = late, play, gaps[worst], solution, comparison, self.tolerance
        return RepeatedVerdict(*judged, repeated, worst, index, best, note)

    def _paths(self, game: Repeated, strategies: Sequence[Strategy]) -> dict[str, Repeated]:
        """Return the games that start in the last rounds, in all by their discount, and in all alike."""
        weights = {LATE: late_rounds(game)}
        if remembers := any(getattr(strategy, "remembers", False) for strategy in strategies):
            weights |= {START: discounts(game), WHOLE: np.ones(game.repeat.rounds)}
        found = on_path(game, strategies, list(weights.values()), self.rng)
        paths = dict(zip(weights, found, strict=True))
        if self.start is not None and remembers:
            memory = game._memory_of(np.tile(self.start, (EPISODES, 1, 1)), self.rng)
            paths[NAMED] = game.replace(histories=memory)
        return paths

    def _one_shot_play(self, begun: Repeated, strategies: tuple[Strategy, ...]) -> Play:
        play = simulate(begun, strategies, self.rng, budget=self.budget)
        if not begun.stage.clears_strategies:
            return play
        cleared = simulate(
            begun.stage, _forgetting(begun, strategies), self.rng, budget=self.budget
        )
        return replace(cleared, strategies=strategies, payoffs=play.payoffs)


def _forgetting(game: Repeated, strategies: Sequence[Strategy]) -> tuple[Strategy, ...]:
    return tuple(_Forgetful(game, agent, strategy) for agent, strategy in enumerate(strategies))


@dataclass(frozen=True)
class _Forgetful:
    """A one-shot strategy: it bids as `strategy` does after a history drawn at random."""

    game: Repeated
    agent: int
    strategy: Strategy

    def __call__(self, observations: Floats, rng: np.random.Generator) -> Floats:
        rounds = len(observations)
        seen = self.game.observe(self.game.draw_state(rounds, rng), self.agent, rounds)
        seen[:, : observations.shape[1]] = observations
        return bids_of(self.game, self.agent, self.strategy, seen, rng)
