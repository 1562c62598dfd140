"""One step of Bellman's equation: the bid with the best profit now plus discounted value later."""

from collections.abc import Callable
from itertools import product

import numpy as np

from bidgym.analytic.dynamic.problem import Problem, all_bids
from bidgym.envs.arrays import Floats, Ints, State, take_rounds
from bidgym.envs.core.deviations import clear

Value = Callable[[Ints, State], Floats]
"""Maps each row's set and state to what the rest of the episode is worth."""

_BATCH_ROWS = 16_384
_HAIR = 1e-9
"""The share of its range by which a bid stays to one side of a rival's, or of the price."""
_LEAST_OFFSET = 1e-4
_MOST_RIVALS = 4
_LEAST_ZOOMS, _MOST_ZOOMS = 5, 20
_LINE_POINTS, _HALVINGS, _LEAST_HALVED = 7, 10, 3


class Backup:
    """Some nodes of one round, each with as many draws of the state and of the rivals' bids."""

    def __init__(
        self, problem: Problem, owners: Ints, state: State, draws: int, is_random: bool, seed: int
    ) -> None:
        self._problem, self._nodes, self._draws, self._seed = problem, len(owners), draws, seed
        self._state, self._owners = state, owners.repeat(draws)
        self._bids = problem.bids(state, len(self._owners), (seed, 0))
        # Only a batch of its own gives a try the same chance as the others.
        self._together = 1 if is_random else max(_BATCH_ROWS // len(self._owners), 1)
        self._copies: dict[int, tuple[Ints, Floats, State]] = {}

    def as_played(self, later: Value | None, repeats: int = 1) -> Floats:
        """Return what each node is worth if the agent keeps to its strategy in this round.

        The next state is drawn so many times over, the first of them as it is for every try.
        """
        played = self._owners, self._bids, self._state
        return np.mean([self._worth(*played, later, one)[0] for one in range(repeats)], axis=0)

    def best(self, later: Value | None, tries: int) -> tuple[Floats, Floats]:
        """Return each node's best bid among about so many tries, and what the node is then worth."""
        problem, space = self._problem, self._problem.space
        own = space.narrow(self._bids[:: self._draws, problem.agent])
        if (every := all_bids(space, tries)) is not None:
            return self._best_of(np.concatenate([own[None], self._for_all(every)]), later)
        count = max(round((tries / 2) ** (1 / len(space))), 2)
        spread = self._for_all(space.from_unit(_spread_actions(len(space), count, tries // 2)))
        near = self._near(own, max(tries // (8 * len(space)), 4))
        bids, values = self._best_of(np.concatenate([own[None], near, spread]), later)
        for field in (one for one, kind in enumerate(space.kinds) if kind != "quantity"):
            for line in self._lines(own, bids):
                found = self._along(field, line, own[:, field], later, tries // len(space) ** 2)
                bids, values = _better((bids, values), found)
        # Compass search (Kolda, Lewis and Torczon, "Optimization by Direct Search").
        distance = (np.abs(bids - own) / np.maximum(space.width, 1e-300)).max(axis=1, keepdims=True)
        steps = space.width * distance.clip(_LEAST_OFFSET, 1 / (count - 1))
        directions = _directions(len(space))[:, None]
        for _ in range(int(np.clip(tries // (4 * len(directions)), _LEAST_ZOOMS, _MOST_ZOOMS))):
            steps = np.maximum(steps / 2, space.step)
            found = self._best_of(space.nearest(bids + directions * steps), later)
            bids, values = _better((bids, values), found)
        return bids, values

    def _lines(self, own: Floats, best: Floats) -> list[Floats]:
        """Return the bids from which to move one field. A price tells nothing if none is offered."""
        space = self._problem.space
        if len(space) != 2:
            return [best] * (len(space) == 1)
        is_idle = (np.array(space.kinds) == "quantity") & (own == 0)
        return [best, np.where(is_idle, space.high, own)]

    def _along(
        self, field: int, bids: Floats, own: Floats, later: Value | None, tries: int
    ) -> tuple[Floats, Floats]:
        """Move one field of some bids. Its worth may be a saw with its teeth far below the cap.

        The stretches that could hold the most are halved, as in Shubert, "A Sequential Method
        Seeking the Global Maximum of a Function". One whose ends are worth the same is left alone.
        """
        space, nodes = self._problem.space, np.arange(self._nodes)

        def placed(points: Floats) -> Floats:
            moved = np.tile(bids, (len(points), 1, 1))
            moved[:, :, field] = points
            return space.nearest(moved)

        offsets = space.width[field] * np.geomspace(_LEAST_OFFSET, 1, _LINE_POINTS)[:, None]
        zero = np.zeros_like(own).clip(space.low[field], space.high[field])
        new = placed(np.vstack([own, bids[:, field], own - offsets, own + offsets, zero + offsets]))
        points, worth = new[:, :, field], self.worths(new, later)
        halved = int(np.clip(tries // (2 * _HALVINGS), _LEAST_HALVED, _LINE_POINTS))
        for _ in range(_HALVINGS):
            order = points.argsort(axis=0)
            places, heights = points[order, nodes], worth[order, nodes]
            widths = np.diff(places, axis=0)
            widths *= (heights[1:] != heights[:-1]) & (widths > 1.5 * space.step[field])
            slope = (
                2 * np.ptp(heights, axis=0) / np.where(widths.any(axis=0), widths.sum(axis=0), 1)
            )
            hopes = np.where(widths > 0, np.maximum(heights[1:], heights[:-1]), -np.inf)
            chosen = np.argpartition(hopes + slope * widths, -halved, axis=0)[-halved:]
            new = placed(places[chosen, nodes] + widths[chosen, nodes] / 2)
            points = np.vstack([points, new[:, :, field]])
            worth = np.vstack([worth, self.worths(new, later)])
        best = worth.argmax(axis=0)
        return placed(points[None, best, nodes])[0], worth[best, nodes]

    def _for_all(self, bids: Floats) -> Floats:
        return np.broadcast_to(bids[:, None], (len(bids), self._nodes, bids.shape[1]))

    def _near(self, own: Floats, count: int) -> Floats:
        """Move one field: by steps of all sizes, and to either side of the price and rivals' bids."""
        problem, space, firsts = self._problem, self._problem.space, slice(None, None, self._draws)
        rivals = np.delete(self._bids[firsts], problem.agent, axis=1)[:, :, space.columns]
        order = np.argsort(np.abs(rivals - own[:, None]), axis=1)[:, :_MOST_RIVALS]
        rivals = np.take_along_axis(rivals, order, axis=1)
        price = clear(problem.game, self._bids, self._state).price[firsts]
        sizes, tries = np.geomspace(_LEAST_OFFSET, 1, count + 1)[:-1, None], []
        for field, width in enumerate(space.width):
            hair = max(_HAIR * width, space.step[field])
            values = [own[:, field] + side * width * sizes for side in (-1, 1)]
            if space.kinds[field] != "quantity":
                marks = np.vstack([rivals[:, :, field].T, price])
                values += [marks - hair, marks, marks + hair]
            tries.append(np.tile(own, (sum(map(len, values)), 1, 1)))
            tries[-1][:, :, field] = np.concatenate(values)
        return space.nearest(np.concatenate(tries))

    def _best_of(self, tries: Floats, later: Value | None) -> tuple[Floats, Floats]:
        """Return the best of ``[tries, nodes, fields]`` bids, the first among equals, and its worth."""
        worth, nodes = self.worths(tries, later), np.arange(self._nodes)
        chosen = worth.argmax(axis=0)
        return tries[chosen, nodes], worth[chosen, nodes]

    def worths(self, tries: Floats, later: Value | None) -> Floats:
        """Return what each of ``[tries, nodes, fields]`` bids is worth."""
        problem, values = self._problem, []
        for first in range(0, len(tries), self._together):
            some = tries[first : first + self._together]
            owners, bids, state = self._copied(len(some))
            own = some.repeat(self._draws, axis=1).reshape(len(bids), -1)
            bids[:, problem.agent] = problem.space.widen(own)
            values.append(self._worth(owners, bids, state, later))
        return np.concatenate(values)

    def _copied(self, times: int) -> tuple[Ints, Floats, State]:
        if times not in self._copies:
            rows = np.tile(np.arange(len(self._owners)), times)
            self._copies[times] = (
                self._owners[rows],
                self._bids[rows],
                take_rounds(self._state, rows),
            )
        return self._copies[times]

    def _worth(
        self, owners: Ints, bids: Floats, state: State, later: Value | None, repeat: int = 0
    ) -> Floats:
        problem = self._problem
        worth = clear(problem.game, bids, state).profit[:, problem.agent]
        if later is not None:
            following = problem.step(bids, state, (self._seed, 1 + repeat))
            worth = worth + problem.game.episode[1] * later(owners, following)
        return np.asarray(worth.reshape(-1, self._nodes, self._draws).mean(axis=2))


def _better(known: tuple[Floats, Floats], found: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """Return for each node the better of two bids, and its worth. A tie keeps the known one."""
    gains = found[1] > known[1]
    return np.where(gains[:, None], found[0], known[0]), np.where(gains, found[1], known[1])


def _spread_actions(fields: int, count: int, most: int) -> Floats:
    """Return a grid with so many points on each axis or, for a wide bid, random actions."""
    if fields > 2:
        return np.random.default_rng(0).uniform(-1.2, 1.2, (most, fields))
    return np.array(list(product(np.linspace(-1, 1, count), repeat=fields)))


def _directions(fields: int) -> Floats:
    if fields > 2:
        return np.vstack([np.eye(fields), -np.eye(fields)])
    return np.array([one for one in product((-1.0, 0.0, 1.0), repeat=fields) if any(one)])
