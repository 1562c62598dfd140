"""The verifier for all that users hand in, with what it needs from learners."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bidgym.agents.core.learner import checked_seed
from bidgym.agents.imported.models import playable
from bidgym.agents.registry import make_learner
from bidgym.agents.responders import dynamic_responders, repeated_responders
from bidgym.analytic.repeated.collusion import Benchmark
from bidgym.analytic.verify.gap import TOLERANCE
from bidgym.analytic.verify.judge import Judge
from bidgym.analytic.verify.oracles.question import Candidates, Responders
from bidgym.analytic.verify.solution import Solution
from bidgym.analytic.verify.verdict import Verdict, checked_tolerance
from bidgym.envs.arrays import Floats
from bidgym.envs.checks.guards import require_judgeable
from bidgym.envs.core.budget import JUDGING, Budget
from bidgym.envs.core.episodes import is_dynamic
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import FixedBid, as_strategies, draw_bids
from bidgym.envs.wrappers.repeated import Repeated, stage_of
from bidgym.errors import InputError

_BENCHMARK_SEED = 0
"""The same for every verdict, so that the collusion indices of one market can be compared."""
_BENCHMARK_SHARE = 0.1
"""The share of any budget for learning and judging the one-shot equilibrium."""


def verify(
    market: Mechanism,
    strategies: Sequence[Any],
    *,
    tolerance: float = TOLERANCE,
    seed: int = 0,
    solution: Solution | None = None,
    budget: Budget | None = None,
    start: Sequence[Any] | None = None,
) -> Verdict:
    """Judge any kind of game, with the options of `bidgym.verify`."""
    # A stream of its own, so that no verdict rests on the draws that trained with the same seed.
    rng = np.random.default_rng([checked_seed(seed), 1])
    require_judgeable(market)
    entries = playable(market, strategies)
    if solution and solution.market not in (None, stage_of(market)):
        raise InputError("the solution is that of another market; solve this one, or pass none")
    tolerance, budget = checked_tolerance(tolerance), budget or Budget.of(market)
    played = as_strategies(market, entries)
    responders = _responders(market, played, budget, rng)
    benchmark = partial(_benchmark, stage_of(market), budget.part(_BENCHMARK_SHARE))
    judge = Judge(tolerance, budget, rng, responders, benchmark, _start_bids(market, start))
    return judge.verdict(market, played, solution)


def verdict_budget(market: Mechanism, seconds: float | None) -> Budget:
    """Return the budget of a run that would spend so many seconds on its verdict."""
    return Budget.of(market, None if seconds is None else checked_budget(seconds) / JUDGING)


def checked_budget(seconds: float) -> float:
    """Return a budget if it is a time."""
    if not isinstance(seconds, int | float | np.number) or not 0 < seconds < np.inf:
        raise InputError(f"the budget should be a number of seconds above 0, got {seconds!r:.60}")
    return float(seconds)


def _start_bids(game: Mechanism, rows: Sequence[Any] | None) -> Floats | None:
    """Return the ``[agents, fields]`` bids of a start that the user names."""
    if rows is None:
        return None
    if not isinstance(game, Repeated) or is_dynamic(game):
        raise InputError("a start can be named only where a market of one round is repeated")
    rng = np.random.default_rng(0)
    try:
        fixed = as_strategies(game.stage, rows)
        if not all(isinstance(row, FixedBid) for row in fixed):
            raise InputError("it takes rows of bids, and no strategies")
        bids = draw_bids(game.stage, fixed, game.stage.draw_state(1, rng), 1, rng)
        return game.bid_bounds.check(bids)[0]
    except InputError as error:
        raise InputError(f"the start is not valid: {error}") from None


def _responders(
    game: Mechanism, played: Sequence[Strategy], budget: Budget, rng: np.random.Generator
) -> Responders | None:
    """Return the trainer of an agent's responders, in a game of several rounds."""
    if is_dynamic(game):
        seed = int(rng.integers(2**63))
        return lambda agent: Candidates(*dynamic_responders(game, played, agent, seed, budget))
    if not isinstance(game, Repeated):
        return None
    seeds = [int(rng.integers(2**63)) for _ in played]
    return lambda agent: Candidates(*repeated_responders(game, played, agent, seeds[agent], budget))


def _benchmark(stage: Mechanism, budget: Budget, solution: Solution) -> Benchmark:
    """Return theory's one-shot equilibrium, or else a learned one that the verifier passes."""
    if solution.equilibrium is not None:
        profit = float(solution.equilibrium.play.payoffs.sum())
        return Benchmark(profit, "theory's one-shot equilibrium")
    if solution.kind != "unknown":
        return Benchmark(None, "theory names no one-shot equilibrium")
    name = stage.default_learner
    learner = make_learner(name).replace(budget_seconds=budget.as_setting)
    try:
        learner.check(stage)
    except InputError as error:
        return Benchmark(None, f"theory is unknown, and {name} cannot learn here ({error})")
    learned = learner.train(stage, _BENCHMARK_SEED).strategies
    verdict = verify(stage, learned, seed=_BENCHMARK_SEED, solution=solution, budget=budget)
    if not verdict.passes:
        ending = f"{verdict.verdict}, gap {verdict.gap:.2%}{'' if verdict.trades else ', no trade'}"
        return Benchmark(
            None, f"theory is unknown, and {name} found no one-shot equilibrium ({ending})"
        )
    return Benchmark(
        float(verdict.play.payoffs.sum()),
        f"a one-shot equilibrium that {name} learned and the verifier passed (gap "
        f"{verdict.gap:.2%}); the market may have others",
    )
