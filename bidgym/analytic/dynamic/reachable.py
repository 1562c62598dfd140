"""Which states an agent can bring about in each round, and which numbers of them it must track.

A mechanism only says how to draw the next state, so all this is found by trial. A column is one
number of the state. Among the episodes from one information set (see `Starts`), it is

- irrelevant, if shuffling it changes no profit, no bid and no relevant column of the next round;
- fresh, if chance alone draws it, whatever went before; and else carried.

The keys of a round are its carried columns that are relevant, and the fresh ones that the agent
sees. A dynamic programme over the keys may know more than the agent does, and never less.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bidgym.analytic.dynamic.problem import Draw, Problem, Starts, column_sizes
from bidgym.envs.arrays import Floats, Ints, State, take_rounds

Column = tuple[str, int]

_MOST_COLUMNS = 24
"""That vary within a set."""
_ROWS, _LEAST_ROWS, _MOST_ROWS, _LEAST_EACH = 400_000, 512, 8192, 16
"""For all rounds together; for one round; and for one set in it."""
_CHILDREN = 4
"""Of each state: by the bid as played, the lowest bid, the highest, and a random one."""
_ROUNDING, _TIES = 1e-12, 1e-9
_CORRELATED = 0.1
_REDRAWS, _NEAR_SHARE = 1 << 16, 1 / 16
"""Of a set's states: those that stand for what is unseen, given what is seen."""


def read(state: State, columns: Sequence[Column], rows: int) -> Floats:
    """Return some columns as ``[rows, columns]``."""
    values = np.empty((rows, len(columns)))
    for place, (name, index) in enumerate(columns):
        values[:, place] = state[name].reshape(rows, -1)[:, index]
    return values


def written(state: State, columns: Sequence[Column], values: Floats) -> State:
    """Return a state with other values in some columns."""
    changed = {name: np.array(state[name], order="C") for name, _ in columns}
    for (name, index), column in zip(columns, values.T, strict=True):
        changed[name].reshape(len(values), -1)[:, index] = column
    return {**state, **changed}


