"""A market as some of its agents meet it, while strategies play the other seats."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from pydantic import SkipValidation

from bidgym.envs.arrays import Floats, Ints, State
from bidgym.envs.core.fields import Field
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import bids_of
from bidgym.envs.wrappers.wrapper import Wrapper


class Subgame(Wrapper):
    """The mechanism in which the other seats' bids are part of the unseen state.

    Any learner can so train any choice of seats, with no code of its own for that.
    """

    name = "subgame"
    _inner_key: ClassVar[str] = "whole"

    whole: SkipValidation[Mechanism]
    seats: tuple[int, ...]
    others: SkipValidation[Mapping[int, Strategy]]
    """Read in every round, so a caller may go on changing it."""

    @classmethod
    def of(
        cls, whole: Mechanism, seats: Sequence[int], others: Mapping[int, Strategy]
    ) -> "Subgame":
        """Return the game of `seats`, given a strategy for each other seat."""
        return cls(
            whole=whole,
            seats=tuple(seats),
            others=others,
            agents=tuple(whole.agents[seat] for seat in seats),
        )

    @property
    def _inner_seats(self) -> Sequence[int]:
        return self.seats

    def bid_fields(self) -> Sequence[Field]:
        return self.whole.bid_bounds.for_seats(self.seats)

    def observed_fields(self) -> Sequence[Field]:
        return self.whole.observation_bounds.for_seats(self.seats)

    def draw_state(self, rounds: int, rng: np.random.Generator) -> State:
        return self._with_others(self.whole.draw_state(rounds, rng), rounds, rng)

    def state_at(self, rows: Ints, rng: np.random.Generator) -> State:
        return self._with_others(self.whole.state_at(rows, rng), len(rows), rng)

    def next_state(
        self, bids: Floats, state: State, rng: np.random.Generator, rows: Ints | None = None
    ) -> State:
        return self._with_others(
            self.whole.next_state(*self._inner_round(bids, state), rng, rows), len(bids), rng
        )

    def redraw_unseen(
        self, state: State, agent: int, rounds: int, rng: np.random.Generator
    ) -> State:
        rest = {name: part for name, part in state.items() if name != self._key}
        redrawn = self.whole.redraw_unseen(rest, self.seats[agent], rounds, rng)
        return self._with_others(redrawn, rounds, rng)

    def observe(self, state: State, agent: int, rounds: int) -> Floats:
        return self.whole.observe(state, self.seats[agent], rounds)

    @property
    def _key(self) -> str:
        """The name of the others' bids in the state. A subgame of a subgame has a longer one."""
        return f"{self.whole._key if isinstance(self.whole, Subgame) else ''}_others"

    def _with_others(self, state: State, rounds: int, rng: np.random.Generator) -> State:
        bids = np.zeros((rounds, *self.whole.bid_bounds.low.shape))
        for seat in range(self.whole.n_agents):
            if seat not in self.seats:
                seen = self.whole.observe(state, seat, rounds)
                bids[:, seat] = bids_of(self.whole, seat, self.others[seat], seen, rng)
        return {**state, self._key: bids}

    def _inner_round(self, bids: Floats, state: State) -> tuple[Floats, State]:
        rest = dict(state)
        everyone = rest.pop(self._key).copy()
        everyone[:, list(self.seats)] = bids
        return self.whole.bid_bounds.check(everyone), rest
