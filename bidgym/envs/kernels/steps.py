"""Firms' best offers against known rivals, where all offers are flat, with contracts of any kind.

The price ends at one of the rivals' offers, the floor or the cap, or a hair beside it. At a given
price, a firm runs its plants in the order of their margins, and sells as near to its best output as
the rivals leave room for. So the best response is the best of those prices.
"""

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper, kernel
from bidgym.envs.kernels.residual import BELOW, HAIR, UP_TO, sort_distinct, supply_curve
from bidgym.envs.kernels.supply import ROUNDING

_EQUAL = 1e-14
"""A share of the range of prices."""
_BETTER = 1e-13
"""A price must add this share of the cap times demand. Of equally good ones, the highest is taken."""


@kernel
def best_steps(
    starts: Floats,
    sizes: Floats,
    demands: Floats,
    floor: float,
    cap: float,
    firsts: Ints,
    costs: Floats,
    has_strike: np.ndarray,
    sold_forward: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return some firms' best offers, their profits and the prices, as `best_offers` does.

    The offers lie just below the price, so they are best under pay-as-bid too.
    """
    (rounds, blocks), firms = starts.shape, len(firsts) - 1
    best, results = np.full((rounds, firsts[-1] - firsts[0]), cap), np.empty((2, rounds, firms))
    prices, flat, margins = np.empty(blocks + 2), np.zeros(blocks), np.empty(blocks)
    total, own = np.empty((2, blocks + 2)), np.empty((2, blocks + 2))
    order, size = np.arange(blocks), np.empty(blocks)
    for row in range(rounds):
        start, cost, demand = starts[row], costs[min(row, len(costs) - 1)], demands[row]
        # A plant far larger than demand would drown the others' supply in rounding.
        whole = sizes[min(row, len(sizes) - 1)]
        size[:] = np.minimum(whole, 2 * demand)
        prices[:blocks], prices[blocks], prices[blocks + 1] = start, floor, cap
        count, wanted = sort_distinct(prices), demand * (1 - ROUNDING)
        supply_curve(prices[:count], start, flat, size, cap, total)
        for firm in range(firms):
            first, last = firsts[firm], firsts[firm + 1]
            mine, forward = order[first:last], sold_forward[min(row, len(sold_forward) - 1), firm]
            capacity = size[first:last].sum()
            low = max(np.searchsorted(total[UP_TO, :count], wanted - capacity) - 1, 0)
            high = min(np.searchsorted(total[UP_TO, :count], wanted + capacity) + 2, count)
            supply_curve(prices[low:high], start[first:last], flat, size[first:last], cap, own)
            most, level, output, is_above, tied = -np.inf, 0, 0.0, False, 0
            for place in range(high - 1, low - 1, -1):
                price, below = prices[place], total[BELOW, place] - own[BELOW, place - low]
                up_to = total[UP_TO, place] - own[UP_TO, place - low] if price < cap else np.inf
                if (below >= wanted and place > 0) or up_to + capacity < wanted:
                    continue
                free = _rank(mine, margins, price, cost, has_strike, size)
                least = min(demand - up_to, capacity) if up_to < wanted else 0.0
                sale, at_floor = max(min(free, demand - below), least), 0
                if place == 0:
                    sale = least
                profit = _earned(mine, margins, size, sale)
                if place == 0 and demand > 0:
                    at_floor_size = _rivals_at_floor(start, whole, first, last, floor)
                    shared, number = _best_tie(mine, margins, whole, at_floor_size, demand)
                    if shared > profit:
                        profit, at_floor = shared, number
                profit -= forward * price
                if profit > most + _BETTER * cap * demand:
                    most, level, output, tied = profit, place, sale, at_floor
                    is_above = (
                        sale > 0 and sale == least and sale < demand - below - ROUNDING * demand
                    )
                    is_above |= place == 0
            price = prices[level]
            results[0, row, firm], results[1, row, firm] = most, price
            _rank(mine, margins, price, cost, has_strike, size)
            under = _hair(price - prices[level - 1], cap - floor) if level else 0.0
            over = _hair(prices[min(level + 1, count - 1)] - price, cap - floor)
            for rank in range(len(mine)):
                plant = mine[rank]
                if tied:
                    best[row, plant - firsts[0]] = floor if rank < tied else cap
                elif output > ROUNDING * demand and size[plant] > 0:
                    output -= size[plant]
                    is_last = output <= ROUNDING * demand
                    offer = (
                        (price + over if is_above else price - under)
                        if is_last
                        else price - 2 * under
                    )
                    best[row, plant - firsts[0]] = min(max(offer, floor), cap)
    return best, results[0], results[1]


@helper
def _hair(room: float, span: float) -> float:
    """Return how far an offer stays beside a price. It passes the next only if that is all but equal."""
    return min(HAIR * span, room / 3) if room > _EQUAL * span else HAIR * span


@helper
def _rank(
    plants: Ints,
    margins: Floats,
    price: float,
    costs: Floats,
    has_strike: np.ndarray,
    sizes: Floats,
) -> float:
    """Sort some plants by their margins at a price, largest first. Return the size of those that gain.

    The order changes little from one call to the next, which suits an insertion sort.
    """
    free = 0.0
    for rank in range(len(plants)):
        plant, place = plants[rank], rank
        margins[plant] = (0.0 if has_strike[plant] else price) - costs[plant]
        free += sizes[plant] if margins[plant] > 0 else 0.0
        while place > 0 and margins[plants[place - 1]] < margins[plant]:
            plants[place] = plants[place - 1]
            place -= 1
        plants[place] = plant
    return free


@helper
def _earned(plants: Ints, margins: Floats, sizes: Floats, output: float) -> float:
    earned = 0.0
    for plant in plants:
        made = min(sizes[plant], output)
        earned, output = earned + made * margins[plant], output - made
    return earned


@helper
def _rivals_at_floor(starts: Floats, sizes: Floats, first: int, last: int, floor: float) -> float:
    supply = 0.0
    for block in range(len(starts)):
        if starts[block] <= floor and not first <= block < last:
            supply += sizes[block]
    return supply


@helper
def _best_tie(
    plants: Ints, margins: Floats, sizes: Floats, rivals: float, demand: float
) -> tuple[float, int]:
    """No offer can undercut the floor, so there a firm shares pro rata. Return its best profit and plants."""
    best, number, supply, earned = -np.inf, 0, rivals, 0.0
    for rank in range(len(plants)):
        supply, earned = (
            supply + sizes[plants[rank]],
            earned + sizes[plants[rank]] * margins[plants[rank]],
        )
        if supply >= demand and earned * demand / supply > best:
            best, number = earned * demand / supply, rank + 1
    return best, number
