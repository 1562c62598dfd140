"""Interpolation of a rising curve that may jump."""

import numpy as np
from numpy.typing import ArrayLike

from bidgym.envs.arrays import Floats
from bidgym.envs.kernels import kernel


def interpolate(at: ArrayLike, xs: Floats, ys: Floats, *, upper: bool) -> Floats:
    """Interpolate between ``(xs, ys)``. At a repeated x, give the lower or the `upper` y."""
    if xs.ndim != 1 or xs.shape != ys.shape or len(xs) == 0:
        raise ValueError(f"a curve needs as many xs as ys, got {xs.shape} and {ys.shape}")
    points = np.asarray(at, dtype=np.float64)
    arrays = [np.ascontiguousarray(array).view() for array in (points.ravel(), xs, ys)]
    for array in arrays:
        array.flags.writeable = False  # One compiled version then serves every caller.
    return _interpolate(*arrays, upper).reshape(points.shape)


@kernel
def _interpolate(points: Floats, xs: Floats, ys: Floats, upper: bool) -> Floats:
    # Index the knots by even cells of x, as many as the number of points repays.
    cells = min(len(xs), len(points) // 2) + 1
    scale = cells / (xs[-1] - xs[0]) if xs[-1] - xs[0] > 1e-300 else 0.0
    before = np.zeros(cells + 2, dtype=np.int64)
    if cells > 16:
        for x in xs:
            before[max(min(int((x - xs[0]) * scale), cells), 0) + 1] += 1
        before = np.cumsum(before)
    result = np.empty(len(points))
    for index, x in enumerate(points):
        low, high = 0, len(xs)
        if cells > 16 and xs[0] <= x <= xs[-1]:
            cell = max(min(int((x - xs[0]) * scale), cells), 0)
            low, high = before[cell], before[cell + 1]
        while low < high:
            middle = (low + high) >> 1
            if xs[middle] < x or (upper and xs[middle] == x):
                low = middle + 1
            else:
                high = middle
        if np.isnan(x):
            result[index] = x
        elif low == len(xs):
            result[index] = ys[-1]
        elif low == 0 or x == xs[low]:
            result[index] = ys[low]
        else:
            share = (x - xs[low - 1]) / (xs[low] - xs[low - 1])
            result[index] = min(ys[low - 1] + share * (ys[low] - ys[low - 1]), ys[low])
    return result
