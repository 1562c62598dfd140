"""Gains that are summed over every row of a series, in whole walks through it.

If nothing is left to chance, one walk is the exact sum. Otherwise each walk is one draw of it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from bidgym.analytic.progress import tracked
from bidgym.analytic.responses import Deviation, Method, Response
from bidgym.analytic.search.own_rule import allowed_error, claimed_responses
from bidgym.analytic.search.rarity import mixing
from bidgym.analytic.search.screen import STATES
from bidgym.analytic.verify.oracles.question import Question, Responses
from bidgym.analytic.verify.oracles.tally import Tally, student
from bidgym.envs.arrays import Floats, Ints, State, take_rounds
from bidgym.envs.core.deviations import batches, clear, profits_of_bid, profits_of_bids
from bidgym.envs.core.strategies import draw_bids
from bidgym.envs.core.traits import TESTED
from bidgym.envs.inputs.timeline import row_in_words

SUMMING = "Verifying every row of the series"
_LEAST_WALKS = 2
_ROUNDING = 1e-12
"""A bound within this share of the profit as played leaves nothing to gain."""

Deviate = Callable[[Sequence[int], Floats, State], Iterator[tuple[int, Floats, Floats]]]
"""For some agents and a batch of rounds, yields each agent with its bid and its gain in each round."""


class Series:
    """A question about a market whose state comes from a series."""

    def __init__(self, question: Question) -> None:
        game, rng = question.game, np.random.default_rng(0)
        assert game.times is not None
        self.question, self.game = question, game
        self.times, self.length = game.times, len(game.times)
        untouched = rng.bit_generator.state
        self.state = game.state_at(np.arange(self.length), rng)
        """Of one walk."""
        self.state_is_drawn = rng.bit_generator.state != untouched
        self.mixes = mixing(game, question.play.strategies)
        """Who bids at random."""

    @cached_property
    def is_drawn(self) -> bool:
        """Whether two walks may differ."""
        return bool(self.state_is_drawn or self.mixes.any())

    def knows_all(self, agent: int) -> bool:
        """Whether an agent's observation tells it the whole state and its rivals' bids, in every row."""
        if np.delete(self.mixes, agent).any():
            return False
        rng, copied = (
            np.random.default_rng(0),
            {name: part.copy() for name, part in self.state.items()},
        )
        again = self.game.redraw_unseen(copied, agent, self.length, rng)
        return all(np.array_equal(part, again[name]) for name, part in self.state.items())

    def bids(self, state: State, rounds: int) -> Floats:
        """Return all agents' bids as played."""
        return draw_bids(self.game, self.question.play.strategies, state, rounds, self.question.rng)

    def deviation(self, agent: int, bid: Floats, state: State, row: int) -> Deviation:
        """Describe a bid in the one round of `state`, which lies in some row."""
        seen = self.game.observe(state, agent, 1)[0]
        is_seen = len(self.game.observation_bounds.of(agent)) > 0
        return Deviation(bid.copy(), seen, f"at {row_in_words(self.times, row)}" if is_seen else "")

    def value(self, agents: Sequence[int], deviate: Deviate, method: Method) -> Responses:
        """Return what deviations gain over whole walks, for the agents whom `deviate` never leaves out."""
        question, tallies = self.question, {agent: Tally() for agent in agents}
        largest: dict[int, tuple[float, Deviation]] = {}
        walks = max(_LEAST_WALKS, STATES // (4 * self.length)) if self.is_drawn else 1
        walks = max(int(min(walks, question.allowed / (2 * self.length))), 1 + self.is_drawn)
        found, done = Responses(), 0
        while agents:
            sums = self._walk(agents, deviate, walks, largest)
            done += 1
            for agent in agents:
                if agent not in sums:
                    found.pop(agent, None)
                    continue
                (tally := tallies[agent]).add(sums[agent])
                margin = tally.margins(student(tally.count))[0] if self.is_drawn else 0.0
                found[agent] = Response(
                    largest[agent][1], tally.mean, method, margin, margin, is_sampled=self.is_drawn
                )
            rounds = done * walks * self.length
            if not self.is_drawn or 2 * rounds * (done + 1) / done > question.allowed:
                break
            # Chance may still hide a rare gain, until as many rounds were met as a screen would see.
            is_early = rounds < STATES and not question.is_refuted(found)
            agents = list(found) if is_early else question.needing_draws(found, done)
        return found

    def _walk(
        self,
        agents: Sequence[int],
        deviate: Deviate,
        walks: int,
        largest: dict[int, tuple[float, Deviation]],
    ) -> dict[int, Floats]:
        """Return the mean gain in each of some walks, and keep each agent's `largest` in one round."""
        sums = {agent: np.zeros(walks) for agent in agents}
        for batch in tracked(batches(self.game, walks * self.length), SUMMING):
            numbers, rows = np.divmod(np.arange(batch.start, batch.stop), self.length)
            state, met = self.game.state_at(rows, self.question.rng), {}
            for agent, own, gains in deviate(list(sums), self.bids(state, len(rows)), state):
                met[agent] = sums[agent] + np.bincount(numbers, gains, walks) / self.length
                if gains[top := int(gains.argmax())] > largest.get(agent, (-np.inf,))[0]:
                    there = take_rounds(state, slice(top, top + 1))
                    largest[agent] = gains[top], self.deviation(agent, own[top], there, rows[top])
            sums = met
        return sums

    def exact_responses(
        self, agents: Sequence[int], bids: Floats, state: State
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """Deviate by the mechanism's best responses. Leave out an agent if they fail or lose."""
        game, exact = self.game, self.game._without_tolerance
        played = clear(game, bids, state).profit
        bounds, together = exact._profit_bounds(bids, state), exact._best_responses(bids, state)
        for agent in tracked(agents, SUMMING):
            space, now = game.bid_bounds.of(agent), played[:, agent]
            own, gains = space.narrow(bids[:, agent]).copy(), np.zeros(len(bids))
            rows: Ints = np.arange(len(bids))
            if bounds is not None:
                rows = np.flatnonzero(bounds[:, agent] - now > _ROUNDING * np.abs(now))
            if len(rows):
                some = (
                    (bids, state)
                    if len(rows) == len(bids)
                    else (bids[rows], take_rounds(state, rows))
                )
                if together is not None:
                    best = space.nearest(space.narrow(together[rows, agent]))
                elif (claimed := claimed_responses(exact, *some, agent)) is not None:
                    best = claimed
                else:
                    continue
                more = profits_of_bids(game, *some, agent, best) - now[rows]
                if not game._has_trait(TESTED) and more.min() < -allowed_error(game, now):
                    continue
                own[rows[more > 0]], gains[rows] = best[more > 0], more.clip(0)
            yield agent, own, gains

    def fixed_deviations(self, chosen: dict[int, Floats]) -> Deviate:
        """Return the way to deviate by one bid for each agent, in every round."""

        def deviate(
            agents: Sequence[int], bids: Floats, state: State
        ) -> Iterator[tuple[int, Floats, Floats]]:
            played = clear(self.game, bids, state).profit
            for agent in agents:
                earned = profits_of_bid(self.game, bids, state, agent, chosen[agent])
                own = np.broadcast_to(chosen[agent], (len(bids), len(chosen[agent])))
                yield agent, own, earned - played[:, agent]

        return deviate
