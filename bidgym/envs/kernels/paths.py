"""A firm's best offers, as the longest path through (set of plants on offer, price).

At a price, adding a plant earns its margin on the further sales. Going on to the next price with
the same set earns what the higher clearing price is then worth. See `bidgym.envs.power.seller`.
"""

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper, kernel


@kernel
def longest_path(
    moves: Ints, margins: Floats, sales: Floats, rises: Floats
) -> tuple[float, Ints, Ints]:
    """Return the best value, the plants in their order, and the number of each one's price.

    `margins` is ``[prices, plants]``, `sales` ``[prices, sets]``, and `rises` has a row for each step
    between two prices. A margin of −∞ forbids a price.
    """
    count, sets = sales.shape
    values, came = np.full(sets, -np.inf), np.full((count, sets), -1, np.int32)
    values[0] = 0.0
    for price in range(count):
        for move in range(len(moves)):
            before, after, margin = moves[move, 0], moves[move, 1], margins[price, moves[move, 2]]
            value = values[before] + margin * (sales[price, after] - sales[price, before])
            if value > values[after] and margin > -np.inf:
                values[after], came[price, after] = value, move
        if price < count - 1:
            for place in range(sets):
                values[place] += rises[price, place]
    order, prices = np.empty(margins.shape[1], np.int64), np.zeros(margins.shape[1], np.int64)
    place, price, left = sets - 1, count - 1, len(order)
    while place > 0 and price >= 0:
        move = came[price, place]
        if move < 0:
            price -= 1
        else:
            left, place = left - 1, moves[move, 0]
            order[left], prices[moves[move, 2]] = moves[move, 2], price
    return values[-1], order[left:], prices


@helper
def _relax(moves: Ints, margins: Floats, most: Floats, least: Floats, values: Floats) -> None:
    for move in range(len(moves)):
        before, after, margin = moves[move, 0], moves[move, 1], margins[moves[move, 2]]
        sold = most[after] - most[before] if margin > 0 else least[after] - least[before]
        values[after] = max(values[after], values[before] + margin * sold)


@kernel
def path_bound(moves: Ints, margins: Floats, most: Floats, least: Floats, rises: Floats) -> float:
    """Return a value that no offers exceed, given the `most` and the `least` sales between two prices.

    With sales held at those, the value is convex in each offer, so only the ends need be tried.
    """
    values = np.full(most.shape[1], -np.inf)
    values[0] = 0.0
    for step in range(len(rises)):
        _relax(moves, margins[step], most[step], least[step], values)
        for place in range(len(values)):
            values[place] += rises[step, place]
        _relax(moves, margins[step + 1], most[step], least[step], values)
    return values[-1]
