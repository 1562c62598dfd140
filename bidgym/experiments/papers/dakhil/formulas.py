"""The paper's closed forms for its own case, apart from the clearing rule that they are checked on."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gamma, gammainc

from bidgym.envs.arrays import Floats

SCALE, STEP = 1509.0, 12.0
"""The Weibull scale, and the step from each buyer's penalty to the next."""
PENALTIES = STEP * np.arange(1, 6)
CONVEX_UNTIL = float(((1 - np.exp(-0.5)) * STEP / 10) ** 0.25)
"""The η at which the last allocation reaches the Weibull mode, where the CDF stops being convex."""


def quantile(level: ArrayLike) -> Floats:
    """Return F⁻¹."""
    return SCALE * np.sqrt(-np.log1p(-np.asarray(level)))


def partial_mean(level: ArrayLike, *, as_printed: bool = False) -> Floats:
    """Return G(F⁻¹(level)). The paper prints it without the logarithm."""
    end = 1 / (1 - np.asarray(level))
    return SCALE * gamma(1.5) * gammainc(1.5, end if as_printed else np.log(end))


def slopes(bids: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the slope into each buyer's point, that out of it, and their mean."""
    into = np.diff(bids, prepend=0.0) / STEP
    out = np.append(into[1:], 0.0)
    return into, out, (into + out) / 2


def allocations(bids: Floats) -> Floats:
    """Return (5) and (6)."""
    into, out, _ = slopes(bids)
    return quantile(into) - quantile(out)


def payments(bids: Floats) -> Floats:
    """Return (14) and (15)."""
    into, out, across = map(partial_mean, slopes(bids))
    across[-1] = 0.0
    return bids * allocations(bids) - STEP * (into + out - 2 * across)


def profit_bound(bids: Floats) -> float:
    """Return Theorem 8's expression, whether its hypothesis is met or not."""
    (into, out, across), sold, before = slopes(bids), allocations(bids), PENALTIES - STEP
    inner = (bids - PENALTIES * into) * sold
    inner += before * (into - across) * (quantile(across) - quantile(out))
    last = (bids[-2] * PENALTIES[-1] - bids[-2:].mean() * PENALTIES[-2]) / STEP * sold[-1]
    return float(inner[:-1].sum() + last)
