"""Moves in several fields of a bid at once.

A payoff often has a ridge along which fields must change together: a store that buys more must
sell more, and a firm that raises one block's price must raise the next. No single field gains
there. Each run climbs by every kind of move in turn, until a whole cycle gains nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from bidgym.analytic.search.information import Sample
from bidgym.analytic.search.optimisers import evolve, follow_ridges
from bidgym.analytic.search.scan import best_of, break_points, shares_of_range
from bidgym.envs.arrays import Floats
from bidgym.envs.core.fields import Space

_ZOOM = np.linspace(-1, 1, 9)
_FACTORS = np.concatenate(
    [np.linspace(0, 2, 21), 1 + np.outer([-1, 1], [0.003, 0.01, 0.03]).ravel(), [3, 5]]
)
_SPREADS = (0.05, 0.25, 0.25, 0.005)
"""The first spread of the evolution strategy in successive runs, as a share of each field's scale."""
_EXPLORING_LINE = 12
_GAIN = 1e-4
"""A cycle that adds less than this share of the payoff is the last."""

Line = Callable[[Floats, Floats], Floats]
"""Maps ``[runs, 1, fields]`` bids and ``[runs, points, 1]`` places on a line to the bids there."""


@dataclass(frozen=True)
class ClimbEffort:
    """How long to climb."""

    cycles: int
    """Passes over all kinds of move."""
    line: int
    """Points in the scan of a line. With 0, lines are left out."""
    ridges: float
    """Iterations of the r-algorithm, as a share of those that it needs to converge."""
    evolution: float
    """The same for the generations of the evolution strategy."""

    def payoffs(self, fields: int) -> int:
        """Return about how many bids one cycle of one run values."""
        ridges = _iterations(fields) * (fields + 11) * self.ridges
        evolution = _generations(fields) * _population(fields) * self.evolution
        return int(ridges + evolution + (fields + 12) * 2 * self.line)


