"""The few numbers by which a learner's table goes, however much a firm observes."""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.core.fields import Bounds
from bidgym.envs.power.system import FRINGE, IN_SERVICE, System

_NAMES = ("net demand", "level of costs", "forward sales")


def features(system: System, seen: Bounds) -> tuple[tuple[str, ...], Floats]:
    """Return the names of those that vary, and the ``[observed, features]`` weights that give them."""
    weights = _weights(system, seen)
    used = np.flatnonzero(weights.any(axis=0)) if weights.any() else np.arange(1)
    return tuple(_NAMES[feature] for feature in used), weights[:, used]


def distances(system: System, seen: Bounds) -> Floats:
    """Return weights that give net demand, and then all else that matters to firms, as quantities.

    A change of costs by some share counts as that share of all capacity.
    """
    weights, own = _weights(system, seen), np.zeros(len(seen))
    for name, (places, shares) in system.shares.terms.items():
        if name in seen.slices:
            own[seen.slices[name]] = (system.sizes * (system.owners != FRINGE))[places] @ shares
    if IN_SERVICE in seen.slices:
        own[seen.slices[IN_SERVICE]] = (system.sizes * (system.owners != FRINGE))[system.failing]
    typical = np.abs(system.costs.span).mean(axis=0) @ system.sizes / system.sizes.sum() ** 2
    own += np.abs(weights[:, 1]) / max(typical, 1e-300) + np.abs(weights[:, 2])
    return np.column_stack([weights[:, 0], np.diag(own)[:, own > 0]])


def _weights(system: System, seen: Bounds) -> Floats:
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
    return weights
