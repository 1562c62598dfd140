"""The oracles of one round whose state, if it has any, is drawn and not listed.

A deviation is chosen on some draws and valued on others, so that luck adds nothing to its gain.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from bidgym.analytic.progress import tracked
from bidgym.analytic.responses import Z95, Deviation, Method, Response
from bidgym.analytic.search.best_response import BestBids, best_bids, doubt_about
from bidgym.analytic.search.information import InformationSets
from bidgym.analytic.search.own_rule import has_responses
from bidgym.analytic.search.plans import Plan, fit_plan, make_plan, plan_rounds, uncertainty_of
from bidgym.analytic.search.rarity import mixing
from bidgym.analytic.search.screen import STATES, Screen, screen_rounds
from bidgym.analytic.verify.oracles.question import Question, Responses
from bidgym.analytic.verify.oracles.tally import Tally, student
from bidgym.analytic.verify.play import affordable_rounds, rounds_of_play
from bidgym.envs.arrays import Floats
from bidgym.envs.core.budget import distinct_rounds
from bidgym.envs.core.deviations import batch_rounds, clear, profits_of_bid
from bidgym.envs.core.strategies import draw_bids

_BIDS, _QUICK_BIDS, _LEAST_ROUNDS = 600_000, 130_000, 4096
"""In one batch of the rounds that value single bids."""
_SEARCH_SHARE, _SCREEN_SHARE, _PROBE_SHARE = 0.75, 0.5, 0.25
"""Of an agent's part of a budget. Its search may take what the screen leaves."""
_CUT_LEVEL = 0.999
"""Gains are skewed, so the interval of a sample that a budget has cut is Student's at this level."""
_SUM_ROUNDING = 1e-10
_SEARCHING = "Searching for each agent's best bid"


def one_bid_each(question: Question) -> Responses:
    """The oracle of agents who observe nothing. A deviation is one bid, valued on fresh rounds."""
    return _OneBidEach(question).responses()


def bid_for_each_state(question: Question) -> Responses:
    """The oracle of agents who observe a drawn state. Each draw has its own deviation and gain."""
    return _BidForEachState(question).responses()


class _Sampler(ABC):
    """Plans each agent's search, and draws batches until the gains are clear enough."""

    is_cut = False
    batches: float
    """How many the budget pays for."""

    def __init__(self, question: Question, wants_screen: bool = False) -> None:
        game, strategies, allowed = question.game, question.play.strategies, question.allowed
        self.question, self.mixes = question, mixing(game, strategies) | _seen_to_mix(question)
        self.distinct = distinct_rounds(game, strategies) if allowed < math.inf else math.inf
        screening = max(screen_rounds(game, agent, self.distinct) for agent in question.agents)
        self.screens = wants_screen and screening <= _SCREEN_SHARE * allowed
        self.allowed = allowed - screening if self.screens else allowed
        self.plans, self.rounds = dict[int, Plan](), 0.0
        """`rounds` is the most that one agent's search takes of a budget."""
        for agent in question.agents:
            self._plan(agent)
        thin = any(plan.random_tries and plan.is_cut for plan in self.plans.values())
        # Without the screen, a large gain could hide in a rare state.
        self.only_refutes = thin or self.screens < wants_screen
        self.tallies = {agent: Tally() for agent in question.agents}
        self.searches: dict[int, list[tuple[Method, float]]] = {agent: [] for agent in self.plans}
        self.deviations: dict[int, Deviation] = {}

    def _plan(self, agent: int) -> None:
        question, game, strategies = (
            self.question,
            self.question.game,
            self.question.play.strategies,
        )
        probing = _PROBE_SHARE * self.allowed if self.distinct == math.inf else math.inf
        chance = uncertainty_of(
            game, strategies, agent, self.mixes, question.rng, question.quick, probing
        )
        plan = make_plan(game, agent, chance, question.quick, question.boost)
        if self.allowed < math.inf:
            space, exact = game.bid_bounds.of(agent), has_responses(game, strategies, agent)
            plan = fit_plan(plan, space, _SEARCH_SHARE * self.allowed, self.distinct, exact)
            self.rounds = max(self.rounds, plan_rounds(plan, space, self.distinct, exact))
        self.plans[agent] = plan

    @abstractmethod
    def draw_batch(self, agents: Sequence[int]) -> None:
        """Add to the tallies of some agents."""

    @property
    def is_sampled(self) -> bool:
        """Whether the gains are means over draws."""
        return True

    def note_search(self, agent: int, found: BestBids, weights: Floats | float = 1.0) -> None:
        """Keep what a search says of itself."""
        self.searches[agent].append((found.method, float(np.mean(weights * found.bounds))))

    def responses(self) -> Responses:
        """Draw batches for as long as they are needed and can be afforded."""
        is_cut = (
            self.only_refutes or self.is_cut or any(plan.is_cut for plan in self.plans.values())
        )
        agents, batches = list(self.plans), 0
        while agents:
            self.draw_batch(agents)
            batches += 1
            agents = self.question.needing_draws(self._so_far(is_cut, is_cut), batches)
            if agents and batches + 1 > self.batches:
                return self._so_far(is_cut, True)
        return self._so_far(is_cut, is_cut)

    def _so_far(self, is_small: bool, is_cut: bool) -> Responses:
        found, is_sampled, bounds = {}, self.is_sampled, self.question.game.bid_bounds
        for agent, tally in self.tallies.items():
            methods, gains = zip(*self.searches[agent], strict=True)
            found[agent] = Response(
                self.deviations[agent],
                tally.mean,
                methods[0] if len(set(methods)) == 1 else Method.SEARCH,
                *tally.margins(student(tally.count, _CUT_LEVEL) if is_small else Z95),
                bound=np.inf if self.only_refutes else float(np.mean(gains)),
                doubt="" if self.only_refutes else doubt_about(len(bounds.of(agent))),
                is_sampled=is_sampled,
                is_cut=is_cut,
            )
        return found


