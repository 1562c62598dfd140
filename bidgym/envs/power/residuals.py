"""The demand that rivals left to a firm in many rounds, and what its offers would have earned.

`Tally.reply` gives offers on a grid of prices. `Tally.bound` is a profit that no offers at all would
have exceeded: between two prices, it lets the firm sell as at the lower and be paid as at the higher.
Where the firm has too many plants to try every order, the bound lets it price thin slices of its
capacity, cheapest first, which can do all that whole plants can.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.core.book import OrderBook
from bidgym.envs.kernels.paths import path_bound
from bidgym.envs.kernels.tallies import level_tables, steps_of, tally_by_level, tally_by_set
from bidgym.envs.power.seller import Reply, Seller, Values, trapezoids

SLICES = 1024


class Published(NamedTuple):
    """Some rounds, with their flat blocks sorted on a grid of prices."""

    book: OrderBook
    steps: Ints

    @classmethod
    def of(cls, book: OrderBook, prices: Floats) -> "Published":
        """Sort the blocks of a book, once for all firms."""
        steps = steps_of(prices, book.starts, np.flatnonzero(book.slopes[0] == 0))
        steps.sort(axis=1)
        return cls(book, steps)


class Tables(NamedTuple):
    """Means over the rounds, as ``[prices, sets]``."""

    sales: Floats
    gaining: Floats
    """The exposure where it is positive and the price lies higher."""
    losing: Floats
    """The size of the negative one."""

    def best_rises(self, prices: Floats) -> Floats:
        """Return the most that the exposure can be worth, from each price to the next."""
        return np.diff(prices)[:, None] * (self.gaining[:-1] - self.losing[1:])


class Tally:
    """Sums over rounds in which one firm saw the same.

    `prices` run from the floor to the cap. The firm keeps those that `kept` marks, and both ends.
    """

    def __init__(
        self,
        book: OrderBook,
        agent: int,
        prices: Floats,
        most_sets: int,
        kept: np.ndarray | None = None,
        slices: int = SLICES,
    ) -> None:
        self.seller = seller = Seller.of(book, agent)
        self._agent, self._rounds, self._fixed = agent, 0, 0.0
        self.orders, self.has_every_order = seller.orders(most_sets)
        kept = np.ones(len(prices), dtype=bool) if kept is None else kept
        self.prices = np.append(prices[kept], seller.cap + seller.hair)
        """The last stands for all that is offered, at the cap too."""
        self._coarse = np.append(0, kept.cumsum())
        sloped = np.flatnonzero(book.slopes[0])
        wanted = (self.prices[:, None] - book.starts[0, sloped]) / book.slopes[0, sloped]
        self._rising = wanted.clip(0, book.sizes[0, sloped]).sum(axis=1)
        self._offered = self.orders.members @ seller.sizes
        self._slices = np.empty(0)
        if (
            slices
            and not self.has_every_order
            and seller.sizes_are_known
            and not seller.has_strike.any()
        ):
            ends = seller.sizes[seller.by_cost].cumsum()
            self._slices = np.union1d(np.linspace(0, ends[-1], slices + 1), ends)
        self._levels = np.union1d(self._offered, self._slices)
        shape = len(self._levels) + 1, 4 if book.sells_forward[agent] else 2
        self._sums = np.zeros(
            (len(self.prices) + 1, *(shape if seller.sizes_are_known else (len(self._offered), 4)))
        )

    def add(self, published: Published) -> None:
        """Count some more rounds."""
        book, seller, own = published.book, self.seller, published.book.plants[self._agent]
        count, forward = len(book.starts), np.ascontiguousarray(book.forward[:, self._agent])
        rounds = published.steps, book.sizes, book.demand
        sizes = book.sizes[:, own]
        firm = self._rising, self._coarse, own.start, own.stop, float(sizes.sum(axis=1).max())
        if seller.sizes_are_known:
            tally_by_level(rounds, firm, self._levels, forward, self._sums)
        else:
            sizes, members = (
                np.broadcast_to(sizes, (count, sizes.shape[1])),
                1.0 * self.orders.members.T,
            )
            exposed = (sizes * seller.exposed_shares) @ members - forward[:, None]
            tally_by_set(rounds, firm, sizes @ members, exposed, self._sums)
        self._rounds += count
        self._fixed += count * float(
            book.receipts[:, self._agent].mean() - seller.floor * forward.mean()
        )
        for name in ("_by_level", "_tables"):
            vars(self).pop(name, None)

    def values(self) -> Values:
        """Return the means at the prices up to the cap."""
        tables, prices = Tables(*(part[:-1] for part in self._tables)), self.prices[:-1]
        exposure = tables.gaining - tables.losing
        return Values(prices, tables.sales, trapezoids(np.diff(prices), exposure))

    def reply(self) -> Reply:
        """Return the best offers, with the mean profit that they would have earned."""
        found = self.seller.best_reply(self.orders, self.values().below_cap())
        return found._replace(value=found.value + self._fixed / self._rounds)

    def bound(self) -> float:
        """Return a mean profit that no offers would have exceeded, or infinity if none is known."""
        seller, prices = self.seller, self.prices.clip(max=self.seller.cap)
        if seller.max_markup is not None:
            best = self._markup_bound(prices)
        elif self.has_every_order:
            sales, rises = self._tables.sales, self._tables.best_rises(prices)
            best = path_bound(
                self.orders.moves, seller.margins(prices), sales[:-1], sales[1:], rises
            )
        else:
            best = self._slice_bound(prices) if len(self._slices) else np.inf
        return best + self._fixed / self._rounds

    @cached_property
    def _by_level(self) -> Floats:
        tables = level_tables(self._sums, self._levels, self._rising, self._rounds)
        tables[:, -1] = 0.0
        return tables

    @cached_property
    def _tables(self) -> Tables:
        if not self.seller.sizes_are_known:
            means = np.moveaxis(self._sums[:-1].cumsum(axis=0) / self._rounds, 2, 0).copy()
            means[:, -1] = 0.0
            return Tables(means[0] - self._rising[:, None] * means[1], *means[2:])
        chances, sales, *forward = self._at(self._offered)
        exposed = self.orders.members @ (self.seller.sizes * self.seller.exposed_shares)
        sold, bought = forward or (0.0, 0.0)
        return Tables(
            sales, chances * exposed.clip(0) + bought, chances * (-exposed).clip(0) + sold
        )

    def _at(self, quantities: Floats) -> Sequence[Floats]:
        return list(self._by_level.take(np.searchsorted(self._levels, quantities), axis=2))

    def _slice_bound(self, prices: Floats) -> float:
        """Real offers may end inside a slice, so each end of a slice stands for those on both its sides."""
        seller, ends, places = self.seller, self._slices, np.arange(len(self._slices))
        chances, _, *forward = self._at(ends)
        sold, bought = forward or (np.zeros_like(chances),) * 2
        below, above = (places - 1).clip(0), (places + 1).clip(max=len(ends) - 1)
        gaining = (chances[:, below] * ends[above] * seller.is_uniform) + bought[:, below]
        most, least = np.zeros((2, len(prices) - 1, len(ends)))
        most[:, 1:] = (chances[:-1, :-1] * np.diff(ends)).cumsum(axis=1)
        least[:, 1:] = (chances[1:, 1:] * np.diff(ends)).cumsum(axis=1)
        plants = seller.by_cost[np.searchsorted(seller.sizes[seller.by_cost].cumsum(), ends[1:])]
        moves = np.column_stack([places[:-1], places[1:], plants])
        rises = Tables(chances, gaining, sold[:, above]).best_rises(prices)
        return path_bound(moves, seller.margins(prices), most, least, rises)

    def _markup_bound(self, prices: Floats) -> float:
        """Between two of the factors, no plant passes a price of the grid."""
        seller, tables = self.seller, self._tables
        factors, rises = seller.factors_at(prices), tables.best_rises(prices)
        totals = np.vstack([np.zeros(rises.shape[1]), rises.cumsum(axis=0)])
        ends, worth = np.array([factors[:-1], factors[1:]]), totals[-1, -1]
        for before, after, plant in self.orders.moves:
            offers = (ends * seller.bases[plant]).clip(seller.floor, seller.cap)
            cells = np.searchsorted(self.prices, offers.mean(axis=0), side="right") - 1
            margins = np.where(seller.has_strike[plant], 0.0, offers) - seller.costs[plant]
            sales = tables.sales[:, after] - tables.sales[:, before]
            worth = worth + np.maximum(margins * sales[cells], margins * sales[cells + 1])
            worth = worth + np.interp(offers, prices, totals[:, before] - totals[:, after])
        return float(np.max(worth))
