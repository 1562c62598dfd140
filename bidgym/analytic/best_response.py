"""An agent's best deviation in each situation: chosen on samples that do not value it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidgym.analytic.play import batch_rounds
from bidgym.analytic.search import Effort, best_of, polish, search
from bidgym.analytic.situations import Sample, Situations
from bidgym.envs.arrays import Floats
from bidgym.envs.mechanism import Mechanism, Strategy
from bidgym.envs.strategies import RandomBid

_FINE = Effort(coarse=16_384, line=1024, starts=16, levels=10, sweeps=3)
_NORMAL = Effort(coarse=1024, line=128, starts=4, levels=6, sweeps=1)
_BROAD = Effort(coarse=256, line=64, starts=2, levels=7, sweeps=1)
_TOUCH_UP = Effort(coarse=0, line=48, starts=0, levels=2, sweeps=1)
_ROUGH = Effort(coarse=256, line=32, starts=2, levels=4, sweeps=1)


@dataclass(frozen=True)
class Plan:
    """How to spend samples on one agent."""

    situations: int
    effort: Effort
    draws: tuple[int, ...]
    """Draws per situation: for the search, then to polish, then for ever fewer finalists."""
    valuation_draws: int
    """Fresh draws per situation on which the choice is valued."""


def make_plan(
    mechanism: Mechanism,
    strategies: Sequence[Strategy],
    agent: int,
    mixes: np.ndarray,
    rng: np.random.Generator,
    quick: bool = False,
) -> Plan:
    """Look at what is uncertain to the agent once it has seen its observation, and plan for it.

    `mixes` says which agents bid at random.
    """
    observes = len(mechanism.observation_bounds) > 0
    probe = Situations(mechanism, strategies, agent, 64 if observes else 1, rng)
    sample = probe.sample(16 if observes else 1024)
    if sample.state and not (observes or quick):
        sample = probe.sample(max(batch_rounds(mechanism), 1024))
    seen_to_vary = (sample.bids != sample.bids[:, :1]).any(axis=1).any(axis=(0, 2))
    bids_vary = seen_to_vary | mixes
    trials = [RandomBid(mechanism, agent)(probe.observations(), rng) for _ in range(16)]
    trials.append(sample.bids[:, 0, agent])
    drawn = (part.reshape(probe.count, sample.draws, -1) for part in sample.state.values())
    varies = seen_to_vary.any() or any((part != part[:, :1]).any() for part in drawn)
    noisy = varies and any(np.ptp(sample.payoff_draws(bid), axis=1).any() for bid in trials)
    rivals_vary = np.delete(bids_vary, agent).any()
    if observes and (noisy or np.delete(mixes & ~seen_to_vary, agent).any()):
        return Plan(32, _ROUGH, (64,), 256) if quick else Plan(128, _BROAD, (64, 256, 1024), 1024)
    if observes:
        draws = 16 if bids_vary[agent] else 1
        return Plan(256, _ROUGH, (1,), draws) if quick else Plan(2048, _BROAD, (1,), draws)
    if rivals_vary and quick:
        return Plan(1, _ROUGH, (128, 1024), 0)
    if rivals_vary:
        return Plan(1, _NORMAL, (256, 2048, 16_384, 65_536, 262_144), 0)
    if noisy:
        return Plan(1, _ROUGH, (16,), 0) if quick else Plan(1, _NORMAL, (32, 512, 4096), 0)
    return Plan(1, _NORMAL if quick or mechanism.n_agents > 32 else _FINE, (1,), 0)


def best_bids(situations: Situations, plan: Plan) -> Floats:
    """Return the best bid found for each situation, as ``[situations, fields]``."""
    sample = situations.even_sample(plan.draws[0])
    if situations.count > 1 and len(plan.draws) == 1:
        sample, places = sample.distinct()
        return search(sample, plan.effort)[0][places, 0]
    bids, _ = search(sample, plan.effort)
    field = 64 if situations.count == 1 else 16
    for stage, draws in enumerate(plan.draws[1:]):
        sample = situations.even_sample(draws)
        bids = _distinct(bids)[:, : 4 * field if stage == 0 else field]
        bids, values = best_of(bids, sample.payoffs(bids), field)
        if stage == 0:
            bids, _ = polish(sample, bids, values, _TOUCH_UP)
        else:
            field = max(field // 4, 2)
    if situations.count == 1 and sample.draws <= 4096:
        return _shortest(sample, bids[:, 0])
    return bids[:, 0]


def _shortest(sample: Sample, bid: Floats) -> Floats:
    """Round each field to as few digits as cost next to nothing, so that a report can quote it."""
    bounds = sample.mechanism.bid_bounds
    best = sample.payoffs(bid[:, None])[0, 0]
    for column in np.flatnonzero((bid[0] != 0) & (bounds.step == 0)):
        value = bid[0, column]
        units = 10.0 ** (np.floor(np.log10(abs(value))) - np.arange(9))[:, None]
        rounded = np.append((np.floor(value / units) + np.array([0, 1])) * units, value)
        tries = np.repeat(bid[:, None], len(rounded), axis=1)
        tries[0, :, column] = [float(f"{one:.15g}") for one in rounded[:-1]] + [value]
        tries = bounds.nearest(tries, sample.agent)
        payoffs = sample.payoffs(tries)[0]
        bid = tries[:, int((payoffs >= min(best - 1e-7 * abs(best), payoffs[-1])).argmax())]
    return bid


def _distinct(bids: Floats) -> Floats:
    """Thin out near twins in a single situation's ranking, so that finalists really differ."""
    if len(bids) > 1:
        return bids
    scale = np.maximum(np.abs(bids[0, :32]).max(axis=0), 1e-300)
    _, first = np.unique(np.round(bids[0] / scale * 1000), axis=0, return_index=True)
    return bids[:, np.sort(first)]
