"""Putting one round's bids in merit order."""

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper

FEW = 32


@helper
def rank_bids(prices: Floats, quantities: Floats, row: int, order: Ints) -> int:
    """Fill `order` with one round's non-empty bids, cheapest first, and return their number.

    This is an insertion sort, so with more than `FEW` bids `order` must come in sorted.
    """
    active = 0
    for slot in range(prices.shape[1]):
        bid = order[slot] if prices.shape[1] > FEW else slot
        if quantities[row, bid] > 0:
            place = active
            while place > 0 and prices[row, order[place - 1]] > prices[row, bid]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = bid
            active += 1
    return active


@helper
def tie_at(
    prices: Floats, quantities: Floats, row: int, order: Ints, start: int, active: int
) -> tuple[int, float]:
    """Return where the bids at the price of place `start` end in `order`, and what they offer."""
    stop, offered = start, 0.0
    while stop < active and prices[row, order[stop]] == prices[row, order[start]]:
        offered += quantities[row, order[stop]]
        stop += 1
    return stop, offered