@dataclass(frozen=True)
class Layer:
    """The states that can be reached in one round, and the keys among their columns."""

    pool: State
    """States that were reached: `each` of the first set, then of the second, and so on."""
    sets: int
    each: int
    keys: tuple[Column, ...]
    seen: np.ndarray
    """Which keys the agent observes."""
    signals: np.ndarray
    """Which keys may tell of fresh columns that the agent does not see."""
    is_random: bool
    """Whether the keys leave a profit, a bid or the next keys to chance."""
    redraw: Draw | None
    """Makes a larger pool, where fresh columns that matter are not seen."""

    @property
    def reached(self) -> Floats:
        """The keys of the pool, as ``[sets, each, keys]``."""
        rows = self.sets * self.each
        return read(self.pool, self.keys, rows).reshape(self.sets, self.each, -1)

    def states(self, owners: Ints, keys: Floats, draws: int, rng: np.random.Generator) -> State:
        """Return so many states for each row of keys. Their other columns are drawn."""
        pool, each = self.pool, self.each
        if self.redraw:
            each = max(_REDRAWS // self.sets, each)
            pool = self.redraw(each, rng)
        rows = owners[:, None] * each + rng.integers(each, size=(len(keys), draws))
        if self.signals.any():
            signals = read(pool, self.keys, self.sets * each)[:, self.signals]
            known = np.arange(self.sets).repeat(each), signals
            count = max(min(int(_NEAR_SHARE * each), draws), 2)
            near = nearest(*known, owners, keys[:, self.signals], count)
            rows = near[:, np.arange(draws) % count]
        return written(take_rounds(pool, rows.ravel()), self.keys, keys.repeat(draws, axis=0))


def nearest(owners: Ints, points: Floats, askers: Ints, asked: Floats, count: int) -> Ints:
    """Return for each asked point so many of the nearest points of its own set."""
    from scipy.spatial import KDTree

    scale, rng = np.maximum(np.ptp(points, axis=0), 1e-300), np.random.default_rng(0)

    def placed(sets: Ints, values: Floats) -> Floats:
        # The last coordinate breaks ties at random.
        lots = _TIES * rng.random(len(values))
        return np.column_stack([1e3 * sets, values / scale, lots])

    return np.asarray(KDTree(placed(owners, points)).query(placed(askers, asked), count)[1])


def reachable_layers(
    problem: Problem, starts: Starts, rng: np.random.Generator, quick: bool = False
) -> list[Layer] | None:
    """Return a layer for each round, or None if no grid can hold what varies.

    A `quick` search tries few states, and may overlook what matters only in rare ones.
    """
    rows = int(np.clip(_ROWS // problem.length, _LEAST_ROWS, _LEAST_ROWS if quick else _MOST_ROWS))
    explorer = _Explorer(problem, len(starts), max(rows // len(starts), _LEAST_EACH), rng)
    pool = starts.draw(explorer.each, rng)
    found = [(pool, explorer.varying(pool, explorer.each))]
    while len(found) < problem.length and explorer.fits(found[-1][0]):
        found.append(explorer.advance(found[-1][0]))
    if not explorer.fits(found[-1][0]):
        return None
    layers, relevant = [], list[Column]()
    for number, (pool, fresh) in reversed(list(enumerate(found))):
        redraw = partial(explorer.redraw, found[number - 1][0]) if number else starts.draw
        is_last = number + 1 == problem.length
        layer, relevant = explorer.classify(pool, fresh, relevant, is_last, redraw)
        layers.append(layer)
    return layers[::-1]


class _Explorer:
    def __init__(self, problem: Problem, sets: int, each: int, rng: np.random.Generator) -> None:
        self.problem, self.sets, self.each, self.rng = problem, sets, each, rng
        self.rows = sets * each

    def varying(self, state: State, each: int) -> list[Column]:
        """Return the columns that take several values in one set."""
        found = []
        for name, part in state.items():
            values = part.reshape(self.sets, each, -1).astype(np.float64, copy=False)
            varies = ~_agree(values, values[:, :1]).all(axis=(0, 1))
            found += [(name, index) for index in np.flatnonzero(varies).tolist()]
        return found

    def fits(self, pool: State) -> bool:
        """Whether the columns that vary are few, and finite."""
        columns = self.varying(pool, self.each)
        is_few = len(columns) <= _MOST_COLUMNS
        return is_few and bool(np.isfinite(read(pool, columns, self.rows)).all())

    def advance(self, pool: State) -> tuple[State, list[Column]]:
        """Return the next round's pool, and its fresh columns."""
        problem, space, each = self.problem, self.problem.space, self.each * _CHILDREN
        rows, seeds = self.rows * _CHILDREN, self.rng.integers(2**63, size=3).tolist()
        parents = take_rounds(pool, np.arange(self.rows).repeat(_CHILDREN))
        bids = problem.bids(parents, rows, seeds[0])
        for child, own in enumerate((space.low, space.high, self._random_bids(self.rows)), 1):
            bids[child::_CHILDREN, problem.agent] = space.widen(own)
        children, other = problem.step(bids, parents, seeds[1]), self._shuffled(each)
        columns = self.varying(children, each)
        values = read(children, columns, rows)
        moved = problem.step(bids[other], take_rounds(parents, other), seeds[1])
        fresh = (values == read(moved, columns, rows)).all(axis=0)
        # A draw that also moves a carried column can be inferred from it, and so is not fresh.
        again = read(problem.step(bids, parents, seeds[2]), columns, rows)
        finite = np.isfinite(values) & np.isfinite(again)
        shocks = np.subtract(values, again, out=np.zeros_like(values), where=finite)
        shocks /= np.maximum(np.linalg.norm(shocks, axis=0), 1e-300)
        fresh &= (np.abs(shocks.T @ shocks[:, ~fresh]) < _CORRELATED).all(axis=1)
        kept = self._chosen(values[:, ~fresh].reshape(self.sets, each, -1))
        return take_rounds(children, kept), [
            one for one, new in zip(columns, fresh, strict=True) if new
        ]

    def redraw(self, before: State, each: int, rng: np.random.Generator) -> State:
        """Return so many states in each set, which follow those of the round before."""
        firsts = np.arange(self.sets).repeat(each) * self.each
        state = take_rounds(before, firsts + rng.integers(self.each, size=len(firsts)))
        first, second = rng.integers(2**63, size=2).tolist()
        return self.problem.step(self.problem.bids(state, len(firsts), first), state, second)

    def classify(
        self,
        pool: State,
        fresh: Sequence[Column],
        later: Sequence[Column],
        is_last: bool,
        redraw: Draw,
    ) -> tuple[Layer, list[Column]]:
        """Return a round's layer and its relevant columns, given those of the next round."""
        problem, rows, agent = self.problem, self.rows, self.problem.agent
        tried, deviates = self._random_bids(rows), self.rng.random(rows) < 0.5

        def effects(state: State, seed: int = 0) -> Floats:
            played = problem.bids(state, rows, (seed, 0))
            bids = played.copy()
            bids[deviates, agent] = problem.space.widen(tried)[deviates]
            following = {} if is_last else problem.step(bids, state, (seed, 1))
            profits = problem.game.clear(bids, state).profit[:, agent]
            return np.column_stack(
                [profits, played.reshape(rows, -1), read(following, later, rows)]
            )

        def sights(state: State) -> Floats:
            return problem.game.observe(state, agent, rows)

        columns = self.varying(pool, self.each)
        relevant = self._moving(effects, pool, columns)
        shown = self._moving(sights, pool, [one for one in columns if one in fresh])
        unseen = [one for one in relevant if one in fresh and one not in shown]
        keys = [one for one in columns if one in relevant and one not in unseen]
        keys += [one for one in shown if unseen and one not in keys]
        observed = sights(pool).T
        seen = np.array(
            [any(_tells(one, key) for one in observed) for key in read(pool, keys, rows).T],
            dtype=bool,
        )
        signals = np.array([bool(unseen) and one in shown for one in keys], dtype=bool)
        is_random = bool(unseen) or _differ(effects(pool), effects(pool, 1))
        layer = Layer(
            pool,
            self.sets,
            self.each,
            tuple(keys),
            seen,
            signals,
            is_random,
            redraw if unseen else None,
        )
        return layer, [*keys, *unseen]

    def _moving(
        self, measure: Callable[[State], Floats], pool: State, columns: Sequence[Column]
    ) -> list[Column]:
        """Return the columns whose shuffling changes a measure."""
        usual, values = measure(pool), read(pool, columns, self.rows)[self._shuffled(self.each)]
        return [
            column
            for column, one in zip(columns, values.T, strict=True)
            if _differ(usual, measure(written(pool, [column], one[:, None])))
        ]

    def _chosen(self, carried: Floats) -> Ints:
        """Keep a quarter of the pool on the path of play, the extremes, and others at random."""
        on_path = np.tile(np.arange(self.each // 4) * _CHILDREN, (self.sets, 1))
        ends = np.stack([carried.argmin(axis=1), carried.argmax(axis=1)], axis=2)
        others = self.rng.integers(self.each * _CHILDREN, size=(self.sets, self.each))
        places = np.hstack([on_path, ends.reshape(self.sets, -1), others])[:, : self.each]
        return (np.arange(self.sets)[:, None] * self.each * _CHILDREN + places).ravel()

    def _shuffled(self, each: int) -> Ints:
        rows = np.arange(self.sets * each).reshape(self.sets, each)
        return self.rng.permuted(rows, axis=1).ravel()

    def _random_bids(self, rows: int) -> Floats:
        """Half are uniform, and half crowd toward the low end, where a wide range has its play."""
        space = self.problem.space
        shares = self.rng.random((rows, len(space))) ** self.rng.choice([1, 4], (rows, 1))
        return space.from_unit(2 * shares - 1)


def _differ(one: Floats, other: Floats) -> bool:
    return not _agree(one, other).all()


def _agree(one: Floats, other: Floats) -> np.ndarray:
    """Whether numbers differ only by rounding, for the size of their own column."""
    if np.isfinite(one).all():
        return np.asarray(np.abs(one - other) <= _ROUNDING * column_sizes(one))
    return np.isclose(one, other, 0, _ROUNDING * column_sizes(one), equal_nan=True)


def _tells(sight: Floats, key: Floats) -> bool:
    """Whether a key can be read from one observed number, in whatever units that is shown."""
    order = np.argsort(sight)
    steps, slack = np.diff(key[order]), _ROUNDING * np.abs(key).max()
    if (np.abs(steps[np.diff(sight[order]) == 0]) > slack).any():
        return False
    return bool((steps >= -slack).all() or (steps <= slack).all())
