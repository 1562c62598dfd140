"""The exact best policy where bids are finite and nothing is left to chance.

A policy is then a list of bids. Every bid is tried in every state that the agent can reach, and
of all ways to one state only the best is kept: Bellman's principle of optimality, run forward.
"""

import numpy as np

from bidgym.analytic.dynamic.problem import Problem, Starts, all_bids, column_sizes, row_numbers
from bidgym.envs.arrays import Floats, State, take_rounds
from bidgym.envs.core.deviations import clear
from bidgym.envs.core.episodes import discounts

_MOST_BRANCHES = 1 << 20
"""In one round."""
_LOOKS = 8192
"""The least rows on which chance is looked for."""
_DIGITS = 11
"""States are one if they agree to so many digits, since sums of ticks depend on their order."""


def best_plans(problem: Problem, starts: Starts, work: float) -> Floats | None:
    """Return the best ``[rounds, sets, fields]`` bids.

    Return None if chance plays a part, or if that takes more than `work` rounds.
    """
    if (choices := all_bids(problem.space, _MOST_BRANCHES // len(starts))) is None:
        return None
    each, rng = max(_LOOKS // len(starts), 16), np.random.default_rng(0)
    drawn = starts.draw(each, rng)
    numbers = row_numbers(_matrix(drawn, len(starts) * each))
    if np.ptp(numbers.reshape(len(starts), each), axis=1).any():
        return None
    state, owners = take_rounds(drawn, slice(None, None, each)), starts.owners(1)
    earned, steps = np.zeros(len(starts)), []
    for number, weight in enumerate(discounts(problem.game)):
        work -= (count := len(owners) * len(choices))
        if count > _MOST_BRANCHES or work < 0 or _rivals_mix(problem, state, len(owners)):
            return None
        parents = np.arange(len(owners)).repeat(len(choices))
        bids = problem.bids(state, len(owners), 0)[parents]
        bids[:, problem.agent] = np.tile(problem.space.widen(choices), (len(owners), 1))
        state, owners = take_rounds(state, parents), owners[parents]
        profits = clear(problem.game, bids, state).profit[:, problem.agent]
        earned, places = earned[parents] + weight * profits, owners
        if number + 1 < problem.length:
            if _is_drawn(problem, bids, state):
                return None
            state = problem.step(bids, state, 0)
            places = row_numbers(np.column_stack([owners, _rounded(_matrix(state, count))]))
        order = np.lexsort((earned, places))
        kept = order[np.bincount(places).cumsum() - 1]
        state, owners, earned = take_rounds(state, kept), owners[kept], earned[kept]
        steps.append(kept)
    rows, plan = np.arange(len(starts)), []
    for kept in reversed(steps):
        rows, chosen = np.divmod(kept[rows], len(choices))
        plan.append(choices[chosen])
    return np.array(plan[::-1])


def _rivals_mix(problem: Problem, state: State, count: int) -> bool:
    rows = np.resize(np.arange(count), max(count, _LOOKS))
    once, twice = (problem.bids(take_rounds(state, rows), len(rows), seed) for seed in (1, 2))
    return bool(np.delete(once != twice, problem.agent, axis=1).any())


def _is_drawn(problem: Problem, bids: Floats, state: State) -> bool:
    """Whether the next state takes any random number."""
    untouched = (rng := np.random.default_rng(0)).bit_generator.state
    problem.game.next_state(bids, state, rng)
    return rng.bit_generator.state != untouched


def _matrix(state: State, rows: int) -> Floats:
    return np.column_stack(
        [np.empty((rows, 0)), *(one.reshape(rows, -1) for one in state.values())]
    )


def _rounded(matrix: Floats) -> Floats:
    return (matrix / column_sizes(matrix)).round(_DIGITS)
