"""A grid over one round's keys, for each set, with linear interpolation between its knots."""

from collections.abc import Sequence
from math import prod

import numpy as np

from bidgym.analytic.dynamic.reachable import Layer
from bidgym.envs.arrays import Floats, Ints

MOST_KNOTS = 257
_REPEATS = 16
"""A key is discrete if the pool has so many rows for each of its values."""
_DIGITS = 11
_CLIFF_SHARE, _CLOSE = 0.25, 1e-3
_LEAST_EVEN = 9
"""With fewer even knots, none is spared for where values change."""

Changes = dict[int, tuple[Floats, Floats]]
"""For each continuous key: its ``[sets, knots]``, and how far a table has moved up to each."""


def levels_of(layer: Layer) -> list[Floats | None]:
    """Return the values of each discrete key, and None for each continuous one."""
    found: list[Floats | None] = []
    for values in layer.reached.reshape(layer.sets * layer.each, -1).T:
        _, firsts = np.unique((values / np.abs(values).max()).round(_DIGITS), return_index=True)
        few = len(firsts) <= min(len(values) // _REPEATS, MOST_KNOTS)
        found.append(values[firsts] if few else None)
    return found


def knots_within(levels: Sequence[Floats | None], nodes: float) -> float:
    """Return how many knots each continuous key can have, in a grid of so many nodes.

    With no such key, that is infinity if the grid fits, and 0 if not.
    """
    left = nodes / prod(float(len(one)) for one in levels if one is not None)
    if continuous := sum(one is None for one in levels):
        return min(int(left ** (1 / continuous)), MOST_KNOTS)
    return np.inf if left >= 1 else 0


def has_cliff(changes: Changes) -> bool:
    """Whether much of the change along some key lies between two knots that are not yet close."""
    for knots, far in changes.values():
        share = max(_CLIFF_SHARE, 4 / knots.shape[1])
        is_apart = np.diff(knots) > _CLOSE * np.abs(knots[:, 1:])
        if (is_apart & (np.diff(far) > share * far[:, -1:])).any():
            return True
    return False


class Grid:
    """Each discrete key has a knot at each value. A continuous one has `knots` over its range.

    Half of those crowd around any ``[sets, episodes, keys]`` paths that are given as `foci`,
    and a third of the others where there were `changes` on a coarser grid.
    """

    def __init__(
        self,
        layer: Layer,
        levels: Sequence[Floats | None],
        knots: float,
        foci: Sequence[Floats],
        changes: Changes,
    ) -> None:
        self._levels, reached = levels, layer.reached
        self._axes = [
            _spread(
                reached[..., key], int(knots), [one[..., key] for one in foci], changes.get(key)
            )
            if values is None
            else np.tile(values, (layer.sets, 1))
            for key, values in enumerate(levels)
        ]
        self._order = sorted(range(len(levels)), key=lambda key: levels[key] is None)
        """The discrete keys come first, so that they and the set make one index."""
        shape = layer.sets, *(self._axes[key].shape[1] for key in self._order)
        self.owners, *places = np.indices(shape).reshape(len(shape), -1)
        self.keys = np.empty((len(self.owners), len(levels)))
        """Of each node."""
        for key, place in zip(self._order, places, strict=True):
            self.keys[:, key] = self._axes[key][self.owners, place]
        self.cell = np.array(
            [
                np.ptp(axis, axis=1).mean() / axis.shape[1] * (values is None)
                for axis, values in zip(self._axes, levels, strict=True)
            ]
        )
        """The mean step between the knots of each continuous key, and 0 for a discrete one."""
        self._shape = -1, *shape[1 + sum(one is not None for one in levels) :]

    def changes(self, table: Floats) -> Changes:
        """Return where along each continuous key a table's numbers change."""
        sets, found = self.owners[-1] + 1, Changes()
        table = table.reshape(sets, *(self._axes[key].shape[1] for key in self._order))
        for axis, key in enumerate(self._order, 1):
            if self._levels[key] is None:
                lines = np.moveaxis(table, axis, -1).reshape(sets, -1, table.shape[axis])
                steps = np.abs(np.diff(lines, prepend=lines[..., :1])).sum(axis=1)
                found[key] = self._axes[key], steps.cumsum(axis=1)
        return found

    def at(self, table: Floats, owners: Ints, keys: Floats, smooth: bool = True) -> Floats:
        """Read a table with a number for each node: by interpolation, or at the nearest node."""
        from scipy.ndimage import map_coordinates

        index, places = owners, []
        for key in self._order:
            if (values := self._levels[key]) is None:
                places.append(_place(self._axes[key], owners, keys[:, key]))
            else:
                level = np.searchsorted((values[1:] + values[:-1]) / 2, keys[:, key])
                index = index * len(values) + level
        if not places:
            return table[index]
        table = table.reshape(self._shape)
        return np.asarray(
            map_coordinates(table, [index, *places], order=int(smooth), mode="nearest")
        )


def _spread(
    reached: Floats, count: int, foci: Sequence[Floats], changes: tuple[Floats, Floats] | None
) -> Floats:
    """Return ``[sets, knots]``, rising."""
    ends = np.hstack([reached, *foci])
    low, high = ends.min(axis=1, keepdims=True), ends.max(axis=1, keepdims=True)
    # An odd number around each focus, so that a single path is itself a knot.
    around = np.linspace(-1, 1, 2 * (crowd := count // (4 * max(len(foci), 1))) + 1) * (crowd > 0)
    even = max(count - len(foci) * len(around), 2)
    parts = []
    if changes is not None and even >= _LEAST_EVEN:
        shares = (np.arange(even // 3) + 0.5) / (even // 3)
        lines = zip(*changes, strict=True)
        parts.append(np.array([np.interp(shares * far[-1], far, knots) for knots, far in lines]))
        even -= len(shares)
    parts.append(low + (high - low) * np.linspace(0, 1, even))
    for one in foci:
        quantiles = np.quantile(one, (around + 1) / 2, axis=1).T
        parts.append(quantiles + (high - low) * around**3 / even)
    knots = np.sort(np.hstack(parts).clip(low, high), axis=1)
    return knots.round() if (reached == reached.round()).all() else knots


def _place(knots: Floats, owners: Ints, values: Floats) -> Floats:
    """Return where values lie among their set's knots, as a fractional index."""
    low, width = knots[:, 0], np.maximum(knots[:, -1] - knots[:, 0], 1e-300)
    # Each set's knots are scaled to [0, 1], and laid one after another on one line.
    line = 2 * np.arange(len(knots))[:, None] + (knots - low[:, None]) / width[:, None]
    shares = (values - low[owners]).clip(0, width[owners]) / width[owners]
    indices = np.tile(np.arange(knots.shape[1], dtype=np.float64), len(knots))
    return np.asarray(np.interp(2 * owners + shares, line.ravel(), indices))
