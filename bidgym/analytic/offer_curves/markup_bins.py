"""The solver's position, and its Newton step, where each firm names one mark-up.

The conditions are those of `newton`, with one move for each firm and bins of factors. A factor puts a
firm's plants at several prices, so its payoff depends on rivals' chances in many bins, and the system
is dense.
"""

from typing import Self

import numpy as np

from bidgym.analytic.offer_curves.auction import Auction
from bidgym.analytic.offer_curves.bins import redistributed, with_fixed
from bidgym.analytic.offer_curves.gains import Gains, Mixture
from bidgym.analytic.offer_curves.newton import LEAST_CHANCE, Step, step_length
from bidgym.analytic.offer_curves.payoffs import Graph, Payoffs
from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import kernel
from bidgym.envs.power.seller import Values, trapezoids

_LEAST_SHARE = 1e-7
"""Of an even lottery, which is mixed in whenever the bins move."""
_BINS_A_FIRM, _MOST_UNKNOWNS = 0.75, 1200
"""The share of the bins that prices would have, and the most of all firms together."""
_ATOM_LOSS = 0.3
"""A bin with much of the chance counts as losing this share of the stake, since rivals could undercut it."""
_NARROWEST = 1e-9
_SLOPE_CELLS = 48


class MarkupBins:
    """Each firm has bins of its own, from 1 to the highest mark-up."""

    def __init__(self, graph: Graph, edges: list[Floats], made: list[Floats], cells: int) -> None:
        self._graph, self._edges, self._made, self._cells = (
            graph,
            edges,
            np.concatenate(made),
            cells,
        )
        """`_made` holds each firm's distribution function at all its edges, from 0 to 1."""
        auction, counts = graph.auction, [len(own) for own in edges]
        self._firsts, self._owners = np.cumsum([0, *counts]), np.arange(len(edges)).repeat(counts)
        self._bases = np.empty(len(graph.moves))
        for seller, own in zip(auction.sellers, graph.of_firm, strict=True):
            self._bases[own] = seller.markup_bases[graph.moves[own, 2]]
        offers = [base * edges[firm] for base, firm in zip(self._bases, graph.owners, strict=True)]
        beside = np.append(auction.breaks, auction.breaks + 3 * auction.rule.hair)
        self._prices = np.unique(np.concatenate([*offers, beside if graph.exposes else ()]))
        self._own_points = [np.searchsorted(self._prices, own) for own in offers]
        places = np.array(
            [
                np.interp(self._prices / base, edges[firm], np.arange(counts[firm]))
                for base, firm in zip(self._bases, graph.owners, strict=True)
            ]
        ).T
        lows = np.minimum(places.astype(np.int64), np.array(counts)[graph.owners] - 2)
        self._lows, self._shares = lows + self._firsts[graph.owners], places - lows
        """Where each move's factor at each price lies among the edges."""
        self._payoffs, self._rough = (
            Payoffs(graph, self._prices, size) for size in (cells, _SLOPE_CELLS)
        )
        self._margins = graph.margins(self._prices)
        self._widths = np.diff(self._prices.clip(auction.rule.floor, auction.rule.cap))
        self._duals: Floats | None = None

    @classmethod
    def start(cls, auction: Auction, ceiling: float, bins: int, cells: int) -> Self:
        """Return even lotteries. The ceiling does not bind them."""
        sellers, top = auction.sellers, auction.rule.max_markup
        assert top is not None
        lowest = [
            np.minimum(one.markup_bases, top * one.markup_bases) - 2 * one.hair for one in sellers
        ]
        graph = Graph(auction, [seller.cost_order for seller in sellers], lowest)
        edges = np.geomspace(1, top, _count(bins, len(sellers)) + 1)
        return cls(
            graph, [edges] * len(sellers), [np.linspace(0, 1, len(edges))] * len(sellers), cells
        )

    @property
    def mixtures(self) -> list[Mixture]:
        """What each firm plays."""
        made = np.split(self._made, self._firsts[1:-1])
        parts = zip(self._graph.orders, self._edges, made, strict=True)
        return [Mixture(orders, edges, own[None]) for orders, edges, own in parts]

    def _chances(self) -> Floats:
        made = (
            self._made[self._lows] * (1 - self._shares) + self._made[self._lows + 1] * self._shares
        )
        return self._graph.chances(np.where(self._bases > 0, made, 1 - made))

    def _worth(self, chances: Floats) -> Floats:
        """Return each firm's payoff at each of its edges."""
        graph, (sales, exposure) = self._graph, self._payoffs.values(chances)
        rises, worth = (
            trapezoids(self._widths, exposure),
            np.zeros(len(self._made)),
        )
        for firm, seller in enumerate(graph.auction.sellers):
            values = Values(
                self._prices, sales[:, graph.sets_of(firm)], rises[:, graph.sets_of(firm)]
            )
            own = seller.markup_values(graph.orders[firm], values, self._edges[firm])
            worth[self._firsts[firm] : self._firsts[firm + 1]] = own
        return worth

    def step(self, stakes: Floats, barrier: float, damping: float) -> Step:
        """Take a Newton step, with a barrier that is about this share of each firm's stake."""
        chances, weights = self._chances(), 1 / stakes[self._owners]
        is_bin = np.append(False, np.diff(self._owners) == 0)
        """Whether an edge ends a bin."""
        free = np.flatnonzero(is_bin & np.append(is_bin[1:], False))
        masses = np.where(is_bin, np.diff(self._made, prepend=0).clip(LEAST_CHANCE), np.inf)
        barriers = barrier / np.diff(self._firsts)[self._owners]
        duals = barriers / masses if self._duals is None else self._duals
        slopes = self._slopes(chances) * weights[:, None]
        worth = self._worth(chances) * weights + barriers / masses
        stiffness = (duals + damping) / masses
        every = np.arange(1, len(masses))
        slopes[every, every] -= stiffness[1:]
        slopes[every, every - 1] += stiffness[1:]
        change = np.zeros(len(masses))
        change[free] = np.linalg.solve(
            (slopes[free + 1] - slopes[free])[:, free], worth[free] - worth[free + 1]
        )
        moved = np.diff(change, prepend=0)
        length, more = step_length((masses, moved)), (barriers - duals * moved) / masses - duals
        self._duals = duals + step_length((duals + 1e-300, more)) * more
        self._made = self._made + length * change
        return Step(length, float(np.abs(change).max()))

    def _slopes(self, chances: Floats) -> Floats:
        """Return the derivatives of `_worth` by the distribution functions."""
        graph, slopes = self._graph, np.zeros((len(self._made), len(self._made)))
        edges = np.full(self._margins.shape, -1)
        for move, (points, firm) in enumerate(zip(self._own_points, graph.owners, strict=True)):
            edges[points, move] = self._firsts[firm] + np.arange(len(points))
        grid = self._lows, self._shares, np.sign(self._bases), edges, graph.owners
        _gather(self._rough.slopes(chances), self._margins, self._widths, *grid, slopes)
        return slopes

    def refined(
        self, found: Gains, stakes: Floats, bins: int, cells: int, reordering: np.ndarray
    ) -> Self:
        """Move each firm's bins to where its payoff is lost, and to its best reply."""
        worth, edges, made = np.split(self._worth(self._chances()), self._firsts[1:-1]), [], []
        count = _count(bins, len(self._edges))
        for own, values, reply, stake in zip(
            self.mixtures, worth, found.replies, stakes, strict=True
        ):
            masses, steps = np.diff(own.made[0]), np.abs(np.diff(values)) / stake
            bends = np.abs(np.diff(values, 2, prepend=values[0], append=values[-1])) / stake
            losses = masses * (steps + bends[:-1] + bends[1:] + _ATOM_LOSS * masses)
            moved = redistributed(
                own.edges, losses, np.geomspace(1, own.edges[-1], count + 1), count
            )
            edges.append(with_fixed(moved, reply.bid, _NARROWEST))
            even = np.linspace(0, 1, len(edges[-1]))
            made.append(
                (1 - _LEAST_SHARE) * np.interp(edges[-1], own.edges, own.made[0])
                + _LEAST_SHARE * even
            )
        return type(self)(self._graph, edges, made, cells)


