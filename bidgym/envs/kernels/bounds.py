"""Keeping values within the bounds and on the steps of their fields.

`limits` is ``[4, fields]``: one agent's lower bounds, upper bounds, steps, and the slack of a check.
"""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.kernels import helper, kernel


@helper
def allowed(value: float, limits: Floats, column: int) -> float:
    """Return the allowed value that is nearest. NaN stays NaN."""
    low, high, step = limits[0, column], limits[1, column], limits[2, column]
    value = low if value < low else value
    value = high if value > high else value
    return low + np.rint((value - low) / step) * step if step else value


@kernel
def nearest(values: Floats, limits: Floats) -> Floats:
    """Return `allowed` for ``[rounds, fields]`` values."""
    result = np.empty(values.shape)
    for column in range(values.shape[1]):
        for row in range(len(values)):
            result[row, column] = allowed(values[row, column], limits, column)
    return result


@kernel
def from_unit(unit: Floats, limits: Floats, tops: Floats) -> Floats:
    """Map ``[-1, 1]`` to the range from the lower bound to `tops`, whose rows repeat as needed."""
    result = np.empty(unit.shape)
    for column in range(unit.shape[1]):
        at = 0
        for row in range(len(unit)):
            share = (unit[row, column] + 1) / 2
            value = limits[0, column] * (1 - share) + tops[at, column] * share
            result[row, column] = allowed(value, limits, column)
            at = at + 1 if at + 1 < len(tops) else 0
    return result


@kernel
def spread(chances: Floats, limits: Floats) -> None:
    """Turn uniform draws into allowed values, in place, with an equal chance for every step."""
    for column in range(chances.shape[1]):
        least, most = (
            limits[0, column] - limits[2, column] / 2,
            limits[1, column] + limits[2, column] / 2,
        )
        for row in range(len(chances)):
            chances[row, column] = allowed(
                least + (most - least) * chances[row, column], limits, column
            )


@kernel
def first_invalid(bids: Floats, limits: Floats) -> int:
    """Return the flat index of the first bad one of ``[rounds, agents, fields]`` bids, or -1."""
    rounds, agents, fields = bids.shape
    for agent in range(agents):
        for column in range(fields):
            least, most = (
                limits[agent, 0, column],
                limits[agent, 1, column] + limits[agent, 3, column],
            )
            step, fine = limits[agent, 2, column], True
            for row in range(0 if step else rounds):  # With no way out, this loop is vectorised.
                fine &= (least <= bids[row, agent, column]) & (bids[row, agent, column] <= most)
            for row in range(rounds if step or not fine else 0):
                value = bids[row, agent, column]
                whole = (value - least) / step if step else 0.0
                if not least <= value <= most or abs(whole - np.rint(whole)) > 1e-6:
                    return (row * agents + agent) * fields + column
    return -1
