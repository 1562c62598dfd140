"""Clearing on a DC network, from the merit order on.

Everything is a block of supply: a plant's offer, demand that gives way to the price, and load that
is shed at the cap. Where the least cost leaves prices or outputs open, a second programme picks the
one answer that the rule names, so the order of the blocks never matters.
"""

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper, kernel
from bidgym.envs.kernels.active_set import (
    FAILED,
    FREE,
    DispatchProblem,
    add_line,
    move,
    new_problem,
    optimise,
    price_at,
    routine,
    worst_line,
)
from bidgym.envs.kernels.supply import ROUNDING

_TIE = 1e-11
"""An offer within this share of the range of prices from its bus's price is at the margin."""
_NOISE = 0.01
"""The share of that by which the solver lets a price be off."""


@kernel
def clear_network(
    starts: Floats,
    slopes: Floats,
    sizes: Floats,
    loads: Floats,
    firm_loads: Floats,
    buses: Ints,
    factors: Floats,
    limits: Floats,
    loop_flows: Floats,
    uniform: Floats,
    outputs: Floats,
    cap: float,
    span: float,
) -> tuple[Floats, Floats]:
    """Change the merit order's `outputs` to fit the lines. Return bus prices and the load shed.

    Arrays have a row for each round, or one for all. `loads` are the most that each takes, and
    `firm_loads` what it takes at the cap. `buses` are those of the blocks and then of the loads.
    `loop_flows` are those with nothing fed in. `uniform` is the merit order's price.
    A round that cannot be solved has prices of NaN.
    """
    (rounds, offers), blocks = outputs.shape, len(buses)
    prices, shed = np.empty((rounds, len(factors))), np.empty((rounds, blocks - offers))
    lp = new_problem(factors, blocks)
    kept, demand, firm = np.empty((3, len(lp.costs))), 0.0, 0.0
    lp.buses[:blocks], lp.matrix[0, :blocks] = buses, 1.0
    shed_costs, shed_slopes = lp.costs[offers:], lp.slopes[offers:]
    shed_sizes, shed_amounts = lp.highs[offers:], lp.amounts[offers:]
    for row in range(rounds):
        load_row, price = min(row, len(loads) - 1), uniform[row]
        if row == load_row:
            lp.load_flows[:], demand, firm = loop_flows, 0.0, 0.0
            for load in range(blocks - offers):
                demand, firm = demand + loads[row, load], firm + firm_loads[row, load]
                for line in range(len(limits)):
                    lp.load_flows[line] -= loads[row, load] * factors[buses[offers + load], line]
        slack, short = ROUNDING * demand, demand
        slope_row, size_row = min(row, len(slopes) - 1), min(row, len(sizes) - 1)
        for block in range(offers):
            lp.costs[block], lp.slopes[block] = starts[row, block], slopes[slope_row, block]
            lp.highs[block], lp.amounts[block] = sizes[size_row, block], outputs[row, block]
            short -= outputs[row, block]
        share = min(short / firm, 1.0) if price >= cap and short > slack and firm > 0 else 0.0
        for load in range(blocks - offers):
            shed_costs[load], shed_slopes[load] = cap, 0.0
        for load in range(blocks - offers):
            shed_sizes[load] = firm_loads[load_row, load]
            shed_amounts[load] = share * firm_loads[load_row, load]
        for line in range(len(limits)):
            lp.limits[line] = limits[line]
        lp.used[0], lp.used[1] = 1, blocks
        line, excess = worst_line(lp, slack)
        for bus in range(len(factors)):
            prices[row, bus] = price
        if excess > slack:
            _start(lp, price)
            add_line(lp, line)
            if not _redispatch(lp, prices[row], kept, offers, blocks, slack, _TIE * span):
                prices[row] = np.nan
            for block in range(offers):
                outputs[row, block] = min(max(lp.amounts[block], 0.0), sizes[size_row, block])
        for load in range(blocks - offers):
            shed[row, load] = max(shed_amounts[load], 0.0)
    return prices, shed


@helper
def _start(lp: DispatchProblem, price: float) -> None:
    """Take up the merit order, which has one row and one price."""
    lp.multipliers[0], lp.residuals[0], lp.directions[0, 0], lp.pins[0] = price, 0.0, 1.0, FREE
    for block in range(lp.used[1]):
        lp.lows[block], lp.prices[block], lp.gives[block] = 0.0, price, 0.0
        if 0 < lp.amounts[block] < lp.highs[block]:
            if lp.slopes[block] > 0:
                lp.gives[block] = 1 / lp.slopes[block]
            else:
                lp.pins[0] = block


