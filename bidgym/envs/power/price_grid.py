"""The prices at which a firm's offers are tried against some published rounds."""

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.core.book import OrderBook
from bidgym.envs.kernels.residual import HAIR

_PILOT_OFFERS = 1 << 16
_REPEATS = 3
"""An offer that comes so often in the pilot is an atom of its distribution."""
_BESIDE = 0.3
"""Of a hair, so that there is room between two offers that are one apart."""
_FINEST = 1e-3
"""The first step of a geometric grid, as a share of the price that it starts from."""


def price_grid(book: OrderBook, size: int) -> tuple[Floats, np.ndarray]:
    """Return about so many prices from the floor to the cap, and which of them no firm should drop.

    A hair to either side of each atom of the offers, sales jump. Between atoms, the prices are
    densest where the offers that may set the price are.
    """
    book = book.take(slice(max(_PILOT_OFFERS // book.starts.shape[1], _REPEATS)))
    hair, order = _BESIDE * HAIR * (book.cap - book.floor), np.argsort(book.starts, axis=1)
    is_sloped = book.slopes[0] > 0
    offers, sizes = (
        np.take_along_axis(np.broadcast_to(part, order.shape), order, axis=1)
        for part in (book.starts, book.sizes)
    )
    supply = (sizes := sizes * ~is_sloped[order]).cumsum(axis=1)
    for block in np.flatnonzero(is_sloped):
        rising = (offers - book.starts[:, [block]]) / book.slopes[:, [block]]
        supply += rising.clip(0, book.sizes[:, [block]])
    largest = max(book.sizes[:, own].sum(axis=1).max() for own in book.plants)
    matters = (supply - sizes < book.demand[:, None] + largest) & (
        supply > book.demand[:, None] - largest
    )
    values, counts = np.unique(offers, return_counts=True)
    atoms = values[counts >= min(_REPEATS, len(offers))]
    if len(atoms) > (most := max(size // 2, 2 * offers.shape[1])):
        atoms = values[np.argsort(-counts, kind="stable")[:most]]
    sure = np.concatenate([[book.floor, book.cap - hair, book.cap], atoms - hair, atoms + hair])
    spread = np.sort(offers[matters & ~np.isin(offers, atoms)])
    parts = [_geometric(max(values[0], book.floor), book.cap, size // 8)]
    if book.slopes.any():
        # A slope lets the best price lie anywhere, so this spans the offers next to those that matter.
        near = offers[matters | np.roll(matters, 1, axis=1) | np.roll(matters, -1, axis=1)]
        low, high = np.quantile(near, [0.01, 0.9]) if len(near) else (book.floor, book.cap)
        parts += [_geometric(low, high, size // 4), _geometric(book.floor, book.cap, size // 4)]
    if len(spread):
        levels = np.append(
            np.linspace(0, 1, size // 2), 1 - np.geomspace(0.1, 1 / len(spread), size // 8)
        )
        parts += [np.interp(levels, np.linspace(0, 1, len(spread)), spread)]
        parts += [_geometric(spread[0], spread[-1], size // 4)]
    # An offer at an atom would share its sales.
    prices = np.setdiff1d(np.concatenate([sure, *parts]).clip(book.floor, book.cap), atoms)
    prices = np.union1d(prices, [book.floor, book.cap])
    return prices, np.isin(prices, sure)


def _geometric(low: float, high: float, count: int) -> Floats:
    """Return prices whose steps grow from `low` on."""
    near = _FINEST * (high - low) + min(abs(low), high - low) / 10 + 1e-300
    return low - near + np.geomspace(near, high - low + near, count)


def densest_near(centre: float, unit: float, low: float, high: float, bins: int) -> Floats:
    """Return the edges of bins that grow geometrically from about a `unit` to either side of a price."""
    first, last = np.arcsinh((np.array([low, high]) - centre) / unit)
    edges = centre + unit * np.sinh(np.linspace(first, last, bins + 1))
    edges[[0, -1]] = low, high
    return edges
