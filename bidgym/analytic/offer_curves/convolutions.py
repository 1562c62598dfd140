"""The compiled core of the solver: what sets of plants can expect, given the chances of rivals' sets.

At one price, let the surplus be all capacity that may be offered below it, less the demand there.
Firms withhold from that surplus, each independently. Its distribution is held on an even grid from
0 up, since once it is negative, everything on offer is sold. An amount between two points of the
grid is split between them so as to keep its mean.
"""

from typing import Any

import numpy as np
from numba import uint64

from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels.compiling import compiled

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "nsz", "contract"}}
_kernel, _helper = compiled(**_OPTIONS), compiled(**_OPTIONS, _nrt=False)
_NEGLIGIBLE, _ON_THE_GRID = 1e-12, 1e-7


@_kernel
def surplus_laws(surplus: Floats, weights: Floats, units: Floats, cells: int) -> Floats:
    """Return ``[prices, weightings, cells + 2]`` distributions of ``[prices, draws]`` surpluses."""
    laws = np.zeros((len(surplus), len(weights), cells + 2))
    for price in range(len(surplus)):
        for draw in range(surplus.shape[1]):
            place = surplus[price, draw] / units[price] + _ON_THE_GRID
            cell = int(np.floor(place))
            share = place - cell if place - cell > 2 * _ON_THE_GRID else 0.0
            for kind in range(len(weights) if cell >= -1 else 0):
                if cell >= 0:
                    laws[price, kind, cell] += weights[kind, draw] * (1 - share)
                laws[price, kind, cell + 1] += weights[kind, draw] * share
    return laws


@_helper
def _withhold(law: Floats, firm: int, at: tuple, into: Floats) -> None:
    """Write the distribution of what is left of the surplus, once one more firm has withheld."""
    firsts, atoms, atom_chances, chances, withheld = at
    for cell in range(len(into)):
        into[cell] = 0.0
    for place in range(firsts[firm], firsts[firm + 1]):
        for atom in range(atoms[place], atoms[place + 1] if chances[place] > _NEGLIGIBLE else 0):
            chance, shift = chances[place] * atom_chances[atom], int(withheld[atom] + _ON_THE_GRID)
            share = max(withheld[atom] - shift, 0.0) * chance
            lower, upper = law[shift:], law[shift + 1 :]
            for cell in range(len(upper)):
                into[cell] += (chance - share) * lower[cell] + share * upper[cell]


@_helper
def _tails(law: Floats, tails: Floats) -> None:
    """Write the chance of at least each surplus, and the mean excess over it."""
    chance, excess = 0.0, 0.0
    for cell in range(len(law) - 1, -1, -1):
        excess += chance
        chance += law[cell]
        tails[0, cell], tails[1, cell] = chance, excess


@compiled(**_OPTIONS, _nrt=False, forceinline=True)
def _look_up(tails: Floats, withheld: float, is_exact: bool) -> tuple[float, float]:
    """Return the chance that the surplus covers some further withholding, and the mean that is left.

    Unless the grid `is_exact`, each of its points stands for a cell that reaches halfway to the next.
    """
    last = tails.shape[1] - 1
    cell = uint64(min(withheld + 1 - _ON_THE_GRID, last))
    left = tails[1, cell] + (cell - withheld) * tails[0, cell]
    if is_exact:
        return tails[0, cell], left
    low = uint64(min(withheld + 0.5, last - 1))
    share = min(withheld + 0.5 - low, 1.0)
    return (1 - share) * tails[0, low] + share * tails[0, low + uint64(1)], left


@_kernel
def _withheld(sets: tuple, tops: Floats, unit: float) -> Floats:
    firsts, atoms, _, amounts, _ = sets
    withheld = np.empty(len(amounts))
    for firm in range(len(firsts) - 1):
        for atom in range(atoms[firsts[firm]], atoms[firsts[firm + 1]]):
            withheld[atom] = max(tops[firm] - amounts[atom], 0.0) / unit
    return withheld


@_kernel
def _without(
    law: Floats, first: int, skipped: int, also_skipped: int, at: tuple, spare: Floats
) -> Floats:
    """Let all firms from `first` on withhold, but for two."""
    turn = 0
    for firm in range(first, len(at[0]) - 1):
        if firm != skipped and firm != also_skipped:
            _withhold(law, firm, at, spare[turn])
            law, turn = spare[turn], 1 - turn
    return law


