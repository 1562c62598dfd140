"""Interpolation of a curve that may jump."""

import numpy as np
from numba import uint64
from numpy.typing import ArrayLike

from bidgym.envs.arrays import Floats
from bidgym.envs.kernels import kernel


def interpolate(at: ArrayLike, xs: Floats, ys: Floats, *, upper: bool) -> Floats:
    """Interpolate between rising `xs`. At a repeated x, give the first y, or with `upper` the last."""
    if xs.ndim != 1 or xs.shape != ys.shape or len(xs) == 0:
        raise ValueError(f"a curve needs as many xs as ys, got {xs.shape} and {ys.shape}")
    points = np.asarray(at, dtype=np.float64)
    # Read-only, so that one compiled version serves every caller.
    arrays = [_read_only(array) for array in (points.ravel(), xs, ys)]
    return _interpolate(*arrays, upper).reshape(points.shape)


def _read_only(array: Floats) -> Floats:
    array = np.ascontiguousarray(array)
    if array.flags.writeable:
        array = array.view()
        array.flags.writeable = False
    return array


@kernel
def _interpolate(points: Floats, xs: Floats, ys: Floats, upper: bool) -> Floats:
    # Index the knots by even cells of x, as many as the number of points repays.
    knots, one = uint64(len(xs)), uint64(1)
    cells = min(8 * len(xs), len(points) // 2) if len(xs) < 4 * len(points) else 0
    scale = cells / (xs[-1] - xs[0]) if xs[-1] - xs[0] > 1e-300 else 0.0
    before = np.zeros(cells + 2, dtype=np.uint32)
    before[1] = 0 if cells else knots
    for x in xs[: len(xs) if cells else 0]:
        before[max(min(int((x - xs[0]) * scale), cells), 0) + 1] += 1
    for cell in range(cells + 1):
        before[cell + 1] += before[cell]
    result = np.empty(len(points))
    for index, x in enumerate(points):
        if not xs[0] <= x <= xs[-1]:
            result[index] = ys[0] if x < xs[0] else ys[-1] if x > xs[-1] else x
            continue
        cell = uint64(min((x - xs[0]) * scale, cells))
        low, high = uint64(before[cell]), uint64(before[cell + one])
        while high - low > one:
            middle = (low + high) >> one
            if xs[middle] < x or (upper and xs[middle] == x):
                low = middle + one
            else:
                high = middle
        # Most cells hold one knot at most, and this last step takes no branch.
        last = xs[min(low, knots - one)]
        low += uint64((low < high) & ((last < x) | (upper & (last == x))))
        if low == knots:
            result[index] = ys[-1]
        elif low == 0 or x == xs[low]:
            result[index] = ys[low]
        else:
            share = (x - xs[low - one]) / (xs[low] - xs[low - one])
            first, second = ys[low - one], ys[low]
            # Rounding must not carry a value past the end of its piece.
            value = first + share * (second - first)
            result[index] = max(min(value, max(first, second)), min(first, second))
    return result
