"""A dual active-set method for dispatch on a network.

It minimises the sum of cost × x + slope × x² / 2 over blocks with low ≤ x ≤ high. The first row
balances supply and demand. A line gets a row, and a flat block for its flow, only once it is
overloaded. The method starts where each block is content with its price, and keeps that so while it
moves the rows' multipliers to meet the rows. With flat blocks alone it is Lemke's dual simplex
method; sloped ones are handled as by Goldfarb and Idnani, along conjugate directions.
"""

from typing import NamedTuple

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper, kernel
from bidgym.envs.kernels.compiling import compiled

FREE = -1
"""In `DispatchProblem.pins`, a direction that no block holds."""
FAILED = -1

_PIVOT = 1e-9
"""A smaller change of price along a direction of length 1 is rounding."""
_STEPS_BEFORE_BLAND = 50
"""After so many steps for each block, ties go to the first, which is Bland's rule against cycling."""
_MOST_STEPS = 100
_STEPS_BETWEEN_REFRESHES = 100
_PERTURBATION = 10
"""How far a tied block's price is moved off its cost, in units of the noise."""
_GOLDEN = (5**0.5 - 1) / 2
_RETRIES = 10
_UNMET = 100
"""A row that is off by so many times the slack in amounts has not been met."""
_MET = 1e-4
"""Sloped blocks go on to close a row until it is off by only this share of the slack."""

routine = compiled(error_model="numpy", _nrt=False)
"""Like `helper`, for a function too long to copy into each caller."""


class DispatchProblem(NamedTuple):
    """The problem and the method's state. Only the first `used` rows and blocks count."""

    factors: Floats
    """``[buses, lines]`` shift factors."""
    used: Ints
    # For each block
    buses: Ints
    """−1 for the flow of a line."""
    costs: Floats
    slopes: Floats
    lows: Floats
    highs: Floats
    amounts: Floats
    prices: Floats
    gives: Floats
    """1 / slope while a sloped block follows its price, and otherwise 0."""
    gaps: Floats
    # For each row
    lines: Ints
    matrix: Floats
    multipliers: Floats
    residuals: Floats
    directions: Floats
    """A basis for the multipliers. Each direction moves the price of no pinned block but its own."""
    pins: Ints
    """The flat block whose price is held at its cost, or `FREE`."""
    queue: Ints
    shifts: Floats
    """The change in each block's price along each free direction."""
    curvatures: Floats
    # For each line, and each bus
    load_flows: Floats
    flows: Floats
    limits: Floats
    """Infinite once the line has a row."""
    injections: Floats


@kernel
def new_problem(factors: Floats, blocks: int) -> DispatchProblem:
    """Return room for so many blocks, and for one more for each line and each bus."""
    buses, lines = factors.shape
    blocks, rows = blocks + lines + buses, lines + 1
    each = np.zeros((8, blocks))
    return DispatchProblem(
        factors,
        np.zeros(2, np.int64),
        np.zeros(blocks, np.int64),
        each[0],
        each[1],
        each[2],
        each[3],
        each[4],
        each[5],
        each[6],
        each[7],
        np.zeros(rows, np.int64),
        np.empty((rows, blocks)),
        np.zeros(rows),
        np.zeros(rows),
        np.empty((rows, rows)),
        np.zeros(rows, np.int64),
        np.zeros(rows, np.int64),
        np.empty((rows, blocks)),
        np.zeros(rows),
        np.zeros(lines),
        np.zeros(lines),
        np.zeros(lines),
        np.zeros(buses),
    )


@helper
def move(lp: DispatchProblem, block: int, amount: float) -> None:
    """Set a block's amount, and keep the residuals true."""
    change, lp.amounts[block] = amount - lp.amounts[block], amount
    for row in range(lp.used[0]):
        lp.residuals[row] -= lp.matrix[row, block] * change


@helper
def price_at(lp: DispatchProblem, bus: int) -> float:
    """Return the price at a bus."""
    price = lp.multipliers[0]
    for row in range(1, lp.used[0]):
        price += lp.multipliers[row] * lp.factors[bus, lp.lines[row]]
    return price