@_kernel
def set_values(sets: tuple, market: tuple, chances: Floats) -> tuple[Floats, Floats]:
    """Return each set's mean sales, and its mean exposure where the price lies higher.

    `chances` and both results are ``[prices, sets]``. Sales count only as differences within a firm.
    """
    firsts, atoms, atom_chances, amounts, exposed = sets
    laws, units, tops, forward, forward_laws, is_exact = market
    sales, exposure = np.zeros_like(chances), np.zeros_like(chances)
    spare, tails, own = (
        np.empty((2, laws.shape[2])),
        np.empty((2, laws.shape[2])),
        np.zeros((2, laws.shape[2])),
    )
    for price in range(len(chances)):
        withheld = _withheld(sets, tops[price], units[price])
        at, before = (firsts, atoms, atom_chances, chances[price], withheld), laws[price, 0].copy()
        for firm in range(len(firsts) - 1):
            _tails(_without(before, firm + 1, -1, -1, at, spare), tails)
            if forward_laws[firm]:
                _tails(_without(laws[price, forward_laws[firm]], 0, firm, -1, at, spare), own)
            for place in range(firsts[firm], firsts[firm + 1]):
                for atom in range(atoms[place], atoms[place + 1]):
                    covered, left = _look_up(tails, withheld[atom], is_exact[price])
                    more = (
                        _look_up(own, withheld[atom], is_exact[price])[0]
                        if forward_laws[firm]
                        else 0.0
                    )
                    sales[price, place] += atom_chances[atom] * (
                        amounts[atom] - left * units[price]
                    )
                    exposure[price, place] += atom_chances[atom] * (
                        (exposed[atom] - forward[firm]) * (1 - covered) + more
                    )
            _withhold(before, firm, at, spare[0])
            before[:] = spare[0]
    return sales, exposure


@_kernel
def move_slopes(
    sets: tuple, market: tuple, chances: Floats, moves: Ints, counts: Ints, exposes: bool
) -> Floats:
    """Return how each move's further sales change with the chance that each other move has been made.

    The result is ``[1 or 2, prices, moves, moves]``, with the same of the exposure if any firm `exposes`
    anything. Only the first `counts` of the `moves` are open at each price.
    """
    firsts, atoms, atom_chances, _, _ = sets
    laws, units, tops, _, forward_laws, is_exact = market
    slopes, firms = np.zeros((1 + exposes, len(chances), len(moves), len(moves))), len(firsts) - 1
    pairs, spare = np.zeros((2, firsts[-1], firsts[-1])), np.empty((2, laws.shape[2]))
    tails, own = np.empty((2, laws.shape[2])), np.zeros((2, 2, laws.shape[2]))
    for price in range(len(chances)):
        withheld, is_open = (
            _withheld(sets, tops[price], units[price]),
            np.zeros(firsts[-1], np.bool_),
        )
        is_open[moves[: counts[price], 0]], is_open[moves[: counts[price], 1]] = True, True
        at, before = (firsts, atoms, atom_chances, chances[price], withheld), laws[price, 0].copy()
        for one in range(firms):
            between = before.copy()
            for other in range(one + 1, firms if is_open[firsts[one]] else 0):
                if is_open[firsts[other]]:
                    _tails(_without(between, other + 1, -1, -1, at, spare), tails)
                    for side, firm in enumerate((one, other)):
                        if forward_laws[firm]:
                            law = _without(
                                laws[price, forward_laws[firm]], 0, one, other, at, spare
                            )
                            _tails(law, own[side])
                    _pair(
                        sets,
                        market,
                        at,
                        (one, other, exposes, is_exact[price]),
                        is_open,
                        tails,
                        own,
                        pairs,
                    )
                _withhold(between, other, at, spare[0])
                between[:] = spare[0]
            _withhold(before, one, at, spare[0])
            before[:] = spare[0]
        for kind in range(len(slopes)):
            table, scale = pairs[kind], 1.0 if kind else -units[price]
            for move in range(counts[price]):
                low, high = table[moves[move, 0]], table[moves[move, 1]]
                for other in range(counts[price]):
                    first, last = uint64(moves[other, 0]), uint64(moves[other, 1])
                    change = high[last] - high[first] - low[last] + low[first]
                    slopes[kind, price, move, other] = scale * change
    return slopes


@_helper
def _pair(
    sets: tuple,
    market: tuple,
    at: tuple,
    firms: tuple,
    is_open: np.ndarray,
    tails: Floats,
    own: Floats,
    into: Floats,
) -> None:
    """Write, for each two sets of two firms, the mean surplus that is left and both exposures."""
    firsts, atoms, atom_chances, _, exposed = sets
    forward, forward_laws, withheld = market[3], market[4], at[4]
    one, other, exposes, is_exact = firms
    for mine in range(firsts[one], firsts[one + 1]):
        for theirs in range(firsts[other], firsts[other + 1] if is_open[mine] else 0):
            left, my_exposure, their_exposure = 0.0, 0.0, 0.0
            for atom in range(atoms[mine], atoms[mine + 1] if is_open[theirs] else 0):
                for more in range(atoms[theirs], atoms[theirs + 1]):
                    chance, both = (
                        atom_chances[atom] * atom_chances[more],
                        withheld[atom] + withheld[more],
                    )
                    covered, rest = _look_up(tails, both, is_exact)
                    left += chance * rest
                    if exposes:
                        my_exposure += chance * (exposed[atom] - forward[one]) * (1 - covered)
                        their_exposure += chance * (exposed[more] - forward[other]) * (1 - covered)
                        my_exposure += (
                            chance * _look_up(own[0], both, is_exact)[0]
                            if forward_laws[one]
                            else 0.0
                        )
                        their_exposure += (
                            chance * _look_up(own[1], both, is_exact)[0]
                            if forward_laws[other]
                            else 0.0
                        )
            into[0, mine, theirs], into[0, theirs, mine] = left, left
            into[1, mine, theirs], into[1, theirs, mine] = my_exposure, their_exposure
