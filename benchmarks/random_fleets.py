"""Random fleets of 3 to 8 firms and up to 25 plants, with caps up to 100 times the price."""

from typing import Any

import numpy as np

from bidgym.envs import Fleet

TEN_PLANTS = {
    "North": ((10, 900), (56, 450), (97, 200)),
    "East": ((28, 800), (41, 500), (150, 150)),
    "South": ((36, 600), (63, 500)),
    "West": ((52, 550), (88, 350)),
}
"""The costs and capacities of the tutorial."""


def ten_plants(pricing: Any, demand: Any, **keys: Any) -> Fleet:
    """Return the tutorial's market."""
    keys["agents"] = [
        {"name": name, "plants": [{"cost": cost, "capacity": size} for cost, size in plants]}
        for name, plants in TEN_PLANTS.items()
    ]
    return Fleet(pricing=pricing, demand=demand, price_cap=4000, **keys)


def random_fleet(seed: int, **given: Any) -> Fleet:
    """Draw a market whose demand is constant or unseen. Each further part is in about a fifth of them."""
    rng = np.random.default_rng([24, seed])
    firms = int(rng.integers(3, 9))
    count, digits = int(rng.integers(firms, 26)), int(rng.choice([-1, 0, 3]))
    owners = np.append(np.arange(firms), rng.integers(firms, size=count - firms))
    costs, sizes = rng.uniform(5, 150, count).round(2), rng.uniform(50, 900, count).round(digits)
    demand = float(rng.uniform(0.3, 0.95) * sizes.sum())
    price = np.sort(costs)[np.searchsorted(sizes[np.argsort(costs)].cumsum(), demand)]
    has_fringe, has_contracts, has_outages, has_slope, has_markups = rng.random(5) < 0.2
    is_unseen = has_outages or rng.random() < 0.4
    plants = [
        {"cost": cost, "capacity": size, "outage_rate": 0.05 * has_outages}
        for cost, size in zip(costs, sizes, strict=True)
    ]
    agents: list[dict[str, Any]] = [
        {"plants": [plants[row] for row in np.flatnonzero(owners == firm)]} for firm in range(firms)
    ]
    for agent in agents if has_contracts else ():
        agent["hedge"] = rng.choice([0, 0.5, 0.8])
    keys: dict[str, Any] = {
        "agents": agents,
        "pricing": "uniform" if rng.random() < 0.3 else "pay-as-bid",
        "price_cap": max(float(price * np.exp(rng.uniform(np.log(2), np.log(100)))), 160.0),
        "demand": {"kind": "uniform", "low": 0.7 * demand, "high": demand} if is_unseen else demand,
        "demand_seen": not is_unseen,
        "demand_slope": has_slope * 0.1 * demand / price,
        "bid": "markup" if has_markups else "prices",
        "fringe": [
            {"cost": rng.uniform(20, 150), "capacity": rng.uniform(50, 400)}
            for _ in range(3 * has_fringe)
        ],
    }
    return Fleet(**keys | given)
