"""Finite sets of bids, for learners that choose among them."""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.mechanism import Mechanism


def bid_grid(mechanism: Mechanism, agent: int, points: int) -> Floats:
    """Return ``[bids, fields]``: every tick of stepped fields, and about `points` over the others."""
    bounds = mechanism.bid_bounds
    each = max(round(points ** (1 / max((bounds.step == 0).sum(), 1))), 2)
    axes = [
        bounds.ticks(agent, column)
        if step
        else np.linspace(bounds.low[agent, column], bounds.high[agent, column], each)
        for column, step in enumerate(bounds.step)
    ]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
