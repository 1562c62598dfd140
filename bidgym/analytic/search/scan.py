"""The scan of an agent's bid space, and its refinement one field at a time, from payoffs alone.

All sets are searched together: candidates are ``[sets, candidates, fields]``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, prod

import numpy as np

from bidgym.analytic.search.information import Sample
from bidgym.analytic.search.loops import climb, steps_from
from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.core.deviations import clear
from bidgym.envs.core.fields import Space

FULL_SCAN_LIMIT = 200_000
_NUDGE = 1e-8
_ZOOM = np.array([-1, 1, -2, 2, -3, 3, -4, 4]) / 4
_PEAKS = 3
_PAIRED_FIELDS, _WIDE_SCAN = 6, 2048
"""A scan of more fields than the first covers next to nothing, and is cut to the second."""


@dataclass(frozen=True)
class ScanEffort:
    """How closely to search."""

    coarse: int
    """Points in the scan of the whole space."""
    line: int
    """Points in the scan of one field."""
    starts: int
    """Regions of each field whose best point is refined."""
    levels: int
    """Steps of refinement, each four times finer."""
    sweeps: int
    """Passes over the fields."""
    listed: int = FULL_SCAN_LIMIT
    """A finite space of up to so many bids is scanned whole."""


def count_bids(space: Space) -> float:
    """Return how many bids a space has, which is infinite unless all fields are in ticks."""
    return prod(space.width / space.step + 1) if space.step.all() else inf


def search(
    sample: Sample, effort: ScanEffort, hints: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return promising bids with their payoffs on `sample`, best first.

    `hints` are ``[sets, hints, fields]`` bids to try too. The first is refined in any case.
    """
    space = sample.space
    if is_listed := count_bids(space) <= effort.listed:
        coarse = _for_each(sample, _grid([space.ticks(one) for one in range(len(space))]))
    else:
        coarse = spread_bids(sample, effort)
    coarse = coarse if hints is None else np.concatenate([hints, coarse], axis=1)
    heights = sample.payoffs(coarse)
    if is_listed:
        return best_of(coarse, heights, 64)
    starts, values = _regional_bests(coarse, heights, effort.starts)
    spacing = 1 / effort.coarse ** (1 / starts.shape[2])
    starts, values = _refine(sample, starts, values, max(spacing, 1 / effort.line), effort.levels)
    if hints is not None:
        # A peak beside the agent's own bid may be far narrower than the scan.
        near = _refine(sample, coarse[:, :1], heights[:, :1], 1 / effort.line, effort.levels + 2)
        starts, values = (
            np.concatenate(both, axis=1) for both in zip((starts, values), near, strict=True)
        )
    return polish(sample, starts, values, effort)


