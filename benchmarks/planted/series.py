"""Random markets on a series, in which one agent gains a known share in one to five of its rows.

Each comes with its equilibrium, and with play that differs from it only where those rows matter. The
planted gain is the difference between the two, found by clearing every row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import bidgym
from benchmarks.planted.plug_ins import Rng
from benchmarks.planted.profiles import LEAST, MOST, NO_THEORY
from bidgym.analytic.verify.days import played_days
from bidgym.envs import FixedBid, Fleet, Mechanism, Nodal, Storage, Strategy
from bidgym.envs.arrays import Floats
from bidgym.envs.core.strategies import draw_bids

YEAR, MOST_ROWS = 8760, 5
LEAST_PRICE = 2e-4
"""The usual price is at least this share of the cap."""
_HAIR = 1e-7


@dataclass(frozen=True)
class Case:
    """A market's equilibrium, and play in which the first agent gains `gap` by going back to it."""

    market: Mechanism
    equilibrium: Sequence[Strategy]
    planted: Sequence[Strategy]
    gap: float


def _tuned(case_at: Callable[[float], Case], low: float, high: float, rng: Rng) -> Case | None:
    """Return the case whose gap is a drawn one, if that lies between the gaps at two settings."""
    wanted = LEAST * (MOST / LEAST) ** (rng.random() ** 2)
    if not case_at(low).gap < wanted < case_at(high).gap:
        return None
    return case_at(brentq(lambda setting: case_at(setting).gap - wanted, low, high, rtol=1e-6))


def _hours(values: Floats) -> pd.Series:
    return pd.Series(values, index=pd.date_range("2023", periods=len(values), freq="h"))


def pivotal_firm(in_pocket: bool, is_seen: bool, rng: Rng) -> Case | None:
    """Draw a market whose price a fringe sets, but for a few peaks at which the first firm is pivotal.

    It must then raise the offers of all its peakers, or of all its plants if it has none, to just
    below a dear reserve. In a pocket, the cheapest supply comes over a line that is always full.
    """
    price, size = 10 ** rng.uniform(0, 2.3), 10 ** rng.uniform(0, 3)
    cap = price / max(LEAST_PRICE ** rng.uniform(0.3, 1.1), LEAST_PRICE)

    def plants(count: Any, low: float, high: float) -> list[tuple[float, float]]:
        costs = np.sort(price * rng.uniform(low, high, count))
        return list(zip(costs, size * rng.uniform(0.3, 1.5, count), strict=True))

    base, peakers = (
        plants(rng.integers(1, 5), 0.2, 0.95),
        plants(rng.integers(1 - is_seen, 4), 1.02, 1.3),
    )
    rivals = [plants(rng.integers(1, 4), 0.2, 0.95) for _ in range(rng.integers(3))]
    imports, movers = size * rng.uniform(0.5, 3), peakers or base
    cheap = imports + sum(capacity for own in (base, *rivals) for _, capacity in own)
    rows = YEAR if rng.random() < 0.6 else int(YEAR ** rng.uniform(0.6, 1.1))
    demand = cheap * rng.uniform(1.05, 1.9, rows)
    peaks = rng.choice(rows, rng.integers(1, MOST_ROWS + 1), replace=False)
    others = 3 * cheap - (0.0 if peakers else sum(capacity for _, capacity in base))
    demand[peaks] = others + min(capacity for _, capacity in movers) * rng.uniform(
        0.1, 0.9, len(peaks)
    )
    # Only a firm with no rival has a pure equilibrium under pay-as-bid.
    as_bid = is_seen and not rivals and rng.random() < 0.5
    usual = np.array([cost for cost, _ in base + peakers])
    if as_bid:
        usual[: len(base)], movers = price * (1 - _HAIR), base + peakers
    at_cost = [FixedBid([cost for cost, _ in own]) for own in rivals]
    site = {"bus": 2} if in_pocket else {}

    def listed(own: list[tuple[float, float]]) -> list[dict[str, Any]]:
        return [{"cost": cost, "capacity": capacity, **site} for cost, capacity in own]

    def case_at(reserve: float) -> Case:
        keys: dict[str, Any] = {
            "price_cap": cap,
            "demand_seen": is_seen,
            "pricing": "pay-as-bid" if as_bid else "uniform",
            "agents": [{"plants": listed(own)} for own in (base + peakers, *rivals)],
            "fringe": listed([(price, 2 * cheap), (reserve, 5 * cheap), (0.1 * price, imports)]),
        }
        market: Mechanism
        if in_pocket:
            keys["fringe"][-1] |= {"bus": 1, "capacity": 10 * cheap}
            keys["lines"] = [{"from_bus": 1, "to_bus": 2, "reactance": 1, "limit": imports}]
            keys["loads"] = [{"bus": 2, "demand": _hours(demand)}]
            market = Nodal(**keys)
        else:
            market = Fleet(**keys | {"demand": _hours(demand)})
        raised = usual.copy()
        raised[-len(movers) :] = reserve * (1 - _HAIR * np.arange(len(movers), 0, -1))
        best = partial(_at_peaks, usual, raised, others) if is_seen else FixedBid(raised)
        equilibrium, planted = [best, *at_cost], [FixedBid(usual), *at_cost]
        most, earned = (_mean_profit(market, play) for play in (equilibrium, planted))
        return Case(market, equilibrium, planted, 1 - earned / most)

    return _tuned(case_at, 1.31 * price, cap, rng)


