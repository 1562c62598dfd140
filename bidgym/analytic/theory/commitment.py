"""Lemma 1 of Zhao, Botterud and Ilic, and the cases that all day-ahead markets share."""

import numpy as np
from numpy.typing import ArrayLike

from bidgym.envs.arrays import Floats
from bidgym.envs.kernels import EQUAL_SUPPLY
from bidgym.envs.mechanisms.day_ahead import DayAhead

SHORTAGE = "Supply at the cap does not exceed demand, so each sells its best commitment at the cap."


def best_commitment(market: DayAhead, agent: int, price: ArrayLike) -> Floats:
    """Return the commitment that earns a supplier most at a price: F⁻¹(min(price / penalty, 1)).

    >>> from bidgym.envs import UP
    >>> round(float(best_commitment(UP.example(), 0, 1.0)), 4)
    1.8702
    """
    return market.agents[agent].generation.quantile(np.divide(price, market.penalty))


def best_commitments(market: DayAhead, price: ArrayLike) -> Floats:
    """Return `best_commitment` for every supplier, along a last axis."""
    return np.stack([best_commitment(market, i, price) for i in range(market.n_agents)], axis=-1)


def is_short(market: DayAhead) -> bool:
    """Whether all that is worth offering at the cap fails to exceed demand."""
    return bool(
        best_commitments(market, market.price_cap).sum() <= market.demand * (1 + EQUAL_SUPPLY)
    )


def sure_output(market: DayAhead) -> Floats:
    """Return what each supplier always generates."""
    return np.array([agent.generation.low for agent in market.agents])


def is_glutted(market: DayAhead) -> bool:
    """Whether, without any one supplier, the others' sure output still covers demand."""
    sure = sure_output(market)
    return bool(sure.sum() - sure.max() >= market.demand)
