"""Putting one round's bids in merit order."""

import numpy as np
from numba import uint64

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper

FEW = 16


@helper
def rank_bids(prices: Floats, quantities: Floats, order: Ints) -> int:
    """Fill `order` with one round's non-empty bids, cheapest first, and return their number.

    The prices of empty bids may be overwritten. With more than `FEW` bids, `order` must come in sorted.
    """
    bids, active = len(prices), 0
    if bids > FEW:
        for place in range(bids):
            order[active] = order[place]
            active += quantities[order[place]] > 0
        return active
    for bid in range(bids):
        prices[bid] = prices[bid] if quantities[bid] > 0 else np.inf
        active += quantities[bid] > 0
    # Counting the cheaper bids takes no branch, so on random bids it beats any sort.
    for bid in range(bids):
        place = 0
        for other in range(bids):
            place += (prices[other] < prices[bid]) | (
                (prices[other] == prices[bid]) & (other < bid)
            )
        order[uint64(place)] = bid
    return active


@helper
def tie_at(
    prices: Floats, quantities: Floats, order: Ints, start: int, active: int
) -> tuple[int, float]:
    """Return where the bids at the price of place `start` end in `order`, and what they offer."""
    first = uint64(order[uint64(start)])
    stop, offered = start + 1, quantities[first]
    while stop < active and prices[uint64(order[uint64(stop)])] == prices[first]:
        offered += quantities[uint64(order[uint64(stop)])]
        stop += 1
    return stop, offered
