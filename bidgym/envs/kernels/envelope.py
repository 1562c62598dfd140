"""The efficient allocation of random generation among buyers, and what each adds to welfare."""

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import helper, kernel
from bidgym.envs.kernels.shortfall import ShortfallTable, cdf, expected_shortfall


@kernel
def clear_envelope(
    bids: Floats, penalties: Floats, order: Ints, inverse: ShortfallTable
) -> tuple[Floats, Floats]:
    """Return each buyer's allocation, and the welfare that would be lost without it.

    `order` lists the buyers by rising penalty. `inverse` holds F⁻¹ in place of a CDF, so that its
    expected shortfall at a level is the integral of F⁻¹ up to there.
    """
    rounds, buyers = bids.shape
    allocation, added = np.zeros((rounds, buyers)), np.zeros((rounds, buyers))
    hull, spare = np.empty((buyers + 1, 3)), np.empty((buyers + 1, 3))
    for row in range(rounds):
        count = _envelope(bids, row, penalties, order, -1, hull)
        welfare, reach = _welfare(hull, count, inverse), 0.0
        for corner in range(count - 1, 0, -1):
            buyer, beyond = int(hull[corner, 2]), reach
            reach = cdf(inverse, 0, _slope(hull, corner))
            twins = 0
            for other in range(buyers):
                twins += (
                    penalties[other] == penalties[buyer] and bids[row, other] == bids[row, buyer]
                )
            for other in range(buyers):
                if penalties[other] == penalties[buyer] and bids[row, other] == bids[row, buyer]:
                    allocation[row, other] = (reach - beyond) / twins
            if twins == 1:
                left = _envelope(bids, row, penalties, order, buyer, spare)
                added[row, buyer] = max(welfare - _welfare(spare, left, inverse), 0.0)
    return allocation, added


@helper
def _envelope(
    bids: Floats, row: int, penalties: Floats, order: Ints, without: int, hull: Floats
) -> int:
    """Fill `hull` with the rising part of the upper concave envelope of (penalty, bid) and (0, 0)."""
    hull[0, 0], hull[0, 1], count = 0.0, 0.0, 1
    for buyer in order:
        penalty, bid = penalties[buyer], bids[row, buyer]
        if buyer == without or bid <= hull[count - 1, 1]:
            continue
        while count > 1 and (
            bid - hull[count - 1, 1] >= _slope(hull, count - 1) * (penalty - hull[count - 1, 0])
        ):
            count -= 1
        hull[count, 0], hull[count, 1], hull[count, 2] = penalty, bid, buyer
        count += 1
    return count


@helper
def _slope(hull: Floats, corner: int) -> float:
    return (hull[corner, 1] - hull[corner - 1, 1]) / (hull[corner, 0] - hull[corner - 1, 0])


@helper
def _welfare(hull: Floats, count: int, inverse: ShortfallTable) -> float:
    total = 0.0
    for corner in range(1, count):
        total += (hull[corner, 0] - hull[corner - 1, 0]) * expected_shortfall(
            inverse, 0, _slope(hull, corner)
        )
    return total
