"""Moving bins to where they are needed, by equidistribution.

See de Boor, "Good Approximation by Splines with Variable Knots".
"""

import numpy as np

from bidgym.envs.arrays import Floats

_BY_LOSS, _AS_BEFORE, _BY_BASE = 0.5, 0.42, 0.08
"""The shares of the new bins: where payoff is lost, where the old ones were, and all over."""


def redistributed(edges: Floats, losses: Floats, base: Floats, bins: int) -> Floats:
    """Return the edges of so many bins. A bin's loss grows as the square of its width."""
    needs = np.sqrt(losses) + 1e-300
    weights = _BY_LOSS * needs / needs.sum() + _AS_BEFORE / len(needs)
    joined = np.union1d(edges, base)
    levels = np.interp(joined, edges, np.append(0, weights.cumsum()))
    levels += _BY_BASE * np.interp(joined, base, np.linspace(0, 1, len(base)))
    return np.interp(np.linspace(0, levels[-1], bins + 1), levels, joined)


def with_fixed(edges: Floats, fixed: Floats, hair: float) -> Floats:
    """Add some edges that must be there, in place of any that would leave only a sliver."""
    fixed = np.union1d(fixed[(fixed > edges[0]) & (fixed < edges[-1])], edges[[0, -1]])
    free, widths = edges[1:-1], np.diff(edges)
    places = np.searchsorted(fixed, free).clip(1, len(fixed) - 1)
    distances = np.minimum(free - fixed[places - 1], fixed[places] - free)
    is_apart = distances > np.maximum(np.minimum(widths[:-1], widths[1:]) / 3, 100 * hair)
    return np.union1d(fixed, free[is_apart & (widths[:-1] > 100 * hair)])