@helper
def _redispatch(
    lp: DispatchProblem,
    prices: Floats,
    kept: Floats,
    offers: int,
    loads: int,
    slack: float,
    tie: float,
) -> bool:
    """Solve a congested round, and return whether that worked. `prices` start as the uniform one."""
    loose = optimise(lp, slack, _NOISE * tie, slack)
    if loose:
        # A line that is just at its limit may have a price too.
        for line in range(len(lp.flows)):
            if abs(lp.flows[line]) > lp.limits[line] - slack:
                add_line(lp, line)
    blocks, marginal = lp.used[1], 0
    for block in range(blocks):
        marginal += _is_marginal(lp, block, tie)
    for row in range(lp.used[0]):
        marginal -= lp.pins[row] != FREE
    solved = loose != FAILED
    if loose or marginal:
        for block in range(blocks):
            amount, free = lp.amounts[block], _is_marginal(lp, block, tie)
            kept[0, block] = amount
            kept[1, block] = lp.lows[block] if free else amount
            kept[2, block] = lp.highs[block] if free else amount
    if loose:
        solved &= _nearest_prices(lp, prices[0], slack, tie)
    for bus in range(len(prices)):
        prices[bus] = price_at(lp, bus)
    if loose or marginal:
        lp.used[1] = blocks
        for block in range(blocks):
            lp.amounts[block] = kept[0, block]
            lp.lows[block], lp.highs[block] = kept[1, block], kept[2, block]
    if solved and marginal and not _share_ties(lp, offers, loads, slack):
        # Rounding defeated the rule for ties. The first dispatch has the least cost all the same.
        for block in range(loads):
            lp.amounts[block] = kept[0, block]
    return solved


@helper
def _is_marginal(lp: DispatchProblem, block: int, tie: float) -> bool:
    flat = (lp.slopes[block] == 0) & (lp.lows[block] < lp.highs[block])
    return flat & (abs(lp.prices[block] - lp.costs[block]) <= tie)


@routine
def _nearest_prices(lp: DispatchProblem, uniform: float, slack: float, tie: float) -> bool:
    """Move to the prices that support the dispatch and are nearest to `uniform`, in least squares.

    That is the dual of the same kind of programme. Each block may move without limit, but only away
    from a bound that it is at, and each bus has a block with a slope of 1.
    """
    for block in range(lp.used[1]):
        amount = lp.amounts[block]
        lp.costs[block] += lp.slopes[block] * amount
        lp.lows[block] = -np.inf if amount > lp.lows[block] + slack else 0.0
        lp.highs[block] = np.inf if amount < lp.highs[block] - slack else 0.0
        lp.slopes[block] = lp.gives[block] = lp.amounts[block] = 0.0
    rows = lp.used[0]
    for row in range(rows):
        lp.residuals[row] = 0.0
    for bus in range(len(lp.factors)):
        block, lp.used[1] = lp.used[1], lp.used[1] + 1
        lp.matrix[0, block] = 1.0
        for row in range(1, rows):
            lp.matrix[row, block] = lp.factors[bus, lp.lines[row]]
        lp.buses[block], lp.costs[block], lp.prices[block] = bus, uniform, price_at(lp, bus)
        lp.lows[block], lp.highs[block], lp.amounts[block] = -np.inf, np.inf, 0.0
        lp.slopes[block] = lp.gives[block] = 1.0
        move(lp, block, lp.prices[block] - uniform)
    return optimise(lp, tie, _NOISE * tie, np.inf) != FAILED


@routine
def _share_ties(lp: DispatchProblem, offers: int, loads: int, slack: float) -> bool:
    """Among the blocks that can still move, shed the least load, and then share pro rata.

    As near to pro rata as the lines allow is the least sum of amount² / size.
    """
    sheds, solved = False, True
    _restart(lp)
    for block in range(offers, loads):
        if lp.lows[block] < lp.highs[block]:
            sheds, lp.costs[block] = True, 1.0
            move(lp, block, 0.0)
    if sheds:
        solved = optimise(lp, slack, _NOISE * _TIE, slack) != FAILED
        for block in range(lp.used[1]):
            if not _is_marginal(lp, block, ROUNDING):
                lp.lows[block] = lp.highs[block] = lp.amounts[block]
        _restart(lp)
    for block in range(loads):
        if lp.lows[block] < lp.highs[block]:
            lp.slopes[block] = 1 / lp.highs[block]
            move(lp, block, 0.0)
    return optimise(lp, slack, _NOISE * _TIE, slack) != FAILED and solved


@helper
def _restart(lp: DispatchProblem) -> None:
    """Keep the amounts, which meet the rows, and set every cost and price to 0."""
    for row in range(lp.used[0]):
        lp.multipliers[row], lp.residuals[row], lp.pins[row] = 0.0, 0.0, FREE
        for other in range(lp.used[0]):
            lp.directions[row, other] = 1.0 if row == other else 0.0
    for block in range(lp.used[1]):
        lp.costs[block] = lp.slopes[block] = lp.prices[block] = lp.gives[block] = 0.0
