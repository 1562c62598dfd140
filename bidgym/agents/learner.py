"""The one interface of all learners."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.game import Reward
from bidgym.envs.mechanism import Mechanism, Strategy
from bidgym.envs.registry import as_mechanism
from bidgym.envs.settings import Settings
from bidgym.envs.subgame import Subgame
from bidgym.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

OWN_REWARD = "its own reward only"
ALL_BIDS = "what each of its other bids would have earned"


@dataclass(frozen=True)
class Snapshot:
    """Where training stands."""

    rounds: int
    """The rounds played so far."""
    stage: str
    done: float
    """The share of this stage that is done."""
    rewards: Floats
    """Each agent's mean reward in recent rounds, exploration included."""
    strategies: tuple[Strategy, ...]
    """What each agent would play if training ended now."""


@dataclass(frozen=True)
class Training:
    """The result of training."""

    strategies: tuple[Strategy, ...]
    curve: "pd.DataFrame"
    """Columns `rounds`, `stage`, and `reward_0`, `reward_1` and so on for the agents."""


class Learner(Settings):
    """A learning rule with its settings, which are the keys of a scenario's ``[train]`` table."""

    name: ClassVar[str]
    sees: ClassVar[str] = OWN_REWARD
    """What an agent is allowed to learn from."""

    reward: Reward = "expected"
    """Learn from ``"expected"`` profit, or from ``"realised"`` profit with all chance drawn."""

    @abstractmethod
    def learn(self, mechanism: Mechanism, rng: np.random.Generator) -> Iterator[Snapshot]:
        """Train, and report now and then. The last snapshot is the result."""

    def check(self, mechanism: Mechanism) -> None:
        """Raise an `InputError` with the reason if this learner does not suit a market."""

    def train(
        self,
        mechanism: Mechanism | str,
        seed: int = 0,
        on_snapshot: Callable[[Snapshot], None] | None = None,
        fixed: Mapping[int, Strategy] | None = None,
    ) -> Training:
        """Train every agent but those with a `fixed` strategy. The same seed gives the same result."""
        import pandas as pd

        market, rows = as_mechanism(mechanism), []
        fixed = fixed or {}
        seats = [seat for seat in range(market.n_agents) if seat not in fixed]
        game = Subgame.of(market, seats, fixed) if fixed else market
        self.check(game)
        for snapshot in self.learn(game, np.random.default_rng(checked_seed(seed))):
            rows.append([snapshot.rounds, snapshot.stage, *snapshot.rewards])
            if on_snapshot:
                on_snapshot(snapshot)
        columns = ["rounds", "stage", *(f"reward_{agent}" for agent in seats)]
        everyone = {**fixed, **dict(zip(seats, snapshot.strategies, strict=True))}
        return Training(
            tuple(everyone[seat] for seat in sorted(everyone)), pd.DataFrame(rows, columns=columns)
        )


def checked_seed(seed: int) -> int:
    """Return a seed if NumPy accepts it."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"a seed should be a whole number of at least 0, got {seed!r}")
    return int(seed)


def due(step: int, steps: int, reports: int = 50) -> bool:
    """Whether step 1 to `steps` is one of about `reports` at which to yield a snapshot."""
    return step == steps or step % max(steps // reports, 1) == 0


def decayed(start: float, end: float, done: float) -> float:
    """Return the value that falls geometrically from `start` to `end` as `done` goes to 1."""
    return start * (end / start) ** min(done, 1.0)
