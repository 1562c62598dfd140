"""The theory of `nodal`: the competitive outcome, which is an equilibrium only if it passes a scan."""

from functools import partial

import numpy as np

from bidgym.analytic.theory.competitive import competitive_benchmark
from bidgym.analytic.verify.solution import Guess, Solution, theory_of_family
from bidgym.envs.arrays import Floats
from bidgym.envs.mechanisms.nodal import Nodal


@theory_of_family(Nodal)
def solve_nodal(market: Nodal) -> Solution:
    """Put offers at cost to the scan. Pass or fail, the competitive outcome is in the details."""
    seats, nothing = range(market.n_agents), np.empty((1, 0))
    if market._system.costs.terms:
        point = Guess.of(
            market, "offers at cost", [partial(_at_cost, market, seat) for seat in seats]
        )
    else:
        point = Guess.of(
            market, "offers at cost", [market.truthful_bids(nothing, seat)[0] for seat in seats]
        )
    summary = "No firm gains by leaving offers at cost. There may be other equilibria too."
    return Solution("pure", summary, point, details=competitive_benchmark(market))


def _at_cost(market: Nodal, seat: int, observations: Floats, rng: np.random.Generator) -> Floats:
    return market.truthful_bids(observations, seat)
