"""A first-price procurement auction: each seller knows its own cost, and the cheapest bid is paid."""

import numpy as np
from numpy.typing import NDArray

from bidgym.analytic import theory_of
from bidgym.envs import Field, Mechanism, Outcome, Positive, State, Strategy


class FirstPrice(Mechanism):
    """Costs are independent and uniform from 0 to `top_cost`, which is also the highest bid."""

    top_cost: Positive

    def bid_fields(self) -> list[Field]:
        return [Field("price", 0, self.top_cost)]

    def observed_fields(self) -> list[Field]:
        return [Field("cost", 0, self.top_cost)]

    def draw_state(self, rounds: int, rng: np.random.Generator) -> State:
        # One column for each agent, so each observes only its own.
        return {"cost": rng.uniform(0, self.top_cost, (rounds, self.n_agents))}

    def clear(self, bids: NDArray, state: State) -> Outcome:
        prices = bids[:, :, 0]
        lowest = prices.min(axis=1)
        cheapest = prices == lowest[:, None]
        won = cheapest / cheapest.sum(axis=1, keepdims=True)
        return Outcome(lowest, won, won * prices, won * (prices - state["cost"]))


@theory_of(FirstPrice)
def bayes_nash(market: FirstPrice) -> list[Strategy]:
    """Each adds to its cost one n-th of the room above it."""
    return [lambda cost, rng: cost + (market.top_cost - cost) / market.n_agents] * market.n_agents
