"""Policy iteration on returns, for games whose rounds carry state.

Agents take turns. In a turn, one agent plays episodes with noise on its bids, while the others keep
their policies. It then goes back from the last round to the first. In each round it tries its own
action and some shifts of it on the same draws, values each as reward + discount × the value of the
next state, and fits this round's values to those of its own action. See Bertsekas and Tsitsiklis,
"Neuro-Dynamic Programming", on approximate policy iteration.

Each entry of its table then goes part of the way to the shift that gained most around it, as in
Kakade and Langford, "Approximately optimal approximate reinforcement learning".
"""

from collections.abc import Generator, Sequence
from math import ceil, prod, sqrt
from typing import NamedTuple

import numpy as np

from bidgym.agents.core.policies import CasePolicy
from bidgym.agents.core.trials import Snapshot, Stage, Trials, decayed
from bidgym.agents.pg.settings import DynamicSettings
from bidgym.agents.pg.shifts import Shifts, add_gains, count_shifts
from bidgym.agents.pg.survey import OWN, Layout, survey
from bidgym.agents.pg.values import Values
from bidgym.envs.arrays import Floats, Ints, State
from bidgym.envs.core.budget import at_most
from bidgym.envs.core.episodes import discounts
from bidgym.envs.kernels import kernel

_LEAST_WEIGHT = 1e-4
"""Rounds that are discounted to less than this are not played."""
_TURN_ROUNDS, _MOST_TURN_ROUNDS = 16_384, 250_000
_EPISODES_PER_CASE, _LEAST_EPISODES = 20, 32
_MORE_EPISODES = 3
"""The factor on a turn's episodes where returns are noisy, and again where tables have several axes."""
_LEAST_NOISE, _FINAL_NOISE, _MOST_NOISE = 0.1, 0.02, 1.5
"""An episode's noise is log-uniform up to the last, from a least size that falls."""
_NEAR_PATH = 0.1
"""An episode with more noise than this counts for less, in inverse proportion."""
_TREMBLING, _TREMBLE, _TREMBLE_WEIGHT = 0.125, 1.0, 1e-4
"""The share of episodes in which rivals have noise in half of the rounds, and its size.

A round after a tremble counts for the last figure, and one with a tremble for its square. So they
decide only where all else is equal or unknown: off the path, or where a rival floods the market.
"""
_SWEEPS, _MOST_SWEEPS = 40, 6
"""The usual sweeps, and the most times as many."""
_SHORT, _MOST_SHORT = 12, 4
"""A game of fewer rounds gets more sweeps in proportion, up to so many times."""
_AVERAGING = 0.5
"""Where returns are noisy, the share of the last sweeps whose mean is the result."""
_REPORTS = 20
_STREAM_GAP = 0x9E3779B97F4A7C15F39CC0605CEDC835
"""The draws between two streams: the golden share of the period, as in `PCG64.jumped`."""


class _Round(NamedTuple):
    """One round of an agent's episodes."""

    state: State
    bids: Floats
    entries: Ints
    shares: Floats
    highs: Floats | None
    places: Floats
    """Where the episodes stand on the axes of the agent's values."""


def learn_returns(trials: Trials, settings: DynamicSettings) -> Generator[Snapshot, None, Snapshot]:
    """Learn pure policies that maximise each agent's discounted return."""
    game = trials.mechanism
    weights = discounts(game)
    weights = weights[weights >= _LEAST_WEIGHT]
    layouts = survey(trials, len(weights))
    fields = max(len(game.bid_bounds.of(agent)) for agent in range(game.n_agents))
    sweeps = settings.sweeps or _sweeps(game.n_agents, fields, len(weights))
    tries = count_shifts(fields)
    allowed = (trials.budget - trials.rounds) / (sweeps * game.n_agents * len(weights) * tries)
    counts = [
        at_most(settings.episodes or _episodes(one, len(weights)), allowed, _LEAST_EPISODES)
        for one in layouts
    ]
    stage = _Iteration(trials, settings, layouts, counts, weights)
    return (yield from trials.run("returns", stage, sweeps, _REPORTS))


def _sweeps(agents: int, fields: int, length: int) -> int:
    """Several agents also have to settle off the path, which in a short game decides much."""
    short = min(max(_SHORT / length, 1), _MOST_SHORT) if agents > 1 else 1
    return ceil(_SWEEPS * min(sqrt(fields) * short, _MOST_SWEEPS))


