"""One agent's problem in a dynamic game: the starts that it can tell apart, and episodes from them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bidgym.envs.arrays import Floats, Ints, State, take_rounds
from bidgym.envs.core.deviations import clear
from bidgym.envs.core.episodes import discounts, listed_starts
from bidgym.envs.core.fields import Space
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import bids_of, draw_bids
from bidgym.envs.wrappers.repeated import Remembering

MOST_SETS = 512
"""That are solved at a time."""
_START_DRAWS, _MOST_UNMET = 32_768, 2e-4
_DRAWS_A_ROW, _MOST_START_DRAWS = 256, 1 << 19
"""Where starts may come from a series: enough draws to meet each row, and to tell its chance."""
_SHORT_SERIES = 128
"""Any sample of starts meets each of so many rows several times."""

Draw = Callable[[int, np.random.Generator], State]
"""Gives so many states of the first set, then as many of the second, and so on."""
Rule = Callable[[int, State, Floats], Floats]
"""Maps a round's number, its state and all bids as played to the bids of the agent who deviates."""


@dataclass(frozen=True)
class Paths:
    """Episodes side by side. Arrays are ``[rounds, episodes, ...]``, and the agent's own."""

    states: Sequence[State]
    bids: Floats
    profits: Floats
    """Discounted."""

    @property
    def returns(self) -> Floats:
        """The payoff of each episode."""
        return self.profits.sum(axis=0)


@dataclass(frozen=True)
class Problem:
    """A game, everyone's strategies, and the agent who may deviate."""

    game: Mechanism
    strategies: Sequence[Strategy]
    agent: int

    @property
    def space(self) -> Space:
        """The fields of the agent's bid."""
        return self.game.bid_bounds.of(self.agent)

    @property
    def length(self) -> int:
        """The rounds in an episode."""
        return self.game.episode[0]

    def bids(self, state: State, rows: int, seed: int | Sequence[int]) -> Floats:
        """Return all agents' bids as played."""
        strategies = list(self.strategies)
        strategies[self.agent] = Remembering(self._own_bids)
        return draw_bids(self.game, strategies, state, rows, np.random.default_rng(seed))

    def _own_bids(self, observations: Floats, rng: np.random.Generator) -> Floats:
        """The agent's strategy need not make sense where only a deviation leads."""
        bids = bids_of(self.game, self.agent, self.strategies[self.agent], observations, rng)
        return self.space.nearest(np.nan_to_num(self.space.narrow(bids)))

    def step(self, bids: Floats, state: State, seed: int | Sequence[int]) -> State:
        """Return the next state. The same seed gives each row the same chance."""
        return self.game.next_state(bids, state, np.random.default_rng(seed))

    def play(self, start: State, rows: int, seed: int, rule: Rule | None = None) -> Paths:
        """Play episodes, the agent by its strategy or by a `rule`, on the draws that `seed` fixes."""
        states, own, profits = [start], [], []
        for number, weight in enumerate(discounts(self.game)):
            bids = self.bids(states[-1], rows, (seed, number, 0))
            if rule is not None:
                bids[:, self.agent] = self.space.widen(rule(number, states[-1], bids))
            own.append(self.space.narrow(bids[:, self.agent]).copy())
            profits.append(weight * clear(self.game, bids, states[-1]).profit[:, self.agent])
            if number + 1 < self.length:
                states.append(self.step(bids, states[-1], (seed, number, 1)))
        return Paths(states, np.array(own), np.array(profits))


