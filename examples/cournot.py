"""A Cournot market: firms see the load, each chooses its output, and the price falls with the total."""

import numpy as np
from numpy.typing import NDArray

from bidgym.analytic import theory_of
from bidgym.envs import (
    Agent,
    Field,
    Mechanism,
    NonNegative,
    Outcome,
    Positive,
    State,
    Strategy,
    Uncertain,
)


class Firm(Agent):
    cost: NonNegative


class Cournot(Mechanism):
    """The price is `choke_price` with no output, and 0 when output reaches the load."""

    choke_price: Positive
    load: Uncertain
    agents: tuple[Firm, ...]

    def bid_fields(self) -> list[Field]:
        return [Field("quantity", 0, self.load.high)]

    def observed_fields(self) -> list[Field]:
        return [Field("load", self.load.low, self.load.high)]

    def draw_state(self, rounds: int, rng: np.random.Generator) -> State:
        return {"load": self.load.sample(rounds, rng)}

    def clear(self, bids: NDArray, state: State) -> Outcome:
        output = bids[:, :, 0]
        unmet = np.maximum(state["load"] - output.sum(axis=1), 0)
        price = self.choke_price * unmet / np.maximum(state["load"], 1e-12)
        payments = price[:, None] * output
        costs = np.array([firm.cost for firm in self.agents]) * output
        return Outcome(price, output, payments, payments - costs)


@theory_of(Cournot)
def equilibrium(market: Cournot) -> list[Strategy] | None:
    """The textbook equilibrium, which holds if every firm produces."""
    costs = np.array([firm.cost for firm in market.agents])
    price = (market.choke_price + costs.sum()) / (len(costs) + 1)

    def supply(cost: float) -> Strategy:
        return lambda load, rng: load * (price - cost) / market.choke_price

    return [supply(cost) for cost in costs] if price > costs.max() else None
