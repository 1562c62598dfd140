"""Sums over rounds of the demand that rivals leave to one firm, on a grid of prices.

At a price of the grid, that residual demand is all demand less what others offer below the price.
The tallies hold each price's change from the one before, so a round costs only its own steps. What
sloped blocks offer is the same in every round, so it is `rising`, and is taken off only at the end.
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
    """Write the steps of the demand that one round's flat blocks leave, as far as they matter."""
    steps, sizes, demand = rounds
    rising, coarse, first, last, capacity = firm
    unmet, enough = demand[row], capacity + rising[-1] + 2 * ROUNDING * demand[row]
    places[0], left[0], count = 0, unmet, 1
    for step in steps[row]:
        place, block = coarse[step >> BLOCK_BITS], step & ((1 << BLOCK_BITS) - 1)
        if not first <= block < last:
            unmet -= sizes[min(row, len(sizes) - 1), block]
            if unmet <= enough:
                count += place > places[count - 1]
                places[count - 1], left[count - 1] = place, unmet
                if unmet <= rising[place]:
                    break
    places[count] = len(rising)
    return count


@helper
def _reaching(rising: Floats, amount: float, start: int, end: int) -> int:
    """Return the first price from `start` on at which `rising` reaches an amount, or else `end`."""
    if start >= end or rising[end - 1] < amount:
        return end
    return (
        start
        if rising[start] >= amount
        else start + count_up_to(rising[start:end], np.nextafter(amount, -np.inf))
    )


@kernel
def tally_by_level(
    rounds: tuple, firm: tuple, levels: Floats, forward: Floats, into: Floats
) -> None:
    """Add to ``[prices + 1, levels + 1, 2 or 4]`` tallies, by how many of the `levels` are exceeded.

    They hold the rounds, what flat blocks leave, and perhaps the firm's forward sales and purchases.
    """
    places, left, rising = np.empty(len(into) + 1, np.int64), np.empty(len(into) + 1), firm[0]
    for row in range(len(rounds[0])):
        count, sold = _trace(rounds, firm, row, places, left), forward[min(row, len(forward) - 1)]
        for step in range(count):
            start, over = places[step], left[step] - ROUNDING * rounds[2][row] - 1e-300
            while start < places[step + 1]:
                level = count_up_to(levels, over - rising[start])
                if not level:
                    break
                end = _reaching(rising, over - levels[level - 1], start + 1, places[step + 1])
                for place, sign in ((start, 1.0), (end, -1.0)):
                    into[place, level, 0] += sign
                    into[place, level, 1] += sign * left[step]
                    if into.shape[2] > 2:
                        into[place, level, 2 + (sold < 0)] += sign * abs(sold)
                start = end


@kernel
def tally_by_set(
    rounds: tuple, firm: tuple, offered: Floats, exposed: Floats, into: Floats
) -> None:
    """Add to ``[prices + 1, sets, 4]`` tallies, where what each set has `offered` varies by round.

    They hold its sales before `rising` is taken off, the rounds in which that must be, and the two
    signs of what is `exposed` to a price that lies higher.
    """
    places, left, rising = np.empty(len(into) + 1, np.int64), np.empty(len(into) + 1), firm[0]
    for row in range(len(offered)):
        count, slack = _trace(rounds, firm, row, places, left), ROUNDING * rounds[2][row]
        for one in range(offered.shape[1]):
            size, covered = offered[row, one], len(rising)
            for step in range(count):
                start, end = places[step], places[step + 1]
                start = _reaching(rising, left[step] - size - slack, start, end)
                if start < end:
                    covered, end = min(covered, start), _reaching(rising, left[step], start, end)
                    for place, sign in ((start, 1.0), (end, -1.0)):
                        into[place, one, 0] += sign * left[step]
                        into[place, one, 1] += sign
            for place, sign in ((0, 1.0), (covered, -1.0)):
                into[place, one, 0] += sign * size
                into[place, one, 2 + (exposed[row, one] < 0)] += sign * abs(exposed[row, one])


@kernel
def level_tables(tallies: Floats, levels: Floats, rising: Floats, rounds: int) -> Floats:
    """Return ``[2 or 4, prices, levels]`` means: the chance of more than a level, and its sales.

    Any others are the forward sales and purchases in those same rounds.
    """
    prices, kinds = len(rising), tallies.shape[2]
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
            total += sums[level, 1] - rising[price] * sums[level, 0] if level else 0.0
            tables[1, price, level] = total + levels[level] * tables[0, price, level]
    return tables
