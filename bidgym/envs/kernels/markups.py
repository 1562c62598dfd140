"""Firms' best mark-ups against known rivals, where offers are flat and demand ignores the price.

As the factor rises, the dispatch changes only where an own offer passes a rival's at the margin, or
meets the floor or the cap. Profit is straight in between, so the best factor lies beside one of those.
"""

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper, kernel
from bidgym.envs.kernels.supply import ROUNDING

_HAIR = 1e-10
"""The share by which a factor stays to one side of a break point."""
_PRICE, _SIZE, _COST, _STRIKE = range(4)
"""The rows of a stack, cheapest first. A firm's own has the offers at a factor of 1, and two more rows."""

Terms = tuple[float, float, float, bool, float]
"""Demand, the floor, the cap, whether plants are paid as they bid, and what the firm has sold forward."""


@kernel
def best_markups(
    starts: Floats,
    capacities: Floats,
    demands: Floats,
    floor: float,
    cap: float,
    firsts: Ints,
    all_costs: Floats,
    has_strike: np.ndarray,
    sold_forward: Floats,
    pay_as_bid: bool,
    most: float,
) -> Floats:
    """Return the ``[rounds, firms]`` factors from 1 to `most` that earn most, as `best_offers` does."""
    (rounds, plants), firms = starts.shape, len(firsts) - 1
    best, by_cost = np.empty((rounds, firms)), np.arange(plants)
    own, rivals, bases = np.empty((4, plants)), np.empty((2, plants)), np.empty(len(has_strike))
    for row in range(rounds):
        costs = all_costs[min(row, len(all_costs) - 1)]
        if row < len(all_costs):
            bases = np.where(has_strike, min(floor, 0.0) - 1, costs)
            for firm in range(firms):
                mine = slice(firsts[firm], firsts[firm + 1])
                by_cost[mine] = firsts[firm] + np.argsort(bases[mine])
        order, sizes = np.argsort(starts[row]), capacities[min(row, len(capacities) - 1)]
        offers, ranked, wanted = starts[row][order], sizes[order], demands[row] * (1 - ROUNDING)
        for firm in range(firms):
            first, last, capacity = firsts[firm], firsts[firm + 1], 0.0
            terms = (
                demands[row],
                floor,
                cap,
                pay_as_bid,
                sold_forward[min(row, len(sold_forward) - 1), firm],
            )
            for place in range(last - first):
                plant = by_cost[first + place]
                own[_PRICE, place], own[_SIZE, place] = bases[plant], sizes[plant]
                own[_COST, place], own[_STRIKE, place] = costs[plant], has_strike[plant]
                capacity += sizes[plant]
            # Rivals who run whatever the firm does are only summed, and those who never run left out.
            sure, count, supply, place = 0.0, 0, 0.0, 0
            while place < plants and (supply < wanted or count == 0):
                price, size = offers[place], 0.0
                while place < plants and offers[place] == price:
                    size += 0.0 if first <= order[place] < last else ranked[place]
                    place += 1
                supply += size
                if supply + capacity < wanted:
                    sure = supply
                elif size > 0:
                    rivals[_PRICE, count], rivals[_SIZE, count] = price, size
                    count += 1
            best[row, firm] = _best_factor(
                own[:, : last - first], rivals[:, :count], sure, terms, most
            )
    return best


@kernel
def _best_factor(own: Floats, rivals: Floats, sure: float, terms: Terms, most: float) -> float:
    demand, floor, cap, _, forward = terms
    best = _profit(1.0, own, rivals, sure, terms), 1.0
    cheaper, slack = 0.0, 2 * ROUNDING * demand
    for place in range(own.shape[1]):
        cost, through = own[_PRICE, place], cheaper + own[_SIZE, place]
        below = sure
        for level in range(rivals.shape[1] + 2 if cost else 0):
            if level < rivals.shape[1]:
                price, up_to = rivals[_PRICE, level], below + rivals[_SIZE, level]
                matters = cheaper + below <= demand + slack and through + up_to >= demand - slack
                sides, below = 3 if cost < 0 or forward != 0 else 1, up_to
            else:
                price, matters, sides = floor if level == rivals.shape[1] else cap, True, 3
            for side in range(sides if matters else 0):
                factor = price / cost * (1 + (side - 1) * _HAIR)
                if 1 < factor < most:
                    best = _better(best, (_profit(factor, own, rivals, sure, terms), factor))
        cheaper = through
    return _better(best, (_profit(most, own, rivals, sure, terms), most))[1]


@helper
def _better(known: tuple[float, float], found: tuple[float, float]) -> tuple[float, float]:
    return found if found[0] > known[0] + 1e-13 * abs(known[0]) else known


@helper
def _profit(factor: float, own: Floats, rivals: Floats, sure: float, terms: Terms) -> float:
    """Walk up both stacks together until demand is met. Ties share pro rata."""
    demand, floor, cap, pay_as_bid, fixed = terms
    supply, output, asked, spent, mine, theirs, price = sure, 0.0, 0.0, 0.0, 0, 0, cap
    while mine < own.shape[1] or theirs < rivals.shape[1]:
        offer = rivals[_PRICE, theirs] if theirs < rivals.shape[1] else cap
        if mine < own.shape[1]:
            offer = min(offer, max(factor * own[_PRICE, mine], floor))
        size, cost, struck = 0.0, 0.0, 0.0
        while mine < own.shape[1] and min(max(factor * own[_PRICE, mine], floor), cap) == offer:
            size, cost = size + own[_SIZE, mine], cost + own[_SIZE, mine] * own[_COST, mine]
            struck += own[_SIZE, mine] * own[_STRIKE, mine]
            mine += 1
        tied = size
        if theirs < rivals.shape[1] and rivals[_PRICE, theirs] == offer:
            tied, theirs = tied + rivals[_SIZE, theirs], theirs + 1
        share = min(max(demand - supply, 0.0) / tied, 1.0) if tied > 0 else 0.0
        output, asked, spent = (
            output + share * size,
            asked + share * size * offer,
            spent + share * cost,
        )
        supply, fixed = supply + tied, fixed + share * struck
        if supply >= demand * (1 - ROUNDING):
            price = offer
            break
    return (asked if pay_as_bid else price * output) - spent - price * fixed