def _count(bins: int, firms: int) -> int:
    return max(min(int(_BINS_A_FIRM * bins), _MOST_UNKNOWNS // firms), 8)


@kernel
def _gather(
    by_move: Floats,
    margins: Floats,
    widths: Floats,
    lows: Ints,
    shares: Floats,
    signs: Floats,
    edges: Ints,
    owners: Ints,
    into: Floats,
) -> None:
    """Apply the chain rule, from the highest price down, since exposure counts above a plant's offer."""
    count, moves = margins.shape
    above = np.zeros((moves, len(into)))
    for price in range(count - 1, -1, -1):
        for move in range(moves):
            for half in range(2):
                width = widths[price - half] / 2 if 0 <= price - half < count - 1 else 0.0
                for other in range(moves if len(by_move) > 1 and width else 0):
                    slope = signs[other] * width * by_move[1, price, move, other]
                    above[move, lows[price, other]] += slope * (1 - shares[price, other])
                    above[move, lows[price, other] + 1] += slope * shares[price, other]
                if half or edges[price, move] < 0:
                    continue
                row = into[edges[price, move]]
                row += above[move]
                for other in range(moves):
                    slope = signs[other] * margins[price, move] * by_move[0, price, move, other]
                    row[lows[price, other]] += slope * (1 - shares[price, other])
                    row[lows[price, other] + 1] += slope * shares[price, other]
