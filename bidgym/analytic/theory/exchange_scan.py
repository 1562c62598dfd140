"""Exact tests of pure profiles in the discrete-bid exchange. Profiles are in whole ticks."""

import numpy as np

from bidgym.analytic.play import batch_rounds
from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels.ties import EXACT_TIES
from bidgym.envs.mechanisms import DiscreteBid
from bidgym.errors import InputError

MAX_PROFILES = 2_000_000
_LOTTERIES = 256


def in_prices(market: DiscreteBid, ticks: Ints) -> Floats:
    """Convert whole ticks to prices."""
    return ticks.astype(np.float64) * market.tick


def payoffs(market: DiscreteBid, profiles: Ints, bidder: int | None = None) -> Floats:
    """Return ``[profiles, agents]`` payoffs: exact, except where more than 8 tie at the margin.

    Those are sampled. With a `bidder`, rows in which it bids too low to profit from the tie are not.
    """
    found, size = np.empty(profiles.shape), batch_rounds(market)
    for start in range(0, len(profiles), size):
        bids, rng = (
            in_prices(market, profiles[start : start + size, :, None]),
            np.random.default_rng(0),
        )
        state = market.draw_state(len(bids), rng)
        profit = market.clear(bids, state).profit
        if state:
            reversed_order = market.clear(bids, {"lottery": -state["lottery"]}).profit
            unsure = (profit != reversed_order).any(axis=1)
            if bidder is not None:
                unsure &= (bids[:, bidder, 0] > market.costs[bidder]) | (
                    market.demand.low < market.demand.high
                )
            for row in np.flatnonzero(unsure):
                again = np.repeat(bids[row, None], _LOTTERIES, axis=0)
                profit[row] = market.clear(again, market.draw_state(_LOTTERIES, rng)).profit.mean(
                    axis=0
                )
        found[start : start + size] = profit
    return found


def slack(market: DiscreteBid) -> float:
    """Return the gain that rounding alone could cause."""
    return 1e-11 * market.top_price * float(market.capacities.sum())


def are_equilibria(market: DiscreteBid, profiles: Ints) -> np.ndarray:
    """Return which profiles leave nobody a better tick.

    Between two rivals' bids a higher price never earns less, so the best tick is a rival's, one
    below a rival's, or the cap. Above the bids that meet all demand, every tick earns nothing.
    """
    standing, alive = payoffs(market, profiles), np.arange(len(profiles))
    for agent in np.argsort(-standing.std(axis=0) - standing.mean(axis=0)):
        if len(alive) == 0:
            break
        rivals, sizes = (
            np.delete(profiles[alive], agent, axis=1),
            np.delete(market.capacities, agent),
        )
        order = np.argsort(rivals, axis=1)
        needed = sizes[order].cumsum(axis=1) - sizes[order] < market.demand.high
        levels = np.where(needed, np.take_along_axis(rivals, order, axis=1), market.top_tick)
        cap = np.full((len(alive), 1), market.top_tick)
        tries = np.unique(np.hstack([levels, np.maximum(levels - 1, 0), cap]), axis=1)
        # No tick earns more than all its capacity at the price that the rivals would leave.
        enough = sizes[order].cumsum(axis=1) >= market.demand.high
        without = levels.min(axis=1, initial=market.top_tick, where=enough)
        most = (without * market.tick - market.costs[agent]).clip(0) * market.capacities[agent]
        limit = standing[alive, agent] + slack(market)
        if (most <= limit).all():
            continue
        changed = np.repeat(profiles[alive], tries.shape[1], axis=0)
        changed[:, agent] = tries.ravel()
        best = payoffs(market, changed, agent)[:, agent].reshape(tries.shape).max(axis=1)
        alive = alive[best <= limit]
    return np.isin(np.arange(len(profiles)), alive)


def enumerate_equilibria(market: DiscreteBid) -> Floats:
    """Return every pure equilibrium of a small market, as ``[equilibria, agents]`` prices.

    Markets with more than 2,000,000 profiles, or more than 8 bidders, are refused at once.
    """
    shape = (market.top_tick + 1,) * market.n_agents
    if market.n_agents > EXACT_TIES or shape[0] ** market.n_agents > MAX_PROFILES:
        raise InputError(
            f"{market.n_agents} bidders with {shape[0]:,} prices each are too many to enumerate; the limits "
            f"are {MAX_PROFILES:,} profiles and {EXACT_TIES} bidders, so use a larger tick, or solve()"
        )
    profiles = np.indices(shape).reshape(market.n_agents, -1).T
    table, stable = payoffs(market, profiles), np.ones(shape, dtype=bool)
    for agent in range(market.n_agents):
        own = table[:, agent].reshape(shape)
        stable &= own >= own.max(axis=agent, keepdims=True) - slack(market)
    return in_prices(market, profiles[stable.ravel()])
