"""Firms' best offers against known rivals: those of a monopolist on its residual demand.

The residual demand is what the rivals leave at each price. It and the firm's marginal cost are both
made of straight pieces, so profit is a parabola in output wherever two pieces overlap, and the best
of those parabolas' tops is the exact best response. The supply of all plants is sorted once in each
round, and each firm looks only at the prices at which it could sell between nothing and all.
"""

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper, kernel
from bidgym.envs.kernels.supply import ROUNDING, list_corners, offered_below, offered_up_to

HAIR = 1e-10
"""The share of the range of prices by which an offer undercuts."""
BELOW, UP_TO = 0, 1
"""The rows of a supply curve: what is offered below each price, and at it or below."""


@kernel
def best_offers(
    starts: Floats,
    capacities: Floats,
    demands: Floats,
    floor: float,
    cap: float,
    firsts: Ints,
    all_costs: Floats,
    has_strike: np.ndarray,
    sold_forward: Floats,
    slopes: Floats,
    cost_slopes: Floats,
    pay_as_bid: bool,
) -> tuple[Floats, Floats, Floats]:
    """Return the first offers that earn some firms most, what they earn, and the prices that follow.

    Each firm's plants lie between two entries of `firsts`, and offer the slopes of their costs. It pays
    the price on what it has `sold_forward`. The offers are ``[rounds, plants of those firms]``, and the
    rest ``[rounds, firms]``. See `supply` for the other arrays. No plant of theirs `has_strike`.
    """
    (rounds, plants), firms = starts.shape, len(firsts) - 1
    best, results = np.empty((rounds, firsts[-1] - firsts[0])), np.empty((2, rounds, firms))
    prices, levels, sizes = np.empty(2 * plants + 2), np.empty(2 * plants), np.empty(plants)
    total, own, excess = np.empty((2, len(prices))), np.empty((2, len(prices))), prices.copy()
    residual, marginal = np.empty((4 * plants + 5, 2)), np.empty((4 * plants, 2))
    # Paid as it bids, a plant also forgoes the triangle under the price, which doubles its slope.
    steep, hair = cost_slopes * (2.0 if pay_as_bid else 1.0), HAIR * (cap - floor)
    for row in range(rounds):
        start, slope, demand = starts[row], slopes[min(row, len(slopes) - 1)], demands[row]
        # A plant far larger than demand would drown the others' supply in rounding.
        costs, largest = all_costs[min(row, len(all_costs) - 1)], 2 * demand
        for plant in range(plants):
            sizes[plant] = min(capacities[min(row, len(capacities) - 1), plant], largest)
        count = list_corners(start, slope, sizes, cap, prices)
        prices[count], prices[count + 1] = floor, cap
        count = sort_distinct(prices[: count + 2])
        supply_curve(prices[:count], start, slope, sizes, cap, total)
        for place in range(count):
            excess[place] = total[UP_TO, place] - demand
        for firm in range(firms):
            mine = slice(firsts[firm], firsts[firm + 1])
            capacity = sizes[mine].sum()
            low = max(np.searchsorted(excess[:count], -capacity) - 1, 0)
            high = min(np.searchsorted(excess[:count], capacity) + 2, count)
            supply_curve(prices[low:high], start[mine], slope[mine], sizes[mine], cap, own)
            steps = 1
            for place in range(high - 1, low - 1, -1):
                for side in (UP_TO, BELOW):
                    rivals = total[side, place] - own[side, place - low]
                    residual[steps, 0], residual[steps, 1] = demand - rivals, prices[place]
                    steps += 1
            residual[0, 0], residual[0, 1] = min(residual[1, 0], 0.0), residual[1, 1]
            corners = list_corners(costs[mine], steep[mine], sizes[mine], np.inf, levels)
            corners = sort_distinct(levels[:corners])
            supply_curve(levels[:corners], costs[mine], steep[mine], sizes[mine], np.inf, own)
            for place in range(2 * corners):
                marginal[place, 0], marginal[place, 1] = (
                    own[place % 2, place // 2],
                    levels[place // 2],
                )
            forward = sold_forward[min(row, len(sold_forward) - 1), firm]
            profit, output, price, cost = _best_point(
                residual[:steps], marginal[: 2 * corners], forward, ROUNDING * demand
            )
            results[0, row, firm], results[1, row, firm] = profit, price
            left = output
            for plant in range(firsts[firm], firsts[firm + 1]):
                left -= offered_below(cost, costs[plant], steep[plant], sizes[plant])
            for plant in range(firsts[firm], firsts[firm + 1]):
                sure = offered_below(cost, costs[plant], steep[plant], sizes[plant])
                tied = offered_up_to(cost, costs[plant], steep[plant], sizes[plant], np.inf) - sure
                extra = min(tied, max(left, 0.0))
                made, left = sure + extra, left - extra
                # A plant that runs in part must be the dearest, or it would share with those that run whole.
                hairs = 1 if extra > 0 and left <= ROUNDING * output else 2
                if hairs == 1 and output < forward and _is_at_foot(residual[:steps], output, price):
                    hairs = -1
                offer = max(price - cost_slopes[plant] * made - hairs * hair, floor)
                best[row, plant - firsts[0]] = min(offer, cap) if output > 0 and made > 0 else cap
    return best, results[0], results[1]


@kernel
def sort_distinct(values: Floats) -> int:
    """Put the distinct values first, rising, and return their number."""
    if len(values) < 2:
        return len(values)
    values.sort()
    count = 1
    for value in values[1:]:
        values[count] = value
        count += value != values[count - 1]
    return count


@helper
def _first_at_least(values: Floats, value: float) -> int:
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def supply_curve(
    prices: Floats, starts: Floats, slopes: Floats, sizes: Floats, cap: float, into: Floats
) -> None:
    """Write what some plants offer at rising prices, in the rows `BELOW` and `UP_TO`."""
    for place in range(len(prices)):
        into[BELOW, place], into[UP_TO, place] = 0.0, 0.0
    # First the steps: each plant counts whole from the price at which its offer ends.
    for plant in range(len(starts)):
        end = min(starts[plant] + slopes[plant] * sizes[plant], cap)
        place = _first_at_least(prices, end)
        if place < len(prices):
            into[UP_TO if prices[place] == end else BELOW, place] += sizes[plant]
    supply = 0.0
    for place in range(len(prices)):
        below = supply + into[BELOW, place]
        supply = below + into[UP_TO, place]
        into[BELOW, place], into[UP_TO, place] = below, supply
    # Then the ramps that lead up to those steps.
    for plant in range(len(starts)):
        if slopes[plant] > 0:
            end = min(starts[plant] + slopes[plant] * sizes[plant], cap)
            first = _first_at_least(prices, starts[plant])
            for place in range(first, len(prices)):
                if prices[place] > end:
                    break
                part = offered_below(prices[place], starts[plant], slopes[plant], sizes[plant])
                into[BELOW, place] += part
                into[UP_TO, place] += part if prices[place] < end else 0.0


@helper
def _is_at_foot(residual: Floats, output: float, price: float) -> bool:
    """Whether a point lies where rivals' offers at its price are all taken, so that it must not undercut."""
    for part in range(len(residual) - 1):
        if residual[part, 1] == residual[part + 1, 1] == price and residual[part, 0] == output:
            return residual[part + 1, 0] > output
    return False


@helper
def _best_point(
    residual: Floats, marginal: Floats, forward: float, least: float
) -> tuple[float, float, float, float]:
    """Return the best profit, with its output, price and marginal cost. Curves are (output, price)."""
    idle = residual[-1, 1]
    for part in range(len(residual) - 1, 0, -1):
        begin, end = residual[part - 1, 0], residual[part, 0]
        if end > least:
            share = min(end / (end - begin), 1.0) if end > begin else 1.0
            idle = residual[part, 1] + share * (residual[part - 1, 1] - residual[part, 1])
    found, spent, passed = (-forward * idle, 0.0, idle, -np.inf), 0.0, 0
    for piece in range(len(marginal) - 1):
        first, last, cost = marginal[piece, 0], marginal[piece + 1, 0], marginal[piece, 1]
        if last <= first:
            continue
        rise = (marginal[piece + 1, 1] - cost) / (last - first)
        while passed + 2 < len(residual) and residual[passed + 1, 0] <= first:
            passed += 1
        for part in range(passed, len(residual) - 1):
            begin, end, top = residual[part, 0], residual[part + 1, 0], residual[part, 1]
            if begin > last + least:
                break
            low, high = max(first, begin), min(last, end)
            # A net buyer may want the foot of a drop in the price.
            if first + least < end <= min(last + least, forward):
                price, more = residual[part + 1, 1], high - first
                profit = price * (high - forward) - spent - (cost + rise * more / 2) * more
                if profit > found[0]:
                    found = profit, high, price, cost + rise * more
            if high - low <= least:
                continue
            fall = (top - residual[part + 1, 1]) / (end - begin)
            margin, bend = (
                top + fall * (begin - 2 * low + forward) - cost - rise * (low - first),
                2 * fall + rise,
            )
            output = (
                high
                if margin >= bend * (high - low)
                else low + max(margin, 0.0) / max(bend, 1e-300)
            )
            price, more = top - fall * (output - begin), output - first
            profit = price * (output - forward) - spent - (cost + rise * more / 2) * more
            if profit > found[0]:
                found = profit, output, price, cost + rise * more
        spent += (cost + marginal[piece + 1, 1]) / 2 * (last - first)
    return found
