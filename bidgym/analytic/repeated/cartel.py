"""The most that all agents can earn together."""

from collections.abc import Sequence

import numpy as np
from pydantic import SkipValidation

from bidgym.analytic.search.best_response import best_bids
from bidgym.analytic.search.information import InformationSets
from bidgym.analytic.search.plans import make_plan, uncertainty_of
from bidgym.analytic.search.rarity import mixing
from bidgym.envs.arrays import Floats, State
from bidgym.envs.core.fields import Field
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.outcome import Outcome
from bidgym.envs.core.roster import Agent
from bidgym.envs.core.strategies import draw_bids


def joint_maximum(market: Mechanism, start: Sequence[Strategy], rng: np.random.Generator) -> float:
    """Return the largest total payoff found, by searching all bids as if they were one agent's."""
    cartel = _Cartel(members=market, agents=(Agent(),))

    def together(observations: Floats, rng: np.random.Generator) -> Floats:
        rounds = len(observations)
        bids = draw_bids(market, start, market.draw_state(rounds, rng), rounds, rng)
        return bids[:, market.bid_bounds.present]

    plan = make_plan(
        cartel, 0, uncertainty_of(cartel, [together], 0, mixing(cartel, [together]), rng)
    )
    info = InformationSets(cartel, [together], 0, plan.sets, rng)
    bids = best_bids(info, plan).bids
    return float(info.sample(max(4096 // plan.sets, 1)).payoff_draws(bids).mean())


class _Cartel(Mechanism):
    """One agent who makes all bids, earns all profit, and sees what the members have in common."""

    name = "cartel"

    members: SkipValidation[Mechanism]

    @property
    def top_price(self) -> float:
        return self.members.top_price

    @property
    def top_volume(self) -> float:
        return self.members.top_volume

    def bid_fields(self) -> Sequence[Field]:
        bounds = self.members.bid_bounds
        return [
            Field(
                f"{bounds.names[column]}_{agent}",
                bounds.low[agent, column],
                bounds.high[agent, column],
                bounds.step[column] or None,
                kind=bounds.kinds[column],
            )
            for agent, column in np.argwhere(bounds.present)
        ]

    def observed_fields(self) -> Sequence[Field]:
        state, members = self.draw_state(1, np.random.default_rng(0)), self.members
        return [
            field
            for field in members.observation_bounds.for_seats([0])
            if field.name in state and not members._is_private(field.name, state[field.name])
        ]

    def draw_state(self, rounds: int, rng: np.random.Generator) -> State:
        return self.members.draw_state(rounds, rng)

    def redraw_unseen(
        self, state: State, agent: int, rounds: int, rng: np.random.Generator
    ) -> State:
        """Where the unseen depends on the seen, the cartel knows what its first member does."""
        depends = type(self.members).redraw_unseen is not Mechanism.redraw_unseen
        if depends and len(self.observation_bounds):
            return self.members.redraw_unseen(state, 0, rounds, rng)
        return super().redraw_unseen(state, agent, rounds, rng)

    def clear(self, bids: Floats, state: State) -> Outcome:
        present = self.members.bid_bounds.present
        everyone = np.zeros((len(bids), *present.shape))
        everyone[:, present] = bids[:, 0]
        outcome = self.members.clear(everyone, state)
        total = outcome.profit.sum(axis=1, keepdims=True)
        return Outcome(outcome.price, outcome.volume[:, None], total, total)
