"""Two nodes joined by one line. While the line has room they share a price; when it is full they split."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from bidgym.envs import Agent, Field, Mechanism, NonNegative, Outcome, Positive, State


class Plant(Agent):
    node: Literal["north", "south"]
    cost: NonNegative
    capacity: Positive


class TwoNode(Mechanism):
    """Two nodes with a line limit and nodal prices."""

    north_demand: NonNegative
    south_demand: NonNegative
    line_limit: NonNegative
    price_cap: Positive
    agents: tuple[Plant, ...]

    @classmethod
    def example(cls) -> Self:
        """Cheap plants in the north, and most of the demand in the south."""
        plants = [("north", 10), ("north", 20), ("south", 40), ("south", 50)]
        agents: Any = [{"node": node, "cost": cost, "capacity": 100} for node, cost in plants]
        return cls(north_demand=30, south_demand=170, line_limit=40, price_cap=100, agents=agents)

    def bid_fields(self) -> list[Field]:
        return [Field("price", 0, self.price_cap)]

    def clear(self, bids: NDArray, state: State) -> Outcome:
        offers = bids[:, :, 0]
        sizes = np.array([plant.capacity for plant in self.agents])
        north = np.array([plant.node == "north" for plant in self.agents])
        demand = np.full(len(bids), self.north_demand + self.south_demand)
        price, sold = self._merit_order(offers, sizes, demand)
        # A shortage is shed at both nodes in proportion to their demand.
        wanted = sold @ north - self.north_demand * sold.sum(axis=1) / np.maximum(demand, 1e-12)
        flow = wanted.clip(-self.line_limit, self.line_limit)
        north_price, north_sold = self._merit_order(offers, sizes * north, self.north_demand + flow)
        south_price, south_sold = self._merit_order(
            offers, sizes * ~north, self.south_demand - flow
        )

        full = (flow != wanted)[:, None]
        nodal = np.where(north, north_price[:, None], south_price[:, None])
        sold = np.where(full, north_sold + south_sold, sold)
        payments = np.where(full, nodal, price[:, None]) * sold
        profit = payments - sold * [plant.cost for plant in self.agents]
        metrics = {"flow_south": flow, "congested": full[:, 0] * 1.0}
        mean_price = payments.sum(axis=1) / np.maximum(sold.sum(axis=1), 1e-12)
        return Outcome(mean_price, sold, payments, profit, metrics)

    def _merit_order(
        self, offers: NDArray, sizes: NDArray, demand: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Return the lowest offer at which supply meets demand, and the sales. Ties share pro rata."""
        below = (offers[:, None] < offers[:, :, None]) @ sizes
        tied = (offers[:, None] == offers[:, :, None]) @ sizes
        sold = sizes * ((demand[:, None] - below) / np.maximum(tied, 1e-12)).clip(0, 1)
        meets = (below + tied >= demand[:, None] * (1 - 1e-9)) & (sizes > 0)
        return np.where(meets, offers, self.price_cap).min(axis=1), sold
