"""Plots of a dynamic game, round by round."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bidgym.analytic.plots.layout import (
    LEARNED,
    THEORY,
    Labeller,
    Style,
    add_legend,
    panel_grid,
    shown_agents,
)
from bidgym.analytic.plots.overlaps import show_overlaps
from bidgym.analytic.responses import Deviation
from bidgym.envs.arrays import Floats
from bidgym.envs.core.episodes import episodes
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.views.render import plain

_EPISODES = 1024
_MOST_FIELDS, _MOST_SEEN = 4, 3
_MARKED_ROUNDS = 12
"""Up to so many rounds, each has a marker."""


def plot_episode(
    game: Mechanism, profiles: Mapping[str, Sequence[Strategy]], title: str, label: Labeller
) -> Figure:
    """Plot the price, and what each agent bids, trades and sees of its own, as means over episodes."""
    means = [_means(game, strategies, label) for strategies in profiles.values()]
    figure, panels = panel_grid(title, len(means[0]))
    styles = dict(zip(profiles, (LEARNED, THEORY), strict=False))
    for series, style in zip(means, styles.values(), strict=True):
        for axes, (name, values) in zip(panels, series.items(), strict=True):
            if values.ndim == 1:
                _draw(axes, values, "black", style, name)
            for agent in shown_agents(game) if values.ndim > 1 else ():
                _draw(axes, values[:, agent], f"C{agent}", style, name)
    show_overlaps(figure)
    add_legend(figure, game, styles)
    return figure


def plot_policies(
    game: Mechanism, deviations: Sequence[Deviation], gaps: Floats, title: str, label: Labeller
) -> Figure:
    """Plot the bids and profits of the agent with the largest gap, as played and at its best."""
    agent = int(gaps.argmax())
    space, trajectories = game.bid_bounds.of(agent), deviations[agent].trajectories
    fields = min(len(space), _MOST_FIELDS)
    figure, (*panels, last) = panel_grid(title, fields + 1)
    for trajectory, style in zip(trajectories or (), (LEARNED, THEORY), strict=True):
        for field, axes in enumerate(panels):
            name = label(f"{space.names[field]} bid", space.kinds[field])
            _draw(axes, trajectory.bids[:, field], f"C{agent}", style, name)
        _draw(
            last, trajectory.profits.cumsum(), f"C{agent}", style, label("profit so far", "money")
        )
    title = plain(game.agent_names[agent][:24])
    names = "as played", "best policy found"
    figure.legend(last.lines, names, loc="outside right center", frameon=False, title=title)
    return figure


def _means(game: Mechanism, strategies: Sequence[Strategy], label: Labeller) -> dict[str, Floats]:
    """Return ``[rounds]`` or ``[rounds, agents]`` means, by the label of their axis."""
    rng, bounds, rows = np.random.default_rng(0), game.bid_bounds, []
    played = episodes(game, strategies, game.draw_state(_EPISODES, rng), _EPISODES, rng)
    for _, (bids, state) in zip(range(game.episode[0]), played, strict=False):
        outcome, own = game.clear(bids, state), np.where(bounds.present, bids, np.nan)
        row = {label("price", "price"): outcome.price}
        for column, name in enumerate(bounds.names[:_MOST_FIELDS]):
            row[label(f"{name} bid", bounds.kinds[column])] = own[:, :, column]
        row[label("allocation", "quantity")] = outcome.allocation
        private = [
            field
            for field in game.observation_bounds.fields
            if field.name in state
            and state[field.name].ndim == 2
            and game._is_private(field.name, state[field.name])
        ]
        row |= {label(one.name, str(one.kind)): state[one.name] for one in private[:_MOST_SEEN]}
        rows.append({name: values.mean(axis=0) for name, values in row.items()})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _draw(axes: Axes, values: Floats, colour: str, style: Style, name: str) -> None:
    marker = "o" if len(values) <= _MARKED_ROUNDS else ""
    axes.plot(np.arange(len(values)) + 1, values, color=colour, marker=marker, **style)
    axes.set(xlabel="round", ylabel=plain(name))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