@helper
def worst_line(lp: DispatchProblem, slack: float) -> tuple[int, float]:
    """Update the flows. Of the lines with no row, return the most overloaded, and by how much.

    Lines that are more than `slack` below their limits do not count.
    """
    flows, factors, injections = lp.flows, lp.factors, lp.injections
    for line in range(len(flows)):
        flows[line] = lp.load_flows[line]
    for block in range(lp.used[1]):
        if lp.amounts[block] != 0 and lp.buses[block] >= 0:
            injections[lp.buses[block]] += lp.amounts[block]
    for bus in range(len(injections)):
        if injections[bus] != 0:
            injected, injections[bus] = injections[bus], 0.0
            for line in range(len(flows)):
                flows[line] += injected * factors[bus, line]
    near = 0
    for line in range(len(flows)):
        near += abs(flows[line]) - lp.limits[line] > -slack
    worst, most, line = 0, -np.inf, 0
    while near:
        excess = abs(flows[line]) - lp.limits[line]
        if excess > -slack:
            near -= 1
            if excess > most:
                worst, most = line, excess
        line += 1
    return worst, most


@helper
def add_line(lp: DispatchProblem, line: int) -> None:
    """Give a line its row, and a pinned block for its flow."""
    new, flow = lp.used[0], lp.used[1]
    for block in range(flow):
        bus = lp.buses[block]
        lp.matrix[new, block] = lp.factors[bus, line] if bus >= 0 else 0.0
    for row in range(new):
        lp.matrix[row, flow] = lp.directions[row, new] = lp.directions[new, row] = 0.0
    lp.matrix[new, flow] = lp.directions[new, new] = -1.0
    for other in range(new):
        if lp.pins[other] != FREE:
            weight = lp.matrix[new, lp.pins[other]]
            for row in range(new):
                lp.directions[new, row] += weight * lp.directions[other, row]
    lp.costs[flow] = lp.slopes[flow] = lp.prices[flow] = lp.gives[flow] = 0.0
    lp.lows[flow], lp.highs[flow] = -lp.limits[line], lp.limits[line]
    lp.buses[flow], lp.amounts[flow], lp.limits[line] = -1, lp.flows[line], np.inf
    lp.lines[new], lp.pins[new], lp.multipliers[new], lp.residuals[new] = line, flow, 0.0, 0.0
    lp.used[0], lp.used[1] = new + 1, flow + 1


@helper
def _gradient(lp: DispatchProblem, direction: int) -> float:
    total = 0.0
    for row in range(lp.used[0]):
        total += lp.directions[direction, row] * lp.residuals[row]
    return total


@helper
def _any_following(lp: DispatchProblem) -> bool:
    count = 0
    for block in range(lp.used[1]):
        count += lp.gives[block] > 0
    return count > 0


@helper
def _aim(lp: DispatchProblem, direction: int) -> None:
    """Make a free direction conjugate to those before it, of length 1, and find its shifts."""
    rows, blocks, shifts = lp.used[0], lp.used[1], lp.shifts
    for block in range(blocks):
        shifts[direction, block] = 0.0
    for row in range(rows):
        weight = lp.directions[direction, row]
        if weight != 0:
            for block in range(blocks):
                shifts[direction, block] += weight * lp.matrix[row, block]
    for other in range(direction):
        if lp.pins[other] == FREE and lp.curvatures[other] > 0:
            overlap = 0.0
            for block in range(blocks):
                overlap += shifts[direction, block] * shifts[other, block] * lp.gives[block]
            overlap /= lp.curvatures[other]
            for row in range(rows):
                lp.directions[direction, row] -= overlap * lp.directions[other, row]
            for block in range(blocks):
                shifts[direction, block] -= overlap * shifts[other, block]
    length, curvature = 0.0, 0.0
    for row in range(rows):
        length = max(length, abs(lp.directions[direction, row]))
    scale = (1.0 if _gradient(lp, direction) >= 0 else -1.0) / length
    for row in range(rows):
        lp.directions[direction, row] *= scale
    for block in range(blocks):
        shift = shifts[direction, block] * scale
        shifts[direction, block] = shift if abs(shift) > _PIVOT else 0.0
    for other in range(rows):
        if lp.pins[other] != FREE:
            shifts[direction, lp.pins[other]] = 0.0
    if _any_following(lp):
        for block in range(blocks):
            curvature += shifts[direction, block] ** 2 * lp.gives[block]
    lp.curvatures[direction] = curvature


