"""The solver's position where each plant has a price of its own: bins, orders and chances."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from bidgym.analytic.offer_curves.auction import Auction
from bidgym.analytic.offer_curves.bins import redistributed, with_fixed
from bidgym.analytic.offer_curves.gains import Gains, Mixture
from bidgym.analytic.offer_curves.newton import PriceSystem, Step
from bidgym.analytic.offer_curves.payoffs import Graph, Payoffs
from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import kernel
from bidgym.envs.power.orders import Orders, sets_along
from bidgym.envs.power.price_grid import densest_near
from bidgym.envs.power.seller import Values, trapezoids

_FRESH_SHARE, _LEAST_SHARE = 0.02, 1e-7
"""Of an even lottery that is mixed in: when an order is added, and whenever the bins move."""
_NEAR = 0.1
"""The first bins grow geometrically, from this share of the competitive price on."""


class PriceBins:
    """Offers stay below a ceiling. All firms have the same bins."""

    def __init__(self, graph: Graph, edges: Floats, made: Floats, cells: int) -> None:
        self._graph, self._cells = graph, cells
        self._system = PriceSystem(graph, edges, made, cells)

    @classmethod
    def start(cls, auction: Auction, ceiling: float, bins: int, cells: int) -> Self:
        """Return even lotteries in cost order."""
        orders = [seller.cost_order for seller in auction.sellers]
        graph, low = Graph(auction, orders, auction.lowest), min(map(np.min, auction.lowest))
        edges = with_fixed(
            _base_edges(auction, low, ceiling, bins), auction.breaks, auction.rule.hair
        )
        return cls(graph, edges, _even(graph, edges), cells)

    def step(self, stakes: Floats, barrier: float, damping: float) -> Step:
        """Take a Newton step, with a barrier that is about this share of each firm's stake."""
        moves = np.array([len(own.moves) for own in self._graph.orders])
        return self._system.step(stakes / moves, barrier / len(self._system.made), damping)

    @property
    def mixtures(self) -> list[Mixture]:
        """What each firm plays."""
        graph, made = self._graph, np.pad(self._system.made, ((1, 0), (0, 0)))
        parts = zip(graph.orders, graph.of_firm, strict=True)
        return [
            Mixture(orders, self._system.edges, np.ascontiguousarray(made[:, own].T))
            for orders, own in parts
        ]

    def refined(
        self, found: Gains, stakes: Floats, bins: int, cells: int, reordering: np.ndarray
    ) -> Self:
        """Move the bins to where payoff is lost. The `reordering` firms get their best reply's order."""
        graph, auction, edges = self._graph, self._graph.auction, self._system.edges
        base = _base_edges(auction, edges[0], edges[-1], bins)
        moved = redistributed(edges, self._losses(stakes), base, bins)
        new, played = with_fixed(moved, auction.breaks, auction.rule.hair), self.mixtures
        if reordering.any():
            orders = [
                Orders.through([*own.sets, *sets_along(reply.order)], own.members.shape[1])
                if wants
                else own
                for own, reply, wants in zip(graph.orders, found.replies, reordering, strict=True)
            ]
            graph = Graph(auction, orders, auction.lowest)
        made = _made_on(graph, new, played)
        share = np.where(reordering, _FRESH_SHARE, _LEAST_SHARE)[graph.owners]
        return type(self)(graph, new, (1 - share) * made + share * _even(graph, new), cells)

    def _losses(self, stakes: Floats) -> Floats:
        """Return by how much the payoffs of the moves in each bin vary across it, as shares of stakes."""
        graph, edges, made = self._graph, self._system.edges, self._system.made
        masses, hair = np.diff(made, axis=0, prepend=0), graph.auction.rule.hair
        prices = np.column_stack(
            [edges[:-1] + 3 * hair, (edges[:-1] + edges[1:]) / 2, edges[1:]]
        ).ravel()
        inside = np.stack([made - masses, made - masses / 2, made], axis=1).reshape(len(prices), -1)
        sales, exposure = Payoffs(graph, prices, self._cells).values(graph.chances(inside))
        rises, losses = (trapezoids(np.diff(prices), exposure), np.zeros(len(made)))
        for firm, seller in enumerate(graph.auction.sellers):
            values = Values(prices, sales[:, graph.sets_of(firm)], rises[:, graph.sets_of(firm)])
            worth = seller.move_values(graph.orders[firm], values).reshape(len(made), 3, -1)
            low, middle, high = (
                worth.transpose(1, 0, 2) * masses[:, graph.of_firm[firm]] / stakes[firm]
            )
            losses += np.abs((high - low).sum(axis=1)) + 0.3 * np.abs(high - low).sum(axis=1)
            losses += 2 * np.abs(high + low - 2 * middle).sum(axis=1)
        return losses


def _base_edges(auction: Auction, low: float, high: float, bins: int) -> Floats:
    """Return edges that are densest near the least competitive price."""
    centre = min(auction.price_span[0], high)
    unit = _NEAR * max(abs(centre), 1e-3 * (high - low))
    return densest_near(centre, unit, low, high, bins)


def _made_on(graph: Graph, edges: Floats, played: Sequence[Mixture]) -> Floats:
    """Return the chances of some lotteries on other bins, and among more orders.

    Where firms are indifferent, sales fall as one over the margin, so that is what is interpolated.
    """
    origin = edges[0] - _NEAR * max(abs(edges[0]), 1e-3 * np.ptp(edges))
    prices = np.interp(-1 / (edges[1:] - origin), -1 / (played[0].edges - origin), played[0].edges)
    made = np.zeros((len(edges) - 1, len(graph.moves)))
    for seller, own, orders, places in zip(
        graph.auction.sellers, played, graph.orders, graph.of_firm, strict=True
    ):
        numbers = {
            (orders.sets[before], plant): place
            for (before, _, plant), place in zip(orders.moves.tolist(), places, strict=True)
        }
        kept = [
            numbers[own.orders.sets[before], plant]
            for before, _, plant in own.orders.moves.tolist()
        ]
        made[:, kept] = own.made_below(seller, prices)
    return made


def _even(graph: Graph, edges: Floats) -> Floats:
    """Return chances under which every open move is made in every bin, and every open set is held."""
    bins, moves = len(edges) - 1, graph.moves
    is_open = graph.opens[moves[:, 1]] < edges[1:, None] - graph.auction.rule.hair
    ahead = np.concatenate([(~own.members).sum(axis=1) for own in graph.orders])[moves[:, 0]]
    choices = np.bincount(moves[:, 0])[moves[:, 0]]
    rates = is_open * (ahead / (ahead + bins - np.arange(bins)[:, None])) / choices
    made, held = np.zeros((bins + 1, len(moves))), np.zeros(graph.firsts[-1])
    held[graph.firsts[:-1]] = 1.0
    _flow(moves, np.argsort(moves[:, 0], kind="stable"), rates, held, made)
    return made[1:]


@kernel
def _flow(moves: Ints, order: Ints, rates: Floats, held: Floats, made: Floats) -> None:
    for place in range(len(rates)):
        for move in order:
            mass = rates[place, move] * held[moves[move, 0]]
            held[moves[move, 0]] -= mass
            held[moves[move, 1]] += mass
            made[place + 1, move] = made[place, move] + mass
