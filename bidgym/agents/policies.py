"""Trained strategies. They are plain arrays, so they are stored without pickle and run without torch."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from bidgym.envs.actions import to_bid, to_observation
from bidgym.envs.arrays import Floats, Ints, frozen
from bidgym.envs.kernels.interpolation import interpolate
from bidgym.envs.mechanism import Mechanism

POLICIES: dict[str, type["Policy"]] = {}


class Policy(ABC):
    """A strategy for one agent, given wholly by its `kind` and its named `weights`."""

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        POLICIES[cls.kind] = cls

    def __init__(self, mechanism: Mechanism, agent: int, weights: Mapping[str, object]) -> None:
        self.mechanism, self.agent = mechanism, agent
        self.weights = {name: frozen(array) for name, array in weights.items()}

    @abstractmethod
    def __call__(self, observations: Floats, rng: np.random.Generator) -> Floats:
        """Return ``[rounds, fields]`` bids in natural units."""

    def _numbered(self, prefix: str) -> list[Floats]:
        count = sum(name.startswith(f"{prefix}_") for name in self.weights)
        return [self.weights[f"{prefix}_{index}"] for index in range(count)]


class TablePolicy(Policy):
    """A pure strategy: actions on a grid of observed features, interpolated between its points.

    `knots_0`, `knots_1`... are the grid's axes, and `actions` is ``[grid points, fields]``.
    """

    kind = "table"

    @staticmethod
    def locate(axes: Sequence[Floats], features: Floats) -> tuple[Ints, Floats]:
        """Return the grid points around each round and their shares, as ``[rounds, corners]``."""
        rounds = len(features)
        points, shares = np.zeros((rounds, 1), dtype=np.int64), np.ones((rounds, 1))
        for column, knots in enumerate(axes):
            if len(knots) > 1:
                place = _place(features[:, column], knots)
                left = np.minimum(place.astype(np.int64), len(knots) - 2)[:, None]
                past, points = place[:, None] - left, points * len(knots) + left
                points = np.hstack([points, points + 1])
                shares = np.hstack([shares * (1 - past), shares * past])
        return points, shares

    def __call__(self, observations: Floats, rng: np.random.Generator) -> Floats:
        features, ceilings = self.mechanism.reduce(observations, self.agent)
        points, shares = self.locate(self._numbered("knots"), features)
        actions = np.einsum("rc,rcf->rf", shares, self.weights["actions"][points])
        return self.mechanism.bid_bounds.from_unit(actions, self.agent, ceilings)


class CellPolicy(TablePolicy):
    """A table that takes the action of the nearest grid point, and so can change abruptly."""

    kind = "cells"

    @staticmethod
    def locate(axes: Sequence[Floats], features: Floats) -> tuple[Ints, Floats]:
        points = np.zeros(len(features), dtype=np.int64)
        for column, knots in enumerate(axes):
            points = points * len(knots) + np.rint(_place(features[:, column], knots)).astype(
                np.int64
            )
        return points[:, None], np.ones((len(features), 1))


class MixedPolicy(Policy):
    """A mixed strategy: the first field is drawn, and the others are functions of it.

    The first action's CDF joins ``(edges, levels)``. The others join ``(knots, actions)``.
    """

    kind = "mixed"

    def __call__(self, observations: Floats, rng: np.random.Generator) -> Floats:
        weights = self.weights
        first = interpolate(
            rng.random(len(observations)), weights["levels"], weights["edges"], upper=True
        )
        others = [np.interp(first, weights["knots"], column) for column in weights["actions"].T]
        return self.mechanism.bid_bounds.from_unit(np.column_stack([first, *others]), self.agent)


class NetworkPolicy(Policy):
    """A tanh network with layers `weight_i`, `bias_i`.

    For a box of actions it gives their means, to which noise of size `std` is added, if there is
    one. For a choice among ticks it gives their logits.
    """

    kind = "network"

    def __call__(self, observations: Floats, rng: np.random.Generator) -> Floats:
        market, rounds = self.mechanism, len(observations)
        # With nothing to observe, every round has the same input.
        inputs = observations if observations.shape[1] else observations[:1]
        signal = to_observation(market, self.agent, inputs).astype(np.float64)
        layers = zip(self._numbered("weight"), self._numbered("bias"), strict=True)
        for depth, (weight, bias) in enumerate(layers):
            signal = (np.tanh(signal) if depth else signal) @ weight.T + bias
        if "logits" in self.weights:
            return to_bid(market, self.agent, _choose(signal, rng.random(rounds)))
        actions = np.broadcast_to(signal, (rounds, signal.shape[1]))
        if "std" in self.weights:
            actions = actions + self.weights["std"] * rng.standard_normal(actions.shape)
        return market.bid_bounds.from_unit(actions, self.agent)


def _choose(logits: Floats, levels: Floats) -> Ints:
    totals = np.cumsum(np.exp(logits - logits.max(axis=1, keepdims=True)), axis=1)
    if len(totals) == 1:
        return np.searchsorted(totals[0], levels * totals[0, -1], side="right")
    return (totals <= levels[:, None] * totals[:, -1:]).sum(axis=1)


def _place(values: Floats, knots: Floats) -> Floats:
    return interpolate(values, knots, np.arange(len(knots), dtype=np.float64), upper=True)