def _episodes(layout: Layout, length: int) -> int:
    wanted = max(_TURN_ROUNDS / length, _EPISODES_PER_CASE * layout.cases_a_round)
    wanted *= _MORE_EPISODES ** (layout.noisy + (len(layout.knots) + bool(layout.hidden) > 1))
    return int(max(min(wanted, _MOST_TURN_ROUNDS / length), _LEAST_EPISODES))


class _Iteration(Stage):
    """Each agent's ``[cases, points, fields]`` actions, and the sweeps that improve them."""

    kept = ("tables", "visited", "means", "averaged")

    def __init__(
        self,
        trials: Trials,
        settings: DynamicSettings,
        layouts: Sequence[Layout],
        counts: Sequence[int],
        weights: Floats,
    ) -> None:
        self.trials, self.game, self.settings = trials, trials.mechanism, settings
        self.layouts, self.counts, self.weights = layouts, counts, weights
        shapes = [(len(one.cases), prod(map(len, one.knots))) for one in layouts]
        self.visited = [np.zeros(shape, dtype=bool) for shape in shapes]
        self.tables = [
            np.tile(trials.rng.uniform(-0.5, 0.5, len(self.game.bid_bounds.of(agent))), (*shape, 1))
            for agent, shape in enumerate(shapes)
        ]
        self.means, self.averaged = list(self.tables), 0

    def step(self, step: int, steps: int) -> None:
        done, policies = step / steps, self._policies(self.tables)
        rate = decayed(self.settings.rate, self.settings.final_rate, done**2)
        for agent in range(self.game.n_agents):
            table = self.tables[agent]
            shifts = Shifts(table.shape[2], done, self.trials.rng)
            best = shifts.best(self._turn(agent, policies, shifts.tries, done))
            self.tables[agent] = (table + rate * best.reshape(table.shape)).clip(-1, 1)
            self._fill(agent)
            policies[agent] = self._policy(agent, self.tables[agent])
        self.averaged += done > 1 - _AVERAGING
        for agent, table in enumerate(self.tables):
            weight = 1 / self.averaged if self.averaged and self.layouts[agent].noisy else 1.0
            self.means[agent] = (1 - weight) * self.means[agent] + weight * table

    def report(self) -> tuple[Floats, Sequence[CasePolicy]]:
        policies = self._policies(self.means)
        return self.trials.mean_rewards(policies), policies

    def _policies(self, tables: Sequence[Floats]) -> list[CasePolicy]:
        return [self._policy(*one) for one in enumerate(tables)]

    def _policy(self, agent: int, table: Floats) -> CasePolicy:
        layout = self.layouts[agent]
        weights = {name: getattr(layout, name) for name in ("cases", "spreads", "projection")}
        weights |= {f"knots_{axis}": knots for axis, knots in enumerate(layout.knots)}
        return CasePolicy(self.game, agent, weights | {"actions": table})

    def _turn(
        self, agent: int, policies: Sequence[CasePolicy], shifts: Floats, done: float
    ) -> Floats:
        """Return what each shift gains around each entry of a table, as ``[entries, tries]``."""
        game, rng, policy = self.game, self.trials.rng, policies[agent]
        layout, (cases, points, _) = self.layouts[agent], self.tables[agent].shape
        noise, trust = self._noise(agent, done)
        chance = _Chance(int(rng.integers(2**63)))
        rounds = self._explore(agent, policies, noise, chance)
        movers = layout.movers + [OWN] * bool(layout.hidden)
        gains, values = np.zeros((cases * points, len(shifts))), None
        for number, (state, bids, entries, shares, highs, places) in reversed(
            list(enumerate(rounds))
        ):
            actions = policy.actions(entries, shares)
            earned = np.empty((len(shifts), len(bids)))
            for index, shift in enumerate(shifts):
                bids[:, agent] = policy.space.widen(policy.bids(actions + shift, highs))
                earned[index] = self.trials.play(bids, state, chance.of(2 * number))[:, agent]
                if values is not None:
                    after = game.next_state(bids, state, chance.of(2 * number + 1))
                    features, _ = game.reduce(game.observe(after, agent, len(bids)), agent)
                    later = values(self._places(agent, features, after))
                    earned[index] += game.episode[1] * later
            add_gains(gains, entries, shares, earned, trust[number] * self.weights[number])
            self.visited[agent].flat[entries[shares > 0]] = True
            if number:
                met = entries[:, 0] // points
                values = Values(met, places, movers, earned[0], trust[number], layout.noisy, rng)
        return gains

    def _noise(self, agent: int, done: float) -> tuple[Floats, Floats]:
        """Return ``[agents, rounds, episodes]`` sizes of noise, and how much each round counts."""
        rng, count, agents = self.trials.rng, self.counts[agent], self.game.n_agents
        shaky = (rng.random(count) < _TREMBLING) & (agents > 1)
        trembles = shaky & (rng.random((len(self.weights), count)) < 0.5)
        least = decayed(_LEAST_NOISE, _FINAL_NOISE, done)
        noise = np.tile(_TREMBLE * trembles, (agents, 1, 1))
        noise[agent] = least * (_MOST_NOISE / least) ** rng.random(count)
        before = trembles.cumsum(axis=0) > trembles
        trust = np.minimum(_NEAR_PATH / noise[agent], 1.0)
        return noise, trust * _TREMBLE_WEIGHT ** (before + 2 * trembles)

    def _explore(
        self, agent: int, policies: Sequence[CasePolicy], noise: Floats, chance: "_Chance"
    ) -> list[_Round]:
        """Play episodes with `noise` on the actions, and return them as one agent met them."""
        game, rng, count = self.game, self.trials.rng, self.counts[agent]
        state, rounds = self.trials.draw_state(count), []
        for number in range(len(self.weights)):
            bids = np.empty((count, *game.bid_bounds.low.shape))
            # The agent itself comes last, since what it met is kept.
            for seat in np.roll(range(game.n_agents), -1 - agent).tolist():
                policy = policies[seat]
                features, highs = game.reduce(game.observe(state, seat, count), seat)
                entries, shares = policy.locate(features)
                actions = policy.actions(entries, shares)
                actions += noise[seat, number, :, None] * rng.standard_normal(actions.shape)
                bids[:, seat] = policy.space.widen(policy.bids(actions, highs))
            places = self._places(agent, features, state)
            rounds.append(_Round(state, bids.copy(), entries, shares, highs, places))
            if number + 1 < len(self.weights):
                state = game.next_state(bids, state, chance.of(2 * number + 1))
        return rounds

    def _places(self, agent: int, features: Floats, state: State) -> Floats:
        layout = self.layouts[agent]
        places = features @ layout.projection
        if not layout.hidden:
            return places
        parts = (state[name].reshape(len(places), -1) @ one for name, one in layout.hidden.items())
        return np.column_stack([places, sum(parts)])

    def _fill(self, agent: int) -> None:
        """Give each point that no episode has come near the action of the nearest that one has."""
        shape = (len(self.tables[agent]), *map(len, self.layouts[agent].knots))
        table, known = self.tables[agent], self.visited[agent].copy()
        for axis in range(1, len(shape)):
            lines = (prod(shape[:axis]), shape[axis], prod(shape[axis + 1 :]))
            _fill_lines(table.reshape(*lines, -1), known.reshape(lines))


class _Chance:
    """Numbered streams of draws, each of which can be had again from its start."""

    def __init__(self, seed: int) -> None:
        self._bits = np.random.PCG64(seed)
        self._start, self._rng = self._bits.state, np.random.Generator(self._bits)

    def of(self, stream: int) -> np.random.Generator:
        self._bits.state = self._start
        self._bits.advance(stream * _STREAM_GAP)
        return self._rng


@kernel
def _fill_lines(table: Floats, known: np.ndarray) -> None:
    """Along the second axis, copy the nearest `known` entry to each other one, which is then known."""
    for outer in range(known.shape[0]):
        for inner in range(known.shape[2]):
            sources = np.flatnonzero(known[outer, :, inner])
            for point in range(known.shape[1] if len(sources) else 0):
                if not known[outer, point, inner]:
                    nearest = sources[np.abs(sources - point).argmin()]
                    table[outer, point, inner] = table[outer, nearest, inner]
                    known[outer, point, inner] = True
