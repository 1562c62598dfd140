"""Uniform pricing: sections 3.1 and B.1 of Zhao, Botterud and Ilic."""

from bidgym.envs.core.fields import Field
from bidgym.envs.core.traits import ALL_TRAITS
from bidgym.envs.mechanisms.day_ahead import MeritOrder
from bidgym.envs.plugins.registry import register


@register
class UP(MeritOrder, traits=ALL_TRAITS):
    """Uniform price, with quantities offered at price zero.

    The price is the cap while supply does not exceed demand, and zero once it does.

    >>> import numpy as np
    >>> UP.example().clear(np.array([[[1.0], [1.0]], [[1.0], [1.1]]]), {}).price
    array([1., 0.])
    """

    name = "up"

    def bid_fields(self) -> tuple[Field, ...]:
        return (Field("quantity", 0.0, self.capacities, kind="quantity"),)


@register
class UPPrice(MeritOrder, traits=ALL_TRAITS):
    """Uniform price, with bids of a price and a quantity.

    All are paid the lowest bid with unserved quantity, else the cap.
    """

    name = "up-price"
