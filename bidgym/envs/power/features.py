"""The few numbers by which a learner's table goes, however much a firm observes."""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.core.fields import Bounds
from bidgym.envs.power.system import IN_SERVICE, System

_NAMES = ("net demand", "level of costs", "forward sales")


def features(system: System, seen: Bounds) -> tuple[tuple[str, ...], Floats]:
    """Return the names of those that vary, and the ``[observed, features]`` weights that give them."""
    weights, sizes = np.zeros((len(seen), len(_NAMES))), system.sizes
    parts = [
        (0, system.demands, np.ones(len(system.load_buses))),
        (0, system.shares, -sizes),
        (1, system.costs, sizes / sizes.sum()),
        (2, system.contract_quantities, np.ones(len(system.holders))),
    ]
    for feature, numbers, importance in parts:
        for name, (places, shares) in numbers.terms.items():
            if name in seen.slices:
                weights[seen.slices[name], feature] = importance[places] @ shares
    if IN_SERVICE in seen.slices:
        weights[seen.slices[IN_SERVICE], 0] = -(sizes * system.shares.span.mean(axis=0))[
            system.failing
        ]
    used = np.flatnonzero(weights.any(axis=0)) if weights.any() else np.arange(1)
    return tuple(_NAMES[feature] for feature in used), weights[:, used]
