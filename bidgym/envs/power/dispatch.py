"""The operator's choice of outputs at the least offered cost: by the merit order, or on a network."""

from typing import NamedTuple

import numpy as np

from bidgym.envs.arrays import Floats
from bidgym.envs.kernels.network import clear_network
from bidgym.envs.kernels.supply import ROUNDING, clear_supply
from bidgym.envs.power.offers import Blocks, Curves, Offering
from bidgym.envs.power.system import Conditions, System
from bidgym.errors import InputError

_HAIR = 1e-9
"""The share of the range of prices by which must-run output stays ahead of offers at the floor."""


class Dispatch(NamedTuple):
    """What the operator makes of some offers, with a row for each round."""

    prices: Floats
    """At each bus, or in the one zone."""
    outputs: Floats
    """Of each plant."""
    taken: Floats
    """By each load and demand bid. In one zone, what is shed is not taken off."""
    shed: Floats
    """On a network: by all of them together."""
    blocks: Blocks
    amounts: Floats
    """Of each block."""


def must_run_prices(system: System) -> tuple[float, ...]:
    """Return what minimum outputs count as offered at: as a rule, and if not all can be delivered."""
    if not system.minimums.any():
        return (system.floor,)
    return system.floor - system.cap, system.floor - _HAIR * (system.cap - system.floor)


def dispatch(offering: Offering, curves: Curves, now: Conditions) -> Dispatch:
    """Meet demand, and shed at the cap what cannot be met."""
    usual, *in_surplus = must_run_prices(system := offering.system)
    found = least_cost_dispatch(offering, curves, now, usual)
    if not in_surplus:
        return found
    left = (found.blocks.sizes - found.amounts)[:, offering.must_run].sum(axis=1)
    rows = np.flatnonzero((left > ROUNDING * now.most.sum(axis=1)) | ~now.most.any(axis=1))
    if len(rows):
        some = Curves(*rows_of(curves, rows)), Conditions(*rows_of(now, rows))
        again = least_cost_dispatch(offering, *some, in_surplus[0])
        at_floor = np.abs(again.prices - system.floor) <= 2 * (system.floor - in_surplus[0])
        again.prices[at_floor] = system.floor
        for whole, part in zip(
            (*found[:4], *found.blocks, found.amounts),
            (*again[:4], *again.blocks, again.amounts),
            strict=True,
        ):
            whole[rows] = part
    return found


def rows_of(arrays: tuple[Floats, ...], rows: np.ndarray) -> list[Floats]:
    """Return some rounds of arrays that have a row for each round, or one for all. The first is copied."""
    return [
        part[rows % len(part)] if len(part) > 1 or part is arrays[0] else part for part in arrays
    ]


def least_cost_dispatch(
    offering: Offering, curves: Curves, now: Conditions, must_run_price: float
) -> Dispatch:
    """Solve one programme, in which minimum outputs are offered at some price."""
    system, (rounds, plants) = offering.system, curves.starts.shape
    blocks, total = offering.blocks(curves, now, must_run_price), total_demand(now, rounds)
    uniform, amounts = clear_supply(*blocks, total, must_run_price, system.cap)
    prices, taken, shed = uniform[:, None], now.most, np.zeros(rounds)
    if (grid := system.grid) is not None:
        loads = system.load_buses
        buses = np.concatenate(
            [system.plant_buses[offering.plants], loads[offering.flexible], loads]
        )
        lines = buses, grid.factors, grid.limits, grid.loop_flows
        limits = system.cap, system.cap - system.floor
        prices, each = clear_network(*blocks, now.most, now.firm, *lines, uniform, amounts, *limits)
        taken, shed = now.most - each, each @ np.ones(each.shape[1])
        if np.isnan(prices[:, 0]).any():
            raise InputError(
                "the dispatch did not converge; check for phase shifts that overload a line, and for "
                "reactances, limits or slopes that differ from the others by many orders of magnitude"
            )
    outputs = amounts
    if amounts.shape[1] > plants:
        outputs, taken = (
            amounts[:, :plants].copy(),
            np.broadcast_to(taken, (rounds, taken.shape[1])).copy(),
        )
        for block, plant in enumerate(offering.plants[plants:], plants):
            outputs[:, plant] += amounts[:, block]
        taken[:, offering.flexible] -= amounts[:, len(offering.plants) :]
    if len(system.bid_prices):
        below = np.nextafter(prices, -np.inf)
        prices = np.where(np.isin(below, system.bid_prices), below, prices)
    return Dispatch(prices, outputs, taken, shed, blocks, amounts)


def total_demand(now: Conditions, rounds: int) -> Floats:
    """Return all that demand takes at the floor, in each round."""
    total = now.most[:, 0] if now.most.shape[1] == 1 else now.most.sum(axis=1)
    return total.copy() if len(total) == rounds else total.repeat(rounds)


def offered_cost(found: Dispatch, cap: float) -> Floats:
    """Return what a dispatch on a network minimises: all offers taken, and the cap for what is shed."""
    costs = (found.blocks.starts + found.blocks.slopes * found.amounts / 2) * found.amounts
    return costs.sum(axis=1) + cap * found.shed
