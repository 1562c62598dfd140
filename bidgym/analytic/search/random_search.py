"""A few bids at random, where nothing better can be afforded. It can find a gain, but not rule one out."""

import numpy as np

from bidgym.analytic.search.information import Sample
from bidgym.analytic.search.scan import best_of, break_points
from bidgym.envs.arrays import Floats

_ZOOMS = (0.1, 0.03, 0.01, 0.002)
"""The steps around the best bid so far, as shares of each range."""


def random_search(sample: Sample, hints: Floats, tries: int, rng: np.random.Generator) -> Floats:
    """Spend half of the tries all over the space and on break points, and half near the best.

    `hints` are ``[sets, hints, fields]`` bids to try too, of which the first is the agent's own.
    """
    space, own = sample.space, hints[:, :1]
    fields, count = len(space), max(tries // 4, 1)
    ends = np.tile(np.stack([space.low, space.high]), (sample.sets, 1, 1))
    breaks, single = break_points(sample, limit=max(count // (4 * fields), 1)), []
    for column in range(fields) if fields <= count else rng.choice(fields, count, replace=False):
        values = np.concatenate([ends[..., column], breaks[column]], axis=1)
        single.append(own.repeat(values.shape[1], axis=1))
        single[-1][..., column] = values
    moved = rng.permutation(np.concatenate(single, axis=1), axis=1)[:, : 2 * count]
    spread = space.low + rng.random((sample.sets, count, fields)) * space.width
    bids = space.nearest(np.concatenate([hints, moved, spread], axis=1))
    best, height = best_of(bids, sample.payoffs(bids), 1)
    shape = sample.sets, max((tries - bids.shape[1]) // len(_ZOOMS), 1), fields
    for zoom in _ZOOMS:
        reach = np.maximum(zoom * space.width, space.step)
        changes = rng.random(shape) < max(2 / fields, 0.25)
        near = space.nearest(best + changes * reach * rng.standard_normal(shape))
        heights = np.concatenate([height, sample.payoffs(near)], axis=1)
        best, height = best_of(np.concatenate([best, near], axis=1), heights, 1)
    return best[:, 0]
