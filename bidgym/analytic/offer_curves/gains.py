"""What lotteries earn in an auction, and what each firm could gain, by the solver's own payoffs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bidgym.analytic.offer_curves.auction import Auction
from bidgym.analytic.offer_curves.payoffs import Graph, Payoffs, incidence
from bidgym.envs.arrays import Floats
from bidgym.envs.core.stakes import FLOOR_SHARE, LEAST_PRICE
from bidgym.envs.power.lotteries import Lottery
from bidgym.envs.power.orders import Orders, sets_along
from bidgym.envs.power.seller import Reply, Seller, Values, trapezoids

_MOST_SETS, _MOST_SETS_WITH_OUTAGES = 4096, 128
_PARTS_OF_A_BIN, _PRICES_TO_THE_CAP, _MOST_PRICES = 3, 48, 4096


class Mixture(NamedTuple):
    """A firm's lottery, as the chance that each move of its `orders` is made below each edge.

    With mark-ups, the edges are factors, and `made` has one row.
    """

    orders: Orders
    edges: Floats
    made: Floats

    def lottery(self, seller: Seller) -> Lottery:
        """Return the same for playing. What is not offered below the last edge asks that, or its cost."""
        made = np.maximum.accumulate(self.made.clip(0, 1), axis=1)
        if seller.max_markup is not None:
            return Lottery(np.array([[0, 1, 0]]), self.edges, made, self.edges[-1:].copy())
        return Lottery(self.orders.moves, self.edges, made, self._rest(seller))

    def _rest(self, seller: Seller) -> Floats:
        return seller.bases.clip(self.edges[-1], seller.cap)

    def made_below(self, seller: Seller, prices: Floats) -> Floats:
        """Return the ``[prices, moves]`` chances."""
        if seller.max_markup is None:
            return np.array([np.interp(prices, self.edges, row) for row in self.made]).T
        bases = seller.markup_bases[self.orders.moves[:, 2]]
        made = np.interp(prices[:, None] / bases, self.edges, self.made[0])
        return np.where(bases > 0, made, 1 - made)

    def completed(self, seller: Seller) -> "Mixture":
        """Return the same with further edges, by which every plant is offered."""
        if seller.max_markup is not None:
            edges = np.append(self.edges, self.edges[-1] * (1 + 1e-9))
            return Mixture(self.orders, edges, np.append(self.made, 1.0)[None])
        rest, moves = self._rest(seller), self.orders.moves
        ends = np.unique(rest)
        edges = np.append(self.edges, np.column_stack([ends, ends + seller.hair / 4]))
        more = np.zeros((len(moves), len(ends)))
        waiting = np.bincount(moves[:, 1], self.made[:, -1]) - np.bincount(
            moves[:, 0], self.made[:, -1], len(self.orders.sets)
        )
        waiting[0] += 1
        for place, end in enumerate(ends):
            for move, (before, after, plant) in enumerate(moves.tolist()):
                if rest[plant] <= end:
                    more[move, place], waiting[before] = waiting[before], 0.0
                    waiting[after] += more[move, place]
        added = more.cumsum(axis=1).repeat(2, axis=1)
        added[:, ::2] -= more
        return Mixture(self.orders, edges, np.hstack([self.made, self.made[:, -1:] + added]))


class Gains(NamedTuple):
    """Arrays have an entry for each firm."""

    gains: Floats
    best: Floats
    """What its best reply earns above staying out."""
    floors: Floats
    """Of its stake."""
    replies: list[Reply]
    within_orders: Floats
    """What it gains without leaving the orders that it plays."""

    @property
    def stakes(self) -> Floats:
        """As a verdict would have them."""
        return np.maximum(self.best, self.floors)


def measure(
    auction: Auction, played: Sequence[Mixture], cells: int, any_order: bool = True
) -> Gains:
    """Integrate over prices that cut every bin into parts, and find each firm's longest path there."""
    sellers, rule = auction.sellers, auction.rule
    prices = _prices(auction, played)
    played = [own.completed(seller) for own, seller in zip(played, sellers, strict=True)]
    tried = [
        _with_other_orders(auction, firm, own.orders) if any_order else own.orders
        for firm, own in enumerate(played)
    ]
    lowest = [_least_offers(*each) for each in zip(sellers, played, auction.lowest, strict=True)]
    graph = Graph(auction, tried, [least - 2 * rule.hair for least in lowest])
    made = [own.made_below(seller, prices) for own, seller in zip(played, sellers, strict=True)]
    chances, places = np.zeros((len(prices), graph.firsts[-1])), []
    for firm, (own, orders) in enumerate(zip(played, tried, strict=True)):
        numbers = {bits: number for number, bits in enumerate(orders.sets)}
        places.append(graph.firsts[firm] + np.array([numbers[bits] for bits in own.orders.sets]))
        chances[:, places[-1]] = made[firm] @ incidence(own.orders.moves, len(own.orders.sets))
        chances[:, graph.firsts[firm]] += 1
    sales, exposure = Payoffs(graph, prices, cells).values(chances)
    rises = trapezoids(np.diff(prices.clip(rule.floor, rule.cap)), exposure)
    # Below the least of the prices, nothing is offered and so the price lies higher.
    outside = auction.outside - auction.forward.mean(axis=0) * max(prices[0] - rule.floor, 0.0)
    figures, replies = [], []
    for firm, (seller, own) in enumerate(zip(sellers, played, strict=True)):
        values = Values(prices, sales[:, places[firm]], rises[:, places[firm]])
        masses, (before, after, plants) = np.diff(made[firm], axis=0), own.orders.moves.T
        sold = (masses * _midway(values.sales[:, after] - values.sales[:, before])).sum(axis=0)
        profit = (masses * _midway(seller.move_values(own.orders, values))).sum() + values.rises[
            :, 0
        ].sum()
        within = reply = seller.best_reply(own.orders, values, lowest[firm])
        if len(tried[firm].sets) > len(own.orders.sets):
            every = (np.ascontiguousarray(part[:, graph.sets_of(firm)]) for part in (sales, rises))
            reply = seller.best_reply(tried[firm], Values(prices, *every), lowest[firm])
        replies.append(reply)
        turnover = profit + sold @ np.where(seller.has_strike, 0, seller.costs)[plants]
        figures.append((profit, reply.value, within.value, sold.sum(), turnover))
    profits, best, within_orders, volumes, turnovers = np.array(figures).T
    # Forward sales are part of the turnover, so with any the competitive price stands in.
    is_plain = volumes.sum() > 0 and not auction.forward.any()
    price = turnovers.sum() / volumes.sum() if is_plain else auction.price_span[0]
    capacities = np.array([seller.sizes.sum() for seller in sellers])
    floors = (
        FLOOR_SHARE
        * max(abs(price), LEAST_PRICE * rule.cap)
        * auction.most_traded.clip(max=volumes.sum())
    )
    floors = np.maximum(floors, FLOOR_SHARE**2 * LEAST_PRICE * rule.cap * (capacities.sum() or 1.0))
    return Gains((best - profits).clip(0), best + outside, floors, replies, within_orders - profits)


