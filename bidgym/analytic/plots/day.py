"""Price, trade and charge through a day, as played and in theory."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bidgym.analytic.plots.canvas import new_panels
from bidgym.analytic.plots.layout import (
    LEARNED,
    THEORY,
    Labeller,
    Style,
    add_legend,
    shown_agents,
    without_unit,
)
from bidgym.analytic.plots.overlaps import show_overlaps
from bidgym.envs.arrays import Floats
from bidgym.envs.core.mechanism import Mechanism
from bidgym.envs.views.render import plain

_BASE: Style = {"linestyle": ":", "linewidth": 1.2}
_PANELS = ("price", "price"), ("net sale", "quantity"), ("charge", "quantity")


class Days(Protocol):
    """Some days, hour by hour."""

    @property
    def base_prices(self) -> Floats:
        """``[days, hours]``: the prices if no agent trades."""

    @property
    def prices(self) -> Floats:
        """``[days, hours]``."""

    @property
    def sales(self) -> Floats:
        """``[days, agents, hours]``, net."""

    @property
    def charges(self) -> Floats:
        """``[days, agents, hours + 1]``: before each hour, and after the last."""


def plot_days(
    mechanism: Mechanism, played: Mapping[str, Days], title: str, label: Labeller = without_unit
) -> Figure:
    """Plot a column for each telling day. The first entry is play's, and any second theory's."""
    base = next(iter(played.values())).base_prices
    days = _telling_days(mechanism, base)
    figure, panels = new_panels(title, (3.5 + 5 * len(days), 8), len(_PANELS), len(days))
    grid = np.array(panels, dtype=object).reshape(len(_PANELS), len(days))
    styles = dict(zip(played, (LEARNED, THEORY), strict=False))
    for column, (name, day) in zip(grid.T, days.items(), strict=True):
        column[0].set_title(name, fontsize="medium")
        _steps(column[0], base[day], "black", _BASE)
        column[1].axhline(0, color="0.85", zorder=0)
        for outcome, style in zip(played.values(), styles.values(), strict=True):
            _draw(list(column), outcome, day, shown_agents(mechanism), style)
        column[-1].set_xlabel("hours from the day's start")
        for axes in column:
            axes.set_xlim(0, base.shape[1])
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 3, 6, 10], integer=True))
    for axes, panel in zip(grid[:, 0], _PANELS, strict=True):
        axes.set_ylabel(plain(label(*panel)))
    show_overlaps(figure)
    add_legend(figure, mechanism, styles | {"base price": _BASE})
    return figure


def _telling_days(mechanism: Mechanism, base: Floats) -> dict[str, int]:
    """Return the days with the median and the widest spread of prices, by their titles."""
    order, times = np.argsort(np.ptp(base, axis=1), kind="stable"), mechanism.times
    if times is None or len(order) == 1:
        return {"": 0}
    days = {"median spread": order[(len(order) - 1) // 2], "widest spread": order[-1]}
    dated = hasattr(times, "strftime")
    return {
        f"{name}, " + (f"{times[day]:%d %b %Y}" if dated else f"day {day + 1}"): day
        for name, day in days.items()
    }


def _draw(column: Sequence[Axes], days: Days, day: int, agents: range, style: Style) -> None:
    price, sale, charge = column
    _steps(price, days.prices[day], "black", style)
    for agent in agents:
        _steps(sale, days.sales[day, agent], f"C{agent}", style)
        charge.plot(days.charges[day, agent], color=f"C{agent}", **style)


def _steps(axes: Axes, values: Floats, colour: str, style: Style) -> None:
    axes.plot(np.append(values, values[-1]), drawstyle="steps-post", color=colour, **style)
