"""The convergence targets: a scenario, and what a seed must reach in it."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks import fleets
from bidgym import Scenario, load_scenario
from bidgym.agents.pg.learner import PolicyGradient, PureSettings
from bidgym.analytic import Verdict
from bidgym.envs import Mechanism, Prosumer, Shortfall
from bidgym.envs.plugins.registry import MECHANISMS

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


def liang_price_error(verdict: Verdict) -> float:
    """Return the largest relative distance of a bus's price from that which Liang and others give."""
    return float(np.abs(verdict.play.prices["bus"] / [21.53, 29.07, 25.30] - 1).max())


def unrented(verdict: Verdict) -> float:
    """Return the share of panels that theory rents and the play does not."""
    assert verdict.comparison is not None
    return 1 - verdict.play.volume / verdict.comparison.point.play.volume


def hours_off_price(verdict: Verdict) -> float:
    """Return the share of intervals with trade whose price is not theory's."""
    assert verdict.comparison is not None and verdict.comparison.price_agreement is not None
    return 1 - verdict.comparison.price_agreement


def bid_error(verdict: Verdict) -> float:
    """Return the largest relative distance of a bid from theory's."""
    assert verdict.theory_play is not None
    return float(np.abs(verdict.play.mean_bids / verdict.theory_play.mean_bids - 1).max())


def allocation_error(verdict: Verdict) -> float:
    """Return the largest distance of an allocation from theory's, in units."""
    assert verdict.theory_play is not None
    return float(np.abs(verdict.play.allocation - verdict.theory_play.allocation).max())


def wasserstein(verdict: Verdict) -> float:
    """Return the largest Wasserstein distance of an agent's price bids from theory's."""
    assert verdict.comparison is not None
    return max(verdict.comparison.bid_distances["price"])


def fate(verdict: Verdict) -> str:
    """Name the verdict, or the lack of trade."""
    return verdict.verdict if verdict.trades else "no trade"


def price_regime(verdict: Verdict) -> str:
    """Name the kind of equilibrium by its price."""
    share = verdict.price / verdict.mechanism.top_price
    return "price fixing" if share > 0.98 else "zero price" if share < 0.005 else "in between"


@dataclass(frozen=True)
class Case:
    """A seed passes if every measure, its time and its memory are within their limits."""

    scenario: Callable[[], Scenario]
    limits: dict[Measure, float]
    seconds: float = 60.0
    kind: Callable[[Verdict], str] | None = None
    """Sorts the seeds into kinds of outcome, which are counted."""
    one_seat: float | None = None
    """If given, one seat learns against equilibrium rivals, and may leave this share of the stake."""


def named(name: str, learner: str | None = None) -> Callable[[], Scenario]:
    """Return a loader of a built-in scenario."""
    return lambda: load_scenario(name, learner)


def changed(name: str, learner: str | None = None, **changes: Any) -> Callable[[], Scenario]:
    """Return a loader of a built-in scenario with other parameters."""

    def load() -> Scenario:
        scenario = load_scenario(name, learner)
        return replace(scenario, mechanism=scenario.mechanism.replace(**changes))

    return load


def year(mechanism: str) -> Callable[[], Scenario]:
    """Return a loader of the built-in year, or of the scenario file named by BIDGYM_YEAR."""
    return lambda: load_scenario(os.environ.get("BIDGYM_YEAR", "solar-year"), mechanism=mechanism)


def _duopoly(std: float) -> list[dict[str, Any]]:
    normal = {"kind": "truncnormal", "mean": 1.5, "low": 0, "high": 3}
    return [{"generation": normal | {"std": one}} for one in (1, std)]


def _plants(market: Callable[[], Mechanism]) -> Case:
    return Case(lambda: Scenario("fleet", market(), PolicyGradient()), _PURE, 120)