def _midway(values: Floats) -> Floats:
    return (values[:-1] + values[1:]) / 2


def _with_other_orders(auction: Auction, firm: int, played: Orders) -> Orders:
    seller, fails = auction.sellers[firm], auction.outage_rates[firm].any()
    orders = seller.orders(_MOST_SETS_WITH_OUTAGES if fails else _MOST_SETS)[0]
    if set(played.sets) <= set(orders.sets):
        return orders
    return Orders.through(
        [*orders.sets, *played.sets, *sets_along(seller.by_cost)], len(seller.costs)
    )


def _least_offers(seller: Seller, played: Mixture, lowest: Floats) -> Floats:
    """A lottery from another auction may go below the costs of this one."""
    if seller.max_markup is not None:
        return np.minimum(seller.markup_bases, seller.markup_bases * seller.max_markup)
    least = lowest.copy()
    is_made = played.made > 0
    firsts = played.edges[(is_made.argmax(axis=1) - 1).clip(0)]
    np.minimum.at(least, played.orders.moves[:, 2], np.where(is_made[:, -1], firsts, np.inf))
    return least


def _prices(auction: Auction, played: Sequence[Mixture]) -> Floats:
    """Return the bins' edges with prices between them, and one to either side of every break."""
    rule, breaks = auction.rule, auction.breaks

    def parted(edges: Floats, parts: int) -> Floats:
        return np.interp(
            np.arange(parts * len(edges) - parts + 1) / parts, np.arange(len(edges)), edges
        )

    if rule.max_markup is None:
        edges = played[0].edges
        above = edges[-1] + (rule.cap - edges[-1]) * np.geomspace(1e-4, 1, _PRICES_TO_THE_CAP)
        prices = np.concatenate([parted(edges, _PARTS_OF_A_BIN), above, breaks])
        beside = np.append(breaks, edges[-1]) + 3 * rule.hair
        return np.union1d(prices, beside[beside < rule.cap])
    count = sum(
        len(own.edges) * len(seller.costs)
        for own, seller in zip(played, auction.sellers, strict=True)
    )
    parts = int(np.clip(_MOST_PRICES // count, 1, _PARTS_OF_A_BIN))
    offers = [
        np.outer(
            seller.markup_bases, np.append(parted(own.edges, parts), own.edges[-1] * (1 + 2e-9))
        ).ravel()
        for own, seller in zip(played, auction.sellers, strict=True)
    ]
    return np.unique(np.concatenate([*offers, breaks, breaks + 3 * rule.hair, [rule.cap]]))
