"""The best response of an agent who observes the rows of a series, where it must be searched for.

If the agent knows all, each row gets the full search. Where that is too much, each gets a line
search, and a sample of rows shows what the full search would add. If the agent does not know all,
each row's gain in hindsight is a bound, and a sample shows how much of those bounds is real.

The sample is drawn in proportion to what each row could hold, without replacement, so a row that
could hold much is sure to be in it. See Duffield, Lund and Thorup, "Priority Sampling for Estimation
of Arbitrary Subset Sums". The other rows are estimated by the sample's ratio.
"""

from dataclasses import replace

import numpy as np

from bidgym.analytic.dynamic.problem import row_numbers
from bidgym.analytic.progress import tracked
from bidgym.analytic.responses import Z95, Deviation, Method, Response
from bidgym.analytic.search.best_response import best_bids, doubt_about
from bidgym.analytic.search.information import InformationSets
from bidgym.analytic.search.plans import (
    SCANNED_FIELDS,
    STAGE_NUMBERS,
    Plan,
    Uncertainty,
    make_plan,
    plan_rounds,
    uncertainty_of,
)
from bidgym.analytic.verify.oracles.rows import Rows
from bidgym.analytic.verify.oracles.tally import MISSED, student
from bidgym.analytic.verify.oracles.walks import SUMMING
from bidgym.envs.arrays import Floats, Ints, take_rounds

_WIDE_BATCH = 32
"""The rows in one batch of the sample, for a wide bid."""
_NOTHING = 1e-6
"""A share of the stake."""
_EVEN_SHARE, _LEAST_SCORE = 0.25, 0.01
"""Every row's score has this share of the mean score added, and this share of the stake."""
_HINDSIGHT_DRAWS = 8


def seen_rows_plan(rows: Rows, agent: int) -> Plan:
    """Return the plan of one batch of the full search."""
    series, question = rows.series, rows.series.question
    chance = Uncertainty(observes=True, own_bid=bool(series.mixes[agent]))
    if not series.knows_all(agent):
        played = rows.game, question.play.strategies, agent, series.mixes, question.rng
        chance = uncertainty_of(*played, allowed=question.allowed / 4)
        # What is unseen may matter in a few rows alone, which a trial would miss.
        chance = replace(chance, payoff=True)
    plan = make_plan(rows.game, agent, chance, boost=question.boost)
    is_wide = len(rows.game.bid_bounds.of(agent)) > SCANNED_FIELDS
    return replace(plan, sets=min(plan.sets, _WIDE_BATCH if is_wide else plan.sets, len(rows)))


def respond_row_by_row(rows: Rows, agent: int, plan: Plan, hindsight_rounds: float) -> Response:
    """Return an agent's response. Its hindsight clears `hindsight_rounds` for each state."""
    question, found = rows.series.question, _RowGains(rows, agent, plan)
    each = plan_rounds(plan, rows.game.bid_bounds.of(agent)) / plan.sets
    affordable = min(STAGE_NUMBERS / rows.game._round_size, question.allowed)
    if found.is_certain and each * len(found.open) <= affordable:
        found.search(found.open)
        return found.response()
    draws = affordable / (hindsight_rounds * len(rows)) if rows.series.mixes.any() else 1
    found.look_at_every_row(int(np.clip(draws, 1, _HINDSIGHT_DRAWS)))
    left, batches = question.allowed - hindsight_rounds * len(rows), 0
    while True:
        found.search(found.open[: plan.sets])
        response, batches = found.response(), batches + 1
        if not len(found.open) or not question.needing_draws({agent: response}, batches):
            return response
        if (batches + 1) * plan.sets * each > left:
            return replace(response, is_cut=True)


