"""Backward induction on a grid over the keys, and the policies that it gives.

The grid turns the game into a finite Markov chain, as in Kushner and Dupuis, "Numerical Methods for
Stochastic Control Problems in Continuous Time". The strategy as played is valued on the same chain
and draws, so that most of their errors cancel in the gain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Literal

import numpy as np

from bidgym.analytic.dynamic.backup import Backup, Value
from bidgym.analytic.dynamic.grid import (
    MOST_KNOTS,
    Changes,
    Grid,
    has_cliff,
    knots_within,
    levels_of,
)
from bidgym.analytic.dynamic.problem import Paths, Problem, Rule, all_bids
from bidgym.analytic.dynamic.reachable import Layer, nearest, read
from bidgym.envs.arrays import Floats, Ints, State
from bidgym.envs.core.episodes import discounts

_LEAST_KNOTS = 4
_LEAST_TRIES, _MOST_TRIES, _MOST_TICKS = 32, 512, 4096
_LEAST_DRAWS, _MOST_DRAWS = 16, 16_384
_MOST_ROWS, _MOST_BIDS = 1 << 17, 1 << 22
"""In one round: of nodes × draws, and of nodes × tries."""
_NEIGHBOURS = 48
_MOST_REPEATS, _REGRET_DRAWS = 32, 64
_BLUR = (-2, -1, 0, 1, 2)

Reading = Literal["linear", "nearest", "blurred"]
"""How to read a table of bids: the nearest suits a jump, and a blur evens out the luck of draws."""


@dataclass(frozen=True)
class _Size:
    """The work on one round."""

    levels: list[Floats | None]
    knots: float
    draws: int
    tries: int


def _size(problem: Problem, layer: Layer, work: float, finest: float) -> _Size:
    """Split the work on one set among nodes, draws and tries."""
    levels, ticks = levels_of(layer), all_bids(problem.space, _MOST_TICKS)
    continuous = sum(one is None for one in levels)
    tries = int(np.clip(work ** (1 / (2 + layer.is_random)), _LEAST_TRIES, _MOST_TRIES))
    tries *= min(len(problem.space), 2)
    if ticks is not None and len(ticks) <= max(4 * tries, work**0.6):
        tries = len(ticks)
    most = _MOST_ROWS if layer.is_random else min(_MOST_ROWS, _MOST_BIDS / tries)
    rows = min(work / tries, most / layer.sets)
    # The best of noisy means errs on the high side, so draws count as two axes.
    draws = max(rows ** (2 / (2 + max(continuous, 1))), _LEAST_DRAWS) if layer.is_random else 1
    if continuous:
        knots = min(knots_within(levels, rows / draws), finest)
    else:
        knots = knots_within(levels, rows / min(draws, _LEAST_DRAWS))
    if layer.is_random and knots:
        nodes = prod(knots if one is None else len(one) for one in levels)
        draws = min(rows / nodes, _MOST_DRAWS)
    return _Size(levels, knots, int(draws), tries)


class GridSolution:
    """The values and best bids at the nodes of each round's grid."""

    def __init__(
        self,
        problem: Problem,
        layers: Sequence[Layer],
        sizes: Sequence[_Size],
        foci: Sequence[Paths],
        coarser: "GridSolution | None",
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._layers, self._sizes = problem, layers, sizes
        self.knots = min(size.knots for size in sizes)
        """The fewest on a continuous axis, or infinity if all keys are discrete."""
        self.tries_all = all(all_bids(problem.space, size.tries) is not None for size in sizes)
        self._grids: dict[int, Grid] = {}
        self._bids: dict[int, Floats] = {}
        self._best: dict[int, Value] = {}
        self._played: dict[int, Value] = {}
        self._changes: dict[int, Changes] = {}
        self.has_cliff = False
        """Whether values jump between two knots. A finer grid would say better where."""
        for number in reversed(range(problem.length)):
            changes = coarser._changes[number] if coarser else {}
            self._back_up(number, sizes[number], foci, changes, rng)

    @classmethod
    def within(
        cls,
        problem: Problem,
        layers: Sequence[Layer],
        work: float,
        finest: float,
        foci: Sequence[Paths],
        coarser: "GridSolution | None",
        rng: np.random.Generator,
    ) -> "GridSolution | None":
        """Solve in about `work` rounds, with a share `finest` of the most knots, if that is enough.

        Knots crowd around the `foci`, and where the values of a `coarser` solution change most.
        """
        each = work / (problem.length * layers[0].sets)
        sizes = [_size(problem, layer, each, finest * MOST_KNOTS // 1) for layer in layers]
        if min(size.knots for size in sizes) < _LEAST_KNOTS:
            return None
        return cls(problem, layers, sizes, foci, coarser, rng)

    def grid_gain(self) -> Floats:
        """Return the gain in each set, as the grid sees it."""
        first = self._layers[0]
        owners = np.arange(first.sets).repeat(first.each)
        gains = self._best[0](owners, first.pool) - self._played[0](owners, first.pool)
        return np.asarray(gains.reshape(first.sets, -1).mean(axis=1))

    def regret(self, played: Paths, rng: np.random.Generator) -> Floats:
        """Return the gain in each set again, as what the play forgoes round by round.

        This is the performance difference lemma (Kakade and Langford, "Approximately Optimal
        Approximate Reinforcement Learning"). Unlike `grid_gain`, it sees a strategy between the knots.
        """
        problem, sets = self._problem, self._layers[0].sets
        episodes, total = played.bids.shape[1] // sets, np.zeros(sets)
        for number, weight in enumerate(discounts(problem.game)):
            layer, size, grid = self._layers[number], self._sizes[number], self._grids[number]
            draws = min(size.draws, _REGRET_DRAWS)
            rows = min(len(grid.owners) * size.draws * size.tries // 16, _MOST_ROWS)
            each = int(np.clip(rows // (draws * sets), 1, episodes))
            keys = read(played.states[number], layer.keys, sets * episodes)
            keys = keys.reshape(sets, episodes, -1)[:, :each].reshape(sets * each, -1)
            owners = np.arange(sets).repeat(each)
            tries = np.array([self._read(number, owners, keys, one, False) for one in (-1, 0, 1)])
            gains, later = [], self._best.get(number + 1)
            for seed in rng.integers(2**63, size=2).tolist():
                state = layer.states(owners, keys, draws, rng)
                backup = Backup(problem, owners, state, draws, layer.is_random, seed)
                gains.append(backup.worths(tries, later) - backup.as_played(later))
            # A bid is chosen on one set of draws and valued on the other, so that luck adds nothing.
            chosen = gains[0].argmax(axis=0), np.arange(len(owners))
            forgone = gains[1][chosen] * (gains[0][chosen] > 0)
            total += weight * forgone.reshape(sets, each).mean(axis=1)
        return total

    def value(self, owners: Ints, start: State) -> Floats:
        """Return the best return from some starts, as the grid sees it."""
        return self._best[0](owners, start)

    def looking_ahead(self, owners: Ints, tries: int) -> Rule:
        """Return the rule that backs up each true state. It is a policy only if nothing is random."""

        def rule(number: int, state: State, bids: Floats) -> Floats:
            backup = Backup(self._problem, owners, state, 1, False, 0)
            return backup.best(self._best.get(number + 1), tries)[0]

        return rule

    def from_table(self, owners: Ints, reading: Reading) -> Rule:
        """Return the rule that reads the nodes' best bids. It is a policy only if all keys are seen."""

        def rule(number: int, state: State, bids: Floats) -> Floats:
            keys = read(state, self._layers[number].keys, len(owners))
            shifts = _BLUR if reading == "blurred" else (0,)
            found = [self._read(number, owners, keys, one, reading != "nearest") for one in shifts]
            return self._problem.space.nearest(np.mean(found, axis=0))

        return rule

    def imitating(self, owners: Ints, model: Paths) -> Rule:
        """Return a policy of what is seen: the mean bid of the most alike among other episodes."""

        def rule(number: int, state: State, bids: Floats) -> Floats:
            layer = self._layers[number]
            known, asked = (
                read(one, layer.keys, len(owners))[:, layer.seen]
                for one in (model.states[number], state)
            )
            near = nearest(
                owners, known, owners, asked, min(_NEIGHBOURS, len(owners) // layer.sets)
            )
            return self._problem.space.nearest(model.bids[number][near].mean(axis=1))

        return rule

    def _read(self, number: int, owners: Ints, keys: Floats, shift: float, smooth: bool) -> Floats:
        """Return the table's bids, so many cells to one side of some keys."""
        grid = self._grids[number]
        keys = keys + shift * grid.cell
        return np.column_stack([grid.at(one, owners, keys, smooth) for one in self._bids[number].T])

    def _back_up(
        self,
        number: int,
        size: _Size,
        foci: Sequence[Paths],
        changes: Changes,
        rng: np.random.Generator,
    ) -> None:
        layer = self._layers[number]
        paths = [
            read(one.states[number], layer.keys, rows := one.bids.shape[1]).reshape(
                layer.sets, rows // layer.sets, -1
            )
            for one in foci
        ]
        self._grids[number] = grid = Grid(layer, size.levels, size.knots, paths, changes)
        state, seed = (
            layer.states(grid.owners, grid.keys, size.draws, rng),
            int(rng.integers(2**63)),
        )
        backup = Backup(self._problem, grid.owners, state, size.draws, layer.is_random, seed)
        later = self._best.get(number + 1)
        self._bids[number], values = backup.best(later, size.tries)
        repeats = min(max(size.tries // 8, 4), _MOST_REPEATS) if layer.is_random and later else 1
        if repeats > 1:
            # A control variate. Without it, earlier rounds would steer for the nodes that had luck.
            values = values + backup.as_played(later, repeats) - backup.as_played(later)
        self._changes[number] = grid.changes(values)
        self.has_cliff |= has_cliff(self._changes[number])

        def reader(table: Floats) -> Value:
            return lambda owners, state: grid.at(
                table, owners, read(state, layer.keys, len(owners))
            )

        self._played[number] = reader(backup.as_played(self._played.get(number + 1), repeats))
        self._best[number] = reader(values)