def polish(
    sample: Sample, bids: Floats, values: Floats, effort: ScanEffort
) -> tuple[Floats, Floats]:
    """Scan each field through the best bid so far, and refine the peaks. Return the best first."""
    breaks = break_points(sample, limit=max(effort.line // 4, 4))
    fields = bids.shape[2]
    for column in list(range(fields)) * (effort.sweeps if fields > 1 else 1):
        best = best_of(bids, values, 1)[0]
        line = _line(sample, best, column, breaks[column], effort.line)
        heights = sample.payoffs(line)
        padded = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
        is_peak = (heights > padded[:, :-2]) & (heights >= padded[:, 2:])
        top = np.argsort(np.where(is_peak, -heights, np.inf), axis=1, kind="stable")[:, :_PEAKS]
        peaks, summits = _refine(
            sample,
            *_pick(line, heights, top),
            1 / effort.line,
            effort.levels,
        )
        slopes, levels = best_of(line, heights, effort.line // 2)
        bids = np.concatenate([bids, slopes, peaks], axis=1)
        values = np.concatenate([values, levels, summits], axis=1)
    return best_of(bids, values, bids.shape[1])


def best_of(bids: Floats, values: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the `count` best bids of each set. Among equals, the earlier comes first."""
    if count == 1:
        return _pick(bids, values, values.argmax(axis=1)[:, None])
    top = np.argsort(-values, axis=1, kind="stable")[:, :count]
    return _pick(bids, values, top)


def break_points(sample: Sample, limit: int) -> list[Floats]:
    """Return for each field the ``[sets, points]`` at which payoffs tend to jump.

    They are the rivals' values, a hair to either side of those, and what the rivals leave of the
    volume that the market takes. Fields of one kind, such as the prices of blocks, share them.
    """
    mechanism, agent, space = sample.mechanism, sample.agent, sample.space
    bounds, points = mechanism.bid_bounds, {}
    rivals = np.arange(mechanism.n_agents) != agent
    for group in np.unique(space.groups):
        alike = bounds.groups == group
        theirs = sample.bids[:, :, bounds.present & rivals[:, None] & alike]
        if theirs.shape[2] == 0:
            points[group] = np.empty((sample.sets, 0))
            continue
        values = _spread(theirs.reshape(sample.sets, -1), limit)
        nudge = max(bounds.step[alike].max(), _NUDGE * bounds.width[agent, alike].max())
        bids = sample.rounds()
        bids[:, agent] = np.where(alike, bounds.high[agent], bounds.low[agent])
        volume = clear(mechanism, bids, sample.state).volume.reshape(sample.bids.shape[:2])
        fill = _spread(volume - theirs.sum(axis=2), max(limit // 4, 1))
        points[group] = np.concatenate([values - nudge, fill, values, values + nudge], axis=1)
    return [points[group] for group in space.groups]


def _spread(values: Floats, limit: int) -> Floats:
    """Return up to `limit` evenly ranked values of each row, or all distinct ones of a single row."""
    if len(values) == 1 and len(distinct := np.unique(values)) <= limit:
        return distinct[None]
    ranks = np.linspace(0, values.shape[1] - 1, min(limit, values.shape[1])).round().astype(int)
    return np.sort(values, axis=1)[:, ranks]


def spread_bids(sample: Sample, effort: ScanEffort) -> Floats:
    """Return bids all over the space, and on its break points."""
    space = sample.space
    breaks = break_points(sample, limit=max(effort.line // 8, 4))
    fields = len(space)
    if fields <= 2:
        per_axis = min(round(effort.coarse ** (1 / fields)), effort.line)
        unit = _grid([shares_of_range(per_axis)] * fields)
    else:
        from scipy.stats import qmc

        # Stretched a little, so that faces and corners of the space are hit too.
        unit = (
            qmc.Halton(fields, scramble=fields > _PAIRED_FIELDS, rng=0).random(
                effort.coarse if fields <= _PAIRED_FIELDS else min(effort.coarse, _WIDE_SCAN)
            )
            * 1.2
            - 0.1
        )
    even = _for_each(sample, space.low + unit * space.width)
    if fields > _PAIRED_FIELDS:
        return space.nearest(even)
    # Each break point of a field is paired with a spread of values for the other fields.
    companions = even[
        :, :: max(len(unit) * max(b.shape[1] for b in breaks) * 2 // effort.coarse, 1)
    ]
    scans = [even]
    for column, points in enumerate(breaks):
        others = np.unique(np.delete(companions[0], column, axis=1), axis=0)
        scan = _for_each(
            sample, np.repeat(np.insert(others, column, 0.0, axis=1), points.shape[1], 0)
        )
        scan[..., column] = np.tile(points, len(others))
        scans.append(scan)
    return space.nearest(np.concatenate(scans, axis=1))


def shares_of_range(points: int) -> Floats:
    """Return shares of a range: an even grid, and a ladder down to the lower bound."""
    return np.unique(np.append(np.linspace(0, 1, points), _ladder(points // 4) / points))


def _ladder(rungs: int) -> Floats:
    return np.geomspace(1e-4, 0.5, min(rungs, 24))


def _line(sample: Sample, through: Floats, column: int, breaks: Floats, points: int) -> Floats:
    space = sample.space
    width = space.width[column]
    even = np.tile(space.low[column] + shares_of_range(points) * width, (sample.sets, 1))
    near = _ladder(points // 8) * width * 4 / points
    centre = through[:, :, column]
    values = np.sort(np.concatenate([even, breaks, centre - near, centre + near], axis=1), axis=1)
    line = np.repeat(through, values.shape[1], axis=1)
    line[..., column] = values
    return space.nearest(line)


def _regional_bests(bids: Floats, values: Floats, regions: int) -> tuple[Floats, Floats]:
    """Return the best bid in each slice of each field, so that no one hill takes every start."""
    picks, rows = [values.argmax(axis=1)], np.arange(len(values))
    for column in range(bids.shape[2]):
        order = np.argsort(np.ascontiguousarray(bids[..., column]), axis=1, kind="stable")
        ranked = values.take(order + rows[:, None] * values.shape[1])
        for members, earned in zip(
            *(np.array_split(one, regions, axis=1) for one in (order, ranked)), strict=True
        ):
            picks.append(members[rows, earned.argmax(axis=1)])
    return _pick(bids, values, np.column_stack(picks))


def _refine(
    sample: Sample, bids: Floats, values: Floats, radius: float, levels: int
) -> tuple[Floats, Floats]:
    """Climb from each bid with ever finer steps. This needs no slope, so it finds cliff edges."""
    space = sample.space
    sets, _, fields = shape = bids.shape
    bids, values = bids.reshape(-1, fields).copy(), values.flatten()
    for level in range(levels):
        for column in range(fields):
            reach = max(radius * space.width[column] / 4**level, 4 * space.step[column])
            tries = steps_from(bids, column, reach * _ZOOM, space.limits)
            heights = sample.payoffs(tries.reshape(sets, -1, fields))
            climb(bids, values, tries, heights.reshape(len(bids), -1))
    return bids.reshape(shape), values.reshape(shape[:2])


def _pick(bids: Floats, values: Floats, top: Ints) -> tuple[Floats, Floats]:
    rows = top + np.arange(len(top))[:, None] * values.shape[1]
    return bids.reshape(-1, bids.shape[2]).take(rows, axis=0), values.take(rows)


def _grid(axes: Sequence[Floats]) -> Floats:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _for_each(sample: Sample, bids: Floats) -> Floats:
    return np.repeat(bids[None], sample.sets, axis=0)
