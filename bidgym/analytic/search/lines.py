"""A line search that is cheap enough for every row of a long series.

It is a coordinate search with more lines: all fields of one kind also move together, since a firm
may be pivotal only if it withholds several plants. The points of a line are spread evenly, by equal
factors, and on the prices and rivals' bids at which payoffs tend to jump. So it works as well far
below a high cap as near it.
"""

from collections.abc import Iterator

import numpy as np

from bidgym.analytic.search.information import Sample
from bidgym.analytic.search.joint import Line, joint_lines, set_to
from bidgym.analytic.search.scan import ScanEffort, best_of, break_points, spread_bids
from bidgym.envs.arrays import Floats
from bidgym.envs.core.deviations import clear
from bidgym.envs.core.fields import Space

_STARTS = ScanEffort(coarse=64, line=8, starts=0, levels=0, sweeps=0)
_EVEN, _LADDER = np.linspace(0, 1, 9), np.geomspace(2e-5, 0.08, 12)
"""Shares of a field's range: from its lower bound, and from 0 if that is within the range."""
_HAIRS = np.array([-1e-7, 1e-7])
"""The shares by which a bid stays to either side of a price."""
_BREAKS = 4
_ZOOMS, _ZOOM = 3, np.array([-3, -2, -1, 1, 2, 3]) / 4
"""How often the best point is refined, and the shares of the way to its neighbours that are tried."""
_PASSES = 3
"""Over all lines. A later one is only for the sets in which the last one gained."""
_PROGRESS = 1e-4
"""The share of the payoff that counts as such a gain."""


def line_search(sample: Sample, hints: Floats) -> Floats:
    """Return a good bid for each set. Of ``[sets, hints, fields]`` starts, the first is the own bid."""
    starts = np.concatenate([hints, spread_bids(sample, _STARTS)], axis=1)
    bids, values = best_of(starts, sample.payoffs(starts), 1)
    rows = np.arange(sample.sets)
    for _ in range(_PASSES if len(sample.space) > 1 else 1):
        some, before = sample.of_sets(rows), values[rows, 0]
        for line, points in _lines(some):
            bids[rows], values[rows] = _along(some, line, points, bids[rows], values[rows])
        if not len(rows := rows[values[rows, 0] - before > _PROGRESS * np.abs(before)]):
            break
    return bids[:, 0]


def line_search_tries(space: Space) -> int:
    """Return about how many bids `line_search` tries in one set."""
    points = len(_EVEN) + len(_LADDER) + 3 * _BREAKS + _ZOOMS * len(_ZOOM)
    return 2 * _STARTS.coarse + 2 * points * (len(space) + len(list(joint_lines(space))))


def _lines(sample: Sample) -> Iterator[tuple[Line, Floats]]:
    """Yield each line with its ``[sets, points]`` places, rising."""
    space, breaks, prices = sample.space, break_points(sample, _BREAKS), _prices(sample)

    def points(column: int) -> Floats:
        low, high = space.low[column], space.high[column]
        zero = min(max(low, 0.0), high)
        fixed = np.append(low + _EVEN * (high - low), zero + _LADDER * (high - zero))
        parts = [np.tile(fixed, (sample.sets, 1)), breaks[column]]
        if space.kinds[column] == "price":
            parts.append(prices)
        return np.sort(np.hstack(parts).clip(low, high), axis=1)

    for line, column in joint_lines(space):
        yield line, points(column)
    for column in range(len(space)):
        yield set_to(np.arange(len(space)) == column), points(column)


def _prices(sample: Sample) -> Floats:
    """Return bids beside the price as played, and beside that if the agent asks its highest prices."""
    bids, space = sample.rounds(), sample.space
    prices = [clear(sample.mechanism, bids, sample.state).price]
    is_price = space.kinds == "price"
    bids[:, sample.agent, space.columns[is_price]] = space.high[is_price]
    prices.append(clear(sample.mechanism, bids, sample.state).price)
    firsts = np.nan_to_num(np.column_stack(prices)[:: sample.draws])
    return (firsts[:, :, None] * (1 + _HAIRS)).reshape(sample.sets, -1)


def _along(
    sample: Sample, line: Line, points: Floats, bids: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Move ``[sets, 1, fields]`` bids to the best point of a line through them, if that gains."""

    def payoffs(places: Floats) -> Floats:
        return sample.payoffs(sample.space.nearest(line(bids, places[..., None])))

    heights, rows = payoffs(points), np.arange(sample.sets)[:, None]
    for _ in range(_ZOOMS):
        # Of equal points the last counts, since a price gains most at the top of a plateau.
        best = points[rows, points.shape[1] - 1 - heights[:, ::-1].argmax(axis=1)[:, None]]
        left = np.where(points < best, points, points[:, :1]).max(axis=1, keepdims=True)
        right = np.where(points > best, points, points[:, -1:]).min(axis=1, keepdims=True)
        near = best + _ZOOM * np.where(_ZOOM < 0, best - left, right - best)
        points, heights = np.hstack([points, near]), np.hstack([heights, payoffs(near)])
        order = points.argsort(axis=1, kind="stable")
        points, heights = points[rows, order], heights[rows, order]
    top = heights.argmax(axis=1)[:, None]
    found = sample.space.nearest(line(bids, points[rows, top, None]))
    return best_of(np.hstack([bids, found]), np.hstack([values, heights[rows, top]]), 1)
