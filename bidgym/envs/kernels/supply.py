"""Clearing of plants that each offer a line, start + slope × output, up to their capacity.

Arrays of plants are ``[rounds, plants]``, or have a single row that serves all rounds. An offer
never counts as above the cap. Demand that gives way to the price comes as further plants.
"""

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper, kernel

ROUNDING = 1e-9
"""Supply within this share of demand meets it."""


@helper
def offered_below(price: float, start: float, slope: float, capacity: float) -> float:
    """Return what a plant offers at less than `price`."""
    if slope == 0:
        return capacity if start < price else 0.0
    return min(max((price - start) / slope, 0.0), capacity)


@helper
def offered_up_to(price: float, start: float, slope: float, capacity: float, cap: float) -> float:
    """Return what a plant offers at `price` or less."""
    if price >= cap or (slope == 0 and start <= price):
        return capacity
    return offered_below(price, start, slope, capacity)


@helper
def supply_at(
    price: float, starts: Floats, slopes: Floats, capacities: Floats, cap: float
) -> tuple[float, float]:
    """Return what all plants of one round offer below `price`, and at it or below."""
    below, up_to = 0.0, 0.0
    for plant in range(len(starts)):
        below += offered_below(price, starts[plant], slopes[plant], capacities[plant])
        up_to += offered_up_to(price, starts[plant], slopes[plant], capacities[plant], cap)
    return below, up_to


@helper
def list_corners(
    starts: Floats, slopes: Floats, capacities: Floats, cap: float, into: Floats
) -> int:
    """Write the prices at which the supply curve of one round bends or jumps. Return how many."""
    count = 0
    for plant in range(len(starts)):
        if capacities[plant] > 0:
            into[count], count = min(starts[plant], cap), count + 1
            if slopes[plant] > 0:
                into[count], count = (
                    min(starts[plant] + slopes[plant] * capacities[plant], cap),
                    count + 1,
                )
    return count


@kernel
def clear_supply(
    starts: Floats,
    slopes: Floats,
    capacities: Floats,
    demands: Floats,
    floor: float,
    cap: float,
) -> tuple[Floats, Floats]:
    """Return the lowest price at which supply meets demand, else the cap, and each plant's output.

    With no demand it is the floor. The corners of the supply curve are searched as in quickselect.
    """
    rounds, plants = starts.shape
    prices, outputs, corners = np.empty(rounds), np.empty((rounds, plants)), np.empty(2 * plants)
    flat = not slopes.any()
    for row in range(rounds):
        start, slope = starts[row], slopes[min(row, len(slopes) - 1)]
        capacity, demand = capacities[min(row, len(capacities) - 1)], demands[row]
        if demand <= 0:
            prices[row], outputs[row] = floor, 0.0
            continue
        count, low, high = list_corners(start, slope, capacity, cap, corners), -np.inf, np.inf
        while count:
            pivot, supply, kept = corners[count >> 1], 0.0, 0
            if flat:
                for plant in range(plants):
                    supply += capacity[plant] if start[plant] <= pivot else 0.0
            else:
                supply = supply_at(pivot, start, slope, capacity, cap)[1]
            if supply >= demand * (1 - ROUNDING):
                high = pivot
            else:
                low = pivot
            for place in range(count):
                corners[kept] = corners[place]
                kept += (low < corners[place]) & (corners[place] < high)
            count = kept
        low, high = max(low, floor), min(high, cap)
        below, up_to = supply_at(high, start, slope, capacity, cap)
        if below > demand and low < high:
            # The curves cross between two corners, where both are straight.
            short = demand - supply_at(low, start, slope, capacity, cap)[1]
            crossing = low + (high - low) * max(short, 0.0) / (max(short, 0.0) + below - demand)
            prices[row] = crossing
            for plant in range(plants):
                at = low if slope[plant] == 0 else crossing
                outputs[row, plant] = offered_up_to(
                    at, start[plant], slope[plant], capacity[plant], np.inf
                )
            continue
        prices[row] = high
        share = min(max(demand - below, 0.0) / (up_to - below), 1.0) if up_to > below else 0.0
        for plant in range(plants):
            sure = offered_below(high, start[plant], slope[plant], capacity[plant])
            tied = offered_up_to(high, start[plant], slope[plant], capacity[plant], cap) - sure
            outputs[row, plant] = sure + share * tied
    return prices, outputs


@kernel
def offer_starts(
    bids: Floats,
    owners: Ints,
    columns: Ints,
    bases: Floats,
    markup: bool,
    floor: float,
    cap: float,
) -> Floats:
    """Return each plant's first offer: its owner's bid, that times its base, or in the fringe its base."""
    starts = np.empty((len(bids), len(owners)))
    for row in range(len(bids)):
        for plant, owner in enumerate(owners):
            start = bases[min(row, len(bases) - 1), plant]
            if owner >= 0:
                start = bids[row, owner, columns[plant]] * (start if markup else 1.0)
            starts[row, plant] = min(max(start, floor), cap)
    return starts


@kernel
def settle_plants(
    outputs: Floats,
    prices: Floats,
    starts: Floats,
    slopes: Floats,
    flats: Floats,
    pay_as_bid: bool,
    cap: float,
    owners: Ints,
    costs: Floats,
    cost_slopes: Floats,
    firms: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each firm's output, payment and profit, and ``[3, rounds]`` totals with the fringe's.

    `prices` has a column for each plant, or one for all. The totals are output, payments and cost.
    """
    rounds = len(outputs)
    sold, paid, profit = (
        np.zeros((rounds, firms)),
        np.zeros((rounds, firms)),
        np.zeros((rounds, firms)),
    )
    totals = np.zeros((3, rounds))
    for row in range(rounds):
        for plant, owner in enumerate(owners):
            output = outputs[row, plant]
            if output == 0:
                continue
            payment = prices[row, min(plant, prices.shape[1] - 1)] * output
            if pay_as_bid:
                start, slope = starts[row, plant], slopes[min(row, len(slopes) - 1), plant]
                flat = min(flats[min(row, len(flats) - 1), plant], output)
                rising = offered_below(cap, start, slope, output - flat)
                payment = (
                    start * flat
                    + (start + slope * rising / 2) * rising
                    + cap * (output - flat - rising)
                )
            cost = (
                costs[min(row, len(costs) - 1), plant] + cost_slopes[plant] * output / 2
            ) * output
            totals[0, row] += output
            totals[1, row] += payment
            totals[2, row] += cost
            if owner >= 0:
                sold[row, owner] += output
                paid[row, owner] += payment
                profit[row, owner] += payment - cost
    return sold, paid, profit, totals
