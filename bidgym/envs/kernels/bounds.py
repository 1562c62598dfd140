"""Keeping values within the bounds and on the steps of their fields.

`limits` is ``[4, fields]``: one agent's lower bounds, upper bounds, steps, and the slack of a check.
"""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.kernels import helper, kernel

_BLOCK = 128


@helper
def allowed(value: float, low: float, high: float, step: float) -> float:
    """Return the allowed value that is nearest. NaN stays NaN."""
    value = low if value < low else value
    value = high if value > high else value
    return low + np.rint((value - low) / step) * step if step else value


@kernel
def nearest(values: Floats, limits: Floats) -> Floats:
    """Return `allowed` for ``[rounds, fields]`` values."""
    result = np.empty(values.shape)
    for column in range(values.shape[1]):
        low, high, step = limits[0, column], limits[1, column], limits[2, column]
        for row in range(len(values)):
            result[row, column] = allowed(values[row, column], low, high, step)
    return result


@kernel
def from_unit(unit: Floats, limits: Floats, tops: Floats) -> Floats:
    """Map ``[-1, 1]`` to the range from the lower bound to `tops`, whose rows repeat as needed."""
    result = np.empty(unit.shape)
    for column in range(unit.shape[1]):
        low, high, step = limits[0, column], limits[1, column], limits[2, column]
        at = 0
        for row in range(len(unit)):
            share = (unit[row, column] + 1) / 2
            value = low * (1 - share) + tops[at, column] * share
            result[row, column] = allowed(value, low, high, step)
            at = at + 1 if at + 1 < len(tops) else 0
    return result


@kernel
def spread(chances: Floats, limits: Floats) -> None:
    """Turn uniform draws into allowed values, in place, with an equal chance for every step."""
    for column in range(chances.shape[1]):
        low, high, step = limits[0, column], limits[1, column], limits[2, column]
        least, most = low - step / 2, high + step / 2
        for row in range(len(chances)):
            chances[row, column] = allowed(
                least + (most - least) * chances[row, column], low, high, step
            )


@kernel
def first_invalid(bids: Floats, limits: Floats) -> int:
    """Return the flat index of the first bad one of ``[rounds, agents, fields]`` bids, or -1."""
    rounds, agents, fields = bids.shape
    start = 0 if limits[:, 2].any() else _rounds_within(bids, limits)
    for row in range(start, rounds):
        for agent in range(agents):
            for column in range(fields):
                value, least, step = (
                    bids[row, agent, column],
                    limits[agent, 0, column],
                    limits[agent, 2, column],
                )
                whole = (value - least) / step if step else 0.0
                inside = least <= value <= limits[agent, 1, column] + limits[agent, 3, column]
                if not inside or abs(whole - np.rint(whole)) > 1e-6:
                    return (row * agents + agent) * fields + column
    return -1


@kernel
def _rounds_within(bids: Floats, limits: Floats) -> int:
    """Return how many of the first rounds are sure to be within bounds. Whole blocks vectorise."""
    rounds, agents, fields = bids.shape
    block = _BLOCK // (agents * fields) + 1
    if rounds < 4 * block:
        return 0
    size, flat = block * agents * fields, bids.reshape(-1)
    least, most = np.empty(size), np.empty(size)
    for at in range(size):
        agent, column = at // fields % agents, at % fields
        least[at], most[at] = limits[agent, 0, column], limits[agent, 1, column]
    for done in range(rounds // block):
        values, fine = flat[done * size : (done + 1) * size], True
        for at in range(size):
            fine &= (least[at] <= values[at]) & (values[at] <= most[at])
        if not fine:
            return done * block
    return rounds // block * block
