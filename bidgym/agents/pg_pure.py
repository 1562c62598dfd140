"""The pure stage of the default learner: Gaussian policies whose noise dies away.

With steady noise, self-play falls off price cliffs again and again. Here the noise falls
geometrically and the step shrinks with it, so agents end as near a cliff as their noise allows.
Gradients see only the nearest hill, so agents then try bids far away, and may jump to one. Where
they observe something, the smooth table first gives way to independent cells, since who bids high
and who bids low may change abruptly with the state.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from math import prod
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from bidgym.agents.learner import Snapshot, decayed, due
from bidgym.agents.mirrored import TableGradient, play_mirrored, read_table
from bidgym.agents.policies import CellPolicy, TablePolicy
from bidgym.agents.probe import Probe, probe_bids
from bidgym.agents.trials import Trials
from bidgym.envs.arrays import Floats, State, take_rounds

if TYPE_CHECKING:
    from bidgym.agents.pg import PureSettings

_MAX_GRID = 512
_STEPS_PER_DRAW = 16
Axes = list[list[Floats]]


def learn_pure(
    trials: Trials, settings: "PureSettings", settled: float
) -> Generator[Snapshot, None, tuple[Snapshot, float]]:
    """Train a table of actions for each agent. Return the best snapshot and its regret."""
    observes = len(trials.mechanism.observation_bounds) > 0
    tables = _Tables(trials, settings, TablePolicy, _axes(trials, settings.knots))
    last = yield from tables.descend("pure", settings.noise, settings.steps, 40)
    cells = _axes(trials, settings.cells)
    probe = probe_bids(trials, last.strategies, cells)
    best = last, probe.regret
    for jump in range(settings.jumps):
        if probe.regret <= settled:
            break
        if observes and jump == 0:
            tables = tables.as_cells(cells)
            last = yield from tables.descend("cells", settings.noise, settings.steps, 10)
        else:
            moved = tables.jump(probe, settled)
            last = yield from tables.descend(
                "jumps", settings.noise / 5, settings.steps // 3 + 1, 2, moved
            )
        probe = probe_bids(trials, last.strategies, cells)
        best = min(best, (last, probe.regret), key=lambda found: found[1])
    if best[0] is not last:
        yield replace(best[0], rounds=trials.rounds, stage=last.stage)
    return best


class _Tables:
    """Every agent's actions on its grid of observed features, from a random start."""

    def __init__(
        self, trials: Trials, settings: "PureSettings", kind: type[TablePolicy], axes: Axes
    ) -> None:
        self.trials, self.settings, self.kind, self.axes = trials, settings, kind, axes
        self.sizes = [prod(map(len, own)) for own in axes]
        self.pairs = settings.pairs * (4 if max(self.sizes) > 1 else 1)
        agents, fields = trials.mechanism.bid_bounds.low.shape
        start = torch.rand(agents, 1, fields, dtype=torch.float64) - 0.5
        self.actions = start.repeat(1, max(self.sizes), 1)

    def as_cells(self, axes: Axes) -> "_Tables":
        """Return the same strategies as tables of independent cells."""
        tables = _Tables(self.trials, self.settings, CellPolicy, axes)
        for agent, own in enumerate(axes):
            centres = np.stack(np.meshgrid(*own, indexing="ij"), axis=-1).reshape(-1, len(own))
            points, shares = map(torch.from_numpy, self.kind.locate(self.axes[agent], centres))
            tables.actions[agent, : len(centres)] = read_table(
                self.actions[agent, None], points[None], shares[None]
            )[0]
        return tables

    def jump(self, probe: Probe, settled: float) -> Tensor:
        """In each cell, move one of the agents who found a better action. Return those cells."""
        unhappy = probe.gains > settled
        cells = np.flatnonzero(unhappy.any(axis=0))
        movers = (unhappy * self.trials.rng.uniform(1, 2, unhappy.shape)).argmax(axis=0)[cells]
        self.actions[movers, cells] = torch.from_numpy(probe.actions[movers, cells])
        return torch.from_numpy(unhappy.any(axis=0))

    def descend(
        self, stage: str, first_noise: float, steps: int, reports: int, cells: Tensor | None = None
    ) -> Generator[Snapshot, None, Snapshot]:
        """Follow the policy gradient while the noise falls, in all cells or in the chosen ones."""
        settings, (agents, size, fields) = self.settings, self.actions.shape
        active = torch.ones(size, dtype=torch.bool) if cells is None else cells
        gradient, batches = TableGradient(size), self._batches(active)
        for step in range(1, steps + 1):
            noise = decayed(first_noise, settings.final_noise, step / steps)
            state, points, shares, ceilings = next(batches)
            draws = torch.randn(agents, points.shape[1], fields).double()
            means = read_table(self.actions, points, shares)
            rewards = play_mirrored(self.trials, state, means, noise * draws, ceilings)
            self.actions += (
                settings.rate * noise * active[:, None] * gradient(points, shares, draws, rewards)
            )
            # Actions are clipped, so a mean just past a bound sits exactly on it.
            self.actions.clamp_(-1 - noise, 1 + noise)
            if step == steps:
                # What the last noise cannot tell from a bound is put on it.
                near = self.actions.abs() > 1 - 8 * noise
                self.actions[near] = self.actions[near].sign()
            if due(step, steps, reports):
                policies = self._policies()
                earned = (
                    rewards.mean(dim=(0, 2)).numpy()
                    if size == 1
                    else self.trials.mean_rewards(policies)
                )
                yield (last := Snapshot(self.trials.rounds, stage, step / steps, earned, policies))
        return last

    def _batches(
        self, active: Tensor
    ) -> Iterator[tuple[State, Tensor, Tensor, list[Floats | None]]]:
        """Yield states that lie in active cells, with each agent's place in its table."""
        mechanism, rng, drawn = self.trials.mechanism, self.trials.rng, self.pairs * _STEPS_PER_DRAW
        pairs = min(self.pairs, max(16 * int(active.sum()), self.settings.pairs))
        pairs = self.pairs if active.all() else pairs
        while True:
            state = self.trials.draw_state(drawn)
            views = [
                mechanism.reduce(mechanism.observe(state, i, drawn), i)
                for i in range(len(self.axes))
            ]
            found = [
                self.kind.locate(own, view[0]) for own, view in zip(self.axes, views, strict=True)
            ]
            corners = max(points.shape[1] for points, _ in found)
            points, shares = (
                np.stack([np.pad(own, ((0, 0), (0, corners - own.shape[1]))) for own in part])
                for part in zip(*found, strict=True)
            )
            wanted = np.flatnonzero(active.numpy()[points[:, :, 0]].any(axis=0))
            for _ in range(_STEPS_PER_DRAW * (1 if active.all() else 8)):
                rows = rng.choice(wanted if len(wanted) else drawn, pairs)
                ceilings = [None if high is None else high[rows] for _, high in views]
                located = (torch.from_numpy(part.take(rows, axis=1)) for part in (points, shares))
                yield take_rounds(state, rows), next(located), next(located), ceilings

    def _policies(self) -> tuple[TablePolicy, ...]:
        return tuple(
            self.kind(
                self.trials.mechanism,
                agent,
                {"actions": self.actions[agent, :size].numpy()}
                | {f"knots_{axis}": knots for axis, knots in enumerate(self.axes[agent])},
            )
            for agent, size in enumerate(self.sizes)
        )


def _axes(trials: Trials, points: int) -> Axes:
    """Put each agent's grid at the quantiles of the distinct features that it sees."""
    mechanism, rounds, axes = trials.mechanism, 50_000, []
    state = trials.draw_state(rounds if len(mechanism.observation_bounds) else 1)
    for agent in range(mechanism.n_agents):
        features = mechanism.reduce(mechanism.observe(state, agent, rounds), agent)[0].T
        most = max(min(points, round(max(points, _MAX_GRID) ** (1 / max(len(features), 1)))), 2)
        distinct = [np.unique(one) for one in features]
        axes.append(
            [
                one[np.linspace(0, len(one) - 1, min(most, len(one))).round().astype(int)]
                for one in distinct
            ]
        )
    return axes
