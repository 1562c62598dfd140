"""How much searching and sampling to spend on one agent: by what it does not know, and by the budget."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bidgym.analytic.search.information import InformationSets
from bidgym.analytic.search.joint import ClimbEffort
from bidgym.analytic.search.lines import line_search_tries
from bidgym.analytic.search.rarity import rare_rows
from bidgym.analytic.search.scan import ScanEffort, count_bids
from bidgym.envs.core.budget import at_most
from bidgym.envs.core.deviations import batch_rounds
from bidgym.envs.core.fields import Space
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import RandomBid
from bidgym.envs.kernels.ties import EXACT_TIES

SCANNED_FIELDS = 2
"""A bid of up to this many fields is covered by a scan. A wider one needs an optimiser."""
MOST_FIELDS = 100
"""The widest bid for which the optimisers have been tested, and so can confirm an equilibrium."""
CLIMBED_FIELDS = 256
"""The optimisers' work grows as the cube of the fields. A wider bid gets a random search."""
CROSS_CHECKS = 8
"""The information sets in which a mechanism's own best response is held against a short search."""

FINE = ScanEffort(coarse=16_384, line=1024, starts=16, levels=10, sweeps=3)
NORMAL = ScanEffort(coarse=1024, line=128, starts=4, levels=6, sweeps=1)
BROAD = ScanEffort(coarse=256, line=64, starts=2, levels=7, sweeps=1)
ROUGH = ScanEffort(coarse=256, line=32, starts=2, levels=4, sweeps=1)
TOUCH_UP = ScanEffort(coarse=0, line=48, starts=0, levels=2, sweeps=1)

FULL_CLIMB = ClimbEffort(cycles=3, line=64, ridges=1.0, evolution=1.0)
PAIR_CLIMB = ClimbEffort(cycles=1, line=0, ridges=0.6, evolution=1.0)
SHORT_CLIMB = ClimbEffort(cycles=1, line=0, ridges=0.1, evolution=0.25)
REFIT = ClimbEffort(cycles=1, line=16, ridges=0.5, evolution=0.0)
BRIEF_CLIMB = ClimbEffort(cycles=1, line=16, ridges=0.2, evolution=0.0)

STAGE_NUMBERS = 400_000_000
"""About how many numbers one stage of a search may clear."""
_RUNS = 3
_MANY_AGENTS = 32
_LISTED_ROUNDS, _LEAST_LISTED = 1 << 21, 4096
"""The most rounds spent on trying every tick against draws, and the ticks that always are tried."""
_LEAST_SETS = 8
_LEAST_TRIES, _TRIES_PER_FIELD, _MOST_TRIES = 16, 64, 1024
"""Of a random search: the fewest bids, those that it wants first, and the most for a very wide bid."""
_STEPS, _OTHER_STARTS = 8, 5
"""Of a scan: the bids in one step of refinement, and its starts besides those of the regions."""
_FINALISTS = (450, 64, 16, 4)
"""About how many bids meet on each later sample of a narrow bid."""


@dataclass(frozen=True)
class Plan:
    """How to search for one agent's best bid, and on how many draws."""

    scan: ScanEffort
    climb: ClimbEffort | None
    sets: int = 1
    """How many information sets to search at a time."""
    draws: tuple[int, ...] = (1,)
    """Draws in each set: for the search, then to polish, then for ever fewer finalists."""
    valuation_draws: int = 0
    """Fresh draws in each set on which the choice is valued, where there is something to observe."""
    runs: int = _RUNS
    """Independent climbs in a wide bid. The first starts from the agent's own bid."""
    explorers: int = 4
    generations: int = 2
    """Of the iterated local search that gives the second climb its start."""
    plain: bool = False
    """Whether independent draws do: no rival's bid varies, and no state is rarer than another."""
    run_off: bool = True
    """Whether bids that are too close to call may meet again, on more draws than planned."""
    by_lines: bool = False
    """Whether only a line search is made, which is cheap enough for every row of a long series."""
    random_tries: int = 0
    """If not 0, only so many bids are tried. That can find a gain, but not rule one out."""
    is_cut: bool = False
    """Whether it was made smaller to fit a budget."""

    @property
    def is_known(self) -> bool:
        """Whether the agent knows all that its payoff depends on."""
        return self.draws == (1,)


KNOWN = Plan(FINE, FULL_CLIMB)
LINE_SEARCH = Plan(ROUGH, None, by_lines=True)


