"""What `fleet` and `nodal` share: firms that own plants, and offer each plant's whole capacity.

A plant's marginal cost is cost + slope × output. With ``bid = "prices"`` its firm names the first
price of its offer, which then rises by the same slope. With ``bid = "markup"`` the firm names one
factor on the marginal costs of all its plants. The fringe always offers at cost.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pydantic
from pydantic import model_validator

from bidgym.envs.arrays import Floats, Ints, State, drawn, frozen
from bidgym.envs.core.deviations import in_batches
from bidgym.envs.core.fields import Field
from bidgym.envs.core.mechanism import Mechanism
from bidgym.envs.core.outcome import Assessment, Offers, Outcome
from bidgym.envs.core.roster import Agent
from bidgym.envs.core.settings import NonNegative, Number, Positive, SettingError, Settings
from bidgym.envs.inputs.distribution import Distribution
from bidgym.envs.inputs.timeline import Timeline, align
from bidgym.envs.inputs.uncertain import Uncertain
from bidgym.envs.kernels.supply import ROUNDING, offer_starts, settle_plants

if TYPE_CHECKING:
    import pandas as pd

TOTALS = ("served", "consumer_cost", "dispatch_cost")
FRINGE = -1
"""The owner of the plants that always offer at cost."""


class Plant(Settings):
    """A plant with a marginal cost of cost + slope × output."""

    name: str | None = None
    """An optional label."""
    cost: Number
    """Its marginal cost at no output."""
    capacity: Positive
    """The most that it can produce."""
    slope: NonNegative = 0.0
    """The rise in its marginal cost for each unit of output."""
    availability: Uncertain | None = None
    """The share of its capacity that it can run, such as a series of wind or sun."""

    @model_validator(mode="after")
    def _check_availability(self) -> Self:
        if self.availability is not None and self.availability.high > 1 + ROUNDING:
            problem = f"is a share of capacity, at most 1, and reaches {self.availability.high:g}"
            raise SettingError(("availability",), f"{problem}; give the series a scale")
        return self


class Owner(Agent):
    """A firm that owns plants."""

    role = "firm"

    plants: Annotated[tuple[Plant, ...], pydantic.Field(min_length=1)]
    """The plants that it owns."""


class Curves(NamedTuple):
    """Each plant's offer, start + slope × output, as ``[rounds or 1, plants]`` arrays."""

    starts: Floats
    slopes: Floats
    capacities: Floats


class Dispatch(NamedTuple):
    """What the operator makes of some offers."""

    outputs: Floats
    """``[rounds, plants]``."""
    prices: Floats
    """The uniform price where each plant stands, or one column for all."""
    metrics: Mapping[str, Floats]
    places: Mapping[str, Floats]
    """For `Outcome.prices`."""


