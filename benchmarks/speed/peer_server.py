"""The peers' side. It runs in their environment, and answers each line of JSON with one.

ASSUME writes a log when it is imported, so start this in a scratch folder. Its world has no
database and no output agent, and passes messages within the process.
"""

import json
import os
import sys
import time
from datetime import datetime, timedelta
from typing import Any

HOUR, START = timedelta(hours=1), datetime(2024, 1, 1)


def _config(hours: int) -> Any:
    from assume.common.market_objects import MarketConfig, MarketProduct
    from dateutil import rrule

    opening = rrule.rrule(rrule.HOURLY, dtstart=START, until=START + hours * HOUR, cache=True)
    return MarketConfig("EOM", opening, HOUR, "pay_as_clear", [MarketProduct(HOUR, 1, HOUR)])


def bare_clearing(bids: list, demand: float, cap: float) -> dict[str, Any]:
    """Clear ``[rounds, suppliers, 2]`` bids one round at a time. Making the orders is not timed."""
    from assume.markets.clearing_algorithms.simple import PayAsClearRole

    role, products = PayAsClearRole(_config(24)), [(START, START + HOUR, None)]
    when = {"start_time": START, "end_time": START + HOUR, "only_hours": None}
    orders = [
        [{**when, "price": price, "volume": volume} for price, volume in [*row, (cap, -demand)]]
        for row in bids
    ]
    books = [list(book) for book in orders]
    started = time.perf_counter()
    for book in books:
        role.clear(book, products)
    seconds = time.perf_counter() - started
    return {
        "rate": len(bids) / seconds,
        "price": [book[-1]["accepted_price"] for book in orders],
        "sold": [[order["accepted_volume"] for order in book[:-1]] for book in orders],
    }


def world_loop(bids: list, demand: float, cap: float, hours: int) -> dict[str, Any]:
    """Run an hourly market in which each supplier has an operator, and repeats one bid."""
    from assume import World
    from assume.common.fast_pandas import FastIndex
    from assume.common.forecaster import DemandForecaster, PowerplantForecaster

    world, index = World(log_level="ERROR"), FastIndex(START, START + (hours + 2) * HOUR, freq="h")
    world.setup(START, START + hours * HOUR, "benchmark", save_frequency_hours=None)
    world.add_market_operator("exchange")
    world.add_market("exchange", _config(hours))

    def add(name: str, kind: str, forecaster: Any, **keys: float) -> None:
        world.add_unit_operator(name)
        naive = {
            "technology": kind,
            "min_power": 0,
            "bidding_strategies": {"EOM": "powerplant_energy_naive"},
        }
        world.add_unit(name, kind, name, naive | keys, forecaster)

    add("load", "demand", DemandForecaster(index, demand=-demand), max_power=-demand, price=cap)
    for seat, (price, volume) in enumerate(bids):
        add(
            str(seat),
            "power_plant",
            PowerplantForecaster(index),
            max_power=volume,
            additional_cost=price,
        )
    started = time.perf_counter()
    world.run()
    seconds = time.perf_counter() - started
    results = world.market_operators["exchange"].roles[0].results
    units = [world.unit_operators[str(seat)].units[str(seat)] for seat in range(len(bids))]
    return {
        "rate": len(results) / seconds,
        "price": [one["max_price"] for one in results],
        "sold": [float(unit.outputs["energy"].at[START + 5 * HOUR]) for unit in units],
    }


def cfr_plus(payoffs: list, iterations: int) -> dict[str, Any]:
    """Run OpenSpiel's C++ CFR+ on a matrix game, and return its average mixes. Set-up is not timed."""
    import pyspiel

    game = pyspiel.convert_to_turn_based(pyspiel.create_matrix_game(*payoffs))
    solver, started = pyspiel.CFRPlusSolver(game), time.perf_counter()
    for _ in range(iterations):
        solver.evaluate_and_update_policy()
    seconds, first = time.perf_counter() - started, game.new_initial_state()
    chances = [solver.average_policy().action_probabilities(one) for one in (first, first.child(0))]
    return {"seconds": seconds, "mixes": [[one[bid] for bid in sorted(one)] for one in chances]}


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    for line in sys.stdin:
        name, arguments = json.loads(line)
        print(json.dumps(globals()[name](**arguments)), file=answers, flush=True)
