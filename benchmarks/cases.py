"""The convergence targets: a scenario, and what a seed must reach in it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bidgym import Scenario, load_scenario
from bidgym.analytic import Verdict

Measure = Callable[[Verdict], float]


def gap(verdict: Verdict) -> float:
    """Return the gap."""
    return verdict.gap


def price_error(verdict: Verdict) -> float:
    """Return the price's relative distance from the nearest one that theory allows."""
    assert verdict.comparison is not None
    wanted = verdict.comparison.point.play.price
    return abs(verdict.price - wanted) / (wanted or verdict.mechanism.top_price)


def profit_error(verdict: Verdict) -> float:
    """Return the largest relative distance of a profit from theory."""
    assert verdict.comparison is not None
    return float(np.abs(verdict.profits / verdict.comparison.point.play.profits - 1).max())


@dataclass(frozen=True)
class Case:
    """A seed passes if every measure, its time and its memory are within their limits."""

    scenario: Callable[[], Scenario]
    limits: dict[Measure, float]
    seconds: float = 60.0
    reported: tuple[Measure, ...] = field(default=())


def named(name: str, learner: str | None = None) -> Callable[[], Scenario]:
    """Return a loader of a built-in scenario."""
    return lambda: load_scenario(name, learner)


_PURE: dict[Measure, float] = {gap: 0.01, price_error: 0.02}

CASES = {
    "pab": Case(named("pab"), {gap: 0.02, price_error: 0.02, profit_error: 0.02}),
    **{name: Case(named(name), _PURE) for name in ("up", "up-price", "rup", "rup-strategic")},
    "up/ppo": Case(named("up", "ppo"), _PURE),
}
