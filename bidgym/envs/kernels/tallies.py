"""Sums over rounds of the demand that rivals leave to one firm, on a grid of prices.

At a price of the grid, that residual demand is all demand less what others offer below the price.
The tallies hold each price's change from the one before, so a round costs only its own steps.
"""

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper, kernel
from bidgym.envs.kernels.supply import ROUNDING

BLOCK_BITS = 32
"""A step is the number of the first price at which a block counts, and then the block in so many bits."""


@helper
def count_up_to(values: Floats, limit: float) -> int:
    """Return how many of some rising values are at most `limit`."""
    first, size = 0, len(values)
    while size > 1:
        half = size >> 1
        first += half if values[first + half - 1] <= limit else 0
        size -= half
    return first + (values[first] <= limit)


@kernel
def steps_of(prices: Floats, starts: Floats, flat: Ints) -> Ints:
    """Return the steps of some `flat` blocks in each round, unsorted."""
    steps = np.empty((len(starts), len(flat)), np.int64)
    for row in range(len(starts)):
        for place, block in enumerate(flat):
            if row and starts[row, block] == starts[row - 1, block]:
                steps[row, place] = steps[row - 1, place]
            else:
                steps[row, place] = count_up_to(prices, starts[row, block]) << BLOCK_BITS | block
    return steps


@helper
def _trace(rounds: tuple, firm: tuple, row: int, places: Ints, left: Floats) -> int:
    """Write where one round's residual demand changes and to what, as far as the firm can tell."""
    steps, sloped, starts, slopes, all_sizes, demand = rounds
    prices, coarse, first, last, capacity = firm
    size_row, slope_row = min(row, len(all_sizes) - 1), min(row, len(slopes) - 1)
    unmet, enough = demand[row], capacity + 2 * ROUNDING * demand[row]
    places[0], left[0], count, step, place = 0, unmet, 1, 0, 0
    while left[count - 1] > 0 and place < len(prices) - 1:
        if len(sloped):
            place += 1
        elif step < steps.shape[1]:
            place = coarse[steps[row, step] >> BLOCK_BITS]
        else:
            break
        while step < steps.shape[1] and coarse[steps[row, step] >> BLOCK_BITS] <= place:
            block = steps[row, step] & ((1 << BLOCK_BITS) - 1)
            unmet -= 0.0 if first <= block < last else all_sizes[size_row, block]
            step += 1
        now = unmet
        for block in sloped:
            wanted = (prices[place] - starts[row, block]) / slopes[slope_row, block]
            now -= min(max(wanted, 0.0), all_sizes[size_row, block])
        if now <= enough and now != left[count - 1]:
            places[count], left[count], count = place, now, count + 1
    return count


@kernel
def tally_by_level(rounds: tuple, firm: tuple, levels: Floats, forward: Floats, into: Floats) -> None:
    """Add to ``[prices, levels + 1, 2 or 4]`` tallies, by how many of the `levels` are exceeded.

    They hold the rounds, their residual demand, and perhaps the firm's forward sales and purchases.
    """
    places, left = np.empty(len(into) + 1, np.int64), np.empty(len(into) + 1)
    for row in range(len(rounds[0])):
        count, sold = _trace(rounds, firm, row, places, left), forward[min(row, len(forward) - 1)]
        for step in range(count):
            level = count_up_to(levels, left[step] - ROUNDING * rounds[5][row] - 1e-300)
            for end in range(1 + (step + 1 < count)):
                place, sign = places[step + end], 1.0 - 2 * end
                into[place, level, 0] += sign
                into[place, level, 1] += sign * left[step]
                if into.shape[2] > 2:
                    into[place, level, 2 + (sold < 0)] += sign * abs(sold)


@kernel
def tally_by_set(rounds: tuple, firm: tuple, offered: Floats, exposed: Floats, into: Floats) -> None:
    """Add to ``[prices, sets, 3]`` tallies, where what each set has `offered` varies by round.

    They hold its sales, and the two signs of what is `exposed` to a price that lies higher.
    """
    places, left = np.empty(len(into) + 1, np.int64), np.empty(len(into) + 1)
    for row in range(len(offered)):
        count = _trace(rounds, firm, row, places, left)
        for one in range(offered.shape[1]):
            size, sign = offered[row, one], 1 + (exposed[row, one] < 0)
            sold, is_above = 0.0, False
            for step in range(count):
                now = min(max(left[step], 0.0), size)
                if now != sold:
                    into[places[step], one, 0] += now - sold
                    sold = now
                if is_above != (left[step] > size + ROUNDING * rounds[5][row]):
                    is_above = not is_above
                    into[places[step], one, sign] += abs(exposed[row, one]) * (1 if is_above else -1)


@kernel
def level_tables(tallies: Floats, levels: Floats, rounds: int) -> Floats:
    """Return ``[2 or 4, prices, levels]`` means: the chance of more than a level, and its sales.

    Any others are the forward sales and purchases in those same rounds.
    """
    prices, _, kinds = tallies.shape
    tables, sums = np.empty((kinds, prices, len(levels))), np.zeros(tallies.shape[1:])
    for price in range(prices):
        for level in range(len(sums)):
            for kind in range(kinds):
                sums[level, kind] += tallies[price, level, kind] / rounds
        for kind in range(kinds):
            total = 0.0
            for level in range(len(levels) - 1 if kind != 1 else -1, -1, -1):
                total += sums[level + 1, kind]
                tables[kind, price, level] = total
        total = 0.0
        for level in range(len(levels)):
            total += sums[level, 1] if level else 0.0
            tables[1, price, level] = total + levels[level] * tables[0, price, level]
    return tables
