"""One information set of a fleet, as the plain arrays that the solver needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.core.book import OrderBook
from bidgym.envs.power.seller import Seller

_MOST_ATOMS = 24
"""Of the distribution of what a set of plants has available."""
_LEAST_ROOM = 1e-4
"""Below a ceiling, as a share of that below the cap."""
_MOST_STEPS = 48
"""The largest steps of the others' supply that count as breaks."""

Atoms = tuple[Floats, Floats]
"""Quantities, and their chances."""


@dataclass(frozen=True)
class Auction:
    """The firms, and equally likely draws of the demand that the fringe leaves to them.

    A firm's own capacities count as independent of that demand and of each other. What is not an
    outage, such as the wind, is moved from them to the demand.
    """

    sellers: tuple[Seller, ...]
    outage_rates: tuple[Floats, ...]
    """Of each firm's plants, as far as their outages are not seen."""
    demand: Floats
    """At the floor."""
    starts: Floats
    slopes: Floats
    sizes: Floats
    """These three are of the blocks that no firm owns, as in an `OrderBook`."""
    forward: Floats
    outside: Floats
    """What each firm's contracts pay at the floor, less what they pay at competitive prices."""
    hedges: Floats
    """The part of each firm's mean forward sales that fails with its plants."""
    most_traded: Floats
    """By each firm, for the floor of its stake."""

    @classmethod
    def of(
        cls,
        book: OrderBook,
        outage_rates: Floats,
        outside: Floats,
        hedges: Floats,
        most_traded: Floats,
    ) -> Self:
        """Describe some rounds in which the firms' own plants are all in service."""
        sellers = tuple(Seller.of(book, agent) for agent in range(len(book.plants)))
        owned = book.plants[-1].stop
        surprise = book.sizes[:, :owned].sum(axis=1) - sum(one.sizes.sum() for one in sellers)
        others = (
            _without_repeats(part[:, owned:]) for part in (book.starts, book.slopes, book.sizes)
        )
        starts, slopes, sizes = others
        rates = tuple(outage_rates[own] for own in book.plants)
        fixed = book.receipts.mean(axis=0) - book.floor * book.forward.mean(axis=0) - outside
        return cls(
            sellers,
            rates,
            book.demand - surprise,
            starts,
            slopes,
            sizes,
            _without_repeats(book.forward),
            fixed,
            hedges,
            most_traded,
        )

    @property
    def rule(self) -> Seller:
        """A firm, for what is the same for all: the pricing, the floor, the cap and the kind of bid."""
        return self.sellers[0]

    def demand_left(self, prices: Floats) -> Floats:
        """Return what the fringe leaves to the firms, as ``[prices, draws]``."""
        prices = prices.clip(self.rule.floor + self.rule.hair / 2, self.rule.cap)
        is_step = ~self.slopes.any(axis=0) & (self.starts == self.starts[0]).all(axis=0)
        left = self.demand - (self.starts[0, is_step] < prices[:, None]) @ self.sizes[:, is_step].T
        for block in np.flatnonzero(~is_step):
            room, slope = prices[:, None] - self.starts[:, block], self.slopes[0, block]
            left -= (room / max(slope, 1e-300)).clip(0, self.sizes[:, block])
        return left

    @cached_property
    def lowest(self) -> tuple[Floats, ...]:
        """Each firm's least offers: its costs, unless it may gain by a lower price."""
        found, top = [], self.rule.cap - _LEAST_ROOM * (self.rule.cap - self.rule.floor)
        for seller, sold in zip(self.sellers, self.forward.max(axis=0), strict=True):
            exposed = (seller.sizes * seller.exposed_shares)[seller.by_cost]
            is_buyer = (exposed.cumsum() - exposed - sold < 0)[np.argsort(seller.by_cost)]
            found.append(np.where(is_buyer, seller.floor, seller.bases.clip(seller.floor, top)))
        return tuple(found)

    @cached_property
    def breaks(self) -> Floats:
        """The prices at which payoffs jump or bend, whatever the firms do."""
        flat = np.flatnonzero(~self.slopes.any(axis=0))
        steps = self.starts[0, flat[np.argsort(-self.sizes.mean(axis=0)[flat])[:_MOST_STEPS]]]
        prices = np.concatenate([steps, *self.lowest, *(seller.bases for seller in self.sellers)])
        return np.unique(prices.clip(self.rule.floor, self.rule.cap))

    @cached_property
    def price_span(self) -> tuple[float, float]:
        """The least price with offers at cost, and the highest at which any firm could then sell."""
        rule, sizes = self.rule, [seller.sizes for seller in self.sellers]
        grid = rule.floor + np.geomspace(1e-4, 1, 256) * (rule.cap - rule.floor)
        prices = np.union1d(np.union1d(self.breaks, self.starts[0]), grid).clip(max=rule.cap)
        left = self.demand_left(prices + rule.hair)
        is_on = [seller.bases <= prices[:, None] for seller in self.sellers]
        supply = np.array([on @ size for on, size in zip(is_on, sizes, strict=True)])
        is_sure = (rates == 0 for rates in self.outage_rates)
        sure = np.array(
            [on @ (size * up) for on, size, up in zip(is_on, sizes, is_sure, strict=True)]
        )
        least, most = (
            supply.sum(axis=0) >= left.min(axis=1),
            sure.sum(axis=0) - sure.max(axis=0) >= left.max(axis=1),
        )
        low, high = (
            float(prices[met.argmax()]) if met.any() else rule.cap for met in (least, most)
        )
        return low, high

    def ceiling(self, start: float) -> float:
        """Return a limit on offers, from the top of `price_span` at the `start` 0 to the cap at 1."""
        low, cap = min(map(np.min, self.lowest)), self.rule.cap
        least = max(self.price_span[1] - low, _LEAST_ROOM * (cap - low))
        return (
            cap
            if start == 1 or least >= cap - low
            else low + least * ((cap - low) / least) ** start
        )

    def available(self, firm: int, members: np.ndarray) -> Atoms:
        """Return the distribution of what some plants of a firm have in service."""
        sizes, rates = self.sellers[firm].sizes[members], self.outage_rates[firm][members]
        amounts, chances = np.array([sizes.sum()]), np.ones(1)
        for size, rate in zip(sizes[rates > 0], rates[rates > 0], strict=True):
            amounts = np.append(amounts, amounts - size)
            chances = np.append(chances * (1 - rate), chances * rate)
            if len(amounts) > _MOST_ATOMS:
                amounts, chances = _merged(amounts, chances)
        return amounts, chances


def _merged(amounts: Floats, chances: Floats) -> Atoms:
    """Keep the likeliest atoms, and merge each other one into the nearest of those at their mean."""
    kept = amounts[np.argsort(-chances, kind="stable")[: _MOST_ATOMS - 2]]
    kept = np.unique([*kept, amounts.min(), (kept.min() + amounts.min()) / 2])
    nearest = np.abs(amounts[:, None] - kept).argmin(axis=1)
    merged = np.bincount(nearest, chances).astype(np.float64)
    return np.bincount(nearest, chances * amounts)[merged > 0] / merged[merged > 0], merged[
        merged > 0
    ]


def _without_repeats(values: Floats) -> Floats:
    return values[:1].copy() if (values == values[0]).all() else values.copy()
