"""Firms with fleets of plants on a DC network, with a price at each bus.

The example is the PJM 5-bus system of Li and Bo, "Small Test Systems for Power System Economic
Studies".
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
import pydantic
from pydantic import field_validator, model_validator

from bidgym.envs.arrays import Floats, Ints, State, take_rounds
from bidgym.envs.core.outcome import Outcome
from bidgym.envs.core.settings import NonNegative, Number, Positive, SettingError, under
from bidgym.envs.core.traits import ALL_TRAITS, TESTED
from bidgym.envs.inputs.distribution import Distribution
from bidgym.envs.inputs.uncertain import Uncertain, as_distribution
from bidgym.envs.kernels.network import clear_network
from bidgym.envs.kernels.supply import clear_supply
from bidgym.envs.mechanisms.grid import (
    MAX_BUSES,
    Bus,
    Line,
    Load,
    Network,
    require_connected,
    shift_factors,
)
from bidgym.envs.mechanisms.parametric import break_points
from bidgym.envs.mechanisms.plants import Curves, Dispatch, Owner, Plant, PlantMarket
from bidgym.envs.plugins.registry import register
from bidgym.errors import InputError

_AT_LIMIT = 1e-6
"""A flow within this share of its limit binds."""
_HAIRS = (1e-9, 1e-6)
"""The shares of the range of prices by which an offer undercuts a break point."""


class SitedPlant(Plant):
    """A plant at a bus."""

    bus: Bus
    """Where it feeds in."""
    minimum: NonNegative = 0.0
    """What it must run, as far as it is available."""
    fixed_cost: Number = 0.0
    """A cost in every round. It counts in the cost of dispatch, and not in profit."""

    @model_validator(mode="after")
    def _check_minimum(self) -> Self:
        if self.minimum > self.capacity:
            problem = f"should be at most the capacity of {self.capacity:g}, got {self.minimum:g}"
            raise SettingError(("minimum",), problem)
        return self


class SitedOwner(Owner):
    """A firm that owns plants at buses."""

    plants: Annotated[tuple[SitedPlant, ...], pydantic.Field(min_length=1)]


class _Solved(NamedTuple):
    """A least-cost dispatch, with a row for each round."""

    prices: Floats
    """At each bus."""
    outputs: Floats
    """Of each plant."""
    taken: Floats
    """By each load."""
    shed: Floats
    blocks: Curves
    amounts: Floats
    """Of each of `blocks`."""


@register
class Nodal(PlantMarket, traits=ALL_TRAITS):
    """Firms that own plants on a DC network, paid their bus's price or their bids.

    The operator meets the loads at the least offered cost that the lines allow, and sheds the rest
    at the cap. Ties share as nearly pro rata as the lines allow. Where several sets of prices support
    the dispatch, it takes the one nearest to the price that would clear with no limits on lines.

    >>> bids = np.array([[[14], [15], [30], [40], [10]]])
    >>> Nodal.example().clear(bids, {}).prices["bus"].round(3)
    array([[16.977, 26.384, 30.   , 39.943, 10.   ]])
    """

    name = "nodal"

    lines: tuple[Line, ...]
    """The lines, which must connect all buses."""
    loads: tuple[Load, ...]
    """The demand, bus by bus."""
    load_scale: Uncertain = as_distribution(1.0)
    """A factor on every load's demand. With a series, the loads rise and fall together."""
    limit_scale: Positive = 1.0
    """A factor on every line's limit."""
    fringe: tuple[SitedPlant, ...] = ()
    agents: tuple[SitedOwner, ...]

    _assessed_metrics: ClassVar[tuple[str, ...]] = ("congestion_rent",)

    @classmethod
    def example(cls) -> Self:
        """Return the PJM 5-bus market, with a firm for each plant."""
        plants = {
            "Alta": (1, 14, 40),
            "Park City": (1, 15, 170),
            "Solitude": (3, 30, 520),
            "Sundance": (4, 40, 200),
            "Brighton": (5, 10, 600),
        }
        lines = [
            (1, 2, 0.0281, 400),
            (1, 4, 0.0304, None),
            (1, 5, 0.0064, None),
            (2, 3, 0.0108, None),
            (3, 4, 0.0297, None),
            (4, 5, 0.0297, 240),
        ]
        keys: Any = {
            "lines": [dict(zip(Line.model_fields, line, strict=True)) for line in lines],
            "loads": [{"bus": bus, "demand": size} for bus, size in ((2, 300), (3, 300), (4, 400))],
            "agents": [
                {"name": name, "plants": [{"bus": bus, "cost": cost, "capacity": size}]}
                for name, (bus, cost, size) in plants.items()
            ],
        }
        return cls(price_cap=100.0, **keys)

    @cached_property
    def buses(self) -> tuple[int | str, ...]:
        """The buses in the order of their prices: numbers rising, and then names."""
        ends = {bus for line in self.lines for bus in (line.from_bus, line.to_bus)}
        return tuple(sorted(ends or {self.loads[0].bus}, key=lambda bus: (type(bus) is str, bus)))

    def network(self, bids: Floats, state: State) -> Network:
        """Return the prices and flows that some bids lead to, as means over their rounds."""
        found = self._solve(self._curves(bids, state), state)
        sent = found.outputs @ self._factors[self._plant_buses]
        flows = sent - found.taken @ self._factors[self._load_buses]
        binding = np.abs(flows) >= self._limits * (1 - _AT_LIMIT)
        prices, flows, shares = (one.mean(axis=0) for one in (found.prices, flows, binding))
        return Network(self.buses, prices, self._ends.copy(), flows, self._limits.copy(), shares)

    def input_notes(self) -> tuple[str, ...]:
        must_run = "Unit commitment is not modelled: a plant with a minimum output always runs."
        return (*super().input_notes(), *[must_run] * bool(self._minimums.any()))

    def best_response(self, bids: Floats, state: State, agent: int) -> Floats | None:
        """Exact for a firm with one plant and no minimum, in a market with no slopes.

        Its output falls in steps as its offer rises, and it earns most at the end of a step.
        """
        plant, *more = np.flatnonzero(self._owners == agent)
        factor = self._columns[1][plant]
        sloped = self._slopes.any() or self._load_slopes.any()
        if more or sloped or self._minimums[plant] or factor <= 0:
            return None
        curves, rounds = self._curves(bids, state), len(bids)
        low, high = self.price_floor, self.price_cap
        if self.bid == "markup":
            low, high = np.clip([factor, factor * self.max_markup], low, high)

        def offering(rows: Ints, offers: Floats) -> tuple[Curves, State]:
            starts = curves.starts[rows]
            starts[:, plant] = offers
            sizes = curves.capacities[rows % len(curves.capacities)]
            return Curves(starts, curves.slopes, sizes), take_rounds(state, rows)

        def tangent(rows: Ints, offers: Floats) -> tuple[Floats, Floats]:
            found = self._solve(*offering(rows, offers))
            costs = found.blocks.starts * found.amounts
            costs[:, plant] = 0.0
            return found.outputs[:, plant], costs.sum(axis=1) + self.price_cap * found.shed

        rows, ends = break_points(tangent, rounds, low, high)
        rows, ends = np.append(rows, np.arange(rounds)), np.append(ends, np.full(rounds, high))
        hairs = np.array([0.0, *_HAIRS])[:, None] * (self.price_cap - self.price_floor)
        offers = np.append(np.maximum(ends - hairs, low), np.full(rounds, low))
        rows = np.append(np.tile(rows, len(hairs)), np.arange(rounds))
        order = np.lexsort((self._clear_curves(*offering(rows, offers)).profit[:, agent], rows))
        best = offers[order[np.cumsum(np.bincount(rows)) - 1], None]
        return best if self.bid == "prices" else (best / factor).clip(1.0, self.max_markup)

    def _profit_bounds(self, bids: Floats, state: State) -> Floats | None:
        """No firm earns more than it would save the operator by offering at cost: its VCG payoff.

        The cost of serving the loads without the firm is convex in the firm's output, and prices are
        its slope, so the firm is never paid more than the cost that its output displaces.
        """
        if not self._has_trait(TESTED):
            return None
        dearest = self._costs + self._slopes * self._sizes
        within = (self.price_floor <= self._costs) & (dearest <= self.price_cap)
        played, rounds = self._curves(bids, state), len(bids)
        bounds = np.full((rounds, self.n_agents), np.inf)
        for firm in range(self.n_agents):
            own = self._owners == firm
            if within[own].all() and not self._minimums[own].any():
                starts = np.where(own, self._costs, played.starts)
                slopes = np.where(own, self._slopes, played.slopes)
                without = Curves(starts, slopes, np.where(own, 0.0, played.capacities))
                at_cost = Curves(starts, slopes, played.capacities)
                bounds[:, firm] = self._least_cost(without, state) - self._least_cost(
                    at_cost, state
                )
        return bounds

    def _least_cost(self, curves: Curves, state: State) -> Floats:
        """Return the offered cost of the dispatch, with all demand that is not served at its worth."""
        found = self._solve(curves, state)
        costs = (found.blocks.starts + found.blocks.slopes * found.amounts / 2) * found.amounts
        return costs.sum(axis=1) + self.price_cap * found.shed

    # Clearing

    @property
    def _round_size(self) -> int:
        """A dispatch passes some ten times over the blocks and lines."""
        return super()._round_size + 10 * (len(self._block_buses) + len(self.lines))

    def _dispatch(self, curves: Curves, state: State) -> Dispatch:
        found = self._solve(curves, state)
        bill = np.einsum("ij,ij->i", found.prices[:, self._load_buses], found.taken)
        metrics = {"consumer_cost": bill, "shed": found.shed}
        prices = found.prices.take(self._plant_buses, axis=1)
        return Dispatch(found.outputs, prices, metrics, {"bus": found.prices})

    def _clear_curves(self, curves: Curves, state: State, pricing: str | None = None) -> Outcome:
        outcome = super()._clear_curves(curves, state, pricing)
        metrics, paid = dict(outcome.metrics), outcome.price * outcome.metrics["served"]
        if (pricing or self.pricing) == "pay-as-bid":
            metrics["consumer_cost"] = paid
        metrics["congestion_rent"] = np.maximum(metrics["consumer_cost"] - paid, 0.0)
        metrics["dispatch_cost"] = metrics["dispatch_cost"] + self._fixed_cost
        return replace(outcome, metrics=metrics)

    def _solve(self, curves: Curves, state: State) -> _Solved:
        (rounds, plants), floor, cap = curves.starts.shape, self.price_floor, self.price_cap
        demands = self._load_demands(state, rounds)
        most, firm = (np.maximum(demands - self._load_slopes * at, 0.0) for at in (floor, cap))
        blocks, buses = self._blocks(curves, most - firm), self._block_buses
        lowest = floor - cap if self._minimums.any() else floor
        total = np.broadcast_to(most.sum(axis=1), rounds).copy()
        uniform, amounts = clear_supply(*blocks, total, 0.0, lowest, cap)
        if len(self._elastic):
            uniform[total == 0] = floor
        grid = buses, self._factors, self._limits
        prices, shed = clear_network(*blocks, most, firm, *grid, uniform, amounts, cap, cap - floor)
        if np.isnan(prices[:, 0]).any():
            raise InputError(
                "the dispatch did not converge; check for reactances, limits or slopes that differ "
                "from the others by many orders of magnitude"
            )
        outputs, taken, first = amounts, most - shed, plants
        if amounts.shape[1] > plants:
            outputs = amounts[:, :plants].copy()
            for some in (self._sloped, self._must_run):
                outputs[:, some] += amounts[:, first : first + len(some)]
                first += len(some)
            taken[:, self._elastic] -= amounts[:, first:]
        return _Solved(prices, outputs, taken, shed @ np.ones(shed.shape[1]), blocks, amounts)

    def _blocks(self, curves: Curves, flexible: Floats) -> Curves:
        """Return offers that each follow one line, in the order of `_block_buses`."""
        if len(self._block_buses) == len(self._plants) + len(self.loads):
            return curves
        (starts, slopes, sizes), cap, sloped = curves, self.price_cap, self._sloped
        least = np.minimum(self._minimums, sizes)
        starts = np.minimum(starts + slopes * least, cap)
        sizes = np.broadcast_to(sizes - least, starts.shape).copy()
        rising = np.minimum((cap - starts[:, sloped]) / slopes[:, sloped], sizes[:, sloped])
        at_cap, sizes[:, sloped] = sizes[:, sloped] - rising, rising
        parts = [
            (starts, slopes, sizes),
            (cap, 0.0, at_cap),
            (self.price_floor - cap, 0.0, least[:, self._must_run]),
            (self.price_floor, 1 / self._load_slopes[self._elastic], flexible[:, self._elastic]),
        ]
        joined, first = np.empty((3, len(starts), sum(part[2].shape[1] for part in parts))), 0
        for part in parts:
            last = first + part[2].shape[1]
            for into, values in zip(joined, part, strict=True):
                into[:, first:last] = values
            first = last
        return Curves(*joined)

    @cached_property
    def _block_buses(self) -> Ints:
        """Plants, their sloped offers at the cap, must-run, demand that gives way, and shedding."""
        plants, loads = self._plant_buses, self._load_buses
        parts = plants, plants[self._sloped], plants[self._must_run], loads[self._elastic], loads
        return np.concatenate(parts)

    # Plants

    @cached_property
    def _sited(self) -> tuple[SitedPlant, ...]:
        return (*(plant for firm in self.agents for plant in firm.plants), *self.fringe)

    @cached_property
    def _minimums(self) -> Floats:
        return np.array([plant.minimum for plant in self._sited])

    @cached_property
    def _must_run(self) -> Ints:
        return np.flatnonzero(self._minimums)

    @cached_property
    def _sloped(self) -> Ints:
        return np.flatnonzero(self._slopes)

    @cached_property
    def _fixed_cost(self) -> float:
        return sum(plant.fixed_cost for plant in self._sited)

    # Loads

    def _demands(self) -> dict[str, Distribution]:
        return {name: law for name, (law, _) in self._load_groups.items()}

    @cached_property
    def _load_groups(self) -> dict[str, tuple[Distribution, Floats]]:
        """Each demand with every load's share of it. The constant loads make up one."""
        laws = [load.demand for load in self.loads]
        sizes = np.array([max(law.low, 0.0) if _is_constant(law) else 0.0 for law in laws])
        groups = {
            f"demand_{place + 1}": (
                _scaled(law, self.load_scale.high),
                np.eye(1, len(laws), place)[0],
            )
            for place, law in enumerate(laws)
            if not _is_constant(law)
        }
        if total := sizes.sum():
            groups["demand"] = _scaled(self.load_scale, total), sizes / total
        return groups if len(groups) > 1 else dict(zip(["demand"], groups.values(), strict=False))

    def _load_demands(self, state: State, rounds: int) -> Floats:
        """Return ``[rounds or 1, loads]`` demands at a price of 0."""
        rounds = rounds if self._load_groups.keys() & self._varying else 1
        demands = np.zeros((rounds, len(self.loads)))
        for name, (_, shares) in self._load_groups.items():
            demands += self._value(name, state, rounds)[:, None] * shares
        return demands

    def _total_demand(self, state: State, rounds: int, price: float = 0.0) -> Floats:
        demands = np.maximum(self._load_demands(state, rounds) - self._load_slopes * price, 0.0)
        return np.broadcast_to(demands.sum(axis=1), rounds)

    @cached_property
    def _load_slopes(self) -> Floats:
        return np.array([load.slope for load in self.loads])

    @cached_property
    def _elastic(self) -> Ints:
        return np.flatnonzero(self._load_slopes)

    # The network

    @cached_property
    def _places(self) -> dict[int | str, int]:
        return {bus: place for place, bus in enumerate(self.buses)}

    @cached_property
    def _plant_buses(self) -> Ints:
        return np.array([self._places[plant.bus] for plant in self._sited])

    @cached_property
    def _load_buses(self) -> Ints:
        return np.array([self._places[load.bus] for load in self.loads])

    @cached_property
    def _ends(self) -> Ints:
        ends = [(self._places[line.from_bus], self._places[line.to_bus]) for line in self.lines]
        return np.array(ends, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def _limits(self) -> Floats:
        return np.array([line.limit or np.inf for line in self.lines]) * self.limit_scale

    @cached_property
    def _factors(self) -> Floats:
        reactances = np.array([line.reactance for line in self.lines])
        return shift_factors(len(self.buses), self._ends, reactances)

    @field_validator("loads")
    @classmethod
    def _check_loads(cls, loads: tuple[Load, ...]) -> tuple[Load, ...]:
        if all(load.demand.high <= 0 for load in loads):
            raise InputError("no demand is ever above 0, so there is nothing to trade")
        return loads

    @field_validator("load_scale")
    @classmethod
    def _check_scale(cls, scale: Distribution, given: pydantic.ValidationInfo) -> Distribution:
        if scale.high <= 0:
            raise InputError("is never above 0, so there is nothing to trade")
        loads = given.data.get("loads", ())
        if not _is_constant(scale) and not all(_is_constant(load.demand) for load in loads):
            raise InputError("may vary only if every load's demand is a number")
        return scale

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        if len(self.buses) > MAX_BUSES:
            problem = f"join {len(self.buses):,} buses, over the limit of {MAX_BUSES:,}"
            raise SettingError(("lines",), problem)
        for keys, bus in self._sites():
            if bus not in self._places:
                raise SettingError((*keys, "bus"), f"unknown bus {bus!r}: no line ends there")
        ends = [(line.from_bus, line.to_bus) for line in self.lines]
        under(("lines",), lambda: require_connected(self.buses, ends))
        under(("lines",), lambda: self._factors)
        return self

    def _sites(self) -> Iterator[tuple[tuple[str | int, ...], Bus]]:
        yield from ((("loads", place), load.bus) for place, load in enumerate(self.loads))
        yield from ((("fringe", place), plant.bus) for place, plant in enumerate(self.fringe))
        for seat, firm in enumerate(self.agents):
            for place, plant in enumerate(firm.plants):
                yield ("agents", seat, "plants", place), plant.bus


def _is_constant(law: Distribution) -> bool:
    return law.low == law.high


def _scaled(law: Distribution, factor: float) -> Distribution:
    samples = None if law.samples is None else law.samples * factor
    return Distribution(
        law.values * factor, law.levels, samples=samples, step=law.step, utc_offsets=law.utc_offsets
    )
