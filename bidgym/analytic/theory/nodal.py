"""The theory of `nodal`: the competitive outcome, which is an equilibrium only if it passes a scan."""

import numpy as np

from bidgym.analytic.theory.fleet import competitive_benchmark
from bidgym.analytic.theory.fleet_setters import typical_states
from bidgym.analytic.verify.solution import Guess, Solution, theory_of
from bidgym.envs.mechanisms.nodal import Nodal


@theory_of(Nodal)
def solve_nodal(market: Nodal) -> Solution:
    """Put offers at cost to the scan. Pass or fail, the competitive outcome is in the details."""
    outcome = market._at_cost(*typical_states(market))
    details = {
        **competitive_benchmark(market),
        "buses": list(market.buses),
        "competitive_bus_prices": outcome.prices["bus"].mean(axis=0).tolist(),
        "competitive_congestion_rent": float(outcome.metrics["congestion_rent"].mean()),
    }
    seen = np.zeros((1, len(market.observation_bounds)))
    costs = [market.truthful_bids(seen, agent)[0] for agent in range(market.n_agents)]
    summary = "No firm gains by leaving offers at cost. There may be other equilibria too."
    point = Guess.of(market, "offers at cost", costs)
    return Solution("pure", summary, point, details=details)
