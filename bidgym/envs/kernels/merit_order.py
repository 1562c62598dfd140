"""Merit-order clearing of price and quantity bids, with ties served in random order."""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.kernels import kernel
from bidgym.envs.kernels.ranking import FEW, rank_bids, tie_at
from bidgym.envs.kernels.shortfall import ShortfallTable, expected_shortfall
from bidgym.envs.kernels.ties import CHANCE_AHEAD, EXACT_TIES, list_sets_ahead
from bidgym.envs.mechanism import EQUAL_SUPPLY


@kernel
def clear_merit_order(
    prices: Floats,
    quantities: Floats,
    demand: float,
    price_cap: float,
    table: ShortfallTable,
    lottery: Floats,
    exact_ties: int,
) -> tuple[Floats, Floats, Floats]:
    """Return the uniform price, and each agent's expected commitment and shortfall.

    The price is the lowest bid with unserved quantity, else the cap. A tie of more than
    `exact_ties` bidders is served in the order of `lottery`, which is read only then.
    """
    rounds, agents = prices.shape
    price = np.full(rounds, price_cap)
    commitment, shortfall = np.zeros((rounds, agents)), np.zeros((rounds, agents))
    order = np.empty(agents, dtype=np.int64)
    ahead = np.zeros(1 << EXACT_TIES)
    members = np.zeros(1 << EXACT_TIES, dtype=np.int64)
    slack = EQUAL_SUPPLY * demand
    for row in range(rounds):
        if agents > FEW:
            order[:] = np.argsort(prices[row])
        active = rank_bids(prices, quantities, row, order)
        left, start = demand, 0
        while start < active:
            stop, offered = tie_at(prices, quantities, row, order, start, active)
            if offered <= left + slack:
                for place in range(start, stop):
                    agent = order[place]
                    commitment[row, agent] = quantities[row, agent]
                    shortfall[row, agent] = expected_shortfall(table, agent, quantities[row, agent])
                left, start = left - offered, stop
                continue
            price[row], size = prices[row, order[start]], stop - start
            if left <= slack:
                break
            if size > exact_ties:
                tied = order[start:stop]
                for agent in tied[np.argsort(lottery[row][tied])]:
                    served = min(quantities[row, agent], left)
                    commitment[row, agent] = served
                    shortfall[row, agent] = expected_shortfall(table, agent, served)
                    left -= served
                break
            list_sets_ahead(quantities, row, order, start, size, ahead, members)
            for bit in range(size):
                agent = order[start + bit]
                for mask in range(1 << size):
                    if not mask >> bit & 1 and ahead[mask] < left:
                        served = min(quantities[row, agent], left - ahead[mask])
                        chance = CHANCE_AHEAD[size, members[mask]]
                        commitment[row, agent] += chance * served
                        shortfall[row, agent] += chance * expected_shortfall(table, agent, served)
            break
    return price, commitment, shortfall