@helper
def _gap(lp: DispatchProblem, block: int, shift: float) -> float:
    """Return how far a block's price can go the way of `shift` before it starts or stops moving."""
    # Everything is read first, so that the caller's loop has no branches and is vectorised.
    amount, slope, give = lp.amounts[block], lp.slopes[block], lp.gives[block]
    above, below = lp.highs[block] - amount, amount - lp.lows[block]
    margin = lp.costs[block] + slope * amount - lp.prices[block]
    room, gap = above if shift > 0 else below, margin if shift > 0 else -margin
    gap = gap if room > 0 else np.inf
    gap = room * slope if give > 0 else gap
    return gap if shift != 0 else np.inf


@helper
def _first_stop(
    lp: DispatchProblem, direction: int, step: float, noise: float, bland: bool
) -> tuple[int, float]:
    """Return the first block to start or stop moving within `step`, and when.

    This is Harris's ratio test: of the blocks that are first up to `noise`, take the largest pivot.
    """
    reach, shifts = step, lp.shifts[direction]
    for block in range(lp.used[1]):
        lp.gaps[block] = _gap(lp, block, shifts[block])
    for block in range(lp.used[1]):
        if lp.gaps[block] + noise < reach * abs(shifts[block]):
            reach = max(lp.gaps[block] + noise, 0.0) / abs(shifts[block])
    stop, pivot = -1, 0.0
    if reach < step:
        for block in range(lp.used[1]):
            size = abs(shifts[block])
            if lp.gaps[block] <= reach * size and size > pivot and not (bland and stop >= 0):
                stop, pivot, step = block, size, max(lp.gaps[block], 0.0) / size
    return stop, step


@helper
def _shift(lp: DispatchProblem, direction: int, block: int) -> float:
    shift = 0.0
    for row in range(lp.used[0]):
        shift += lp.directions[direction, row] * lp.matrix[row, block]
    return shift


@helper
def _pin(lp: DispatchProblem, direction: int, block: int) -> None:
    rows, scale = lp.used[0], 1 / lp.shifts[direction, block]
    for row in range(rows):
        lp.directions[direction, row] *= scale
    for other in range(rows):
        if other != direction:
            shift = _shift(lp, other, block)
            for row in range(rows):
                lp.directions[other, row] -= shift * lp.directions[direction, row]
    lp.pins[direction], lp.prices[block] = block, lp.costs[block]


@helper
def _climb(lp: DispatchProblem, direction: int, slack: float, noise: float, bland: bool) -> bool:
    """Search the dual function along a free direction. Return whether a block cut that short."""
    _aim(lp, direction)
    gradient = _gradient(lp, direction)
    if gradient <= slack and (gradient <= _MET * slack or lp.curvatures[direction] == 0):
        return False
    stop, step = _first_stop(lp, direction, gradient / lp.curvatures[direction], noise, bland)
    if step == np.inf or (gradient <= slack and stop >= 0):
        return False
    for row in range(lp.used[0]):
        lp.multipliers[row] += step * lp.directions[direction, row]
    for block in range(lp.used[1]):
        lp.prices[block] += step * lp.shifts[direction, block]
    if lp.curvatures[direction] > 0:
        for block in range(lp.used[1]):
            if lp.gives[block] > 0:
                change = step * lp.shifts[direction, block] * lp.gives[block]
                move(lp, block, lp.amounts[block] + change)
    if stop < 0:
        return False
    if lp.slopes[stop] == 0:
        _pin(lp, direction, stop)
    elif lp.gives[stop] > 0:
        move(lp, stop, lp.highs[stop] if lp.shifts[direction, stop] > 0 else lp.lows[stop])
        lp.gives[stop] = 0.0
    else:
        lp.gives[stop] = 1 / lp.slopes[stop]
    return True


@helper
def _release(lp: DispatchProblem, slack: float, bland: bool) -> bool:
    """Let the pinned blocks meet the rows. If one then breaks a bound, rest it there and free it."""
    worst, most = -1, slack
    for direction in range(lp.used[0]):
        block = lp.pins[direction]
        if block == FREE:
            continue
        move(lp, block, lp.amounts[block] + _gradient(lp, direction))
        excess = max(lp.amounts[block] - lp.highs[block], lp.lows[block] - lp.amounts[block])
        if excess > slack and (worst < 0 or (block < lp.pins[worst] if bland else excess > most)):
            worst, most = direction, excess
    if worst < 0:
        return False
    block, lp.pins[worst] = lp.pins[worst], FREE
    move(lp, block, min(max(lp.amounts[block], lp.lows[block]), lp.highs[block]))
    return True