@dataclass(frozen=True)
class Starts:
    """An episode's starts, in the agent's information sets: it knows in which set it is."""

    chances: Floats
    draw: Draw
    is_sample: bool = False
    """Whether these are only some of the sets."""
    counted: float = np.inf
    """The number of draws on which the chances rest. It is infinite if they are exact."""

    def __len__(self) -> int:
        return len(self.chances)

    def owners(self, each: int) -> Ints:
        """Return the set of each row of a `draw`."""
        return np.arange(len(self)).repeat(each)

    def blocks(self) -> Iterator[tuple[float, "Starts"]]:
        """Yield parts of at most `MOST_SETS` sets, each with its chance."""
        for sets in np.array_split(np.arange(len(self)), -(-len(self) // MOST_SETS)):
            chance, draw = float(self.chances[sets].sum()), partial(self._draw_some, sets)
            yield chance, Starts(self.chances[sets] / chance, draw, counted=self.counted * chance)

    def _draw_some(self, sets: Ints, each: int, rng: np.random.Generator) -> State:
        return take_rounds(self.draw(each, rng), (sets[:, None] * each + np.arange(each)).ravel())


def pooled_starts(game: Mechanism) -> Starts:
    """Return all starts as one set."""
    return Starts(np.ones(1), game.draw_state)


def distinct_starts(
    problem: Problem, rng: np.random.Generator, quick: bool = False
) -> Starts | None:
    """Return a set for each thing that the agent may see at the start, if these can be listed.

    They can if they are few or, unless the answer must be `quick`, if they come from a series.
    """
    game, agent = problem.game, problem.agent
    most = MOST_SETS if quick or game.times is None else max(len(game.times), MOST_SETS)
    wanted = _START_DRAWS
    if most > MOST_SETS:
        each = 2 if listed_starts(game) else _DRAWS_A_ROW
        wanted = min(max(each * most, wanted), _MOST_START_DRAWS)
    first, rows = _many_starts(game, wanted, rng)
    seen = game.observe(first, agent, rows)
    _, examples, counts = np.unique(row_numbers(seen), return_index=True, return_counts=True)
    # Good and Turing: those met once have the chance of all that were never met.
    if len(counts) > most or (counts == 1).sum() > _MOST_UNMET * rows:
        return None
    if len(counts) == 1:
        return pooled_starts(game)

    def draw(each: int, rng: np.random.Generator) -> State:
        # New starts for each call: a policy that was fitted to some must be valued on others.
        state, drawn = _many_starts(
            game, min(max(wanted, 2 * each * len(counts)), _MOST_START_DRAWS), rng
        )
        numbers = row_numbers(np.vstack([seen[examples], game.observe(state, agent, drawn)]))
        known, numbers = np.split(numbers, [len(counts)])
        order = rng.permutation(drawn)
        order = order[np.argsort(numbers[order], kind="stable")]
        begins, ends = (np.searchsorted(numbers[order], known, side) for side in ("left", "right"))
        found = (ends - begins)[:, None]
        places = begins[:, None] + np.arange(each) % found.clip(1)
        chosen = take_rounds(state, order[places.ravel().clip(max=drawn - 1)])
        # A set too rare to come up again keeps the start in which it was first met.
        missed = (found == 0).repeat(each)
        for name, part in take_rounds(first, examples.repeat(each)[missed]).items():
            chosen[name][missed] = part
        return chosen

    again = game.observe(_many_starts(game, rows, rng)[0], agent, rows)
    return Starts(counts / rows, draw, counted=np.inf if (again == seen).all() else rows)


def leaves_out_rows(problem: Problem, starts: Starts) -> bool:
    """Whether a long series has more different starts than these sets, so that some are only sampled."""
    game = problem.game
    if game.times is None or len(game.times) <= _SHORT_SERIES:
        return starts.is_sample and game.times is not None
    if not (listed := listed_starts(game)):
        return starts.is_sample or len(starts) == 1
    once, again = (
        game.state_at(np.arange(listed), np.random.default_rng(seed)) for seed in range(2)
    )
    given = [
        part.reshape(listed, -1) for name, part in once.items() if np.array_equal(part, again[name])
    ]
    return (
        starts.is_sample
        or len(starts) <= row_numbers(np.hstack([np.empty((listed, 0)), *given])).max()
    )


def _many_starts(game: Mechanism, rows: int, rng: np.random.Generator) -> tuple[State, int]:
    """Return about so many starts, and their number. Listed starts come equally often."""
    if not (listed := listed_starts(game)):
        return game.draw_state(rows, rng), rows
    rows = max(rows // listed, 1) * listed
    return game.state_at(np.arange(rows) % listed, rng), rows


def sampled_starts(problem: Problem, rng: np.random.Generator) -> Starts:
    """Return as many sets as may be solved, drawn at random."""
    game, count = problem.game, MOST_SETS
    state = game.draw_state(count, rng)

    def draw(each: int, rng: np.random.Generator) -> State:
        seen = take_rounds(state, np.arange(count).repeat(each))
        return game.redraw_unseen(seen, problem.agent, count * each, rng)

    return Starts(np.full(count, 1 / count), draw, is_sample=True, counted=count)


def row_numbers(rows: Floats) -> Ints:
    """Number the distinct rows from 0."""
    if rows.shape[1] == 0:
        return np.zeros(len(rows), dtype=np.int64)
    # Adding 0 makes one number of −0 and 0.
    texts = np.ascontiguousarray(rows + 0.0).view(f"V{8 * rows.shape[1]}")
    return np.unique(texts.ravel(), return_inverse=True)[1]


def column_sizes(values: Floats) -> Floats:
    """Return the largest finite size in each column, the last axis. It is never quite 0."""
    axes = tuple(range(values.ndim - 1))
    return np.asarray(np.abs(values).max(axis=axes, where=np.isfinite(values), initial=1e-300))


def all_bids(space: Space, most: int) -> Floats | None:
    """Return every ``[bids, fields]`` bid, if all fields are in ticks and there are at most so many."""
    if not space.step.all() or np.prod(np.round(space.width / space.step) + 1) > most:
        return None
    axes = np.meshgrid(*map(space.ticks, range(len(space))), indexing="ij")
    return space.nearest(np.stack(axes, axis=-1).reshape(-1, len(space)))