@dataclass(frozen=True)
class Uncertainty:
    """What is left to chance once an agent has seen its observation."""

    observes: bool
    own_bid: bool = False
    rivals: bool = False
    payoff: bool = False
    """Whether the payoff of a bid varies, for any reason."""
    plain: bool = False
    """As in `Plan`."""


def uncertainty_of(
    mechanism: Mechanism,
    strategies: Sequence[Strategy],
    agent: int,
    mixes: np.ndarray,
    rng: np.random.Generator,
    quick: bool = False,
    allowed: float = math.inf,
) -> Uncertainty:
    """Find by trial what is uncertain to an agent. `mixes` says which agents bid at random.

    If it takes more than the `allowed` rounds to see whether what varies matters, it is taken to.
    """
    observes = len(mechanism.observation_bounds) > 0
    probe = InformationSets(mechanism, strategies, agent, 64 if observes else 1, rng)
    sample = probe.sample(16 if observes else 1024)
    if sample.state and not (observes or quick) and batch_rounds(mechanism) > sample.draws:
        sample = probe.sample(batch_rounds(mechanism))
    seen_to_vary = (sample.bids != sample.bids[:, :1]).any(axis=1).any(axis=(0, 2))
    trials = [RandomBid(mechanism, agent)(probe.observations(), rng) for _ in range(16)]
    trials.append(sample.own_bids[:, 0])
    drawn = (part.reshape(probe.count, sample.draws, -1) for part in sample.state.values())
    varies = seen_to_vary.any() or any((part != part[:, :1]).any() for part in drawn)
    noisy = varies and (
        len(trials) * probe.count * sample.draws > allowed
        or any(np.ptp(earned, axis=1).any() for earned in sample.payoff_draws_of(np.array(trials)))
    )
    has_lottery = not observes and mechanism.n_agents > EXACT_TIES
    return Uncertainty(
        observes,
        own_bid=bool((seen_to_vary | mixes)[agent]),
        rivals=bool(np.delete(seen_to_vary | mixes, agent).any()),
        payoff=bool(noisy or np.delete(mixes & ~seen_to_vary, agent).any()),
        plain=bool(noisy and has_lottery and rare_rows(list(sample.state.values())) is None),
    )