class _RowGains:
    """What is known of an agent's gain in each state."""

    def __init__(self, rows: Rows, agent: int, plan: Plan) -> None:
        series, count = rows.series, len(rows)
        self.rows, self.agent, self.plan, self.question = rows, agent, plan, series.question
        self.is_certain = series.knows_all(agent) and not series.mixes[agent]
        """Whether a bid's gain in a state is known without any draw."""
        self.stake = float(self.question.stakes({})[0][agent])
        self.room = rows.room[:, agent] if self.is_certain else np.full(count, np.inf)
        every = np.arange(count), 0.0
        self.open, self.unsearched = (
            rows.worth_searching(agent, self.stake) if self.is_certain else every
        )
        """The states that wait for the full search, in order; and the bound on those that need none."""
        self.searched = np.zeros(count, dtype=bool)
        self.bids = np.full((count, len(rows.game.bid_bounds.of(agent))), np.nan)
        self.first, self.gains, self.bounds, self.noise = np.zeros((4, count))
        """The gain of the line search; the best gain found; the search's bound; the gain's variance."""
        self.scores, self.priorities = np.ones((2, count))
        self.hints: Floats | None = None
        self.methods: set[Method] = set()

    def look_at_every_row(self, draws: int) -> None:
        """Find each open state's gain in hindsight, and draw the order of the sample."""
        rows, game = self.rows, self.rows.game
        found = rows.hindsight(self.agent, self.open, draws)
        self.methods.add(Method.OWN_RULE if found.is_exact else Method.SEARCH)
        if self.is_certain:
            self.bids[self.open], self.first = found.bids[self.open], found.gains
            self.gains = found.gains.copy()
            at_stake = np.abs(found.payoffs - game.outside_payoffs()[self.agent])
            could_hold = np.where(np.isfinite(self.room), self.room - found.gains, at_stake).clip(0)
        else:
            self.hints = found.hints(rows.chances)
            sets = row_numbers(game.observe(rows.state, self.agent, len(rows)))
            could_hold = (
                np.bincount(sets, rows.chances * found.gains) / np.bincount(sets, rows.chances)
            )[sets]
        least = _EVEN_SHARE * rows.chances @ could_hold + _LEAST_SCORE * self.stake
        self.scores = rows.chances * (could_hold + least)
        self.priorities = self.scores / (1 - self.question.rng.random(len(rows)))
        self.open = self.open[np.argsort(-self.priorities[self.open])]

    def search(self, chosen: Ints) -> None:
        """Give some of the open states the full search."""
        rows, question = self.rows, self.question
        played = rows.game, question.play.strategies, self.agent
        for group in tracked(rows.in_groups(chosen, self.agent, self.plan.sets), SUMMING):
            # A single set would be searched as if there were nothing to observe.
            group = np.resize(group, max(len(group), 2))
            info = InformationSets(*played, len(group), question.rng, rows.take(group))
            hints = None if np.isnan(self.bids[group]).any() else self.bids[group, None]
            if self.hints is not None:
                hints = np.tile(self.hints, (len(group), 1, 1))
            found = best_bids(info, self.plan, hints)
            fresh = info.sample(self.plan.valuation_draws)
            gains = fresh.payoff_draws(found.bids) - fresh.payoff_draws()
            self.bids[group], self.gains[group] = found.bids, gains.mean(axis=1)
            self.bounds[group], self.noise[group] = found.bounds, gains.var(axis=1) / fresh.draws
            self.methods.add(found.method)
        if self.is_certain:
            self.gains = np.maximum(self.gains, self.first)
            self.bounds = np.minimum(np.maximum(self.bounds, self.gains), self.room)
        self.searched[chosen] = True
        self.open = self.open[~self.searched[self.open]]

    def response(self) -> Response:
        """Sum what was found, and estimate the rest."""
        rows, chances = self.rows, self.rows.chances
        gains, margin, missed = self._extended(self.gains)
        bounds = self._extended(self.bounds)[0]
        noise = Z95 * (rows.variance(gains) + chances**2 @ self.noise) ** 0.5
        gain, below = float(chances @ gains), float(np.hypot(margin, noise))
        above = below if self.is_certain else max(below, missed)
        bound = float(chances @ bounds) + self.unsearched
        is_summed = self.is_certain and not rows.series.state_is_drawn
        if is_summed:
            proven = float(chances @ self.room)
            below = min(below, gain - float(chances @ self.gains))
            above, bound = min(above, max(proven - gain, 0.0)), min(bound, proven)
        return Response(
            self._deviation(),
            gain,
            self._method(),
            below,
            above,
            bound,
            doubt_about(self.bids.shape[1]),
            is_sampled=not is_summed or below + above > 0,
        )

    def _extended(self, values: Floats) -> tuple[Floats, float, float]:
        """Estimate the open states' values by the sample's.

        Return all values, the margin of their mean, and what the sample may have missed of it.
        """
        if not len(self.open):
            return values, 0.0, 0.0
        chances, extended = self.rows.chances, values.copy()
        # A state whose score is above the next one's priority was sure to be searched.
        drawn = self.searched & (self.scores < self.priorities[self.open[0]])
        drawn = drawn if drawn.sum() > 1 else self.searched
        ratios = ((values - self.first) * chances / self.scores)[drawn]
        rest = float(self.scores[self.open].sum())
        added = ratios.mean() * (self.scores / chances)[self.open]
        extended[self.open] = self.first[self.open] + added
        spread = ratios.std(ddof=1) if len(ratios) > 1 and np.isfinite(ratios).all() else 1.0
        margin = student(len(ratios)) * spread / len(ratios) ** 0.5
        return extended, float(margin * rest), min(MISSED / len(ratios), 1.0) * rest

    def _method(self) -> Method:
        if (
            self.unsearched > _NOTHING * self.stake
            or len(self.methods) > 1
            or not self.plan.is_known
        ):
            return Method.SEARCH
        return next(iter(self.methods), Method.PROFIT_BOUND)

    def _deviation(self) -> Deviation:
        rows, series = self.rows, self.rows.series
        top = int(np.where(np.isnan(self.bids[:, 0]), -np.inf, self.gains).argmax())
        state, bid = take_rounds(rows.state, slice(top, top + 1)), self.bids[top]
        if np.isnan(bid).any():
            bid = rows.game.bid_bounds.of(self.agent).narrow(series.bids(state, 1)[0, self.agent])
        return series.deviation(self.agent, bid, state, rows.rows[top])
