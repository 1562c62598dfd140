"""Firms with fleets of plants in one market, under uniform or pay-as-bid prices.

With one plant a firm, this is the auction of Fabra, von der Fehr and Harbord, "Designing
Electricity Auctions".
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bidgym.envs.arrays import Floats, Ints, State
from bidgym.envs.core.deviations import in_batches
from bidgym.envs.core.outcome import Assessment, Outcome
from bidgym.envs.core.settings import NonNegative
from bidgym.envs.core.traits import ALL_TRAITS, TESTED
from bidgym.envs.inputs.distribution import Distribution
from bidgym.envs.inputs.uncertain import SignedUncertain
from bidgym.envs.kernels.flat_supply import clear_flat
from bidgym.envs.kernels.markups import best_markups
from bidgym.envs.kernels.residual import best_offers
from bidgym.envs.kernels.supply import clear_supply
from bidgym.envs.mechanisms.plants import TOTALS, Curves, Dispatch, PlantMarket
from bidgym.envs.numbers import readable
from bidgym.envs.plugins.registry import register


@register
class Fleet(PlantMarket, traits=ALL_TRAITS):
    """Firms that own plants, under uniform or pay-as-bid prices.

    Offers are taken cheapest first, and ties share pro rata. The uniform price is that of the
    dearest offer taken, or where sloped curves cross. A shortage clears at the cap.

    >>> Fleet.example().clear(np.array([[[10, 30], [20, 45], [35, 60]]]), {}).profit
    array([[11500.,  7500.,     0.]])
    """

    name = "fleet"

    demand: SignedUncertain
    """The quantity that consumers want at a price of 0. Where it is negative, it counts as 0."""
    demand_slope: NonNegative = 0.0
    """Demand falls by this much for each unit of price."""

    @classmethod
    def example(cls) -> Self:
        """Return three firms with two plants each."""
        firms = {
            "A": [(10, 400), (30, 300)],
            "B": [(20, 500), (45, 200)],
            "C": [(35, 300), (60, 400)],
        }
        agents = [
            {"name": name, "plants": [{"cost": cost, "capacity": size} for cost, size in plants]}
            for name, plants in firms.items()
        ]
        keys: Any = {"demand": 1300.0, "agents": agents}
        return cls(price_cap=100.0, **keys)

    def clear(self, bids: Floats, state: State) -> Outcome:
        if not self._is_flat:
            return super().clear(bids, state)
        bids, rounds = self.bid_bounds.check(bids), len(bids)
        plants = self._firsts, self.bid == "markup", self._costs, self._capacities(state, rounds)
        terms = self.price_floor, self.price_cap, self.pricing == "pay-as-bid"
        demand = self._value("demand", state, rounds)
        price, sold, paid, profit, totals = clear_flat(bids, *plants, demand, *terms)
        return Outcome(price, sold, paid, profit, dict(zip(TOTALS, totals, strict=True)))

    def best_response(self, bids: Floats, state: State, agent: int) -> Floats | None:
        if not self._has_exact_response(agent):
            return None
        return self._best_bids(self._curves(bids, state), state, self._firsts[agent : agent + 2])

    def _best_responses(self, bids: Floats, state: State) -> Floats | None:
        if not self._has_trait(TESTED) or (self.bid == "markup" and not self._is_flat):
            return None
        best = np.zeros(bids.shape)
        found = self._best_bids(self._curves(bids, state), state, self._firsts)
        best[:, self.bid_bounds.present] = found
        return best

    def _profit_bounds(self, bids: Floats, state: State) -> Floats | None:
        """No firm earns more than a monopolist who is free to choose its output at a uniform price."""
        if not self._has_trait(TESTED):
            return None
        return self._as_monopolists(self._curves(bids, state), state, self._firsts, False)[1]

    def _has_exact_response(self, agent: int) -> bool:
        if self.bid == "markup":
            return self._is_flat
        # The cap bends a sloped offer that is paid as bid, and no offer follows a cost past a limit.
        own, dearest = self._owners == agent, self._costs + self._slopes * self._sizes
        bent = self.pricing == "pay-as-bid" and self._slopes[own].any()
        within = self.price_floor <= self._costs[own].min() and dearest[own].max() <= self.price_cap
        return bool(within and not bent)

    def assess(self, bids: Floats, state: State) -> Assessment:
        found = super().assess(bids, state)
        if self.bid == "prices":
            return found
        profits, best = np.zeros((2, self.n_agents))
        for some, met in in_batches(self, bids, state):
            curves = self._curves(some, met)
            profits += self._clear_curves(curves, met).profit.sum(axis=0) / len(bids)
            free = self._as_monopolists(curves, met, self._firsts, self.pricing == "pay-as-bid")
            best += free[1].sum(axis=0) / len(bids)
        gains = np.maximum(best - profits, 0.0)
        agent = int(gains.argmax())
        note = (
            f"The gap is that of mark-ups from 1 to {self.max_markup:g}. Free to price each plant, and "
            f"knowing demand and its rivals' offers, {self.agent_names[agent]} would gain "
            f"{readable(gains[agent])} on a profit of {readable(profits[agent])}."
        )
        return replace(found, agents={**found.agents, "free_price_gain": gains}, notes=(note,))

    @cached_property
    def _is_flat(self) -> bool:
        return not (self.demand_slope or self._slopes.any())

    def _demands(self) -> dict[str, Distribution]:
        return {"demand": self.demand}

    def _total_demand(self, state: State, rounds: int, price: float = 0.0) -> Floats:
        return np.maximum(self._value("demand", state, rounds) - self.demand_slope * price, 0.0)

    def _dispatch(self, curves: Curves, state: State) -> Dispatch:
        prices, outputs = clear_supply(*curves, *self._terms(state, len(curves.starts)))
        return Dispatch(outputs, prices[:, None], {}, {})

    def _terms(self, state: State, rounds: int) -> tuple[Floats, float, float, float]:
        demand = self._value("demand", state, rounds)
        return demand, self.demand_slope, self.price_floor, self.price_cap

    def _best_bids(self, curves: Curves, state: State, firsts: Ints) -> Floats:
        """Return the best bids of the firms whose plants lie between `firsts`, side by side."""
        pay_as_bid = self.pricing == "pay-as-bid"
        if self.bid == "prices":
            return self._as_monopolists(curves, state, firsts, pay_as_bid)[0]
        demand, _, floor, cap = self._terms(state, len(curves.starts))
        firms = firsts, self._costs, pay_as_bid, self.max_markup
        return best_markups(curves.starts, curves.capacities, demand, floor, cap, *firms)

    def _as_monopolists(
        self, curves: Curves, state: State, firsts: Ints, pay_as_bid: bool
    ) -> tuple[Floats, Floats]:
        """Return the best price for each plant of those firms, and each firm's profit from them."""
        terms = self._terms(state, len(curves.starts))
        return best_offers(*curves, *terms, firsts, self._costs, self._slopes, pay_as_bid)
