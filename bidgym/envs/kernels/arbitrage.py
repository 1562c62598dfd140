"""One store's best schedule: the net sales q that maximise Σ price × q − curvature × q².

Given the value of a unit of charge, each hour's best trade has a closed form. That value is found
by bisection, and changes only where the store is full or empty. See Cruise, Flatley, Gibbens and
Zachary, "Control of Energy Storage with Market Impact: Lagrangian Approach and Horizons".

With losses, the profit of an hour with a negative price is not concave in the charge drawn, and the
method solves its concave envelope: it may want to buy and sell at once. Branch and bound on the
direction of trade in such hours makes the answer exact.
"""

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper, kernel

MOST_BRANCHES = 4096
"""The nodes of branch and bound for one day, after which its best schedule counts as unproved."""
_WEEK = 168
"""A "day" of more hours than this gets fewer nodes, and looks ahead only as far as it must."""
_BISECTIONS = 50
_CLOSED = 1e-9
"""A branch is closed if it can add no more than this share of the largest turnover in an hour."""
_EITHER, _SELL, _BUY = 0, 1, -1

Terms = tuple[float, float, float, float]
"""The curvature, and the store's power, energy and efficiency."""


@kernel
def best_schedules(prices: Floats, initial: float, terms: Terms) -> tuple[Floats, np.ndarray]:
    """Return the best net sales at ``[days, hours]`` prices, and which days' are proved to be so."""
    days, hours = prices.shape
    best, proved = np.zeros((days, hours)), np.empty(days, np.bool_)
    sales, excess = np.empty(hours), np.empty(hours)
    nodes = max(MOST_BRANCHES * min(_WEEK, hours) // hours, 1)
    branches = np.empty((min(hours, nodes) + 2, hours), np.int64)
    for day in range(days):
        slack = _CLOSED * np.abs(prices[day]).max() * min(terms[1], terms[2])
        branches[0], waiting, most = _EITHER, 1, -np.inf
        for _ in range(nodes):
            waiting -= 1
            sides = branches[waiting]
            profit = _relaxed(prices[day], sides, initial, terms, sales, excess)
            if profit > most:
                most, best[day] = profit, sales
            hour = excess.argmax()
            if profit + excess.sum() > most + slack and sides[hour] == _EITHER:
                branches[waiting + 1] = sides
                nearer = _SELL if sales[hour] > 0 else _BUY
                branches[waiting, hour], branches[waiting + 1, hour] = -nearer, nearer
                waiting += 2
            if not waiting:
                break
        proved[day] = not waiting
    return best, proved


@kernel
def best_sales(prices: Floats, days: Ints, hours: Ints, charges: Floats, terms: Terms) -> Floats:
    """Return the first sale of the best rest of each day, under the concave envelope."""
    sales, sides = np.empty(len(days)), np.zeros(prices.shape[1], np.int64)
    for row in range(len(days)):
        day, hour, charge = prices[days[row]], hours[row], charges[row]
        low, high = _bisect(day, sides, hour, charge, terms)
        sales[row] = _sale(day, sides, hour, charge, terms, low, high)
    return sales


@kernel
def _relaxed(
    prices: Floats, sides: Ints, charge: float, terms: Terms, sales: Floats, excess: Floats
) -> float:
    """Fill in the envelope's best sales, and its excess over their profit. Return that profit."""
    curvature, _, energy, efficiency = terms
    low, high, profit = 0.0, 0.0, 0.0
    for hour in range(len(prices)):
        least = _wanted(prices, sides, hour, high, terms)
        if hour == 0 or not least <= charge <= _wanted(prices, sides, hour, low, terms):
            low, high = _bisect(prices, sides, hour, charge, terms)
        sale = sales[hour] = _sale(prices, sides, hour, charge, terms, low, high)
        price, drawn = prices[hour], max(sale, efficiency * sale)
        earned = (price - curvature * sale) * sale
        excess[hour] = 0.0
        if price < 0 and efficiency < 1 and sides[hour] == _EITHER:
            other = _drawn(price, _EITHER, low, terms)
            traded = min(other, other / efficiency)
            envelope = (price - curvature * traded) * traded + low * (drawn - other)
            excess[hour] = max(envelope - earned, 0.0)
        profit += earned
        charge = min(max(charge - drawn, 0.0), energy)
    return profit


@helper
def _drawn(price: float, side: int, value: float, terms: Terms) -> float:
    """Return the charge that is best drawn in an hour, if a unit of it has some value."""
    curvature, power, _, efficiency = terms
    selling, buying = price - value, efficiency * value - price
    if side == _SELL or (side == _EITHER and selling >= buying):
        return min(max(selling, 0.0) * (0.5 / curvature), power)
    return -efficiency * min(max(buying, 0.0) * (0.5 / curvature), power)


@helper
def _held(prices: Floats, sides: Ints, first: int, value: float, terms: Terms) -> float:
    """Return the charge, before the hour `first`, at which its last unit has some value."""
    # Once the store would have been both full and empty, no later hour matters.
    last, drawn, least, most = first if len(prices) > _WEEK else len(prices), 0.0, 0.0, 0.0
    while last < len(prices) and most - least <= terms[2]:
        drawn += _drawn(prices[last], sides[last], value, terms)
        last, least, most = last + 1, min(least, drawn), max(most, drawn)
    charge = terms[2] if value < 0 else 0.0
    for hour in range(last - 1, first - 1, -1):
        charge = min(max(charge + _drawn(prices[hour], sides[hour], value, terms), 0.0), terms[2])
    return charge


@helper
def _wanted(prices: Floats, sides: Ints, hour: int, value: float, terms: Terms) -> float:
    """Return what is best drawn in an hour and held after it. It falls as the value rises."""
    later = _held(prices, sides, hour + 1, value, terms)
    return later + _drawn(prices[hour], sides[hour], value, terms)


@kernel
def _bisect(
    prices: Floats, sides: Ints, hour: int, charge: float, terms: Terms
) -> tuple[float, float]:
    """Return close bounds on the value at which just this charge is wanted."""
    curvature, power, energy, efficiency = terms
    dearest = 0.0
    for price in prices:
        dearest = max(dearest, abs(price))
    high = (dearest + 2 * curvature * min(power, energy / efficiency)) / efficiency
    low = -high
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _wanted(prices, sides, hour, middle, terms) > charge:
            low = middle
        else:
            high = middle
    return low, high


@kernel
def _sale(
    prices: Floats, sides: Ints, hour: int, charge: float, terms: Terms, low: float, high: float
) -> float:
    """Return a net sale that suits a value between `low` and `high`, both now and later."""
    _, power, energy, efficiency = terms
    least = _drawn(prices[hour], sides[hour], high, terms)
    most = _drawn(prices[hour], sides[hour], low, terms)
    drawn = min(max(least, charge - _held(prices, sides, hour + 1, low, terms)), most)
    drawn = min(max(drawn, charge - energy), charge)
    return max(min(drawn, drawn / efficiency), -power) + 0.0  # Never −0.
