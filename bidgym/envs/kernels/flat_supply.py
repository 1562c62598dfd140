"""The usual case of `supply` in one pass: flat offers, and demand that ignores the price."""

from typing import Any

import numpy as np
from numba import uint64

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels.compiling import compiled
from bidgym.envs.kernels.supply import ROUNDING

_FEW = 8
"""Up to this many plants, it is quickest to hold every offer against every other."""
# Sums may be taken in any order, so that the processor can add several numbers at once.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "nsz", "contract"},
}
_MOST_TURNS = 14
"""Of narrowing. Offers that are tied, or nearly, would never come apart."""
_MANY_TIED = 32


@compiled(**_OPTIONS, _nrt=False, forceinline=True)
def _price_among_few(offers: Floats, sizes: Floats, wanted: float, cap: float) -> float:
    price = cap
    for plant in range(len(offers)):
        supply = 0.0
        for other in range(len(offers)):
            supply += sizes[other] if offers[other] <= offers[plant] else 0.0
        price = min(price, offers[plant] if supply >= wanted else cap)
    return price


@compiled(**_OPTIONS, _nrt=False, forceinline=True)
def _price_among_many(
    offers: Floats, sizes: Floats, wanted: float, floor: float, cap: float, spare: Floats
) -> float:
    """Narrow the range of prices by interpolation and halving, until few offers are left in it."""
    low, high, below, above, inside, total = floor - 1.0, cap, 0.0, 0.0, 0, 0.0
    for plant in range(len(offers)):
        above += sizes[plant]
    under, over = 0, len(offers)
    if above < wanted:
        return cap
    for turn in range(_MOST_TURNS):
        share = (wanted - below) / (above - below) if turn % 3 != 2 else 0.5
        pivot, supply, count = low + (high - low) * min(max(share, 0.05), 0.95), 0.0, 0
        for plant in range(len(offers)):
            supply += sizes[plant] if offers[plant] <= pivot else 0.0
            count += offers[plant] <= pivot
        if supply >= wanted:
            high, above, over = pivot, supply, count
        else:
            low, below, under = pivot, supply, count
        if over - under <= _FEW // 2:
            break
    for plant in range(len(offers)):
        if (low < offers[plant]) & (offers[plant] <= high):
            spare[uint64(inside)], spare[uint64(len(offers) + inside)] = offers[plant], sizes[plant]
            inside += 1
    price = cap if inside == 0 else high
    # Many offers that are tied, or nearly, are parted as in quickselect.
    while inside > _MANY_TIED:
        pivot, supply, kept = spare[inside >> 1], below, 0
        for one in range(inside):
            supply += spare[len(offers) + one] if spare[one] <= pivot else 0.0
        for one in range(inside):
            spare[kept], spare[len(offers) + kept] = spare[one], spare[len(offers) + one]
            kept += spare[kept] < pivot if supply >= wanted else spare[kept] > pivot
        price, below, inside = (pivot, below, kept) if supply >= wanted else (price, supply, kept)
    for one in range(inside):
        total = below
        for other in range(inside):
            total += spare[len(offers) + other] if spare[other] <= spare[one] else 0.0
        price = min(price, spare[one] if total >= wanted else high)
    return price


@compiled(**_OPTIONS)
def clear_flat(
    bids: Floats,
    firsts: Ints,
    markup: bool,
    all_costs: Floats,
    capacities: Floats,
    demands: Floats,
    floor: float,
    cap: float,
    pay_as_bid: bool,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return the mean price paid, and then what `supply.settle_plants` does.

    The plants of each firm start at its entry of `firsts`, whose last entry starts the fringe.
    """
    (rounds, firms, _), plants = bids.shape, all_costs.shape[1]
    costs = all_costs[0].copy()
    prices, totals = np.empty(rounds), np.empty((3, rounds))
    sold, paid, profit = (
        np.empty((rounds, firms)),
        np.empty((rounds, firms)),
        np.empty((rounds, firms)),
    )
    offers, sizes, spare = (
        np.minimum(np.maximum(costs, floor), cap),
        capacities[0].copy(),
        np.empty(2 * plants),
    )
    ends, varies = np.append(firsts, plants).astype(np.uint64), len(capacities) > 1
    for row in range(rounds):
        if len(all_costs) > 1:
            for plant in range(plants):
                costs[plant] = all_costs[row, plant]
                offers[plant] = min(max(costs[plant], floor), cap)
        for firm in range(firms):
            if markup:
                for plant in range(ends[firm], ends[firm + 1]):
                    offers[plant] = min(max(bids[row, firm, 0] * costs[plant], floor), cap)
            else:
                for plant in range(ends[firm], ends[firm + 1]):
                    offers[plant] = min(bids[row, firm, plant - ends[firm]], cap)
        if varies:
            for plant in range(plants):
                sizes[plant] = capacities[row, plant]
        demand, wanted = demands[row], demands[row] * (1 - ROUNDING)
        if demand <= 0:
            price = floor
        elif plants <= _FEW:
            price = _price_among_few(offers, sizes, wanted, cap)
        else:
            price = _price_among_many(offers, sizes, wanted, floor, cap, spare)
        below, tied = 0.0, 0.0
        for plant in range(plants):
            below += sizes[plant] if offers[plant] < price else 0.0
            tied += sizes[plant] if offers[plant] == price else 0.0
        share = min(max(demand - below, 0.0) / tied, 1.0) if tied > 0 else 0.0
        served, bill, spent = 0.0, 0.0, 0.0
        for firm in range(firms + 1):
            output, asked, cost = 0.0, 0.0, 0.0
            for plant in range(ends[firm], ends[firm + 1]):
                offer = offers[plant]
                made = sizes[plant] * (1.0 if offer < price else share if offer == price else 0.0)
                output, asked, cost = (
                    output + made,
                    asked + made * offer,
                    cost + made * costs[plant],
                )
            payment = asked if pay_as_bid else price * output
            served, bill, spent = served + output, bill + payment, spent + cost
            if firm < firms:
                sold[row, firm], paid[row, firm], profit[row, firm] = (
                    output,
                    payment,
                    payment - cost,
                )
        prices[row] = bill / served if pay_as_bid and served > 0 else price
        totals[0, row], totals[1, row], totals[2, row] = served, bill, spent
    return prices, sold, paid, profit, totals