def make_plan(
    mechanism: Mechanism, agent: int, chance: Uncertainty, quick: bool = False, boost: int = 1
) -> Plan:
    """Plan for what is uncertain. `boost` multiplies the work of a search that may be in doubt."""
    fields = len(mechanism.bid_bounds.of(agent))
    if chance.observes and chance.payoff:
        draws = (64, 512, 4096 * boost, 16_384 * boost)
        full = Plan(BROAD, SHORT_CLIMB, sets=32, draws=draws, valuation_draws=draws[-1])
        brief = Plan(ROUGH, None, sets=32, draws=(64,), valuation_draws=256)
    elif chance.observes:
        own_draws = 16 if chance.own_bid else 1
        full = Plan(BROAD, SHORT_CLIMB, sets=2048, valuation_draws=own_draws)
        brief = Plan(ROUGH, None, sets=256, valuation_draws=own_draws)
    elif chance.rivals:
        full = Plan(NORMAL, PAIR_CLIMB, draws=(256, 2048, 16_384, 65_536, 262_144))
        brief = Plan(ROUGH, None, draws=(128, 1024))
    elif chance.payoff:
        full = Plan(NORMAL, PAIR_CLIMB, draws=(32, 512, 4096), plain=chance.plain)
        if mechanism.n_agents > _MANY_AGENTS:
            full = replace(full, scan=BROAD, draws=(16, 64, 1024))
        brief = Plan(ROUGH, None, draws=(16,), plain=chance.plain)
    else:
        full = KNOWN if mechanism.n_agents <= _MANY_AGENTS else Plan(NORMAL, PAIR_CLIMB)
        brief = Plan(NORMAL, None)
    brief = replace(brief, scan=replace(brief.scan, listed=brief.scan.coarse))
    if not full.is_known:
        # On a sample, trying every tick proves nothing. Fine ticks are searched as a continuum is.
        listed = max(_LISTED_ROUNDS // (full.sets * full.draws[0]), _LEAST_LISTED)
        full = replace(full, scan=replace(full.scan, listed=listed))
    if fields <= SCANNED_FIELDS:
        return brief if quick else full
    brief = replace(brief, climb=BRIEF_CLIMB, runs=1, sets=min(brief.sets, 16))
    plan = brief if quick else _for_a_wide_bid(full, mechanism, fields, boost)
    return replace(plan, random_tries=_MOST_TRIES) if fields > CLIMBED_FIELDS else plan


def _for_a_wide_bid(plan: Plan, mechanism: Mechanism, fields: int, boost: int) -> Plan:
    """Give every information set a full climb, and take as many sets and draws as then fit."""
    rounds = boost * STAGE_NUMBERS // mechanism.bid_bounds.low.size
    climbs, refits = rounds // (_RUNS * FULL_CLIMB.payoffs(fields)), rounds // REFIT.payoffs(fields)
    if plan.is_known:
        sets = min(plan.sets, max(climbs // boost, 32))
        if sets == 1:
            plan = replace(plan, explorers=32, generations=3 + boost)
        return replace(plan, climb=FULL_CLIMB, sets=sets, runs=_RUNS + boost // 2)
    sets = min(plan.sets, 16)
    first = int(np.clip(climbs // sets, 16, 64 * boost))
    last = int(np.clip(refits // sets, 4 * first, 4096 * boost))
    return replace(plan, climb=FULL_CLIMB, sets=sets, draws=(first, last))


def fit_plan(plan: Plan, space: Space, allowed: float, distinct: float, exact: bool) -> Plan:
    """Return the fullest plan that clears at most about `allowed` rounds, or else a random search.

    Only the number of information sets is cut, and never the search in each or its draws, since a
    thinner search could not confirm an equilibrium. The other arguments are those of `plan_rounds`.
    """
    options = [plan := replace(plan, run_off=False)]
    if plan.sets > 1:
        halves = (plan.sets >> power for power in range(1, plan.sets.bit_length()))
        options += [replace(plan, sets=sets, is_cut=True) for sets in halves if sets >= _LEAST_SETS]
    elif plan.is_known and len(space) <= SCANNED_FIELDS and plan.climb:
        options.append(Plan(NORMAL, PAIR_CLIMB, is_cut=True))
    for option in options:
        if plan_rounds(option, space, distinct, exact) <= allowed:
            return option
    room = allowed / (_TRIES_PER_FIELD * len(space))
    sets = at_most(plan.sets, room if plan.is_known else room**0.5, _LEAST_SETS)
    draws = at_most(plan.draws[-1], room / sets, least=2)
    tries = max(int(allowed / (sets * draws)), _LEAST_TRIES)
    tries = min(tries, plan.random_tries or tries)
    valuation = at_most(plan.valuation_draws, tries * draws / 4)
    return replace(
        plan, sets=sets, draws=(draws,), valuation_draws=valuation, random_tries=tries, is_cut=True
    )


def plan_rounds(plan: Plan, space: Space, distinct: float = math.inf, exact: bool = False) -> float:
    """Estimate the rounds that one search of the plan's information sets clears, with its valuation.

    No batch of play costs more than `distinct` rounds. `exact` says whether the mechanism gives best
    responses.
    """
    fields, finite = len(space), count_bids(space)

    def cost(bids: float, draws: int) -> float:
        return bids * min(plan.sets * draws, distinct)

    if plan.random_tries:
        return plan.sets * (plan.random_tries * plan.draws[0] + 2 * plan.valuation_draws)
    valuing = cost(2, plan.valuation_draws)
    if exact and plan.is_known:
        check = ROUGH.coarse + 2 * BRIEF_CLIMB.payoffs(fields)
        return valuing + cost(2, 1) + check * min(plan.sets, CROSS_CHECKS)
    if plan.by_lines:
        return valuing + cost(line_search_tries(space), 1)
    climb = plan.climb.payoffs(fields) if plan.climb and fields > 1 else 0
    if finite <= plan.scan.listed:
        first, later = finite, [min(finite, count) for count in _FINALISTS]
    elif fields <= SCANNED_FIELDS:
        first, later = _scanned(plan.scan, fields) + 2 * climb, list(_FINALISTS)
    else:
        cycles = plan.climb.cycles if plan.climb else 1
        exploring = plan.explorers * plan.generations * _TRIES_PER_FIELD * fields * (plan.runs > 1)
        first, later = plan.scan.coarse + exploring + plan.runs * cycles * climb, [climb]
    return valuing + sum(map(cost, [first, *later], plan.draws))


def _scanned(effort: ScanEffort, fields: int) -> float:
    """Return about how many bids `search` tries."""
    lines = fields * effort.sweeps if fields > 1 else 1
    starts = fields * effort.starts + _OTHER_STARTS * lines
    spread = min(effort.coarse, effort.line**fields) * (1.5 if fields > 1 else 1)
    return spread + lines * effort.line + starts * fields * effort.levels * _STEPS
