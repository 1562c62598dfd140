"""The payoff of a deviation: swap one agent's bid in rounds that were played, and clear again.

The verifier and the learners share this step, and nothing of how they choose the bids to try.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bidgym.envs.arrays import Floats, Ints, State, take_rounds
from bidgym.envs.core.mechanism import Mechanism
from bidgym.envs.core.outcome import Outcome
from bidgym.envs.kernels.swapping import swap_in
from bidgym.errors import InputError

_BIDS_PER_BATCH, _NUMBERS_PER_BATCH = 1 << 16, 1 << 22

Payoffs = Callable[[Floats, State], Floats]
"""Maps ``[rounds, agents, fields]`` bids and their state to ``[rounds, agents]`` payoffs."""


def deviation_payoffs(
    payoffs: Payoffs,
    played: Floats,
    state: State,
    agent: int,
    tries: Floats,
    firsts: Ints | None = None,
    rounds: int | None = None,
) -> Floats:
    """Return what `agent` earns by each of ``[tries, fields]`` bids, as ``[tries, rounds]``.

    Each try meets `rounds` of the `played` ones, from its entry of `firsts` on. By default it
    meets them all.
    """
    firsts = np.zeros(len(tries), dtype=np.int64) if firsts is None else firsts
    arrays = np.ascontiguousarray(played), np.ascontiguousarray(tries)
    bids, rows = swap_in(*arrays, agent, firsts, len(played) if rounds is None else rounds)
    return payoffs(bids, take_rounds(state, rows))[:, agent].reshape(len(tries), -1)


def shortcut_profits(
    mechanism: Mechanism, played: Floats, state: State, agent: int, tries: Floats
) -> Floats | None:
    """Return ``[tries, rounds]`` profits without clearing all bids, if the mechanism can."""
    earned = mechanism._profits_of_tries(played, state, agent, np.ascontiguousarray(tries))
    if earned is None:
        return None

    def profits(bids: Floats, drawn: State) -> Floats:
        return clear(mechanism, bids, drawn).profit

    which, rows = np.nonzero(np.isnan(earned))
    for start in range(0, len(rows), size := batch_rounds(mechanism)):
        some = which[start : start + size], rows[start : start + size].copy()
        cleared = deviation_payoffs(profits, played, state, agent, tries[some[0]], some[1], 1)
        earned[some] = cleared[:, 0]
    return earned


def profits_of_bid(
    mechanism: Mechanism, played: Floats, state: State, agent: int, own: Floats
) -> Floats:
    """Return what `agent` earns in each round by one bid, which has only its own fields."""
    wide = mechanism.bid_bounds.of(agent).widen(own[None])
    if (earned := shortcut_profits(mechanism, played, state, agent, wide)) is not None:
        return earned[0]
    return profits_of_bids(mechanism, played, state, agent, own[None])


def profits_of_bids(
    mechanism: Mechanism, played: Floats, state: State, agent: int, own: Floats
) -> Floats:
    """Return what `agent` earns in each round by ``[rounds, own fields]`` bids."""
    bids = played.copy()
    bids[:, agent] = mechanism.bid_bounds.of(agent).widen(own)
    return clear(mechanism, bids, state).profit[:, agent]


def batch_rounds(mechanism: Mechanism) -> int:
    """Return how many rounds to clear at once, so that memory stays small and fixed."""
    numbers = mechanism.bid_bounds.low.size
    return max(min(_BIDS_PER_BATCH // mechanism.n_agents, _NUMBERS_PER_BATCH // numbers), 16)


def batches(mechanism: Mechanism, rounds: int) -> list[slice]:
    """Cut some rounds into batches."""
    size = batch_rounds(mechanism)
    return [slice(first, min(first + size, rounds)) for first in range(0, rounds, size)]


def in_batches(mechanism: Mechanism, bids: Floats, state: State) -> Iterator[tuple[Floats, State]]:
    """Yield the bids and the state of many rounds, a batch at a time."""
    for rows in batches(mechanism, len(bids)):
        yield bids[rows], take_rounds(state, rows)


def clear(mechanism: Mechanism, bids: Floats, state: State) -> Outcome:
    """Clear, and refuse a result that no verdict can rest on."""
    outcome = mechanism.clear(bids, state)
    if np.shape(outcome.profit) != bids.shape[:2]:
        raise InputError(
            f"{type(mechanism).__name__}.clear should return profits of shape (rounds, agents) = "
            f"{bids.shape[:2]}, got {np.shape(outcome.profit)}"
        )
    if not np.isfinite(outcome.profit).all():
        row = int((~np.isfinite(outcome.profit)).any(axis=1).argmax())
        raise InputError(
            f"{type(mechanism).__name__}.clear returned a profit that is not finite, "
            f"for the bids {bids[row].tolist()}"
        )
    return outcome
