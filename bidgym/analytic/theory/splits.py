"""Splitting a total among agents, as near to their wishes as their limits allow."""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.kernels import EQUAL_SUPPLY, kernel


def split_demand(demand: float, wish: Floats, limits: Floats) -> Floats | None:
    """Return the split of demand nearest to `wish` within `limits`, or None if there is none."""
    if limits.sum() < demand * (1 - EQUAL_SUPPLY):
        return None
    wishes, most = np.array([wish], dtype=np.float64), np.array([limits], dtype=np.float64)
    return nearest_splits(np.array([demand], dtype=np.float64), wishes, np.zeros_like(most), most)[
        0
    ]


@kernel
def nearest_splits(totals: Floats, wishes: Floats, least: Floats, most: Floats) -> Floats:
    """Shift each row of `wishes` by one amount and clip it, so that it sums to its total if it can."""
    splits = np.empty_like(wishes)
    for row in range(len(totals)):
        low, high = np.inf, -np.inf
        for agent in range(wishes.shape[1]):
            low = min(low, least[row, agent] - wishes[row, agent])
            high = max(high, most[row, agent] - wishes[row, agent])
        shift = min(max(0.0, low), high)
        # Newton's method on a piecewise linear sum, with bisection where a step leaves the bracket.
        for _ in range(100):
            missing, free = totals[row], 0
            for agent in range(wishes.shape[1]):
                moved = wishes[row, agent] + shift
                splits[row, agent] = min(max(moved, least[row, agent]), most[row, agent])
                missing -= splits[row, agent]
                free += least[row, agent] < moved < most[row, agent]
            if abs(missing) <= 1e-14 * totals[row] or shift == (high if missing > 0 else low):
                break
            step = shift + (missing / free if free else np.sign(missing) * np.inf)
            low, high = (shift, high) if missing > 0 else (low, shift)
            shift = step if low < step < high else (low + high) / 2
    return splits
