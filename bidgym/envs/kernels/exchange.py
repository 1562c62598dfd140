"""Clearing of whole-tick bids against a demand that is drawn after them."""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.kernels import EQUAL_SUPPLY, helper, kernel
from bidgym.envs.kernels.ranking import FEW, rank_bids, tie_at
from bidgym.envs.kernels.shortfall import ShortfallTable, cdf, expected_shortfall
from bidgym.envs.kernels.ties import CHANCE_AHEAD, EXACT_TIES, list_sets_ahead


@kernel
def clear_exchange(
    ticks: Floats, capacities: Floats, top_tick: float, demand: ShortfallTable, lottery: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the price at the highest demand, and each bidder's expected dispatch and revenue.

    Prices are in ticks. At any demand, the price is the lowest bid at which supply meets it, or
    `top_tick` if there is none.
    """
    rounds, agents = ticks.shape
    peak = np.full(rounds, top_tick)
    dispatch, revenue = np.zeros((rounds, agents)), np.zeros((rounds, agents))
    order, prices = np.empty(agents, dtype=np.int64), np.empty(agents)
    ahead, members = np.zeros(1 << EXACT_TIES), np.zeros(1 << EXACT_TIES, dtype=np.int64)
    for row in range(rounds):
        for agent in range(agents):
            prices[agent] = ticks[row, agent]
        if agents > FEW:
            order[:] = np.argsort(prices)
        active = rank_bids(prices, capacities, order)
        # `earned` is what a unit of capacity gets in all the demands that the bids so far meet.
        start, below, met, earned = 0, 0.0, 0.0, 0.0
        while start < active and met < 1:
            stop, offered = tie_at(prices, capacities, order, start, active)
            level, size = prices[order[start]], stop - start
            now_met = cdf(demand, 0, (below + offered) * (1 + EQUAL_SUPPLY))
            if now_met == met:
                for place in range(start, stop):
                    dispatch[row, order[place]] = capacities[order[place]] * (1 - met)
            elif size > EXACT_TIES:
                tied, before = order[start:stop], below
                for agent in tied[np.argsort(lottery[row][tied])]:
                    dispatch[row, agent] = _served(demand, before, capacities[agent])
                    before += capacities[agent]
            else:
                list_sets_ahead(capacities, order, start, size, ahead, members)
                for bit in range(size):
                    agent = order[start + bit]
                    for mask in range(1 << size):
                        if not mask >> bit & 1:
                            served = _served(demand, below + ahead[mask], capacities[agent])
                            dispatch[row, agent] += CHANCE_AHEAD[size, members[mask]] * served
            earned += level * (now_met - met)
            for place in range(start, stop):
                agent = order[place]
                at_own_price = dispatch[row, agent] - capacities[agent] * (1 - now_met)
                revenue[row, agent] = level * at_own_price - capacities[agent] * earned
            start, below, met = stop, below + offered, now_met
            if met >= 1:
                peak[row] = level
        earned += top_tick * (1 - met)
        for place in range(start):
            agent = order[place]
            # What it gets in the demands that only dearer bids meet.
            revenue[row, agent] += capacities[agent] * earned
    return peak, dispatch, revenue


@helper
def _served(demand: ShortfallTable, before: float, capacity: float) -> float:
    """Return the expected dispatch of a capacity that is next in line after `before`."""
    idle = expected_shortfall(demand, 0, before + capacity) - expected_shortfall(demand, 0, before)
    return max(capacity - idle, 0.0)
