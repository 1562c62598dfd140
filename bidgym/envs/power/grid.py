"""A lossless DC network, and how power spreads over it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.power.assets import Bus, Line
from bidgym.errors import InputError

MAX_BUSES = 5000
"""The shift factors are a dense matrix."""
_NOISE = 1e-11
"""A smaller shift factor is rounding, and counts as 0."""
_LARGEST_FACTOR = 1e6
_BUSES_NAMED = 5


@dataclass(frozen=True)
class Network:
    """A network's prices and flows, as means over some rounds."""

    buses: tuple[int | str, ...]
    prices: Floats
    lines: Ints
    """``[lines, 2]``: the places in `buses` of each line's two ends."""
    flows: Floats
    """Positive from a line's first bus to its second."""
    limits: Floats
    """Infinite where a line has none."""
    binding: Floats
    """The share of the rounds in which each line is at its limit."""


class Grid:
    """Some buses and the lines between them, as arrays."""

    def __init__(self, buses: Sequence[Bus], lines: Sequence[Line], limit_scale: float) -> None:
        require_connected(buses, [(line.from_bus, line.to_bus) for line in lines])
        self.places = {bus: place for place, bus in enumerate(buses)}
        ends = [(self.places[line.from_bus], self.places[line.to_bus]) for line in lines]
        self.ends: Ints = np.array(ends, dtype=np.int64).reshape(-1, 2)
        self.limits: Floats = np.array([line.limit or np.inf for line in lines]) * limit_scale
        self.factors = shift_factors(len(buses), self.ends, np.array([x.reactance for x in lines]))
        """``[buses, lines]``."""
        # A shifter acts as a flow on its own line, which the whole network must bring back.
        forced = np.array([-line.shift / line.reactance if line.shift else 0.0 for line in lines])
        returned = np.zeros(len(buses))
        np.add.at(returned, self.ends, forced[:, None] * [-1, 1])
        self.loop_flows: Floats = forced + returned @ self.factors
        """What phase shifters drive through each line when nothing is fed in."""


def require_connected(buses: Sequence[Bus], ends: Sequence[tuple[Bus, Bus]]) -> None:
    """Raise an `InputError` that names the smallest island, if there is one."""
    groups = _groups(buses, ends)
    island = min(groups.values(), key=len)
    if len(island) < len(buses):
        named = ", ".join([repr(bus) for bus in buses if groups[bus] is island][:_BUSES_NAMED])
        more = f" and {len(island) - _BUSES_NAMED:,} more" if len(island) > _BUSES_NAMED else ""
        raise InputError(
            f"the network has an island: no line joins {'buses' if island[1:] else 'bus'} "
            f"{named}{more} to the rest; add a line, or make it a market of its own"
        )


def _groups(buses: Sequence[Bus], ends: Sequence[Sequence[Bus]]) -> dict[Bus, list[Bus]]:
    """Return for each bus all that some lines join it to."""
    groups = {bus: [bus] for bus in buses}
    for pair in ends:
        small, large = sorted((groups[bus] for bus in pair), key=len)
        if small is not large:
            large += small
            groups.update(dict.fromkeys(small, large))
    return groups


def shift_factors(buses: int, ends: Ints, reactances: Floats) -> Floats:
    """Return ``[buses, lines]``: the flows when a unit goes from each bus to the first.

    These are the power transfer distribution factors of the DC power flow. Buses that are tied by
    lines with no reactance have one angle. Those lines share what is left as if they were all equal.
    """
    is_tie = reactances == 0
    groups = _groups(range(buses), ends[is_tie].tolist())
    merged = np.unique([min(groups[bus]) for bus in range(buses)], return_inverse=True)[1]
    factors = _flows(merged.max() + 1, merged[ends], 1 / np.where(is_tie, np.inf, reactances))
    if is_tie.any():
        factors, tied = factors[merged], np.unique(ends[is_tie])
        incidence = (ends[:, 0] == tied[:, None]) - 1.0 * (ends[:, 1] == tied[:, None])
        fed = (np.arange(buses)[:, None] == tied) - 1.0 * (tied == 0)
        factors[:, is_tie] = (fed - factors @ incidence.T) @ np.linalg.pinv(incidence[:, is_tie]).T
    if not (np.abs(factors) < _LARGEST_FACTOR).all():
        raise InputError(
            "the reactances cancel, so the flows are not determined; check their signs"
        )
    factors[np.abs(factors) < _NOISE] = 0.0
    return factors


def _flows(buses: int, ends: Ints, susceptances: Floats) -> Floats:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    factors = np.zeros((buses, lines := len(ends)))
    if buses == 1:
        return factors
    signs, columns = np.tile([1.0, -1.0], lines), np.arange(lines).repeat(2)
    incidence = csc_array((signs, (ends.ravel(), columns)), (buses, lines))[1:]
    weighted = csc_array(incidence * susceptances)
    try:
        factors[1:] = splu(csc_array(weighted @ incidence.T)).solve(weighted.toarray())
    except RuntimeError:  # SuperLU's word for a singular matrix.
        factors[:] = _LARGEST_FACTOR
    return factors
