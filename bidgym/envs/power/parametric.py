"""The break points of a linear programme's value, as one of its costs varies."""

from collections.abc import Callable

import numpy as np

from bidgym.envs.arrays import Floats, Ints

_SAME_SLOPE = 1e-8
"""Slopes within this share of the steepest belong to one piece."""


def break_points(
    tangent: Callable[[Ints, Floats], tuple[Floats, Floats]], low: Floats, high: Floats
) -> tuple[Ints, Floats]:
    """Return rounds and points that include every kink of each round's concave, broken line.

    `tangent` gives the slope and the intercept in some rounds at some points. The method is Eisner
    and Severance's: where two tangents meet there is a kink, or else a new tangent to go on with.
    """
    rows = np.arange(len(low))
    left, right = (np.array([points, *tangent(rows, points)]) for points in (low, high))
    slack, found_rows, found = _SAME_SLOPE * np.abs(left[1]), [rows[:0]], [np.empty(0)]
    while (bent := left[1] - right[1] > slack[rows]).any():
        rows, left, right = rows[bent], left[:, bent], right[:, bent]
        points = ((right[2] - left[2]) / (left[1] - right[1])).clip(left[0], right[0])
        found_rows.append(rows)
        found.append(points)
        middle = np.array([points, *tangent(rows, points)])
        new = np.minimum(left[1] - middle[1], middle[1] - right[1]) > slack[rows]
        rows, middle = np.tile(rows[new], 2), middle[:, new]
        left, right = np.hstack([left[:, new], middle]), np.hstack([middle, right[:, new]])
    return np.concatenate(found_rows), np.concatenate(found)
