"""The gap: what the best unilateral deviation gains, as a share of what is at stake."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bidgym.analytic.best_response import Plan, best_bids, make_plan
from bidgym.analytic.play import Play, clear, rounds_of_play
from bidgym.analytic.rarity import mixing
from bidgym.analytic.screen import Screen
from bidgym.analytic.search import all_bids
from bidgym.analytic.situations import Situations
from bidgym.envs.arrays import Floats
from bidgym.envs.mechanism import Mechanism, Strategy
from bidgym.errors import InputError

_Z95 = 1.96
# Looking again and again would flatter a 95% interval, so an early stop needs a wider margin.
_EARLY_STOP = 1.6
# Sampling goes on for a few batches to make a gain precise, and for many to decide a verdict.
_PRECISION_BATCHES, _MAX_BATCHES = 4, 32
_BIDS, _QUICK_BIDS = 600_000, 130_000


@dataclass(frozen=True)
class Deviation:
    """An agent's best bid. If agents observe something, it is that of the costliest situation."""

    bid: Floats
    observation: Floats


@dataclass(frozen=True)
class Gap:
    """Each agent's gain, with a 95% interval, and the stake that turns gains into a gap."""

    gains: Floats
    low: Floats
    high: Floats
    stake: float
    deviations: tuple[Deviation, ...]
    exact: bool
    """Every bid of a finite game was tried, and nothing was sampled."""

    @property
    def value(self) -> float:
        """The largest gain over the stake."""
        return float(self.gains.max() / self.stake)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of `value`."""
        return float(self.low.max() / self.stake), float(self.high.max() / self.stake)


def measure_gap(
    mechanism: Mechanism,
    play: Play,
    rng: np.random.Generator,
    tolerance: float | None = None,
    quick: bool = False,
    leaders: Sequence[int] | None = None,
) -> Gap:
    """Find and value each agent's best deviation from `play`.

    Sampling goes on, up to a limit, while the interval is too near `tolerance` to decide. A `quick`
    measurement searches less and samples less: it is for following training, never for a verdict.
    Only with a `tolerance` are states screened for rare ones. Given each agent's leader, only
    the leaders are searched, and the others take their results.
    """
    leaders, strategies = leaders or range(mechanism.n_agents), play.strategies
    mixes = mixing(mechanism, strategies)
    plans = {
        one: make_plan(mechanism, strategies, one, mixes, rng, quick)
        for one in dict.fromkeys(leaders)
    }
    valuer = (
        _SituationValuer(mechanism, strategies, plans, rng, screened=tolerance is not None)
        if len(mechanism.observation_bounds)
        else _BidValuer(mechanism, strategies, plans, rng, _QUICK_BIDS if quick else _BIDS, mixes)
    )
    undecided = np.ones(mechanism.n_agents, dtype=bool)
    for batch in range(1, 2 if quick else _MAX_BATCHES + 1):
        valuer.sample_more([one for one in plans if undecided[one]])
        means = np.array([valuer.tallies[one].mean for one in leaders])
        below, above = np.array([valuer.tallies[one].margins() for one in leaders]).T
        gains = np.maximum(means, 0.0)
        stake = max(
            float(np.mean(play.payoffs + gains - mechanism.outside_payoffs())),
            mechanism.stake_floor,
        )
        if not 0 < stake < np.inf:
            raise InputError(f"the payoffs at stake come to {stake:g}; use other units")
        undecided = (below > np.maximum(0.001 * stake, 0.02 * gains)) & (batch < _PRECISION_BATCHES)
        if tolerance is not None and not (means - _EARLY_STOP * below > tolerance * stake).any():
            undecided |= means + _EARLY_STOP * above > tolerance * stake
        if not undecided.any():
            break
    low, high = np.maximum(means - below, 0.0), np.maximum(means + above, 0.0)
    return Gap(
        gains, low, high, stake, tuple(valuer.deviations[one] for one in leaders), valuer.exact
    )


class _Tally:
    """A running mean of gains, with the margins of its 95% interval."""

    def __init__(self) -> None:
        self.count, self.total, self.squares, self.unseen = 0, 0.0, 0.0, 0.0
        self.pool_error = 0.0
        """Summed over draws: the variance that comes from drawing out of a finite pool."""

    def add(self, gains: Floats) -> None:
        self.count += len(gains)
        self.total += float(gains.sum())
        self.squares += float(gains @ gains)

    @property
    def mean(self) -> float:
        return self.total / self.count

    def margins(self) -> tuple[float, float]:
        variance = max(self.squares / self.count - self.mean**2, 0.0)
        margin = _Z95 * (variance / max(self.count - 1, 1) + self.pool_error / self.count) ** 0.5
        # The rule of three: a state missed in n draws may still have a chance of 3 / n.
        return margin, max(margin, 3 * self.unseen / self.count)


class _BidValuer:
    """With nothing to observe, a deviation is one bid. All are valued on the same fresh rounds."""

    def __init__(
        self,
        mechanism: Mechanism,
        strategies: Sequence[Strategy],
        plans: Mapping[int, Plan],
        rng: np.random.Generator,
        bids: int,
        mixes: np.ndarray,
    ) -> None:
        self._mechanism, self._strategies, self._rng = mechanism, strategies, rng
        self._rounds = max(bids // mechanism.n_agents, 4096)
        self.tallies = {agent: _Tally() for agent in plans}
        self._mixes = bool(mixes.any())
        self._steady = not self._mixes and all(plan.draws == (1,) for plan in plans.values())
        self.deviations, self._scanned = dict[int, Deviation](), self._steady
        for agent, plan in plans.items():
            situation = Situations(mechanism, strategies, agent, 1, rng)
            self.deviations[agent] = Deviation(best_bids(situation, plan)[0], np.empty(0))
            self._scanned = self._scanned and all_bids(situation.sample(1)) is not None

    @property
    def exact(self) -> bool:
        return self._scanned and all(tally.margins()[0] == 0 for tally in self.tallies.values())

    def sample_more(self, agents: list[int]) -> None:
        for bids, state in rounds_of_play(
            self._mechanism, self._strategies, self._rounds, self._rng, self._mixes
        ):
            played = clear(self._mechanism, bids, state).profit
            for agent in agents:
                changed = bids.copy()
                changed[:, agent] = self.deviations[agent].bid
                profit = clear(self._mechanism, changed, state).profit
                self.tallies[agent].add(profit[:, agent] - played[:, agent])
            # A state that changes no payoff, such as an unused lottery, needs no more draws.
            tallies = [self.tallies[agent] for agent in agents]
            if self._steady and all(
                one.count >= 4096 and one.margins()[0] <= 1e-9 * abs(one.mean) for one in tallies
            ):
                break


class _SituationValuer:
    """With something to observe, each drawn situation has its own deviation and its own gain."""

    exact = False

    def __init__(
        self,
        mechanism: Mechanism,
        strategies: Sequence[Strategy],
        plans: Mapping[int, Plan],
        rng: np.random.Generator,
        screened: bool,
    ) -> None:
        self._screen = Screen(mechanism, strategies, rng) if screened else None
        self._mechanism, self._strategies = mechanism, strategies
        self._plans, self._rng = plans, rng
        self.tallies = {agent: _Tally() for agent in plans}
        self.deviations = dict.fromkeys(plans, Deviation(np.empty(0), np.empty(0)))
        self._worst = dict.fromkeys(plans, -np.inf)

    def sample_more(self, agents: list[int]) -> None:
        for agent in agents:
            plan, tally, screen = self._plans[agent], self.tallies[agent], self._screen
            seen, weights = screen.draw(agent, plan.situations) if screen else (None, np.ones(1))
            situations = Situations(
                self._mechanism, self._strategies, agent, plan.situations, self._rng, seen
            )
            bids = best_bids(situations, plan)
            fresh = situations.sample(plan.valuation_draws)
            best = fresh.payoff_draws(bids).mean(axis=1)
            gains = best - fresh.payoff_draws().mean(axis=1)
            tally.add(weights * gains)
            if screen and not screen.whole:
                tally.pool_error += float(weights @ (gains - tally.mean) ** 2) / screen.size
            if plan.draws == (1,):
                at_stake = weights * np.abs(best - self._mechanism.outside_payoffs()[agent])
                tally.unseen = float(at_stake.mean()) * (screen.heaviest if screen else 1.0)
            if gains[worst := gains.argmax()] > self._worst[agent]:
                self._worst[agent] = gains[worst]
                self.deviations[agent] = Deviation(bids[worst], situations.observations()[worst])
