"""An agent's expected payoff along its deviations, while the others keep their strategies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from bidgym.analytic.plots.field_groups import FieldGroup, field_groups
from bidgym.analytic.plots.layout import (
    Labeller,
    Style,
    add_legend,
    panel_grid,
    without_unit,
)
from bidgym.analytic.plots.overlaps import show_overlaps
from bidgym.analytic.plots.scales import focus, spaced, usual_reach
from bidgym.analytic.search.information import InformationSets
from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.core.budget import PLOT, Budget, at_most
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.strategies import draw_bids
from bidgym.envs.views.render import LEGEND_LIMIT, plain

_POINTS = 161
_STATES = 512
"""The observations that a curve averages over, where agents observe something."""
_DRAWS = 1024
"""The draws of rivals' bids and of the state, where they do not."""
_PILOT, _FEW_DRAWS = 512, 8
"""If so many rounds of play all end alike, so few draws will do."""
_FEW_POINTS, _LEAST_DRAWS = 41, 4
"""Of a curve that a budget cannot pay for in full."""
_LEAST_NAMED = 0.005
"""The least gap that is written beside its star."""
_PLAYED: Style = {"linestyle": ":"}
_BEST: Style = {"linestyle": "", "marker": "*", "markersize": 11}


@dataclass(frozen=True)
class Deviations:
    """Strategies, and what the verifier found for each agent."""

    mechanism: Mechanism
    strategies: Sequence[Strategy]
    payoffs: Floats
    gains: Floats
    stakes: Floats
    best_bids: Sequence[Floats]
    """Each in the agent's own fields."""
    budget: Budget


def plot_deviations(
    found: Deviations, title: str, rng: np.random.Generator, label: Labeller = without_unit
) -> Figure:
    """Plot a panel for each field. The entries of a vector move together.

    Of many agents, those with the largest gaps are shown.
    """
    market, gaps = found.mechanism, found.gains / found.stakes
    agents = sorted(np.argsort(-gaps, kind="stable")[:LEGEND_LIMIT].tolist())
    bounds, observes = market.bid_bounds, len(market.observation_bounds) > 0
    groups = [one for one in field_groups(bounds) if bounds.present[agents][:, one.columns].any()]
    figure, all_axes = panel_grid(title, len(groups))
    allowed = found.budget.rounds(PLOT) / (len(groups) * len(agents))
    wanted = _FEW_DRAWS if _is_steady(found, allowed) else _STATES if observes else _DRAWS
    points = _POINTS if _POINTS * wanted <= allowed else _FEW_POINTS
    size = points, at_most(wanted, allowed / points, _LEAST_DRAWS)
    price_reach = usual_reach(market, found.strategies)
    for axes, group in zip(all_axes, groups, strict=True):
        reach = price_reach if group.kind == "price" else None
        for place, agent in enumerate(agents):
            own = np.flatnonzero(np.isin(bounds.of(agent).columns, group.columns))
            if not len(own):
                continue
            if observes:
                best, curve = 0.0, _around_play(found, agent, own, size, reach, rng)
            else:
                best = 0.0 if group.is_vector else found.best_bids[agent][own[0]]
                curve = _around_best(found, agent, own, group.is_vector, size, reach, rng)
            payoff, colour = found.payoffs[agent], f"C{place}"
            axes.plot(*curve, color=colour)
            axes.axhline(payoff, color=colour, **_PLAYED)
            axes.plot(best, payoff + found.gains[agent], color=colour, **_BEST)
            if agent == gaps.argmax() and gaps[agent] >= _LEAST_NAMED:
                axes.annotate(
                    f"gap {gaps[agent]:.1%}", (best, payoff + found.gains[agent]), (0, 8),
                    textcoords="offset points", ha="center", fontsize="small", zorder=4,
                    bbox={"color": "white", "alpha": 0.8, "pad": 0.5},
                )  # fmt: skip
        axes.set_xlabel(plain(_axis_label(group, observes, len(groups) > 1, label)))
        axes.set_ylabel(plain(label("expected payoff", "money")))
        focus(axes, "x", reach)
        # Ruinous bids would flatten all that matters.
        least = min(*market.outside_payoffs()[agents], *found.payoffs[agents])
        most = max((found.payoffs + found.gains)[agents])
        span = max(most - least, found.stakes[agents].max())
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, least - 0.3 * span), min(high, most + span) + 0.07 * span)
    show_overlaps(figure)
    add_legend(figure, market, {"as played": _PLAYED, "best deviation": _BEST}, agents)
    return figure


def _is_steady(found: Deviations, allowed: float) -> bool:
    """Return whether every round has the same bids and profits, and nothing is observed."""
    market, rng, rounds = found.mechanism, np.random.default_rng(0), at_most(_PILOT, allowed, 16)
    if len(market.observation_bounds) > 0:
        return False
    state = market.draw_state(rounds, rng)
    bids = draw_bids(market, found.strategies, state, rounds, rng)
    return not np.ptp(bids, axis=0).any() and not np.ptp(market.clear(bids, state).profit, 0).any()


def _axis_label(group: FieldGroup, observes: bool, has_others: bool, label: Labeller) -> str:
    if observes:
        return label(f"shift of every {group.name} bid", group.kind)
    if group.is_vector:
        return label(f"shift of every {group.name}", group.kind) + ",\nfrom the best deviation"
    rest = ",\nthe rest as in the best deviation" * has_others
    return label(f"own {group.name}", group.kind) + rest


def _around_play(
    found: Deviations,
    agent: int,
    own: Ints,
    size: tuple[int, int],
    reach: float | None,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return shifts of some fields, added to the bid in every state, and their payoffs."""
    space, (points, states) = found.mechanism.bid_bounds.of(agent), size
    sample = InformationSets(found.mechanism, found.strategies, agent, states, rng).sample(1)
    half = space.width[own].max() / 2
    shifts = spaced(-half, half, points, reach)
    tries = np.repeat(sample.own_bids, points, axis=1)
    tries[..., own] += shifts[:, None]
    payoffs = sample.payoffs(space.nearest(tries)).mean(axis=0)
    # Centred on the mean of a far larger sample, so that states drawn here add no noise.
    return shifts, payoffs - payoffs[points // 2] + found.payoffs[agent]


def _around_best(
    found: Deviations,
    agent: int,
    own: Ints,
    as_shifts: bool,
    size: tuple[int, int],
    reach: float | None,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return values of one field, or shifts of several, and their payoffs in the best deviation."""
    space, best = found.mechanism.bid_bounds.of(agent), found.best_bids[agent]
    points, draws = size
    if as_shifts:
        half = space.width[own].max() / 2
        values = spaced(-half, half, points, reach)
        tries = np.tile(best, (points, 1))
        tries[:, own] += values[:, None]
        tries = space.nearest(tries)
    else:
        (column,) = own
        even = spaced(space.low[column], space.high[column], points, reach)
        tries = np.tile(best, (points + 1, 1))
        tries[:, column] = np.sort(np.append(even, best[column]))
        tries = space.nearest(tries)
        values = tries[:, column]
    sample = InformationSets(found.mechanism, found.strategies, agent, 1, rng).even_sample(draws)
    return values, sample.payoffs(tries[None])[0]
