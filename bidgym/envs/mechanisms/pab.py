"""Pay-as-bid pricing: section 4 of Zhao, Botterud and Ilic."""

from bidgym.envs.core.traits import ALL_TRAITS
from bidgym.envs.mechanisms.day_ahead import MeritOrder
from bidgym.envs.plugins.registry import register


@register
class PAB(MeritOrder, traits=ALL_TRAITS):
    """Pay as bid: each supplier is paid its own price.

    >>> import numpy as np
    >>> PAB.example().clear(np.array([[[0.5, 1.5], [0.75, 1.5]]]), {}).payments
    array([[0.75 , 0.375]])
    """

    name = "pab"
    _pays_as_bid = True
