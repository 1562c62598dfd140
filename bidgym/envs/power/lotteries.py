"""Mixed strategies over offer curves, held as plain arrays."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels.lottery import draw_offers

if TYPE_CHECKING:
    from scipy.spatial import KDTree


class Lottery(NamedTuple):
    """One firm's random bid in one state. A mark-up counts as the price of a single plant."""

    moves: Ints
    """As in `Orders`. A pure bid has none."""
    edges: Floats
    """Of bins of prices. Inside a bin, offers are uniform."""
    made: Floats
    """``[moves, edges]``: the chance that each move is made below each edge."""
    rest: Floats
    """What a plant asks if no move offers it."""

    @classmethod
    def pure(cls, bid: Floats) -> "Lottery":
        """Return the lottery that always gives one bid."""
        return cls(np.empty((0, 3), dtype=np.int64), np.empty(0), np.empty((0, 0)), bid)

    def draw(self, draws: Floats) -> Floats:
        """Return a bid for each of some ``[rounds, 2]`` uniform draws."""
        if not len(self.moves):
            return np.tile(self.rest, (len(draws), 1))
        return draw_offers(*self, draws)


class Cases:
    """Some observations, each with a number. Distances are those of observation × `scales`."""

    def __init__(self, seen: Floats, scales: Floats, numbers: Ints | None = None) -> None:
        self.seen, self.scales = seen, scales
        self.numbers = np.arange(len(seen)) if numbers is None else numbers

    def nearest(self, observations: Floats) -> Ints:
        """Return the number of the case that is nearest to each observation."""
        if len(self.seen) == 1 or not len(observations):
            return self.numbers[:1].repeat(len(observations))
        # Rounds often repeat the one before.
        is_new = np.append(True, (observations[1:] != observations[:-1]).any(axis=1))
        found = self._tree.query(observations[is_new] @ self.scales, p=1)[1]
        return self.numbers[found][is_new.cumsum() - 1]

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.seen @ self.scales)


class OfferLotteries:
    """A strategy: it draws from the lottery of the case that is nearest to what the firm observes."""

    def __init__(self, cases: Cases, lotteries: Sequence[Lottery]) -> None:
        self.cases, self.lotteries = cases, tuple(lotteries)
        self._rests = np.array([lottery.rest for lottery in lotteries])
        self._mixes = np.array([len(lottery.moves) > 0 for lottery in lotteries])

    def __call__(self, observations: Floats, rng: np.random.Generator) -> Floats:
        cases = self.cases.nearest(observations)
        if not self._mixes.any():
            return self._rests[cases]
        draws = rng.random((len(cases), 2))
        if len(self.lotteries) == 1:
            return self.lotteries[0].draw(draws)
        bids, order = self._rests[cases], np.argsort(cases, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(cases[order])) + 1):
            if len(rows) and self._mixes[case := cases[rows[0]]]:
                bids[rows] = self.lotteries[case].draw(draws[rows])
        return bids

    def to_arrays(self) -> dict[str, Floats]:
        """Return all of it as named arrays of floats."""
        shapes = np.array([lottery.made.shape for lottery in self.lotteries], dtype=np.float64)
        moves, edges, made, _ = zip(*self.lotteries, strict=True)
        return {
            "cases": self.cases.seen,
            "scales": self.cases.scales,
            "numbers": self.cases.numbers.astype(np.float64),
            "shapes": shapes,
            "moves": np.concatenate(moves).astype(np.float64),
            "edges": np.concatenate(edges),
            "made": np.concatenate([table.ravel() for table in made]),
            "rests": self._rests,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> "OfferLotteries":
        """Undo `to_arrays`. Arrays that do not fit together raise a `ValueError`."""
        shapes = arrays["shapes"].astype(np.int64)
        sizes = {"moves": shapes[:, 0], "edges": shapes[:, 1], "made": shapes.prod(axis=1)}
        parts = (
            np.split(np.array(arrays[name]), size.cumsum()[:-1]) for name, size in sizes.items()
        )
        lotteries = [
            Lottery(
                moves.astype(np.int64), edges, made.reshape(len(moves), len(edges)), rest.copy()
            )
            for moves, edges, made, rest in zip(*parts, arrays["rests"], strict=True)
        ]
        numbers = arrays["numbers"].astype(np.int64)
        is_listed = (
            len(numbers) == len(arrays["cases"]) and np.isin(numbers, range(len(lotteries))).all()
        )
        if not (is_listed and all(map(_is_sound, lotteries))):
            raise ValueError("its lotteries do not fit together")
        return cls(Cases(arrays["cases"], arrays["scales"], numbers), lotteries)


def _is_sound(lottery: Lottery) -> bool:
    """The kernel trusts its input."""
    if not len(lottery.moves):
        return True
    before, after, plants = lottery.moves.T
    rising = (np.diff(before) >= 0).all() and (np.diff(lottery.made) >= 0).all()
    inside = (
        lottery.moves.min() >= 0 and plants.max() < len(lottery.rest) and after.max() == after[-1]
    )
    return bool(rising and inside and (before < after).all() and not lottery.made[:, 0].any())