class PlantMarket(Mechanism):
    """Firms offer their plants, and an operator dispatches them at least offered cost."""

    pricing: Literal["uniform", "pay-as-bid"] = "uniform"
    """Whether plants are paid the clearing price, or each its own offer."""
    price_cap: Positive
    """The highest offer, and the price in a shortage."""
    price_floor: Number = 0.0
    """The lowest offer. It may be negative."""
    demand_seen: bool = True
    """Whether firms know the round's demand and availability when they bid."""
    bid: Literal["prices", "markup"] = "prices"
    """Whether a firm names a price for each plant, or one factor on all its costs."""
    max_markup: Annotated[Number, pydantic.Field(gt=1)] = 3.0
    """The highest factor on costs. The lowest is 1."""
    fringe: tuple[Plant, ...] = ()
    """Plants of no agent, which always offer at cost."""
    agents: tuple[Owner, ...]

    _assessed_metrics: ClassVar[tuple[str, ...]] = ()
    """Further metrics that `assess` sets beside their competitive values."""

    @abstractmethod
    def _demands(self) -> Mapping[str, Distribution]:
        """Return each demand at a price of 0, by its name in the state."""

    @abstractmethod
    def _dispatch(self, curves: Curves, state: State) -> Dispatch:
        """Meet demand at the least offered cost."""

    def bid_fields(self) -> tuple[Field, ...]:
        if self.bid == "markup":
            return (Field("markup", 1.0, self.max_markup, kind="other"),)
        sizes = [len(firm.plants) for firm in self.agents]
        return (Field("price", self.price_floor, self.price_cap, kind="price", size=sizes),)

    def clear(self, bids: Floats, state: State) -> Outcome:
        return self._clear_curves(self._curves(bids, state), state)

    def observed_fields(self) -> tuple[Field, ...]:
        spans = {name: np.maximum(self._timeline.span(name), 0) for name in self._varying}
        return tuple(
            Field(name, low, high, kind="quantity" if name in self._demands() else "other")
            for name, (low, high) in spans.items()
            if self.demand_seen
        )

    def draw_state(self, rounds: int, rng: np.random.Generator) -> State:
        return self.state_at(self._timeline.random_rows(rounds, rng), rng)

    @property
    def times(self) -> "pd.Index | None":
        return self._timeline.times

    def state_at(self, rows: Ints, rng: np.random.Generator) -> State:
        # Where wind and sun exceed the load, their surplus is curtailed.
        return {name: self._timeline.values(name, rows, rng).clip(0) for name in self._varying}

    @property
    def top_price(self) -> float:
        return self.price_cap

    @cached_property
    def top_volume(self) -> float:
        demands = [one.mean + float(one.shortfall(0.0)) for one in self._demands().values()]
        return min(sum(demands), float(self._sizes[self._owners != FRINGE].sum()))

    @property
    def _round_size(self) -> int:
        return max(super()._round_size, len(self._plants))

    def truthful_bids(self, observations: Floats, agent: int) -> Floats:
        costs = self._costs[self._owners == agent].clip(self.price_floor, self.price_cap)
        return np.tile(costs if self.bid == "prices" else 1.0, (len(observations), 1))

    def reduce(self, observations: Floats, agent: int) -> tuple[Floats, Floats | None]:
        """Tables go by the demand that is left after all that wind and sun can give."""
        names = self.observation_bounds.names
        if len(names) < 2:
            return observations, None
        weights = [
            1.0 if name in self._demands() else -self._sizes[self._weather[name][1]].sum()
            for name in names
        ]
        return observations @ np.array(weights)[:, None], None

    @property
    def feature_names(self) -> tuple[str, ...]:
        names = self.observation_bounds.names
        return names if len(names) < 2 else ("net demand",)

    def input_notes(self) -> tuple[str, ...]:
        negative = [name for name, one in self._demands().items() if one.low < 0]
        free = int(((self._costs <= 0) & (self._owners != FRINGE)).sum())
        unpaid = (
            f"{free} plant(s) cost 0 or less, so no mark-up gives them a price, and pay-as-bid will "
            "look cheap for that reason alone. Take them out of the firms and subtract their "
            'output from demand, or use bid = "prices".'
        )
        return (
            *self._timeline.notes,
            *(f"Where {name} is negative, it counts as 0." for name in negative),
            *[unpaid] * bool(free and self.bid == "markup" and self.pricing == "pay-as-bid"),
        )

    def offers(self, bids: Floats, state: State) -> Offers:
        """A sloped offer is drawn at its mean."""
        starts, slopes, sizes = (part[0] for part in self._curves(bids, state))
        prices = np.minimum(starts + slopes * sizes / 2, self.price_cap)
        demand = float(self._total_demand(state, len(bids))[0])
        return Offers(self._owners, prices, sizes, demand, self._costs + self._slopes * sizes / 2)

    def assess(self, bids: Floats, state: State) -> Assessment:
        means: dict[str, Any] = defaultdict(float)
        series = defaultdict(list)
        for some, met in in_batches(self, bids, state):
            for name, values in self._figures(some, met).items():
                means[name] += values.sum(axis=0) / len(bids)
                if values.ndim == 1:
                    series[name].append(values)
        rounds = {name: np.concatenate(parts) for name, parts in series.items()}
        prices = {name: rounds.pop(name) for name in ("price", "competitive_price")}
        market = {
            name: float(np.average(values, weights=rounds.pop(f"served_at_{name}") + 1e-300))
            for name, values in prices.items()
        }
        market |= {name: float(values.mean()) for name, values in rounds.items()}
        firms = {
            "competitive_profit": means["competitive_profit"],
            "offer_above_cost": means["margin"]
            / np.where(means["sold"] > 0, means["sold"], np.nan),
            "pivotal_share": means["is_pivotal"],
        }
        if self.times is not None:
            firms["pivotal_intervals"] = np.rint(firms["pivotal_share"] * len(self.times))
        return Assessment(market, firms, prices)

    def _figures(self, bids: Floats, state: State) -> dict[str, Floats]:
        """Return what `assess` averages: by round for the market, and by round and firm."""
        curves, rounds = self._curves(bids, state), len(bids)
        outcome, at_cost = self._clear_curves(curves, state), self._at_cost(state, rounds)
        others = curves.capacities.sum(axis=1, keepdims=True) - self._by_firm(curves.capacities)
        needed = self._total_demand(state, rounds, self.price_cap)[:, None] * (1 - ROUNDING)
        outputs = self._dispatch(curves, state).outputs
        margins = curves.starts - self._costs + (curves.slopes - self._slopes) * outputs / 2
        figures = {
            "price": outcome.price,
            "competitive_price": at_cost.price,
            "served_at_price": outcome.metrics["served"],
            "served_at_competitive_price": at_cost.metrics["served"],
            "consumer_cost": outcome.metrics["consumer_cost"],
            "competitive_consumer_cost": at_cost.metrics["consumer_cost"],
            "dispatch_cost": outcome.metrics["dispatch_cost"],
            "least_cost": at_cost.metrics["dispatch_cost"],
            "competitive_profit": at_cost.profit,
            "sold": outcome.allocation,
            "margin": self._by_firm(margins * outputs),
            "is_pivotal": 1.0 * (others < needed),
        }
        for name in self._assessed_metrics:
            figures |= {name: outcome.metrics[name], f"competitive_{name}": at_cost.metrics[name]}
        return figures

    def _by_firm(self, values: Floats) -> Floats:
        """Sum ``[rounds, plants]`` values over each firm's plants."""
        return np.add.reduceat(values[:, : self._firsts[-1]], self._firsts[:-1], axis=1)

    # The plants of all firms in turn, and then the fringe

    @cached_property
    def _plants(self) -> tuple[Plant, ...]:
        return (*(plant for firm in self.agents for plant in firm.plants), *self.fringe)

    @cached_property
    def _owners(self) -> Ints:
        seats = [seat for seat, firm in enumerate(self.agents) for _ in firm.plants]
        return np.array(seats + [FRINGE] * len(self.fringe))

    @cached_property
    def _firsts(self) -> Ints:
        """Where each firm's plants start, and then the fringe."""
        return np.cumsum([0, *(len(firm.plants) for firm in self.agents)])

    @cached_property
    def _costs(self) -> Floats:
        return frozen([plant.cost for plant in self._plants])

    @cached_property
    def _slopes(self) -> Floats:
        return np.array([plant.slope for plant in self._plants])

    @cached_property
    def _sizes(self) -> Floats:
        return np.array([plant.capacity for plant in self._plants])

    @cached_property
    def _weather(self) -> dict[str, tuple[Distribution, Ints]]:
        """Each distinct availability with its plants, by its name in the state."""
        groups: dict[Distribution, list[int]] = {}
        for place, plant in enumerate(self._plants):
            if plant.availability is not None:
                groups.setdefault(plant.availability, []).append(place)
        numbered = enumerate(groups.items(), 1)
        return {f"availability_{number}": (law, np.array(own)) for number, (law, own) in numbered}

    @cached_property
    def _timeline(self) -> Timeline:
        return align({**self._demands(), **{name: law for name, (law, _) in self._weather.items()}})

    @cached_property
    def _varying(self) -> tuple[str, ...]:
        """The quantities that are not constant. Only those are part of the state."""
        return tuple(
            name for name in self._timeline.quantities if np.ptp(self._timeline.span(name))
        )

    def _value(self, name: str, state: State, rounds: int) -> Floats:
        """Return a demand or an availability in each round."""
        if name in self._varying:
            return drawn(state, name, (rounds,))
        return np.full(rounds, max(self._timeline.span(name)[0], 0.0))

    def _total_demand(self, state: State, rounds: int, price: float = 0.0) -> Floats:
        """Return all demand at a price. A market whose demand has a slope overrides this."""
        return np.sum([self._value(name, state, rounds) for name in self._demands()], axis=0)

    def _capacities(self, state: State, rounds: int) -> Floats:
        capacities = np.tile(self._sizes, (rounds if self._weather else 1, 1))
        for name, (_, plants) in self._weather.items():
            capacities[:, plants] *= self._value(name, state, rounds)[:, None]
        return capacities

    @cached_property
    def _columns(self) -> tuple[Ints, Floats]:
        """The field of its owner's bid that each plant goes by, and what that is multiplied with."""
        places = np.arange(len(self._owners))
        if self.bid == "markup":
            return np.zeros_like(places), self._costs.copy()
        firsts = np.maximum.accumulate(places * (np.diff(self._owners, prepend=0) != 0))
        return places - firsts, np.ones(len(places))

    def _curves(self, bids: Floats, state: State) -> Curves:
        bids, slopes = self.bid_bounds.check(bids), self._slopes[None]
        limits = self.price_floor, self.price_cap
        starts = offer_starts(bids, self._owners, *self._columns, self._costs, *limits)
        if self.bid == "markup" and slopes.any():
            slopes = slopes * np.where(self._owners == FRINGE, 1.0, bids[:, self._owners, 0])
        return Curves(starts, np.ascontiguousarray(slopes), self._capacities(state, len(bids)))

    def _at_cost(self, state: State, rounds: int) -> Outcome:
        """Return the competitive outcome: every plant offers its cost, and is paid the uniform price."""
        starts = np.tile(self._costs.clip(self.price_floor, self.price_cap), (rounds, 1))
        curves = Curves(starts, self._slopes[None], self._capacities(state, rounds))
        return self._clear_curves(curves, state, pricing="uniform")

    def _clear_curves(self, curves: Curves, state: State, pricing: str | None = None) -> Outcome:
        found = self._dispatch(curves, state)
        rule = (pricing or self.pricing) == "pay-as-bid", self.price_cap
        firms = self._owners, self._costs, self._slopes, self.n_agents
        sold, paid, profit, (served, bill, cost) = settle_plants(
            found.outputs, found.prices, curves.starts, curves.slopes, *rule, *firms
        )
        price = found.prices[:, 0].copy()
        if rule[0] or found.prices.shape[1] > 1:
            np.divide(bill, served, out=price, where=served > 0)
        metrics = dict(zip(TOTALS, (served, bill, cost), strict=True)) | dict(found.metrics)
        return Outcome(price, sold, paid, profit, metrics, prices=found.places)

    @model_validator(mode="after")
    def _check_market(self) -> Self:
        if self.price_floor >= self.price_cap:
            problem = f"should be below the cap of {self.price_cap:g}, got {self.price_floor:g}"
            raise SettingError(("price_floor",), problem)
        if all(self._timeline.span(name)[1] <= 0 for name in self._demands()):
            raise SettingError(("demand",), "is never above 0, so there is nothing to trade")
        return self
