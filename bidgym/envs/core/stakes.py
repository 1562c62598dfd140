"""What each agent has at stake: the payoff against which its gain from a deviation is measured.

    stake = max(best-response payoff − payoff of staying out, floor)
    floor = 1% × max(|mean price paid|, 0.01% of the top price)
               × min(the most that the agent can trade, the volume traded)

A gain over its stake is the relative utility loss of the literature on auctions. The floor keeps
that ratio finite for an agent who is shut out. It falls with the price, so that a high cap hides no
gain. Where nothing is traded, it is the market's `stake_floor`, which falls with any price too.
"""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.core.mechanism import Mechanism
from bidgym.errors import InputError

FLOOR_SHARE = 0.01
"""The least stake, as a share of the turnover that an agent could have at the price paid."""
LEAST_PRICE = 1e-4
"""The floor counts the price as at least this share of the top price."""
LEAST_VOLUME = 1e-6
"""Below this share of the top volume, nothing is traded."""


def is_traded(mechanism: Mechanism, volume: float) -> bool:
    """Whether a mean volume is more than nothing."""
    return bool(volume > LEAST_VOLUME * mechanism.top_volume)


def least_price(mechanism: Mechanism) -> float:
    """Return the price below which the floor falls no further."""
    return LEAST_PRICE * mechanism.top_price


def stakes(
    mechanism: Mechanism, best_payoffs: Floats, price: float, volume: float
) -> tuple[Floats, np.ndarray]:
    """Return each agent's stake, and whether that is its floor."""
    own = best_payoffs - mechanism.outside_payoffs()
    if not is_traded(mechanism, volume):
        share = min(max(abs(price) / mechanism.top_price, LEAST_PRICE), 1.0) if price else 1.0
        floors = np.full(mechanism.n_agents, share * mechanism.stake_floor)
    else:
        unit = FLOOR_SHARE * max(abs(price), least_price(mechanism))
        floors = np.full(mechanism.n_agents, unit * volume)
        # Finding what each can trade takes many rounds, and matters only to those below this.
        if (own < floors).any():
            floors *= np.clip(mechanism._most_traded / volume, LEAST_VOLUME, 1.0)
    found = np.maximum(own, floors)
    if not (np.isfinite(found) & (found > 0)).all():
        raise InputError(f"the payoffs at stake come to {found.min():g}; use other units")
    return found, own < floors
