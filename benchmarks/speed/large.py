"""Verdicts on large fleets and long series. Each case runs in a process of its own, for its memory."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bidgym
from benchmarks.speed.memory import peak_megabytes
from benchmarks.speed.timing import Row, seconds
from bidgym.envs import Fleet, Mechanism, Storage

YEAR, MOST_MEGABYTES = 8760, 1000


def _hourly(values: np.ndarray) -> pd.Series:
    return pd.Series(values, index=pd.date_range("2023", periods=len(values), freq="h"))


def _swing(hours: int, rng: np.random.Generator) -> np.ndarray:
    """Return a daily and a yearly wave with noise, from about −1 to 1."""
    days = 2 * np.pi * np.arange(hours) / 24
    return 0.5 * np.sin(days) + 0.3 * np.cos(days / 365) + rng.uniform(-0.2, 0.2, hours)


def large_fleet(plants: int, firms: int, hours: int, **keys: Any) -> Fleet:
    """Draw owners whose sizes fall by Zipf's law, and whose every tenth plant follows the wind."""
    rng = np.random.default_rng(0)
    shares = 1 / np.arange(1, firms + 1)
    owners = np.append(np.arange(firms), rng.choice(firms, plants - firms, p=shares / shares.sum()))
    wind, sizes = _hourly(rng.beta(2, 4, hours)), rng.uniform(20, 400, plants)
    rows: list[dict[str, Any]] = [
        {"cost": cost, "capacity": size}
        if number % 10
        else {"cost": 0, "capacity": size, "availability": wind}
        for number, (cost, size) in enumerate(zip(rng.uniform(5, 150, plants), sizes, strict=True))
    ]
    keys["agents"] = [
        {"plants": [rows[row] for row in np.flatnonzero(owners == firm)]} for firm in range(firms)
    ]
    keys["demand"] = _hourly(sizes.sum() * (0.6 + 0.2 * _swing(hours, rng)))
    return Fleet(price_cap=3000, **keys)


def long_schedule() -> Storage:
    """Return two stores that each name a sale for every hour of a year."""
    prices = 50 + 30 * _swing(YEAR, np.random.default_rng(0))
    keys: dict[str, Any] = {"agents": [{"power": 1, "energy": 4, "efficiency": 0.9, "count": 2}]}
    return Storage(base_price=prices.tolist(), slope=5, bid="schedule", **keys)


CASES: dict[str, tuple[Callable[[], Mechanism], float | None]] = {
    "414 plants, 62 firms, 672 hours": (partial(large_fleet, 414, 62, 672), None),
    "1,000 plants, 10 firms, a year": (partial(large_fleet, 1000, 10, YEAR), 120),
    "1,000 plants, 100 firms, a year": (partial(large_fleet, 1000, 100, YEAR), 120),
    "1,000 plants, 1,000 firms, a year": (partial(large_fleet, 1000, 1000, YEAR), 300),
    "two stores, a schedule of 8,760 hours": (long_schedule, 120),
}
"""With the seconds allowed. None stands for three times those of all best responses."""


def verdicts() -> Iterator[Row]:
    """Time `verify` on offers at cost or idle stores, with theory and the notes."""
    for name, (_, allowed) in CASES.items():
        done = subprocess.run(
            [sys.executable, "-m", __name__, name], check=True, capture_output=True
        )
        took, responding, peak = json.loads(done.stdout)
        target = allowed or 3 * responding
        cells = {
            "`verify`": name,
            "seconds": f"{took:.1f}",
            "target": f"{target:.3g}",
            "MB": f"{peak:.0f}",
        }
        yield Row(cells, took <= target and peak <= MOST_MEGABYTES)


def _judge(market: Mechanism) -> list[np.ndarray]:
    rows = [market.truthful_bids(np.empty((1, 0)), agent) for agent in range(market.n_agents)]
    bids = [np.zeros(len(market.bid_bounds)) if row is None else row[0] for row in rows]
    assert bidgym.verify(market, bids).to_dict()["method"] == "exact"
    return bids


def _measure(name: str) -> tuple[float, float, float]:
    make, allowed = CASES[name]
    # A small market of the same kind loads the modules and kernels.
    _judge(
        large_fleet(20, 3, 48)
        if isinstance(market := make(), Fleet)
        else Storage.example().replace(bid="schedule")
    )
    rows: list[np.ndarray] = []
    took, responding = seconds(lambda: rows.extend(_judge(market))), 0.0
    if allowed is None and market.times is not None:
        hours, spaces = len(market.times), map(market.bid_bounds.of, range(market.n_agents))
        bids = np.tile(
            [space.widen(row) for space, row in zip(spaces, rows, strict=True)], (hours, 1, 1)
        )
        state = market.state_at(np.arange(hours), np.random.default_rng(0))
        responding = seconds(
            lambda: [market.best_response(bids, state, firm) for firm in range(market.n_agents)]
        )
    return took, responding, peak_megabytes()


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1])))
