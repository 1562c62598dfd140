"""All firms' sets of plants side by side, and what each set can expect at some prices."""

from collections.abc import Sequence

import numpy as np

from bidgym.analytic.offer_curves.auction import Auction
from bidgym.analytic.offer_curves.convolutions import move_slopes, set_values, surplus_laws
from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.power.orders import Orders

_EXACT_CELLS = 2
"""A grid on which all quantities lie may have this many times the cells."""
_DECIMALS = 3
"""Capacities have a common divisor if they have at most so many."""


class Graph:
    """Sets and moves are numbered through all firms. Moves go by the least price at which they are open."""

    def __init__(
        self, auction: Auction, orders: Sequence[Orders], lowest: Sequence[Floats]
    ) -> None:
        self.auction, self.orders = auction, tuple(orders)
        self.firsts = np.cumsum([0, *(len(own.sets) for own in orders)])
        """Where each firm's sets start."""
        self.opens = np.concatenate(
            [
                np.where(own.members, least, -np.inf).max(axis=1)
                for own, least in zip(orders, lowest, strict=True)
            ]
        )
        """The least price at which each set may be on offer."""
        moves = np.vstack(
            [
                own.moves + first * np.array([1, 1, 0])
                for own, first in zip(orders, self.firsts, strict=False)
            ]
        )
        order = np.argsort(self.opens[moves[:, 1]], kind="stable")
        self.moves: Ints = moves[order]
        self.owners: Ints = np.searchsorted(self.firsts, self.moves[:, 0], side="right") - 1
        self.of_firm = np.split(
            np.argsort(order), np.cumsum([len(own.moves) for own in orders])[:-1]
        )
        """The numbers of each firm's moves, as its `Orders` list them."""
        self._sets, self.sizes = self._atoms()
        self.exposes = bool(self._sets[4].any() or auction.forward.any())
        """Whether the clearing price matters to any firm, beyond its own offers."""

    def _atoms(self) -> tuple[tuple, Floats]:
        """Return the kernels' description of the sets, and the whole capacity of each."""
        auction, parts, sizes = self.auction, [], []
        for firm, (seller, own) in enumerate(zip(auction.sellers, self.orders, strict=True)):
            sizes.append(own.members @ seller.sizes)
            counts, amounts, chances = (
                np.ones(len(own.sets), np.int64),
                sizes[-1],
                np.ones(len(own.sets)),
            )
            if auction.outage_rates[firm].any():
                atoms = [auction.available(firm, members) for members in own.members]
                counts = np.array([len(some) for some, _ in atoms])
                amounts, chances = map(np.concatenate, zip(*atoms, strict=True))
            fixed = own.members @ (
                seller.sizes * seller.has_strike * (1 - auction.outage_rates[firm])
            )
            in_service = seller.sizes * (1 - auction.outage_rates[firm])
            unhedged = ((own.members @ in_service).repeat(counts) - amounts) / max(
                in_service.sum(), 1e-300
            )
            exposed = (
                seller.is_uniform * amounts - fixed.repeat(counts) + auction.hedges[firm] * unhedged
            )
            parts.append((counts, chances, amounts, exposed))
        counts, *figures = map(np.concatenate, zip(*parts, strict=True))
        return (self.firsts, np.append(0, counts.cumsum()), *figures), np.concatenate(sizes)

    def sets_of(self, firm: int) -> slice:
        """Return where a firm's sets lie."""
        return slice(self.firsts[firm], self.firsts[firm + 1])

    def changes(self, made: Floats) -> Floats:
        """Return what ``[prices, moves]`` chances add to those of the sets."""
        return made @ incidence(self.moves, self.firsts[-1])

    def chances(self, made: Floats) -> Floats:
        """Return the chance that each set is on offer, given that of each move having been made."""
        chances = self.changes(made)
        chances[:, self.firsts[:-1]] += 1
        return chances

    def margins(self, prices: Floats) -> Floats:
        """Return those of each move's plant, as ``[prices, moves]``."""
        margins = np.empty((len(prices), len(self.moves)))
        for seller, own in zip(self.auction.sellers, self.of_firm, strict=True):
            margins[:, own] = seller.margins(prices)[:, self.moves[own, 2]]
        return margins


class Payoffs:
    """The market just below each of some prices, with quantities on a grid of at most so many cells."""

    def __init__(self, graph: Graph, prices: Floats, cells: int) -> None:
        self.graph, auction = graph, graph.auction
        below = prices - auction.rule.hair
        self.is_open = graph.opens < below[:, None]
        self.counts: Ints = np.searchsorted(graph.opens[graph.moves[:, 1]], below)
        """How many moves are open at each price."""
        tops = np.maximum.reduceat(self.is_open * graph.sizes, graph.firsts[:-1], axis=1)
        surplus = tops.sum(axis=1, keepdims=True) - auction.demand_left(below)
        most = np.maximum(surplus.max(axis=1), 1e-9 * graph.sizes.max() + 1e-300)
        divisor = _common_divisor(graph._sets[3]) or np.nan
        is_exact = (np.abs(surplus / divisor - np.rint(surplus / divisor)) < 1e-9).all(axis=1)
        is_exact &= most <= _EXACT_CELLS * cells * divisor
        units = np.where(is_exact, divisor, most / cells)
        mean = auction.forward.mean(axis=0)
        varies = np.flatnonzero(np.ptp(auction.forward, axis=0))
        weights = np.ones((1 + len(varies), surplus.shape[1]))
        weights[1:] = (auction.forward - mean)[:, varies].T
        forward_laws = np.zeros(len(mean), dtype=np.int64)
        forward_laws[varies] = 1 + np.arange(len(varies))
        laws = surplus_laws(
            surplus, weights / surplus.shape[1], units, int((most / units).max()) + 1
        )
        self._market = laws, units, tops, mean, forward_laws, is_exact

    def values(self, chances: Floats) -> tuple[Floats, Floats]:
        """Return each set's sales and exposure, as ``[prices, sets]``."""
        return set_values(self.graph._sets, self._market, chances)

    def slopes(self, chances: Floats) -> Floats:
        """Return the derivatives of each move's part in those, as `move_slopes` does."""
        graph = self.graph
        return move_slopes(
            graph._sets, self._market, chances, graph.moves, self.counts, graph.exposes
        )


def incidence(moves: Ints, sets: int) -> Floats:
    """Return ``[moves, sets]``: −1 for the set that each move leaves, and 1 for the one that it reaches."""
    signs = np.zeros((len(moves), sets))
    signs[np.arange(len(moves))[:, None], moves[:, :2]] = -1, 1
    return signs


def _common_divisor(sizes: Floats) -> float:
    scaled = sizes * 10**_DECIMALS
    if np.abs(scaled - np.rint(scaled)).max() > 1e-6 or scaled.max() > 1e15:
        return 0.0
    return float(np.gcd.reduce(np.rint(scaled).astype(np.int64))) / 10**_DECIMALS
