"""The orders in which a firm may offer its plants, as paths through sets of plants.

As the price rises, the set that a firm has on offer grows from none to all. A move adds one plant.
Cost order is one such path, and not always the best: a firm may offer a small dear plant, and
withhold a large cheap one. Of two plants of one size, the cheaper always goes first.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, product
from typing import Self

import numpy as np

from bidgym.envs.arrays import Ints


@dataclass(frozen=True)
class Orders:
    """Some sets of plants, smallest first, with every move from one to another."""

    sets: tuple[int, ...]
    """Bit k says whether a set holds plant k."""
    members: np.ndarray
    """The same, as ``[sets, plants]``."""
    moves: Ints
    """A row for each: the set before, the set after, and the plant. Earlier sets come first."""

    @classmethod
    def through(cls, sets: Iterable[int], plants: int) -> Self:
        """Return all orders that keep to some sets."""
        listed = sorted(set(sets), key=lambda bits: (bits.bit_count(), bits))
        places = {bits: place for place, bits in enumerate(listed)}
        moves = [
            (before, places[bits | 1 << plant], plant)
            for before, bits in enumerate(listed)
            for plant in range(plants)
            if not bits >> plant & 1 and bits | 1 << plant in places
        ]
        members = np.array(
            [[bits >> plant & 1 for plant in range(plants)] for bits in listed], bool
        )
        return cls(tuple(listed), members, np.array(moves, dtype=np.int64).reshape(-1, 3))

    @classmethod
    def of(cls, members: np.ndarray) -> Self:
        """Return the orders with some `members`."""
        sets = (sum(1 << int(plant) for plant in np.flatnonzero(row)) for row in members)
        return cls.through(sets, members.shape[1])


def sets_along(order: Iterable[int]) -> list[int]:
    """Return the sets that one order of plants passes through."""
    return list(accumulate((1 << int(plant) for plant in order), initial=0))


def affordable_orders(
    by_cost: Ints, kinds: Sequence[Hashable], most_sets: int
) -> tuple[Orders, bool]:
    """Return every order that can be best, and True. If that takes too many sets, those near cost order.

    `by_cost` lists the plants from the cheapest. Plants of one kind differ only in their cost.
    """
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for plant in by_cost.tolist():
        groups[kinds[plant]].append(plant)
    if math.prod(len(group) + 1 for group in groups.values()) <= most_sets:
        return _every_order(tuple(map(tuple, groups.values()))), True
    return _near_cost_order(tuple(by_cost.tolist()), most_sets // (2 * len(by_cost))), False


@lru_cache(maxsize=256)
def _every_order(groups: tuple[tuple[int, ...], ...]) -> Orders:
    return Orders.through(map(sum, product(*map(sets_along, groups))), sum(map(len, groups)))


@lru_cache(maxsize=256)
def _near_cost_order(by_cost: tuple[int, ...], reach: int) -> Orders:
    """At any price, one plant may be up to `reach` places early or late."""
    sets = sets_along(by_cost)
    near = (
        bits ^ 1 << plant
        for place, bits in enumerate(sets)
        for plant in by_cost[max(place - 1 - reach, 0) : place + 1 + reach]
    )
    return Orders.through([*sets, *(near if reach else ())], len(by_cost))