@routine
def _refactor(lp: DispatchProblem) -> None:
    """Build the directions anew from the pinned blocks, which clears them of rounding."""
    rows, count = lp.used[0], 0
    for direction in range(rows):
        if lp.pins[direction] != FREE:
            lp.queue[count], count = lp.pins[direction], count + 1
        lp.pins[direction] = FREE
        for row in range(rows):
            lp.directions[direction, row] = 1.0 if row == direction else 0.0
    for place in range(count):
        block, best, pivot = lp.queue[place], -1, 0.0
        for direction in range(rows):
            if lp.pins[direction] == FREE:
                lp.shifts[direction, block] = shift = _shift(lp, direction, block)
                if abs(shift) > pivot:
                    best, pivot = direction, abs(shift)
        if pivot > _PIVOT:
            _pin(lp, best, block)
        else:
            move(lp, block, min(max(lp.amounts[block], lp.lows[block]), lp.highs[block]))


@helper
def _perturb(lp: DispatchProblem, noise: float) -> None:
    """Move the prices of tied blocks at a bound off their costs, so that the method cannot stall."""
    for block in range(lp.used[1]):
        if lp.slopes[block] == 0 and abs(lp.prices[block] - lp.costs[block]) <= noise:
            nudge = _PERTURBATION * noise * (1 + block * _GOLDEN % 1) / 2
            if lp.amounts[block] == lp.lows[block]:
                lp.prices[block] -= nudge
            elif lp.amounts[block] == lp.highs[block]:
                lp.prices[block] += nudge


@routine
def _reprice(lp: DispatchProblem) -> None:
    """Set the multipliers by the pinned blocks' true costs, and every price by the multipliers."""
    for direction in range(lp.used[0]):
        block = lp.pins[direction]
        if block != FREE:
            error = lp.costs[block] - _price_of(lp, block)
            for row in range(lp.used[0]):
                lp.multipliers[row] += error * lp.directions[direction, row]
    for block in range(lp.used[1]):
        lp.prices[block] = _price_of(lp, block)


@helper
def _price_of(lp: DispatchProblem, block: int) -> float:
    price = 0.0
    for row in range(lp.used[0]):
        price += lp.multipliers[row] * lp.matrix[row, block]
    return price


@routine
def optimise(lp: DispatchProblem, slack: float, noise: float, overload: float) -> int:
    """Return `FAILED`, 1 if the solution's prices may not be unique, or else 0.

    Amounts are right to within `slack`, and prices to within `noise`. A line gets its row once it
    has more than `overload`.
    """
    retries = 0
    for count in range(_MOST_STEPS * len(lp.costs)):
        bland, stopped, loose = count > _STEPS_BEFORE_BLAND * len(lp.costs), False, False
        if count and count % _STEPS_BETWEEN_REFRESHES == 0:
            _refactor(lp)
            _perturb(lp, noise)
        for direction in range(lp.used[0]):
            if lp.pins[direction] == FREE:
                stopped = _climb(lp, direction, slack, noise, bland)
                if stopped:
                    break
                loose |= lp.curvatures[direction] == 0
        if stopped or _release(lp, slack, bland):
            continue
        if not _rows_met(lp, _UNMET * slack):
            retries += 1
            if retries > _RETRIES:
                return FAILED
            _refactor(lp)
            continue
        if overload < np.inf:
            line, excess = worst_line(lp, overload)
            if excess > overload:
                add_line(lp, line)
                continue
            loose |= excess > -overload
        if count >= _STEPS_BETWEEN_REFRESHES:
            _reprice(lp)
        for row in range(lp.used[0]):
            loose |= lp.pins[row] != FREE and _at_bound(lp, lp.pins[row], slack)
        for block in range(lp.used[1]):
            loose |= lp.gives[block] > 0 and _at_bound(lp, block, slack)
        return 1 if loose else 0
    return FAILED


@helper
def _rows_met(lp: DispatchProblem, slack: float) -> bool:
    total = 0.0
    for row in range(lp.used[0]):
        total += abs(lp.residuals[row])
    return total <= slack


@helper
def _at_bound(lp: DispatchProblem, block: int, slack: float) -> bool:
    return min(lp.amounts[block] - lp.lows[block], lp.highs[block] - lp.amounts[block]) <= slack
