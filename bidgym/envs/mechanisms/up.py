"""Uniform pricing: sections 3.1 and B.1 of Zhao, Botterud and Ilic."""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.fields import Field
from bidgym.envs.mechanisms.day_ahead import MeritOrder
from bidgym.envs.registry import register


class _UniformPrice(MeritOrder):
    """All are paid the lowest bid with unserved quantity, else the cap."""

    def _pay(
        self, uniform_price: Floats, prices: Floats, commitment: Floats
    ) -> tuple[Floats, Floats]:
        return uniform_price, uniform_price[:, None] * commitment


@register
class UP(_UniformPrice):
    """Uniform price, with quantities offered at price zero.

    The price is the cap while supply does not exceed demand, and zero once it does.

    >>> UP.example().clear(np.array([[[1.0], [1.0]], [[1.0], [1.1]]]), {}).price
    array([1., 0.])
    """

    name = "up"

    def bid_fields(self) -> tuple[Field, ...]:
        return (Field("quantity", 0.0, self.capacities),)

    def _split(self, bids: Floats) -> tuple[Floats, Floats]:
        return np.zeros(bids.shape[:2]), bids[:, :, 0]


@register
class UPPrice(_UniformPrice):
    """Uniform price, with bids of a price and a quantity."""

    name = "up-price"
