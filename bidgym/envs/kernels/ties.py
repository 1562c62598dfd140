"""Ties that are served in random order."""

from math import comb

import numpy as np

from bidgym.envs.arrays import Floats, Ints, State, drawn
from bidgym.envs.kernels import helper

EXACT_TIES = 8
"""Up to this many tied bidders, results are averaged over every order of service."""

_NO_LOTTERY = np.empty((0, 0))

# [size, ahead]: the chance that one given set of `ahead` bidders, and no other, precedes a bidder.
CHANCE_AHEAD = np.array(
    [
        [1 / (size * comb(size - 1, ahead)) if ahead < size else 0.0 for ahead in range(EXACT_TIES)]
        for size in range(EXACT_TIES + 1)
    ]
)


@helper
def list_sets_ahead(
    quantities: Floats, order: Ints, start: int, size: int, ahead: Floats, members: Ints
) -> None:
    """For each set of the tied bidders, as a bit mask, note what they offer and how many they are."""
    for bit in range(size):
        for mask in range(1 << bit):
            ahead[mask | 1 << bit] = ahead[mask] + quantities[order[start + bit]]
            members[mask | 1 << bit] = members[mask] + 1


def draw_lottery(rounds: int, agents: int, rng: np.random.Generator) -> State:
    """Draw the order in which large ties are served, if there can be any."""
    return {"lottery": rng.random((rounds, agents))} if agents > EXACT_TIES else {}


def lottery_in(state: State, rounds: int, agents: int) -> Floats:
    """Return what `draw_lottery` drew."""
    return drawn(state, "lottery", (rounds, agents)) if agents > EXACT_TIES else _NO_LOTTERY
