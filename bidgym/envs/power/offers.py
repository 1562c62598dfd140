"""From bids to each plant's offer curve, and from those and demand to the blocks that are dispatched.

With ``bid = "prices"`` a firm names the first price of each plant's offer, which then rises as its
cost does. With ``bid = "markup"`` it names one factor on all its costs. No offer counts as below the
floor or above the cap. The fringe always offers at cost.
"""

from typing import NamedTuple

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels.supply import offer_starts
from bidgym.envs.power.system import FRINGE, Conditions, System


class Curves(NamedTuple):
    """Each plant's offer, start + slope × (output − flat)⁺. Only `starts` must have a row a round."""

    starts: Floats
    slopes: Floats
    flats: Floats
    """The output up to which the curve would lie below the floor, and so stays at its start."""


class Blocks(NamedTuple):
    """Pieces of supply that each follow one straight line. Demand that gives way counts as supply."""

    starts: Floats
    slopes: Floats
    sizes: Floats


class Offering:
    """How the bids of a market become offers."""

    def __init__(self, system: System, max_markup: float | None) -> None:
        self.system, self.is_markup = system, max_markup is not None
        places = np.arange(len(system.plants))
        self._columns = (
            np.zeros_like(places) if self.is_markup else places - system.firsts[system.owners]
        )
        self._slopes = np.where(system.has_strike, 0.0, system.slopes)[None]
        least = system.base_span[0]
        self.dips = (self._slopes[0] > 0) & (
            np.minimum(least, least * (max_markup or 1)) < system.floor
        )
        """Which sloped curves may start below the floor."""
        self._no_flats = np.zeros((1, len(places)))
        self._split, self._must_run = np.flatnonzero(self.dips), np.flatnonzero(system.minimums)
        # The merit order bends a curve at the cap itself, and the network's programme does not.
        self._capped = np.flatnonzero(self._slopes[0]) if system.grid else places[:0]
        self.flexible: Ints = np.flatnonzero(
            np.append(system.load_slopes, np.ones(len(system.bid_prices)))
        )
        """The loads and demand bids that give way to the price."""
        self.plants: Ints = np.concatenate([places, self._split, self._capped, self._must_run])
        """The plant of each block. The blocks of the `flexible` demand follow."""
        self.must_run = slice(len(self.plants) - len(self._must_run), len(self.plants))
        """Their blocks."""

    def curves(self, bids: Floats, now: Conditions) -> Curves:
        """Return the offers that checked bids stand for."""
        system = self.system
        limits = self.is_markup, system.floor, system.cap
        starts = offer_starts(bids, system.owners, self._columns, now.bases, *limits)
        if not (self.is_markup and self._slopes.any()):
            return Curves(starts, self._slopes, self._flats(now.bases, self._slopes))
        factors = np.where(system.owners == FRINGE, 1.0, bids[:, system.owners, 0])
        slopes = np.ascontiguousarray(self._slopes * factors)
        return Curves(starts, slopes, self._flats(now.bases * factors, slopes))

    def at_cost(self, now: Conditions, rounds: int) -> Curves:
        """Return the offers of price takers."""
        starts = now.bases.clip(self.system.floor, self.system.cap)
        starts = np.broadcast_to(starts, (rounds, starts.shape[1])).copy()
        return Curves(starts, self._slopes, self._flats(now.bases, self._slopes))

    def _flats(self, bases: Floats, slopes: Floats) -> Floats:
        if not len(self._split):
            return self._no_flats
        return np.where(
            self.dips, (self.system.floor - bases) / np.where(self.dips, slopes, 1.0), 0.0
        ).clip(0)

    def blocks(self, curves: Curves, now: Conditions, must_run_price: float = 0.0) -> Blocks:
        """Return a block for each plant, and then the others in the order of `plants`."""
        if len(self.plants) == len(self.system.plants) and not len(self.flexible):
            return Blocks(curves.starts, curves.slopes, now.capacities)
        (firsts, slopes, flats), cap, capped = curves, self.system.cap, self._capped
        least = np.minimum(self.system.minimums, now.capacities)
        flat = (np.minimum(flats, now.capacities) - least).clip(0)
        starts = np.minimum(firsts + slopes * (least - flats).clip(0), cap)
        sizes = np.broadcast_to(now.capacities - least - flat, starts.shape).copy()
        rising = np.minimum((cap - starts[:, capped]) / slopes[:, capped], sizes[:, capped])
        at_cap, sizes[:, capped] = sizes[:, capped] - rising, rising
        parts: list[tuple[Floats | float, Floats | float, Floats]] = [
            (starts, slopes, sizes),
            (firsts[:, self._split], 0.0, flat[:, self._split]),
            (cap, 0.0, at_cap),
            (must_run_price, 0.0, least[:, self._must_run]),
            self._giving_way(now),
        ]
        joined, first = np.empty((3, len(starts), len(self.plants) + len(self.flexible))), 0
        for part in parts:
            last = first + part[2].shape[1]
            for into, values in zip(joined, part, strict=True):
                into[:, first:last] = values
            first = last
        return Blocks(*joined)

    def _giving_way(self, now: Conditions) -> Blocks:
        """Return what demand gives up between the floor and the cap."""
        system = self.system
        loads, sizes = len(system.load_slopes), (now.most - now.firm)[:, self.flexible]
        # A step is served by an offer at its own price, so it gives way only just above that.
        tops = np.where(
            system.bid_slopes > 0, system.bid_prices, np.nextafter(system.bid_prices, np.inf)
        )
        starts = np.full(now.most.shape, system.floor)
        starts[:, loads:] = (tops - system.bid_slopes * now.most[:, loads:]).clip(
            system.floor, system.cap
        )
        slopes = np.append(
            1 / np.where(system.load_slopes > 0, system.load_slopes, 1.0), system.bid_slopes
        )
        return Blocks(starts[:, self.flexible], slopes[None, self.flexible], sizes)
