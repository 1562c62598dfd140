"""A numerical mixed equilibrium under pay-as-bid pricing, for any number of suppliers.

Prices fall into bins, within which a supplier bids uniformly, and the cap is a bin of its own. A
bid's profit depends on the quantity offered below it. That is a sum over independent rivals, so
its distribution is a product of Fourier transforms, and payoffs need no sampling. Regret matching+
then finds the mix. Equal suppliers are given the same one.
"""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from bidgym.analytic.theory.commitment import best_commitment
from bidgym.analytic.theory.rup import truthful_outcome
from bidgym.envs.arrays import Floats
from bidgym.envs.distribution import Distribution
from bidgym.envs.mechanisms import PAB

MAX_KINDS = 12
_CELLS = 192
_PERIOD = 256
# Sums past the period would wrap around. Damping the lattice shrinks them by this factor.
_DAMPING = 1e-7 ** (np.arange(_PERIOD) / _PERIOD)
_PASSES = ((48, 600), (96, 600), (160, 2500))


def solve_on_grid(market: PAB) -> tuple[Distribution, ...]:
    """Return each supplier's distribution of prices. Each pass puts its bins where the mass is."""
    kinds = Counter(agent.generation for agent in market.agents)
    members = [[agent.generation for agent in market.agents].index(kind) for kind in kinds]
    cap = market.price_cap
    lowest = max(float(truthful_outcome(market).price[0]), 1e-3 * cap)
    spread = np.geomspace(lowest, cap, 2001)
    density = np.linspace(0, 1, len(spread))
    for bins, iterations in _PASSES:
        edges = np.interp(np.linspace(0, 1, bins + 1), density, spread)
        mixes = _regret_matching(_BinnedGame(market, members, list(kinds.values()), edges), iterations)
        cdfs = np.minimum(np.cumsum(np.pad(mixes[:, :-1], ((0, 0), (1, 0))), axis=1), 1.0)
        mass = np.interp(spread, edges, cdfs.mean(axis=0))
        density = 0.4 * np.linspace(0, 1, len(spread)) + 0.6 * mass / max(mass[-1], 1e-12)
        density /= density[-1]
    laws = {
        kind: Distribution(np.append(edges, cap), np.append(cdf, 1.0))
        for kind, cdf in zip(kinds, cdfs, strict=True)
    }
    return tuple(laws[agent.generation] for agent in market.agents)


class _BinnedGame:
    def __init__(self, market: PAB, members: list[int], counts: list[int], edges: Floats) -> None:
        prices = np.append((edges[1:] + edges[:-1]) / 2, market.price_cap)
        cell = market.demand / _CELLS
        lattice = np.arange(_PERIOD) * cell
        self.counts, offers, profits = counts, [], []
        for agent in members:
            offer = np.minimum(best_commitment(market, agent, prices), market.demand)[:, None]
            weights = np.maximum(1 - np.abs(lattice - offer) / cell, 0.0)
            offers.append(np.fft.rfft(weights * _DAMPING))
            sold = np.clip(market.demand - lattice, 0.0, offer)
            profits.append(np.fft.rfft(market.profit(agent, prices[:, None], sold) / _DAMPING))
        twice = np.r_[1.0, np.full(_PERIOD // 2 - 1, 2.0), 1.0]
        self.offers, self.profits = np.array(offers) - 1, np.conj(profits) * twice / _PERIOD

    def ahead(self, kind: int, mix: Floats) -> NDArray[np.complex128]:
        """Transform the quantity that one supplier puts ahead of a bid in mid-bin."""
        mass = mix[:, None] * self.offers[kind]
        return 1 + np.cumsum(mass, axis=0) - mass / 2

    def payoffs(self, kind: int, ahead: list[NDArray[np.complex128]]) -> Floats:
        """Return a supplier's profit in each bin, given `ahead` for each kind."""
        product = self.profits[kind].copy()
        for other, count in enumerate(self.counts):
            if rivals := count - (other == kind):
                product *= ahead[other] if rivals == 1 else ahead[other] ** rivals
        return product.real.sum(axis=1)


def _regret_matching(game: _BinnedGame, iterations: int) -> Floats:
    kinds, bins = game.offers.shape[:2]
    mixes, regrets, average = np.full((kinds, bins), 1 / bins), *np.zeros((2, kinds, bins))
    ahead = [game.ahead(kind, mix) for kind, mix in enumerate(mixes)]
    for iteration in range(1, iterations + 1):
        for kind in range(kinds):
            payoffs = game.payoffs(kind, ahead)
            regret = payoffs - payoffs @ mixes[kind]
            regrets[kind] = np.maximum(regrets[kind] + regret, 0.0)
            hope = np.maximum(regrets[kind] + regret, 0.0)
            if hope.sum() > 0:
                mixes[kind] = hope / hope.sum()
            ahead[kind] = game.ahead(kind, mixes[kind])
        average += iteration**2 * mixes
    return average / average.sum(axis=1, keepdims=True)
