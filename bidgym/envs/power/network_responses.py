"""Best responses on a network, against known offers: exact for one plant, and bounded for more."""

from functools import partial

import numpy as np

from bidgym.envs.arrays import Floats, Ints, State
from bidgym.envs.power.dispatch import (
    dispatch,
    least_cost_dispatch,
    must_run_prices,
    offered_cost,
    rows_of,
)
from bidgym.envs.power.offers import Curves, Offering
from bidgym.envs.power.parametric import break_points
from bidgym.envs.power.system import Conditions

_HAIRS = np.array([0.0, -1e-9, -1e-6])
"""The shares of the range of prices by which an offer stays below a break point."""


class NetworkResponses:
    """The best responses of a market with a network."""

    def __init__(self, offering: Offering, max_markup: float) -> None:
        self._offering, self._max_markup = offering, max_markup
        self._system = system = offering.system
        firsts = system.firsts[:-1]
        self._must_run = system.any_of_firm(system.minimums > 0)
        # Where prices are not unique, that of another bus may bend between two break points.
        elsewhere = system.holders[
            system.contract_buses != system.plant_buses[firsts][system.holders]
        ]
        self.supported = (np.diff(system.firsts) == 1) & ~self._must_run & system.is_flat
        """Which firms have a response."""
        self.supported[elsewhere] = False
        if offering.is_markup:
            self.supported &= system.base_span[0, firsts] > 0

    def candidates(self, bids: Floats, state: State, firm: int) -> tuple[Ints, Floats]:
        """Return rounds and bids, among which is a firm's best in each round.

        Its output falls in steps as its offer rises, and it earns most at one end of a step.
        """
        system, rounds, plant = self._system, len(bids), self._system.firsts[firm]
        now, every = system.conditions(state, rounds), np.arange(rounds)
        curves, factors = self._offering.curves(bids, now), np.ones(rounds)
        low, high = np.full(rounds, system.floor), np.full(rounds, system.cap)
        if self._offering.is_markup:
            factors = np.broadcast_to(now.bases[:, plant], rounds)
            low, high = (
                np.clip(factors * end, system.floor, system.cap) for end in (1, self._max_markup)
            )

        def offered(rows: Ints, offers: Floats) -> tuple[Curves, Conditions]:
            changed = Curves(*rows_of(curves, rows))
            changed.starts[:, plant] = offers
            return changed, Conditions(*rows_of(now, rows))

        def tangent(must_run_price: float, rows: Ints, offers: Floats) -> tuple[Floats, Floats]:
            found = least_cost_dispatch(self._offering, *offered(rows, offers), must_run_price)
            output = found.outputs[:, plant]
            return output, offered_cost(found, system.cap) - offers * output

        points = [
            break_points(partial(tangent, price), low, high) for price in must_run_prices(system)
        ]
        rows, ends = map(np.concatenate, zip(*points, (every, high), strict=True))
        hairs = _HAIRS * (system.cap - system.floor)
        # A firm that has sold more than it makes, or earns less than its cost, wants the lower end.
        hairs = np.append(hairs, -hairs[1:]) if system.has_transfers else hairs
        offers = np.append(ends + hairs[:, None], low)
        rows = np.append(np.tile(rows, len(hairs)), every)
        if system.sells_forward[firm]:
            # Within a step, its offer may rise up to the price before it raises that.
            found = dispatch(self._offering, *offered(rows, offers.clip(low[rows], high[rows])))
            offers, rows = (
                np.append(offers, found.prices[:, system.plant_buses[plant]]),
                np.tile(rows, 2),
            )
        offers = offers.clip(low[rows], high[rows]) / factors[rows]
        return rows, offers.clip(1.0, self._max_markup) if self._offering.is_markup else offers

    def bounds(self, bids: Floats, state: State) -> Floats:
        """No firm earns more than it would save the operator by offering at cost: its VCG payoff.

        The cost of serving the loads without the firm is convex in the firm's output, and prices are
        its slope, so the firm is never paid more than the cost that its output displaces.
        """
        system, offering, rounds = self._system, self._offering, len(bids)
        now, bounds = system.conditions(state, rounds), np.full((rounds, system.firms), np.inf)
        played, at_cost = offering.curves(bids, now), offering.at_cost(now, rounds)
        below_floor = system.any_of_firm(system.base_span[0] < system.floor)
        for firm in np.flatnonzero(~(self._must_run | below_floor | system.sells_forward)):
            own = system.owners == firm
            curves = Curves(*(np.where(own, *parts) for parts in zip(at_cost, played, strict=True)))
            without = now._replace(capacities=np.where(own, 0.0, now.capacities))
            savings = []
            for price in must_run_prices(system):
                found = (
                    least_cost_dispatch(offering, curves, then, price) for then in (without, now)
                )
                dearer, cheaper = (offered_cost(each, system.cap) for each in found)
                savings.append(dearer - cheaper)
            bounds[:, firm] = np.max(savings, axis=0)
        return bounds
