"""Gains that are summed over every row of a series, in whole walks through it.

If nothing is left to chance, one walk is the exact sum. Otherwise each walk is one draw of it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from bidgym.analytic.progress import tracked
from bidgym.analytic.responses import Deviation, Method, Response
from bidgym.analytic.search.own_rule import allowed_error, claimed_responses
from bidgym.analytic.search.plans import STAGE_NUMBERS
from bidgym.analytic.search.rarity import mixing
from bidgym.analytic.search.screen import STATES
from bidgym.analytic.verify.oracles.question import Question, Responses
from bidgym.analytic.verify.oracles.strata import visits
from bidgym.analytic.verify.oracles.tally import Tally, student
from bidgym.envs.arrays import Floats, Ints, State, take_rounds
from bidgym.envs.core.deviations import batches, clear, profits_of_bid, profits_of_bids
from bidgym.envs.core.strategies import draw_bids
from bidgym.envs.core.traits import TESTED
from bidgym.envs.inputs.timeline import row_in_words

SUMMING = "Verifying every row of the series"
_LEAST_WALKS, _DRAWS_A_ROW = 2, 32
"""Play passes only after so many walks: at least, and if they are cheap."""
_REDRAWN_ROUNDS, _MOST_REDRAWS = 1 << 22, 32
"""Of the test of what agents know: for all of them together, and the most walks for one."""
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
        """Of each row, once."""
        self.state_is_drawn = rng.bit_generator.state != untouched
        self._knows_all: dict[int, bool] = {}
        self.mixes = mixing(game, question.play.strategies)
        """Who bids at random."""

    @cached_property
    def is_drawn(self) -> bool:
        """Whether two walks may differ."""
        return bool(self.state_is_drawn or self.mixes.any())

    @cached_property
    def visits(self) -> Ints:
        """How often a walk visits each row."""
        return (
            visits(self.question, self.length) if self.is_drawn else np.ones(self.length, np.int64)
        )

    @cached_property
    def rows(self) -> Ints:
        """The rows of one walk, in turn."""
        return np.arange(self.length).repeat(self.visits)

    def knows_all(self, agent: int) -> bool:
        """Whether an agent's observation tells it the whole state and its rivals' bids, in every row."""
        if agent not in self._knows_all:
            rivals_mix = np.delete(self.mixes, agent).any()
            self._knows_all[agent] = not rivals_mix and self._stays_on_redrawing(agent)
        return self._knows_all[agent]

    def _stays_on_redrawing(self, agent: int) -> bool:
        """A draw that matters in one row alone may repeat by luck, so it is made several times."""
        rng, cheap = np.random.default_rng(1), _REDRAWN_ROUNDS // (self.length * self.game.n_agents)
        for _ in range(np.clip(cheap, 1, _MOST_REDRAWS) if self.state_is_drawn else 1):
            copied = {name: part.copy() for name, part in self.state.items()}
            again = self.game.redraw_unseen(copied, agent, self.length, rng)
            if not all(np.array_equal(part, again[name]) for name, part in self.state.items()):
                return False
        return True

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
        if not agents:
            return {}
        size, found, done = len(self.rows), Responses(), 0
        walks = max(_LEAST_WALKS, STATES // (4 * size)) if self.is_drawn else 1
        walks = max(int(min(walks, question.allowed / (2 * size))), 1 + self.is_drawn)
        cheap = STAGE_NUMBERS / (self.game._round_size * len(agents))
        enough = max(STATES, min(_DRAWS_A_ROW * size, cheap))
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
            rounds = done * walks * size
            if not self.is_drawn or 2 * rounds * (done + 1) / done > question.allowed:
                break
            # Until enough rounds were met, chance may still hide a rare gain.
            is_early = rounds < enough and not question.is_refuted(found)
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
        for batch in tracked(batches(self.game, walks * len(self.rows)), SUMMING):
            numbers, places = np.divmod(np.arange(batch.start, batch.stop), len(self.rows))
            weights = 1 / (self.length * self.visits[rows := self.rows[places]])
            state, met = self.game.state_at(rows, self.question.rng), {}
            for agent, own, gains in deviate(list(sums), self.bids(state, len(rows)), state):
                met[agent] = sums[agent] + np.bincount(numbers, weights * gains, walks)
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
                if not game._has_trait(TESTED) and more.min() < -allowed_error(game, agent, now):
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
