"""One agent's decision problem: what it sees, and draws of everything that it does not.

An information set, or set for short, is all the rounds that look the same to the agent.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bidgym.analytic.search.loops import distinct_rows
from bidgym.analytic.search.rarity import rare_rows
from bidgym.envs.arrays import Floats, Ints, State, take_rounds
from bidgym.envs.core.deviations import batch_rounds, clear, deviation_payoffs, shortcut_profits
from bidgym.envs.core.fields import Space
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import FixedBid, bids_of, draw_bids

_POOL_BIDS = 1 << 20
"""The most bids in a pool from which a stratified sample is taken."""
_STRATUM, _RARE_STRATUM = 64, 1024
"""The most draws in that pool for each one kept: as a rule, and in looking for rare events."""
_MOST_RARE = 0.25
"""Events that have this share of the pool or more need no extra draws."""
_MOST_NUMBERS = 1 << 23
"""The most numbers in the bids of one sample, which bounds its memory."""


@dataclass(frozen=True)
class Sample:
    """For each of several information sets, draws of the bids and the unseen state."""

    mechanism: Mechanism
    agent: int
    bids: Floats
    """``[sets, draws, agents, fields]``."""
    state: State
    """With ``sets × draws`` rounds."""
    weights: Floats | None = None
    """How much each draw counts in `payoffs`, with a mean of 1, if they do not count alike."""

    @property
    def sets(self) -> int:
        """The number of information sets."""
        return self.bids.shape[0]

    @property
    def draws(self) -> int:
        """The number of draws in each set."""
        return self.bids.shape[1]

    def rounds(self) -> Floats:
        """Return a copy of the bids as ``[rounds, agents, fields]``."""
        return self.bids.reshape(-1, *self.bids.shape[2:]).copy()

    @property
    def space(self) -> Space:
        """The fields of the agent's bid. Every bid that a search handles has just these."""
        return self.mechanism.bid_bounds.of(self.agent)

    @property
    def own_bids(self) -> Floats:
        """What the agent itself bids, as ``[sets, draws, fields]``."""
        return self.space.narrow(self.bids[:, :, self.agent])

    def payoff_draws(self, own: Floats | None = None) -> Floats:
        """Return ``[sets, draws]`` payoffs as played, or of ``[sets, fields]`` bids."""
        if own is not None:
            return self._earned(own, np.arange(self.sets) * self.draws, self.draws)
        return self._profits(self.rounds(), self.state)[:, self.agent].reshape(self.bids.shape[:2])

    def payoff_draws_of(self, tries: Floats) -> Iterator[Floats]:
        """Yield `payoff_draws` for each of ``[tries, sets, fields]`` bids."""
        if (earned := self._by_shortcut(tries[:, 0])) is not None:
            return iter(earned[:, None])
        return map(self.payoff_draws, tries)

    def payoffs(self, candidates: Floats) -> Floats:
        """Return the mean payoff of each of ``[sets, candidates, fields]`` own bids."""
        own = np.ascontiguousarray(candidates)
        # Searches from several starts often meet, and tries beyond a bound all land on it.
        distinct, places = distinct_rows(own.view(np.uint64))
        tries = own.reshape(-1, own.shape[2]).take(distinct, axis=0)
        if (means := self._means_by_shortcut(tries)) is not None:
            return means.take(places).reshape(own.shape[:2])
        firsts, limit = (
            distinct // own.shape[1] * self.draws,
            max(batch_rounds(self.mechanism) // 2, 16),
        )
        depth, totals = min(self.draws, limit), np.zeros(len(distinct))
        for start in range(0, len(distinct), each := limit // depth):
            some = slice(start, start + each)
            for front in range(0, self.draws, depth):
                back = min(front + depth, self.draws)
                earned = self._earned(tries[some], firsts[some] + front, back - front)
                weighted = earned if self.weights is None else earned * self.weights[front:back]
                totals[some] += weighted[:, 0] if depth == 1 else weighted.sum(axis=1)
        return (totals / self.draws).take(places).reshape(own.shape[:2])

    def _by_shortcut(self, tries: Floats) -> Floats | None:
        if self.sets > 1:
            return None
        wide = self.space.widen(tries)
        return shortcut_profits(self.mechanism, self.bids[0], self.state, self.agent, wide)

    def _means_by_shortcut(self, tries: Floats) -> Floats | None:
        means = []
        for start in range(0, len(tries), each := max(_POOL_BIDS // self.draws, 1)):
            if (earned := self._by_shortcut(tries[start : start + each])) is None:
                return None
            means.append(np.average(earned, axis=1, weights=self.weights))
        return np.concatenate(means)

    def _earned(self, tries: Floats, firsts: Ints, rounds: int) -> Floats:
        played, wide = self.bids.reshape(-1, *self.bids.shape[2:]), self.space.widen(tries)
        return deviation_payoffs(
            self._profits, played, self.state, self.agent, wide, firsts, rounds
        )

    def _profits(self, bids: Floats, state: State) -> Floats:
        return clear(self.mechanism, bids, state).profit

    def take(self, chosen: Ints) -> "Sample":
        """Return the ``[sets, draws]`` chosen draws."""
        return self._rounds(np.arange(self.sets)[:, None] * self.draws + chosen)

    def first(self, count: int) -> "Sample":
        """Return the first few sets."""
        return self._rounds(np.arange(min(count, self.sets) * self.draws).reshape(-1, self.draws))

    def of_sets(self, rows: Ints) -> "Sample":
        """Return some of the sets."""
        chosen = self._rounds(rows[:, None] * self.draws + np.arange(self.draws))
        return replace(chosen, weights=self.weights)

    def distinct(self) -> tuple["Sample", Ints]:
        """Return each set with the same draws only once, and where each of all went."""
        parts = [part.reshape(self.sets, -1) for part in (self.bids, *self.state.values())]
        if any(part.dtype != np.float64 for part in parts):
            return self, np.arange(self.sets)
        firsts, places = distinct_rows(np.concatenate(parts, axis=1).view(np.uint64)[None])
        # A single set would be searched as if there were nothing to observe.
        firsts = np.resize(firsts, max(len(firsts), 2))
        return self.of_sets(firsts), places

    def _rounds(self, rows: Ints) -> "Sample":
        bids = self.bids.reshape(-1, *self.bids.shape[2:]).take(rows, axis=0)
        return Sample(self.mechanism, self.agent, bids, take_rounds(self.state, rows.ravel()))


class InformationSets:
    """Some information sets of one agent. A deviation may differ between them, but not within one.

    Each is given by a state that is `seen` in it, or else drawn.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        strategies: Sequence[Strategy],
        agent: int,
        count: int,
        rng: np.random.Generator,
        seen: State | None = None,
        plain: bool = False,
    ) -> None:
        self._plain = plain
        self.mechanism, self.strategies, self.agent, self.count = (
            mechanism,
            strategies,
            agent,
            count,
        )
        self.rng, self._seen = rng, mechanism.draw_state(count, rng) if seen is None else seen

    def observations(self) -> Floats:
        """Return what the agent sees in each set."""
        return self.mechanism.observe(self._seen, self.agent, self.count)

    def sample(self, draws: int, strategies: Sequence[Strategy] | None = None) -> Sample:
        """Return fresh, independent draws: fewer than asked if so many would not fit in memory."""
        draws = self._affordable(draws)
        rounds = self.count * draws
        seen = {name: part.repeat(draws, axis=0) for name, part in self._seen.items()}
        state = self.mechanism.redraw_unseen(seen, self.agent, rounds, self.rng)
        bids = draw_bids(self.mechanism, strategies or self.strategies, state, rounds, self.rng)
        return Sample(
            self.mechanism, self.agent, bids.reshape(self.count, draws, *bids.shape[1:]), state
        )

    def even_sample(self, draws: int) -> Sample:
        """Return a stratified sample of a larger pool, which is ranked by the rivals' bids.

        This takes most of the noise out of comparing two deviations. In a single set, rare
        bids and states get half of the draws, and count for less.
        """
        draws = self._affordable(draws)
        room = _POOL_BIDS // (self.count * draws * self.mechanism.n_agents)
        if self._plain:
            return self._plain_sample(draws)
        if draws == 1 or room < 2:
            return self.sample(draws)
        # Only the draws that are kept need the agent's own bids.
        rivals = list(self.strategies)
        rivals[self.agent] = FixedBid(self.mechanism.bid_bounds.low[self.agent])
        pool = self.sample(draws * min(room, _STRATUM), rivals)
        if self.count == 1 and _rare(pool) is not None:
            wider = (
                self.sample(draws * min(room, _RARE_STRATUM), rivals) if room > _STRATUM else pool
            )
            if (rare := _rare(wider)) is not None and 0 < rare.mean() < _MOST_RARE:
                return self._with_own_bids(self._rare_first(wider, rare, draws))
        return self._with_own_bids(self._stratified(pool, draws))

    def _plain_sample(self, draws: int) -> Sample:
        """Return independent draws of the state, and ask rivals who never vary only once."""
        bids = self._one_round.bids.repeat(draws, axis=1)
        state = self.mechanism.draw_state(draws, self.rng)
        return self._with_own_bids(Sample(self.mechanism, self.agent, bids, state))

    @cached_property
    def _one_round(self) -> Sample:
        return self.sample(1)

    def _with_own_bids(self, sample: Sample) -> Sample:
        seen = self.observations().repeat(sample.draws, axis=0)
        own = bids_of(self.mechanism, self.agent, self.strategies[self.agent], seen, self.rng)
        sample.bids[:, :, self.agent] = own.reshape(self.count, sample.draws, -1)
        return sample

    def _affordable(self, draws: int) -> int:
        return min(
            draws, max(_MOST_NUMBERS // (self.count * self.mechanism.bid_bounds.low.size), 16)
        )

    def _stratified(self, pool: Sample, draws: int) -> Sample:
        rivals = (np.arange(self.mechanism.n_agents) != self.agent).astype(np.float64)
        sums = (pool.bids[..., column] @ rivals for column in range(pool.bids.shape[3]))
        key = next((one for one in sums if np.ptp(one) > 0), np.zeros(pool.bids.shape[:2]))
        edges = np.arange(draws + 1) * pool.draws // draws
        picks = edges[:-1] + self.rng.integers(np.diff(edges), size=(self.count, draws))
        return pool.take(np.take_along_axis(np.argsort(key, axis=1), picks, axis=1))

    def _rare_first(self, pool: Sample, rare: np.ndarray, draws: int) -> Sample:
        few = min(int(rare.sum()), draws // 2)
        rows = np.concatenate([np.flatnonzero(~rare)[: draws - few], np.flatnonzero(rare)[:few]])
        weights = np.where(rare[rows], rare.mean() / few, (1 - rare.mean()) / (draws - few))
        return replace(pool.take(rows[None]), weights=weights * draws)


class KnownRounds(InformationSets):
    """Rounds whose whole state and other bids the agent is taken to know."""

    def __init__(
        self, mechanism: Mechanism, agent: int, bids: Floats, state: State, rng: np.random.Generator
    ) -> None:
        super().__init__(mechanism, (), agent, len(bids), rng, state)
        self._sample = Sample(mechanism, agent, bids[:, None], state)

    def sample(self, draws: int, strategies: Sequence[Strategy] | None = None) -> Sample:
        """Return the rounds themselves, as one draw each."""
        return self._sample


def _rare(pool: Sample) -> np.ndarray | None:
    rivals = [pool.bids[0, :, seat] for seat in range(pool.bids.shape[2]) if seat != pool.agent]
    return rare_rows([*rivals, *pool.state.values()])
