"""`solve`, `verify` and `check`. Learners and scenarios are imported only where they are needed."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bidgym.analytic.verify import solution as theory
from bidgym.analytic.verify.gap import TOLERANCE
from bidgym.analytic.verify.solution import Effort, Solution
from bidgym.analytic.verify.verdict import Verdict, checked_tolerance
from bidgym.envs.checks import conformance
from bidgym.envs.core.mechanism import Mechanism
from bidgym.envs.plugins.registry import INSTALLED, MECHANISMS, as_mechanism, names_code
from bidgym.envs.wrappers.repeated import stage_of
from bidgym.errors import InputError

if TYPE_CHECKING:
    from bidgym.experiments.scenarios.loading import Source


def solve(
    mechanism: "Source",
    *,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
) -> Solution:
    """Return what theory says of a market, a scenario, a name or a file. It is always one-shot.

    The verifier has scanned every equilibrium that this returns. The options are for a fleet that no
    closed form covers, which is solved numerically to within `tolerance`. Its levels of demand are
    spread over `workers` processes, by default one for each core, or over a Dask `scheduler`. With
    a folder `out`, they are stored as they end, and the same call reads them again.

    >>> round(solve("rup").price, 4)
    0.4185
    """
    from bidgym.experiments.sweeps.levels import LevelWorkers

    market, tolerance = _one_market(mechanism, repeated=False), checked_tolerance(tolerance)
    with LevelWorkers(workers, scheduler, out) as spread:
        return theory.solve(market, effort=Effort(tolerance=tolerance, spread=spread))


def verify(
    mechanism: "Source",
    strategies: Sequence[Any],
    *,
    tolerance: float = TOLERANCE,
    seed: int = 0,
    solution: Solution | None = None,
    budget_seconds: float | None = None,
    start: Sequence[Any] | None = None,
) -> Verdict:
    """Judge, for each agent, a row of bids, a strategy or a stable-baselines3 model.

    `mechanism` is a market, a scenario, a name or a file. The gap comes from the clearing function
    alone. Theory only decides between ``equilibrium`` and ``matches theory``; pass `solution` to
    save solving the same market again. In repeated play, this also trains a best responder for
    each seat, and `start` names one more history to test from: a row of bids for each agent, made in
    all remembered rounds. `budget_seconds` is about how long it may spend in the rule; only a slow
    rule has a budget by default.

    >>> verify("up", [[1.0], [1.0]]).verdict
    'matches theory'
    >>> verify("up", [[1.0], [0.9]]).verdict
    'not an equilibrium'
    """
    from bidgym.experiments.runs import judge

    market = _one_market(mechanism, repeated=True)
    return judge.verify(
        market,
        strategies,
        tolerance=tolerance,
        seed=seed,
        solution=solution,
        budget=judge.verdict_budget(market, budget_seconds),
        start=start,
    )


def check(mechanism: "Source") -> None:
    """Raise a `MechanismFault` that names all that is wrong with a market. It suits pytest as it is.

    Of a scenario file that lists several mechanisms, each is tested.

    >>> check("pab")
    """
    for market in _markets(mechanism, repeated=False):
        conformance.check(market)


def _markets(source: "Source", repeated: bool) -> list[Mechanism]:
    """Return the markets that `source` stands for, in episodes if `repeated` and it asks for them."""
    if isinstance(source, Mechanism | type) or (
        isinstance(source, str)
        and (source in MECHANISMS or source in INSTALLED or names_code(source))
    ):
        return [as_mechanism(source)]
    from bidgym.experiments.scenarios.loading import as_scenario, load_scenarios

    found = load_scenarios(source) if isinstance(source, str | Path) else [as_scenario(source)]
    return [one.game if repeated else one.mechanism for one in found]


def _one_market(source: "Source", repeated: bool) -> Mechanism:
    markets = _markets(source, repeated)
    if len(markets) > 1:
        names = ", ".join(stage_of(one).name for one in markets)
        raise InputError(
            f"{source} has several mechanisms; pick one of {names} with "
            "bidgym.load_scenario(..., mechanism=...)"
        )
    return markets[0]
