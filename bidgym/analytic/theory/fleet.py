"""The theory of `fleet`: which result covers a market, and the competitive outcome beside it."""

from dataclasses import replace

from bidgym.analytic.theory.competitive import competitive_benchmark
from bidgym.analytic.theory.fleet_duopoly import is_duopoly, solve_duopoly
from bidgym.analytic.theory.fleet_numerical import solve_numerically
from bidgym.analytic.theory.fleet_setters import solve_by_setters
from bidgym.analytic.verify.solution import Guess, Solution, solver_of_family, theory_of_family
from bidgym.envs.core.traits import TESTED
from bidgym.envs.mechanisms.fleet import Fleet


@theory_of_family(Fleet)
def solve_fleet(market: Fleet) -> Solution:
    """Return the equilibria that are known. The competitive outcome is in the details."""
    known = market.demand_seen or not market._system.has_unseen_parts
    if is_duopoly(market) and not (known and market.pricing == "uniform"):
        found = solve_duopoly(market, known)
    elif known:
        found = solve_by_setters(market)
    else:
        found = Solution(
            "unknown",
            "Firms bid before they know demand or availability. Theory covers that only for two "
            "firms that each price one plant, with a constant cost between the floor and the cap, "
            "where demand has no slope and there is no fringe, contract or availability.",
        )
    if found.equilibrium is not None and not market._has_trait(TESTED):
        summary = (
            f"The equilibrium of the plain fleet holds under the rule of {type(market).__name__} too. "
            "There may be others."
        )
        point = Guess(found.equilibrium.label, found.equilibrium.play)
        found = Solution(found.kind, summary, point)
    return replace(found, details={**found.details, **competitive_benchmark(market)})


solver_of_family(Fleet, solve_numerically)
