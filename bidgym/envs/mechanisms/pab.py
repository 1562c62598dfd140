"""Pay-as-bid pricing: section 4 of Zhao, Botterud and Ilic."""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.mechanisms.day_ahead import MeritOrder
from bidgym.envs.registry import register


@register
class PAB(MeritOrder):
    """Pay as bid: each supplier is paid its own price.

    >>> PAB.example().clear(np.array([[[0.5, 1.5], [0.75, 1.5]]]), {}).payments
    array([[0.75 , 0.375]])
    """

    name = "pab"

    def _pay(
        self, uniform_price: Floats, prices: Floats, commitment: Floats
    ) -> tuple[Floats, Floats]:
        payments, each = prices * commitment, np.ones(self.n_agents)
        volume = commitment @ each
        return np.divide(payments @ each, volume, out=uniform_price, where=volume > 0), payments