_SOLVED = [name for name in MECHANISMS if name not in ("nodal", "storage")]
"""The markets of one round whose theory gives equilibrium rivals."""
_PRICINGS = ("uniform", "pay-as-bid")
_PURE: dict[Measure, float] = {gap: 0.01, price_error: 0.02}
_RENTAL: dict[Measure, float] = {gap: 0.01, price_error: 0.01, unrented: 0.01}
_DEMANDS = {
    "7": 7,
    "9": 9,
    "11": 11,
    "random": {"kind": "discrete", "values": [7, 9, 11], "probabilities": [1 / 3] * 3},
}

CASES = {
    "pab": Case(
        named("pab"), {gap: 0.01, price_error: 0.02, profit_error: 0.02, wasserstein: 0.01}
    ),
    **{name: Case(named(name), _PURE) for name in ("up", "up-price", "rup", "rup-strategic")},
    "rental": Case(named("rental"), _RENTAL),
    "rental/two-blocks": Case(changed("rental", blocks=2), _RENTAL),
    "realtime/limited": Case(changed("realtime", load=13), _PURE),
    "realtime/borderline": Case(changed("realtime", load=10), _PURE),
    "realtime/abundant": Case(changed("realtime", load=6.5), _PURE),
    "withholding/3-firms": Case(named("realtime-withholding"), {gap: 0.01}, kind=price_regime),
    "withholding/5-firms": Case(
        changed("realtime-withholding", load=2.5, agents=[{"size": 1, "count": 5}]),
        {gap: 0.01},
        kind=price_regime,
    ),
    **{
        f"discrete-bid/{name}/{learner}": Case(
            changed("discrete-bid", learner, demand=demand), {gap: limit}, 120
        )
        for learner, limit in (("best-reply", 1e-12), ("pg", 0.02))
        for name, demand in _DEMANDS.items()
    },
    **{
        f"shortfall/{eta}": Case(
            changed("shortfall", agents=Shortfall.example(eta).agents),
            {gap: 0.01, bid_error: 0.01},
            120,
        )
        for eta in (0.5, 0.8)
    },
    "prosumer": Case(
        named("prosumer"), {gap: 0.01, price_error: 0.01, allocation_error: 0.05}, 120
    ),
    "prosumer/one-seat": Case(named("prosumer", "pg"), {}, 120, one_seat=0.01),
    "prosumer/plain": Case(
        lambda: Scenario(
            "plain", Prosumer.example(), PolicyGradient(policy="pure", pure=PureSettings(jumps=0))
        ),
        {},
        120,
        kind=fate,
    ),
    **{
        f"pab/std-{std}": Case(changed("pab", agents=_duopoly(std)), {gap: 0.01, wasserstein: 0.01})
        for std in (0.25, 0.5, 1.5, 2)
    },
    "pab/regret-matching": Case(named("pab", "regret-matching"), {gap: 0.003}),
    "up/ppo": Case(named("up", "ppo"), _PURE),
    **{
        f"{name}/ppo": Case(named(name, "ppo"), {gap: 0.05 if name == "pab" else 0.02}, 120)
        for name in ("rup", "rup-strategic", "rental", "realtime", "shortfall", "pab")
    },
    **{f"{name}/ppo/one-seat": Case(named(name, "ppo"), {}, one_seat=0.02) for name in _SOLVED},
    **{
        f"fleet/fabra-{demand}/{pricing}": _plants(partial(fleets.fabra, pricing, demand))
        for demand in (0.4, 0.9)
        for pricing in _PRICINGS
    },
    **{
        f"fleet/von-der-fehr/{one}": _plants(partial(fleets.von_der_fehr, one)) for one in _PRICINGS
    },
    **{
        f"fleet/harder-{firms}": _plants(partial(fleets.harder, firms, size))
        for firms, size in ((1, 2500), (5, 500), (10, 500))
    },
    "nodal/liang": Case(named("three-bus"), {gap: 0.01, liang_price_error: 0.02}, 120),
    "nodal/pjm": Case(named("nodal"), {gap: 0.02}, 120),
    "realtime/year": Case(year("realtime"), {gap: 0.05, hours_off_price: 0.05}, 180),
    "withholding/year": Case(year("realtime-withholding"), {gap: 0.05}, 180),
}