def climb_jointly(
    sample: Sample, starts: Floats, effort: ClimbEffort, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Climb from each of ``[sets, runs, fields]`` starts. Return the tops and their payoffs."""
    runs = _Runs(sample, starts)
    fields = starts.shape[2]
    for cycle in range(effort.cycles):
        before = runs.values.copy()
        if effort.line:
            runs.scan_lines(effort.line)
        if runs.steps.any():
            runs.trade_ticks()
        if effort.ridges and not runs.steps.all():
            iterations = int(effort.ridges * _iterations(fields))
            runs.adopt(follow_ridges(runs.unit_payoffs, runs.in_unit_cube(), iterations)[0])
        if effort.evolution:
            shares = np.tile(np.resize(np.roll(_SPREADS, cycle), starts.shape[1]), len(starts))
            spreads = shares[:, None] * runs.scales()
            sizes = _population(fields), int(effort.evolution * _generations(fields))
            runs.adopt(evolve(runs.unit_payoffs, runs.in_unit_cube(), spreads, *sizes, rng)[0])
        if (runs.values - before).sum() <= _GAIN * np.abs(runs.values).sum():
            break
        # Runs that have met on one top would only confirm each other again.
        values = runs.values.reshape(starts.shape[:2])
        if (
            starts.shape[1] > 2
            and np.ptp(values, axis=1).sum() <= _GAIN * np.abs(values[:, 0]).sum()
        ):
            break
    return runs.bids.reshape(starts.shape), runs.values.reshape(starts.shape[:2])


def explore(
    sample: Sample, starts: Floats, generations: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Look for the highest of many hills, from ``[sets, runs, fields]`` starts.

    Where switching costs money, as a plant's start does, a better schedule differs in a whole
    stretch of hours, and looks worse until it is tidied. So each generation kicks good bids by
    setting a stretch of fields to one level, and scans all lines from there. Lourenço, Martin and
    Stützle, "Iterated Local Search".
    """
    space, (sets, count, fields) = sample.space, starts.shape
    best = starts[:, :0], np.empty((sets, 0))
    for _ in range(generations):
        runs = _Runs(sample, starts)
        runs.scan_lines(_EXPLORING_LINE, zooms=2)
        found = runs.bids.reshape(starts.shape), runs.values.reshape(sets, count)
        bids, values = (np.concatenate(both, axis=1) for both in zip(best, found, strict=True))
        best = best_of(bids, values, max(count // 4, 1))
        ends = np.sort(rng.integers(fields + 1, size=(2, count, 1)), axis=0)
        stretch = (ends[0] <= np.arange(fields)) & (np.arange(fields) <= ends[1])
        levels = space.nearest(space.low + rng.uniform(-1, 2, (count, 1)) * space.width)
        starts = np.where(stretch, levels, best[0][:, np.arange(count) % best[0].shape[1]])
    return best


def _iterations(fields: int) -> int:
    return 40 + 25 * fields


def _generations(fields: int) -> int:
    return 60 + 12 * fields


def _population(fields: int) -> int:
    return min(8 + 4 * fields, 256)


class _Runs:
    """The best bid so far of each run in each set, as ``[sets × runs, fields]``."""

    def __init__(self, sample: Sample, starts: Floats) -> None:
        self.sample, self.space, self.each = sample, sample.space, starts.shape[1]
        self.low, self.width = self.space.low, self.space.width
        self.steps = self.space.step
        self.bids = starts.reshape(-1, starts.shape[2]).copy()
        self.values = self.payoffs(self.bids[:, None])[:, 0]
        self.rows = np.arange(len(self.bids))

    def payoffs(self, bids: Floats) -> Floats:
        """Value ``[runs, tries, fields]`` bids, each moved to the nearest that is allowed."""
        allowed = self.space.nearest(bids)
        grouped = allowed.reshape(self.sample.sets, -1, bids.shape[2])
        return self.sample.payoffs(grouped).reshape(bids.shape[:2])

    def unit_payoffs(self, points: Floats) -> Floats:
        return self.payoffs(self.low + points * self.width)

    def in_unit_cube(self) -> Floats:
        return (self.bids - self.low) / np.where(self.width > 0, self.width, 1.0)

    def scales(self) -> Floats:
        """Return the share of each range that is in use: little, if a cap lies far above the bid."""
        groups, sizes = self.space.groups, np.abs(self.bids)
        for group in np.unique(groups):
            sizes[:, groups == group] = sizes[:, groups == group].max(axis=1, keepdims=True)
        shares = 2 * sizes / np.where(self.width > 0, self.width, 1.0)
        return np.where(shares > 1e-4, shares.clip(max=1), 1.0)

    def adopt(self, points: Floats) -> None:
        self.attempt((self.low + points * self.width)[:, None])

    def attempt(self, tries: Floats) -> np.ndarray:
        """Move each run to the best of its tries if that gains. Return which try was the best."""
        values = self.payoffs(tries)
        top = values.argmax(axis=1)
        better = np.flatnonzero(values[self.rows, top] > self.values)
        self.bids[better] = self.space.nearest(tries[better, top[better]])
        self.values[better] = values[better, top[better]]
        return top

    def scan_lines(self, points: int, zooms: int = 4) -> None:
        """Scan each line through the bid, and zoom in on its best place."""
        for line, places, reach in self._lines(points):
            through = self.bids[:, None].copy()
            for _ in range(zooms):
                places = np.broadcast_to(places, (len(through), places.shape[-1]))
                best = places[self.rows, self.attempt(line(through, places[..., None]))]
                places, reach = best[:, None] + reach * _ZOOM, reach / 4

    def trade_ticks(self) -> None:
        """Move two fields by a step each, in every pair of directions, for as long as that gains."""
        ticks = np.diag(self.steps)[self.steps > 0]
        single = np.concatenate([ticks, -ticks, np.zeros_like(ticks[:1])])
        first, second = np.triu_indices(len(single), 1)
        for size in (16, 4, 1):
            for _ in range(2 * len(ticks)):
                before = self.values.copy()
                for chunk in np.array_split(np.arange(len(first)), len(first) // 1024 + 1):
                    self.attempt(
                        self.bids[:, None] + size * (single[first[chunk]] + single[second[chunk]])
                    )
                if (self.values == before).all():
                    break

    def _lines(self, points: int) -> Iterator[tuple[Line, Floats, float]]:
        """Yield lines, each with the places to scan and the distance between those."""
        breaks, groups = break_points(self.sample, limit=max(points // 4, 4)), self.space.groups
        columns = np.arange(len(groups))

        def values_of(column: int) -> tuple[Floats, float]:
            even = self.low[column] + shares_of_range(points) * self.width[column]
            known = breaks[column].repeat(self.each, axis=0)
            return np.hstack([np.tile(even, (len(known), 1)), known]), self.width[column] / points

        for alike in [columns >= 0, *(some for some in _alike(self.space) if not some.all())]:
            for anchor in (0.0, self.low, self.low + self.width):
                yield partial(_scaled, alike, anchor), _FACTORS, 0.1
        for line, column in joint_lines(self.space):
            yield line, *values_of(column)
        for column in range(len(columns)):
            yield set_to(columns == column), *values_of(column)


def joint_lines(space: Space) -> Iterator[tuple[Line, int]]:
    """Yield the lines that move all fields of one kind, each with one of those fields.

    They raise the lower ones to a value, cut the higher ones to it, set all to it, or shift all.
    """
    for alike in _alike(space):
        for rule in (np.maximum, np.minimum, _level, _shift):
            yield partial(_together, alike, rule), int(alike.argmax())


def set_to(fields: np.ndarray) -> Line:
    """Return the line that sets the marked fields to one value."""
    return partial(_together, fields, _level)


def _alike(space: Space) -> list[np.ndarray]:
    """Mark the fields of each kind that has several."""
    kinds = (space.groups == group for group in np.unique(space.groups))
    return [fields for fields in kinds if fields.sum() > 1]


def _scaled(alike: np.ndarray, anchor: Floats | float, bids: Floats, factors: Floats) -> Floats:
    return np.where(alike, anchor + factors * (bids - anchor), bids)


def _together(alike: np.ndarray, rule: Line, bids: Floats, places: Floats) -> Floats:
    moved = bids.repeat(places.shape[1], axis=1)
    moved[..., alike] = rule(bids[..., alike], places)
    return moved


def _level(bids: Floats, places: Floats) -> Floats:
    return places


def _shift(bids: Floats, places: Floats) -> Floats:
    return bids + places - bids.max(axis=2, keepdims=True)
