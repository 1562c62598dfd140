"""One Newton step toward the barrier equilibrium, where each plant has a price of its own.

The unknowns are the chances that each move has been made by the end of each bin of prices. Every
firm maximises its profit plus μ times the logarithms of its chances: of each move in each bin, and of
each set between bins. Payoffs are taken at a bin's upper end, since at its middle the solution is a
checkerboard. They depend only on the chances at that price, so the system is block tridiagonal. The
step is that of a primal-dual interior-point method: see Nocedal and Wright, "Numerical Optimization".
"""

from typing import NamedTuple

import numpy as np

from bidgym.analytic.offer_curves.payoffs import Graph, Payoffs
from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import kernel

_TO_THE_BOUNDARY = 0.9
"""A step goes at most this share of the way to where a chance would be 0."""
LEAST_CHANCE = 1e-13
"""Smaller ones are lost in rounding."""
_CROWDING = 0.6
"""The share of a firm's loss to its rivals across a bin that it is charged for its own offers there."""


class Step(NamedTuple):
    """How a step went."""

    length: float
    """Its share of the whole Newton step."""
    size: float
    """The largest change of a chance in the whole step."""


def step_length(*pairs: tuple[Floats, Floats]) -> float:
    """Return how much of some changes can be made to some positive values."""
    steepest = max(float((-change / values).max(initial=0.0)) for values, change in pairs)
    return min(1.0, _TO_THE_BOUNDARY / max(steepest, 1e-300))


class PriceSystem:
    """The conditions on one grid of prices. `made` is ``[bins, moves]``, and changes with each step."""

    def __init__(self, graph: Graph, edges: Floats, made: Floats, cells: int) -> None:
        self.graph, self.edges, self.made = graph, edges, made
        self._ends = Payoffs(graph, edges[1:], cells)
        self._middles = (
            Payoffs(graph, (edges[:-1] + edges[1:]) / 2, cells) if graph.exposes else None
        )
        self._margins = graph.margins(edges[1:])
        self._is_open = np.arange(len(graph.moves)) < self._ends.counts[:, None]
        self._duals: tuple[Floats, Floats] | None = None

    def step(self, scales: Floats, barrier: float, damping: float) -> Step:
        """Move toward the point at which each firm's μ is `barrier` times its scale."""
        graph, is_open, is_held = self.graph, self._is_open, self._ends.is_open
        before, after = graph.moves[:, 0], graph.moves[:, 1]
        chances = graph.chances(self.made)
        masses = np.where(is_open, np.diff(self.made, axis=0, prepend=0).clip(LEAST_CHANCE), np.inf)
        held = np.where(is_held, chances.clip(LEAST_CHANCE), np.inf)
        mass_duals, set_duals = self._duals or (barrier / masses, barrier / held)
        weights = 1 / scales[graph.owners]
        slopes, margins = self._ends.slopes(chances), self._margins * weights
        shares = np.where(is_open, masses, 0.0)
        if self._duals is None:
            self._charges = self._crowding(slopes[0], margins, shares)
        crowding = self._charges
        pushes = self._gradient(chances) * weights
        pushes -= np.diff(barrier / masses - crowding * shares, axis=0, append=0)
        pushes += (barrier / held)[:, after] - (barrier / held)[:, before]
        stiffness = (mass_duals + damping) / masses + crowding, set_duals / held
        rows = margins, np.diff(self.edges)[:, None] / 2 * weights
        change = _solve(slopes, *rows, *stiffness, graph.moves, self._ends.counts, pushes)
        changes = np.diff(change, axis=0, prepend=0), graph.changes(change)
        length = step_length((masses, changes[0]), (held, changes[1]))
        duals = [
            (dual, (barrier - dual * moved) / values - dual)
            for dual, values, moved in zip(
                (mass_duals, set_duals), (masses, held), changes, strict=True
            )
        ]
        share = step_length(*((dual + 1e-300, more) for dual, more in duals))
        self._duals = duals[0][0] + share * duals[0][1], duals[1][0] + share * duals[1][1]
        self.made = self.made + length * change
        return Step(length, float(np.abs(change).max()))

    def _crowding(self, slopes: Floats, margins: Floats, masses: Floats) -> Floats:
        """Return a charge on each move's own chance in each bin, as if it had to share sales with itself.

        Without it, like firms take turns from bin to bin, and Newton's method cycles. It fades with the
        bins' width, as numerical viscosity does.
        """
        sizes = np.diff(self.graph.sizes[self.graph.moves[:, :2]])[:, 0]
        drops = np.abs(margins * (slopes @ masses[:, :, None])[:, :, 0])
        return _CROWDING * drops * sizes / np.maximum(masses @ sizes, 1e-300)[:, None]

    def _gradient(self, chances: Floats) -> Floats:
        """Return what a firm gains by making each move in one bin, and not in the next."""
        before, after = self.graph.moves[:, 0], self.graph.moves[:, 1]
        sales = self._ends.values(chances)[0]
        gradient = -np.diff(self._margins * (sales[:, after] - sales[:, before]), axis=0, append=0)
        if self._middles is not None:
            exposure = self._middles.values((chances + np.vstack([chances[:1], chances[:-1]])) / 2)[
                1
            ]
            gradient[:-1] += (
                np.diff(self.edges)[:, None] * (exposure[:, after] - exposure[:, before])
            )[1:]
        return gradient


@kernel
def _solve(
    slopes: Floats,
    margins: Floats,
    half_widths: Floats,
    mass_stiffness: Floats,
    set_stiffness: Floats,
    moves: Ints,
    counts: Ints,
    pushes: Floats,
) -> Floats:
    """Eliminate from the highest bin down, so that a bin's coupling to the one below is diagonal."""
    bins, most = pushes.shape
    inverses, offsets = np.empty((bins, most, most)), np.zeros((bins, most))
    for place in range(bins - 1, -1, -1):
        count = counts[place]
        if not count:
            break
        block, right = np.empty((count, count)), pushes[place, :count].copy()
        for one in range(count):
            for other in range(count):
                block[one, other] = -margins[place, one] * slopes[0, place, one, other]
                for end in range(2):
                    shared = (moves[one, end] == moves[other, end]) - (
                        moves[one, end] == moves[other, 1 - end]
                    )
                    block[one, other] += shared * set_stiffness[place, moves[one, end]]
            block[one, one] += mass_stiffness[place, one]
        if place < bins - 1:
            upper, wide = place + 1, counts[place + 1]
            coupling = np.empty((count, wide))
            for one in range(count):
                for other in range(wide):
                    coupling[one, other] = margins[upper, one] * slopes[0, upper, one, other]
                    if len(slopes) > 1:
                        half = half_widths[upper, one] * slopes[1, upper, one, other]
                        coupling[one, other] -= half
                        if other < count:
                            block[one, other] -= half
                coupling[one, one] -= mass_stiffness[upper, one]
                block[one, one] += mass_stiffness[upper, one]
            right -= coupling @ offsets[upper, :wide].copy()
            block += (coupling @ inverses[upper, :wide, :count].copy()) * mass_stiffness[
                upper, :count
            ]
        inverse = np.linalg.inv(block)
        inverses[place, :count, :count], offsets[place, :count] = inverse, inverse @ right
    for place in range(1, bins):
        for one in range(counts[place]):
            for other in range(counts[place - 1]):
                pull = mass_stiffness[place, other] * offsets[place - 1, other]
                offsets[place, one] += inverses[place, one, other] * pull
    return offsets
