"""The best single bid of an agent who does not see which row of a series it is in.

A bid's payoff is its sum over all rows. The search starts on a few rows, drawn in proportion to what
the agent could gain in each with hindsight, and ends on all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bidgym.analytic.responses import Method, Response
from bidgym.analytic.search.best_response import best_bids, doubt_about
from bidgym.analytic.search.information import InformationSets, Sample
from bidgym.analytic.search.lines import line_search, line_search_tries
from bidgym.analytic.search.plans import (
    NORMAL,
    PAIR_CLIMB,
    SCANNED_FIELDS,
    STAGE_NUMBERS,
    Plan,
    Uncertainty,
    make_plan,
    plan_rounds,
)
from bidgym.analytic.search.scan import count_bids
from bidgym.analytic.verify.oracles.rows import Rows
from bidgym.envs.arrays import Floats
from bidgym.envs.core.mechanism import Strategy

_AIMED = 0.5
"""The share of draws that follow the gains in hindsight. The others are spread evenly."""
_FIRST_DRAWS = 512
"""The rows on which the search of a narrow bid starts."""
_NOTHING, _NEAR_THE_BOUND = 1e-6, 5e-4
"""Shares of the stake. A bid so near its upper bound is exact, or needs no more search."""


@dataclass(frozen=True)
class Choice:
    """A bid, and what its search says of the best gain."""

    bid: Floats
    method: Method
    bound: float
    """As in `BestBids`."""
    proven: float
    """The exact gain with hindsight, which no bid can beat, or infinity."""
    doubt: str

    def applied_to(self, valued: Response, stake: float) -> Response:
        """Return the valuation of the bid, with its method and its bound."""
        method = self.method
        if self.proven <= max(valued.gain, 0.0) + _NOTHING * stake:
            method = Method.PROFIT_BOUND
        return replace(valued, method=method, bound=min(self.bound, self.proven), doubt=self.doubt)


def choose_one_bid(rows: Rows, agent: int, allowed: float, doubt: str) -> Choice:
    """Search in about the `allowed` rounds. If those are too few, `doubt` says why there is no bound."""
    series, space = rows.series, rows.game.bid_bounds.of(agent)
    stake = float(series.question.stakes({})[0][agent])
    chosen, unsearched = rows.worth_searching(agent, stake)
    found = rows.hindsight(agent, chosen if len(chosen) else np.arange(1))
    proven = np.inf if series.is_drawn else float(rows.chances @ rows.room[:, agent])
    if found.is_exact and not series.is_drawn:
        proven = min(proven, float(rows.chances @ found.gains) + unsearched)
    info, plan = _WholeSeries(rows, agent, found.gains), _plan(rows, agent)
    hints, whole = found.hints(rows.chances)[None], info.even_sample(max(len(rows), plan.draws[-1]))
    whole = replace(whole, mechanism=rows.game._without_tolerance)
    starts = np.concatenate([whole.own_bids[:, :1], hints], axis=1)
    rounds = plan_rounds(plan, space) + line_search_tries(space) * whole.draws
    payoffs = whole.payoffs(starts)[0]
    if rounds > allowed or proven <= payoffs.max() - payoffs[0] + _NEAR_THE_BOUND * stake:
        return Choice(starts[0, payoffs.argmax()], Method.SEARCH, np.inf, proven, doubt)
    best = best_bids(info, plan, hints)
    if count_bids(space) <= plan.scan.listed and plan.draws[0] >= len(rows) and not series.is_drawn:
        return Choice(best.bids[0], Method.SCAN, 0.0, proven, "")
    bid = line_search(whole, np.concatenate([best.bids[:, None], starts], axis=1))[0]
    return Choice(bid, Method.SEARCH, float(best.bounds[0]), proven, doubt_about(len(space)))


def _plan(rows: Rows, agent: int) -> Plan:
    """Take the usual plan against chance, with samples that end at the whole series."""
    game, series, every = rows.game, rows.series, max(len(rows), 2)
    space, chance = (
        game.bid_bounds.of(agent),
        Uncertainty(False, rivals=series.is_drawn, payoff=True),
    )
    plan = make_plan(game, agent, chance, boost=series.question.boost)
    if series.is_drawn:
        return plan
    if (ticks := count_bids(space)) * every * game._round_size <= STAGE_NUMBERS:
        return Plan(replace(NORMAL, listed=int(ticks) + 1), PAIR_CLIMB, draws=(every,))
    draws = plan.draws if len(space) > SCANNED_FIELDS else (_FIRST_DRAWS, every)
    return replace(plan, draws=tuple(dict.fromkeys(min(size, every) for size in draws)))


class _WholeSeries(InformationSets):
    """The one information set of an agent who observes nothing."""

    def __init__(self, rows: Rows, agent: int, gains: Floats) -> None:
        question = rows.series.question
        strategies: Sequence[Strategy] = question.play.strategies
        super().__init__(rows.game, strategies, agent, 1, question.rng)
        self._rows, scores = rows, rows.chances * (gains if gains.any() else 1.0)
        self._shares = _AIMED * scores / scores.sum() + (1 - _AIMED) * rows.chances

    def even_sample(self, draws: int) -> Sample:
        """Return a systematic sample with weights. If it is large enough, it holds every state."""
        rows, chances = self._rows, self._rows.chances
        is_whole = draws >= len(rows)
        spare = max(self._affordable(draws) - is_whole * len(rows), 0)
        counts = np.diff(np.floor(spare * self._shares.cumsum() + self.rng.random()), prepend=0)
        counts = counts.astype(np.int64) + is_whole
        weights = chances if is_whole else counts * chances / self._shares
        # Only random bids make a second draw of a state differ from the first.
        counts = counts if rows.series.mixes.any() else counts.clip(max=1)
        chosen = np.arange(len(rows)).repeat(counts)
        state, weights = rows.take(chosen), weights[chosen] / counts[chosen]
        bids = rows.series.bids(state, len(chosen))
        return Sample(self.mechanism, self.agent, bids[None], state, weights / weights.mean())