def _seen_to_mix(question: Question) -> np.ndarray:
    """Return whose mean bid over all rounds of the play is not the bid of one more round.

    This shows the rare bids of a strategy that draws from a generator of its own.
    """
    game, play, rng = question.game, question.play, np.random.default_rng(0)
    if len(game.observation_bounds):
        return np.zeros(game.n_agents, dtype=bool)
    bids = draw_bids(game, play.strategies, game.draw_state(1, rng), 1, rng)[0]
    return ~np.isclose(bids, play.mean_bids, rtol=_SUM_ROUNDING, atol=0).all(axis=1)


class _OneBidEach(_Sampler):
    def __init__(self, question: Question) -> None:
        super().__init__(question)
        game, strategies, count = question.game, question.play.strategies, len(self.plans)
        wanted = max((_QUICK_BIDS if question.quick else _BIDS) // game.n_agents, _LEAST_ROUNDS)
        # Each round is cleared once as played, and once for each agent.
        left = (self.allowed - self.rounds) * count / (count + 1)
        self._size = affordable_rounds(game, strategies, wanted, left)
        self.batches = left / min(self._size, self.distinct * -(-wanted // batch_rounds(game)))
        self._is_steady = not self.mixes.any() and all(
            plan.is_known for plan in self.plans.values()
        )
        self.is_cut = self._size < wanted and not self._is_steady
        for agent in tracked(question.agents, _SEARCHING):
            plan = self.plans[agent]
            info = InformationSets(game, strategies, agent, 1, question.rng, plain=plan.plain)
            self.note_search(agent, found := best_bids(info, plan))
            self.deviations[agent] = Deviation(found.bids[0], np.empty(0))

    @property
    def is_sampled(self) -> bool:
        return not (self._is_steady and all(tally.is_constant for tally in self.tallies.values()))

    def draw_batch(self, agents: Sequence[int]) -> None:
        game, play, rng = self.question.game, self.question.play, self.question.rng
        tallies: Mapping[int, Tally] = {agent: self.tallies[agent] for agent in agents}
        for bids, state in rounds_of_play(game, play.strategies, self._size, rng, self.mixes.any()):
            played = clear(game, bids, state).profit
            for agent, tally in tallies.items():
                earned = profits_of_bid(game, bids, state, agent, self.deviations[agent].bid)
                tally.add(earned - played[:, agent])
                if self.is_cut:
                    tally.at_risk = float(np.abs(earned - game.outside_payoffs()[agent]).mean())
            # A state that changes no payoff, such as an unused lottery, needs no more draws.
            if self._is_steady and all(
                tally.count >= _LEAST_ROUNDS and tally.is_constant for tally in tallies.values()
            ):
                break


class _BidForEachState(_Sampler):
    def __init__(self, question: Question) -> None:
        super().__init__(question, wants_screen=question.tolerance is not None)
        self.batches = self.allowed / max(1, self.rounds)
        played = question.game, question.play.strategies, question.rng
        self._screen = Screen(*played) if self.screens else None
        self._largest = dict.fromkeys(self.plans, -np.inf)

    def draw_batch(self, agents: Sequence[int]) -> None:
        game, strategies, screen = self.question.game, self.question.play.strategies, self._screen
        for agent in tracked(agents, _SEARCHING):
            plan, tally = self.plans[agent], self.tallies[agent]
            seen, weights = screen.draw(agent, plan.sets) if screen else (None, np.ones(1))
            info = InformationSets(game, strategies, agent, plan.sets, self.question.rng, seen)
            self.note_search(agent, found := best_bids(info, plan), weights)
            fresh = info.sample(plan.valuation_draws)
            best = fresh.payoff_draws(found.bids).mean(axis=1)
            gains = best - fresh.payoff_draws().mean(axis=1)
            tally.add(weights * gains)
            if screen:
                tally.pool_error += float(weights @ (gains - tally.mean) ** 2) / STATES
            if plan.is_known or plan.is_cut:
                at_stake = weights * np.abs(best - game.outside_payoffs()[agent])
                tally.at_risk = float(at_stake.mean()) * (screen.heaviest if screen else 1.0)
            if gains[top := gains.argmax()] > self._largest[agent]:
                self._largest[agent] = gains[top]
                self.deviations[agent] = Deviation(found.bids[top], info.observations()[top])
