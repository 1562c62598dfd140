"""Uniform-price clearing with ties shared pro rata: Algorithms 1 to 4 of Ju, Lin and Huang."""

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper, kernel
from bidgym.envs.kernels.ranking import FEW, rank_bids, tie_at
from bidgym.envs.mechanism import EQUAL_SUPPLY


@kernel
def clear_real_time(
    prices: Floats, quantities: Floats, loads: Floats, grid_price: float, elasticity: float
) -> tuple[Floats, Floats]:
    """Return the lowest price at which supply exceeds load, else the grid price, and the sales.

    At a price p the load is ``loads × (1 + elasticity × (1 − p / grid_price))``. Supply may then
    come to exceed it between two bids, and the price is where it does.
    """
    rounds, agents = prices.shape
    price, sold = np.empty(rounds), np.zeros((rounds, agents))
    order = np.empty(agents, dtype=np.int64)
    for row in range(rounds):
        if agents > FEW:
            order[:] = np.argsort(prices[row])
        active, load = rank_bids(prices, quantities, row, order), loads[row]
        start, below = 0, 0.0
        while True:
            level = prices[row, order[start]] if start < active else grid_price
            wanted = load * (1 + elasticity * (1 - level / grid_price))
            if below > wanted * (1 + EQUAL_SUPPLY):
                level = max(
                    grid_price * (1 - (below / load - 1) / elasticity),
                    prices[row, order[start - 1]],
                )
                break
            if start == active:
                break
            stop, offered = tie_at(prices, quantities, row, order, start, active)
            exceeds = below + offered > wanted * (1 + EQUAL_SUPPLY)
            share = max(wanted - below, 0.0) / offered if exceeds else 1.0
            _sell(quantities, row, order, start, stop, share, sold)
            if exceeds:
                break
            start, below = stop, below + offered
        price[row] = level
    return price, sold


@kernel
def clear_rental(
    prices: Floats, quantities: Floats, demanded: Floats, owners: Ints, sizes: Floats
) -> tuple[Floats, Floats]:
    """Return the price, always that of a block, and what each block sells.

    Arrays are ``[rounds, blocks]``, and `demanded` is the demand at each block's price. A firm's
    blocks count cheapest first, until they add up to its size.
    """
    rounds, blocks = prices.shape
    price, sold, offered = np.zeros(rounds), np.zeros((rounds, blocks)), quantities.copy()
    order, room = np.empty(blocks, dtype=np.int64), np.empty(len(sizes))
    for row in range(rounds):
        if blocks > FEW:
            order[:] = np.argsort(prices[row])
        listed, active = rank_bids(prices, offered, row, order), 0
        for firm in range(len(sizes)):
            room[firm] = sizes[firm]
        for place in range(listed):
            block = order[place]
            # Rounding must not leave a sliver of room, for a sliver could set the price.
            if room[owners[block]] > 1e-12 * sizes[owners[block]]:
                offered[row, block] = min(offered[row, block], room[owners[block]])
                room[owners[block]] -= offered[row, block]
                order[active] = block
                active += 1
        start, below = 0, 0.0
        while start < active:
            wanted = demanded[row, order[start]]
            if below > wanted * (1 + EQUAL_SUPPLY):
                break
            stop, tied = tie_at(prices, offered, row, order, start, active)
            price[row] = prices[row, order[start]]
            _sell(offered, row, order, start, stop, min(max(wanted - below, 0.0) / tied, 1.0), sold)
            start, below = stop, below + tied
    return price, sold


@helper
def _sell(
    quantities: Floats, row: int, order: Ints, start: int, stop: int, share: float, sold: Floats
) -> None:
    for place in range(start, stop):
        sold[row, order[place]] = share * quantities[row, order[place]]
