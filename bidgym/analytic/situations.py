"""One agent's decision problem: what it sees, and draws of everything that it does not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bidgym.analytic.play import batch_rounds, clear
from bidgym.analytic.rarity import rare_rows
from bidgym.envs.arrays import Floats, Ints, State, take_rounds
from bidgym.envs.mechanism import Mechanism, Strategy
from bidgym.envs.strategies import draw_bids

_POOL_BIDS = 1 << 20


@dataclass(frozen=True)
class Sample:
    """For each of several situations, draws of the bids and the unseen state."""

    mechanism: Mechanism
    agent: int
    bids: Floats
    """``[situations, draws, agents, fields]``."""
    state: State
    """With ``situations × draws`` rounds."""
    weights: Floats | None = None
    """How much each draw counts in `payoffs`, with a mean of 1, if they do not count alike."""

    @property
    def situations(self) -> int:
        """The number of situations."""
        return self.bids.shape[0]

    @property
    def draws(self) -> int:
        """The number of draws in each situation."""
        return self.bids.shape[1]

    def rounds(self) -> Floats:
        """Return a copy of the bids as ``[rounds, agents, fields]``."""
        return self.bids.reshape(-1, *self.bids.shape[2:]).copy()

    def payoff_draws(self, own: Floats | None = None) -> Floats:
        """Return ``[situations, draws]`` payoffs as played, or of ``[situations, fields]`` bids."""
        bids = self.rounds()
        if own is not None:
            bids[:, self.agent] = np.repeat(own, self.draws, axis=0)
        profit = clear(self.mechanism, bids, self.state).profit[:, self.agent]
        return profit.reshape(self.situations, self.draws)

    def payoffs(self, candidates: Floats) -> Floats:
        """Return the mean payoff of each of ``[situations, candidates, fields]`` own bids."""
        count, limit = candidates.shape[1], batch_rounds(self.mechanism)
        deep = min(self.draws, limit)
        wide = min(count, max(limit // deep, 1))
        tall = max(limit // (deep * wide), 1)
        rounds = np.arange(self.situations * self.draws).reshape(self.situations, 1, self.draws)
        totals = np.zeros(candidates.shape[:2])
        for top in range(0, self.situations, tall):
            for left in range(0, count, wide):
                cell = slice(top, top + tall), slice(left, left + wide)
                for front in range(0, self.draws, deep):
                    draws = slice(front, front + deep)
                    played = self.bids[cell[0], None, draws]
                    bids = np.repeat(played, candidates[cell].shape[1], axis=1)
                    for column in range(bids.shape[-1]):
                        bids[..., self.agent, column] = candidates[cell][:, :, None, column]
                    state = self.state
                    if state:
                        rows = np.broadcast_to(rounds[cell[0], :, draws], bids.shape[:3])
                        state = take_rounds(state, rows.ravel())
                    outcome = clear(self.mechanism, bids.reshape(-1, *bids.shape[3:]), state)
                    own = outcome.profit[:, self.agent].reshape(bids.shape[:3])
                    totals[cell] += (
                        own.sum(axis=2) if self.weights is None else own @ self.weights[draws]
                    )
        return totals / self.draws

    def take(self, chosen: Ints) -> "Sample":
        """Return the ``[situations, draws]`` chosen draws."""
        situation = np.arange(self.situations)[:, None]
        state = take_rounds(self.state, (situation * self.draws + chosen).ravel())
        return Sample(self.mechanism, self.agent, self.bids[situation, chosen], state)


class Situations:
    """States that an agent may find itself in. A deviation may differ between them, not within."""

    def __init__(
        self,
        mechanism: Mechanism,
        strategies: Sequence[Strategy],
        agent: int,
        count: int,
        rng: np.random.Generator,
        seen: State | None = None,
    ) -> None:
        self.mechanism, self.strategies, self.agent, self.count = (
            mechanism,
            strategies,
            agent,
            count,
        )
        self._rng, self._seen = rng, mechanism.draw_state(count, rng) if seen is None else seen

    def observations(self) -> Floats:
        """Return what the agent sees in each situation."""
        return self.mechanism.observe(self._seen, self.agent, self.count)

    def sample(self, draws: int) -> Sample:
        """Return fresh, independent draws."""
        rounds = self.count * draws
        seen = take_rounds(self._seen, np.repeat(np.arange(self.count), draws))
        state = self.mechanism.redraw_unseen(seen, self.agent, rounds, self._rng)
        bids = draw_bids(self.mechanism, self.strategies, state, rounds, self._rng)
        return Sample(
            self.mechanism, self.agent, bids.reshape(self.count, draws, *bids.shape[1:]), state
        )

    def even_sample(self, draws: int) -> Sample:
        """Return draws spread evenly over a larger pool, ranked by the rivals' bids.

        This takes most of the noise out of comparing two deviations. In a single situation, rare
        bids and states get half of the draws, and count for less.
        """
        room = _POOL_BIDS // (self.count * draws * self.mechanism.n_agents)
        if draws == 1 or room < 2:
            return self.sample(draws)
        pool = self.sample(draws * min(room, 64))
        if self.count == 1 and _rare(pool) is not None:
            wider = self.sample(draws * min(room, 1024)) if room > 64 else pool
            if (rare := _rare(wider)) is not None and 0 < rare.mean() < 0.25:
                return self._rare_first(wider, rare, draws)
        return self._evenly(pool, draws)

    def _evenly(self, pool: Sample, draws: int) -> Sample:
        rivals = np.delete(pool.bids, self.agent, axis=2).sum(axis=2)
        key = rivals[..., int((np.ptp(rivals, axis=(0, 1)) > 0).argmax())]
        edges = np.arange(draws + 1) * pool.draws // draws
        picks = edges[:-1] + self._rng.integers(np.diff(edges), size=(self.count, draws))
        return pool.take(np.take_along_axis(np.argsort(key, axis=1), picks, axis=1))

    def _rare_first(self, pool: Sample, rare: np.ndarray, draws: int) -> Sample:
        few = min(int(rare.sum()), draws // 2)
        rows = np.concatenate([np.flatnonzero(~rare)[: draws - few], np.flatnonzero(rare)[:few]])
        weights = np.where(rare[rows], rare.mean() / few, (1 - rare.mean()) / (draws - few))
        return replace(pool.take(rows[None]), weights=weights * draws)


def _rare(pool: Sample) -> np.ndarray | None:
    return rare_rows([np.delete(pool.bids[0], pool.agent, axis=1), *pool.state.values()])