def _at_peaks(usual: Floats, raised: Floats, peak: float, seen: Floats, rng: Rng) -> Floats:
    return np.where(seen[:, :1] > peak, raised, usual)


def _mean_profit(market: Mechanism, strategies: Sequence[Strategy]) -> float:
    assert market.times is not None
    rng, rows = np.random.default_rng(0), len(market.times)
    state = market.state_at(np.arange(rows), rng)
    return float(
        market.clear(draw_bids(market, strategies, state, rows, rng), state).profit[:, 0].mean()
    )


def idle_store(bid: str, rng: Rng) -> Case | None:
    """Draw up to four years of days, a few with a spike. On those, the first store trades too little."""
    days, level = int(30 * 50 ** rng.random()), 10 ** rng.uniform(0.5, 2)
    shape = 1 + 0.3 * np.sin(np.arange(24) * np.pi / 6 + rng.uniform(0, 6))
    prices = level * shape * rng.uniform(0.8, 1.2, (days, 1)) * rng.uniform(0.95, 1.05, (days, 24))
    spikes = rng.choice(days, rng.integers(1, MOST_ROWS + 1), replace=False)
    prices[spikes, rng.integers(8, 24, len(spikes))] = level * min(
        3 + days ** rng.uniform(0.5, 1.3), 1 / LEAST_PRICE
    )
    stores = [
        {"power": power, "energy": power * rng.uniform(1, 4), "efficiency": rng.uniform(0.8, 1)}
        for power in rng.uniform(0.5, 2, rng.integers(1, 4))
    ]
    keys: dict[str, Any] = {"base_price": _hours(prices.ravel()), "bid": bid, "agents": stores}
    market = Storage(slope=level * rng.uniform(0.02, 0.2), **keys)
    equilibrium = bidgym.solve(market).strategies

    def profit(strategies: Sequence[Strategy]) -> float:
        played = played_days(market, strategies)
        return float((played.sales[:, 0] * played.prices).sum())

    most = profit(equilibrium)

    def case_at(share: float) -> Case:
        def holding_back(seen: Floats, rng: Rng) -> Floats:
            is_spike = seen[:, -24:].max(axis=1, keepdims=True) > 2 * level
            return equilibrium[0](seen, rng) * (1 - share * is_spike)

        planted = [holding_back, *equilibrium[1:]]
        return Case(market, equilibrium, planted, 1 - profit(planted) / most)

    return _tuned(case_at, 0.0, 1.0, rng)


FAMILIES: dict[str, Callable[[Rng], Case | None]] = {
    "fleet-seen": partial(pivotal_firm, False, True),
    "fleet-unseen": partial(pivotal_firm, False, False),
    "pocket-seen": partial(pivotal_firm, True, True),
    "pocket-unseen": partial(pivotal_firm, True, False),
    "stores-hourly": partial(idle_store, "hourly"),
    "stores-schedule": partial(idle_store, "schedule"),
}


def draw_case(family: str, index: int) -> Case:
    """Return a family's `index`-th case."""
    rng = np.random.default_rng([index, *family.encode()])
    while (case := FAMILIES[family](rng)) is None:
        pass
    return case


def trial(family: str, index: int) -> dict[str, Any]:
    """Judge a case's equilibrium and its planted play, with the keys of `profiles.trial`."""
    case = draw_case(family, index)
    judge = partial(bidgym.verify, case.market, solution=NO_THEORY, seed=index)
    verdict = judge(case.planted)
    return {
        "price": verdict.price / case.market.top_price,
        "equilibrium": judge(case.equilibrium).verdict,
        "verdicts": [verdict.verdict],
        "found": [float(verdict.gaps[0] / case.gap)],
    }
