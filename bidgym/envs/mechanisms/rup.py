"""Regulated uniform pricing with price takers: section 5 of Zhao, Botterud and Ilic."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bidgym.envs.arrays import Floats, State, drawn
from bidgym.envs.fields import Field
from bidgym.envs.kernels.curves import clear_curves
from bidgym.envs.mechanism import Strategy
from bidgym.envs.mechanisms.day_ahead import DayAhead
from bidgym.envs.outcome import Offers, Outcome
from bidgym.envs.registry import register
from bidgym.envs.strategies import draw_bids

_QUOTES = 8193
_DRAWS = 64


@register
class RUP(DayAhead):
    """Regulated uniform price, with suppliers who answer a quoted price with a quantity.

    The quote does not depend on what anyone does, so each round poses a price taker's problem. A
    supplier's answers to all quotes are its supply curve, and the market clears those curves.
    """

    name = "rup"

    def bid_fields(self) -> tuple[Field, ...]:
        return (Field("quantity", 0.0, self.capacities),)

    def observed_fields(self) -> tuple[Field, ...]:
        return (Field("quoted_price", 0.0, self.price_cap),)

    def draw_state(self, rounds: int, rng: np.random.Generator) -> State:
        return {"quoted_price": rng.uniform(0.0, self.price_cap, rounds)}

    def truthful_bids(self, observations: Floats, agent: int) -> Floats:
        return self.agents[agent].generation.quantile(observations / self.penalty)

    def clear(self, bids: Floats, state: State) -> Outcome:
        bids = self.bid_bounds.check(bids)
        return self._settle(drawn(state, "quoted_price", (len(bids),)).copy(), bids[:, :, 0].copy())

    def offers(self, bids: Floats, state: State) -> Offers:
        return replace(super().offers(bids, state), demand=self.demand)

    def market_outcome(self, strategies: Sequence[Strategy], rng: np.random.Generator) -> Outcome:
        prices, curves = self._supply_curves(strategies, rng)
        scales = np.ones((1, self.n_agents))
        outcome = self._settle(*clear_curves(scales, prices, curves, self.capacities, self.demand))
        gains = self._best_residual_profits(prices, curves) - outcome.profit[0]
        mover = int(gains.argmax())
        gain, profit = max(gains[mover], 0.0), outcome.profit[0, mover]
        share = f" ({gain / profit:.0%} of its profit)" if profit > 1e-6 * gain > 0 else ""
        note = (
            f"The agents are price takers. By moving the price, {self.agent_names[mover]} "
            f"would gain {gain:.4g}{share}."
        )
        return replace(outcome, notes=(note,))

    def _supply_curves(
        self, strategies: Sequence[Strategy], rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Quote every price. An offer stands at all higher prices, so a curve never falls."""
        quotes = np.linspace(0.0, self.price_cap, _QUOTES)

        def ask() -> Floats:
            return draw_bids(self, strategies, {"quoted_price": quotes}, _QUOTES, rng)[:, :, 0]

        answers = ask()
        if not np.array_equal(answers, ask()):
            answers = sum((ask() for _ in range(_DRAWS - 1)), answers) / _DRAWS
        curves = np.vstack([np.zeros(self.n_agents), np.maximum.accumulate(answers)])
        return np.concatenate([[0.0], quotes]), curves

    def _best_residual_profits(self, prices: Floats, curves: Floats) -> Floats:
        """Return each supplier's profit at its best point on the demand that rivals leave."""
        residual = self.demand - (curves.sum(axis=1, keepdims=True) - curves)
        best = np.zeros(self.n_agents)
        for agent, capacity in enumerate(self.capacities):
            left = residual[:, agent]
            # At the cap, any quantity up to the residual sells.
            at_cap = np.linspace(0.0, np.clip(left[-1], 0.0, capacity), _QUOTES)
            below_cap = self.profit(agent, prices, np.clip(left, 0.0, capacity))
            best[agent] = max(below_cap.max(), self.profit(agent, self.price_cap, at_cap).max())
        return best
