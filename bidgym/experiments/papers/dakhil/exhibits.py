"""Figures 1 to 6, and their numbers."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bidgym.experiments.papers.dakhil import formulas
from bidgym.experiments.papers.dakhil.sweeps import BUYERS, LEARNED_ETAS, market_at
from bidgym.experiments.papers.findings import Exhibit
from bidgym.experiments.reports.figures import draw_learned, learned_legend

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#222222")
_OF_BUYERS = (
    ("allocation", "allocation (kWh)", "Each buyer's contracted energy"),
    ("payment", "payment (¢)", "Each buyer's payment"),
    ("unit_price", "price (¢/kWh)", "Each buyer's payment for a unit"),
    ("discount", "discount (%)", "The share of its value that each buyer does not pay"),
    ("profit", "utility (¢)", "Each buyer's utility"),
)
_SETTING = (
    "Buyer i values a unit at 10(1 − ηⁱ) / (1 − η) ¢/kWh and has a penalty of 12i ¢/kWh. Wind power "
    "is Weibull with shape 2 and scale 1509 kW."
)
_READING = (
    "Lines are for true bids, and any marks are learned play, one for each seed, with a bar for "
    "the 95% interval of their mean."
)


def exhibits(theory: pd.DataFrame, runs: pd.DataFrame | None) -> list[Exhibit]:
    """Return the six figures, and a table of the buyers' figures."""
    return [
        *(
            Exhibit(
                f"figure-{number}",
                f"{subject}, against η. {_SETTING} {_READING}",
                _buyers(theory, runs, name, label),
            )
            for number, (name, label, subject) in enumerate(_OF_BUYERS, 1)
        ),
        Exhibit(
            "figure-6",
            "The generator's expected profit and Theorem 8's lower bound, against η. The theorem's "
            f"hypothesis is met up to η = {formulas.CONVEX_UNTIL:.3f}. {_SETTING} {_READING}",
            _generator(theory, runs),
        ),
        Exhibit(
            "buyers",
            f"Figures 1 to 5 at some values of η. {_SETTING} Learned figures are means over all seeds.",
            _table(theory, runs),
        ),
    ]


def _buyers(theory: pd.DataFrame, runs: pd.DataFrame | None, name: str, label: str) -> Figure:
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    for buyer, colour in zip(BUYERS, _COLOURS, strict=True):
        axes.plot(theory[f"{name}_{buyer}"], color=colour, label=f"buyer {buyer + 1}")
        draw_learned(axes, runs, "eta", f"{name}_{buyer}", colour)
    _finish(figure, axes, label[0].upper() + label[1:], runs, columns=5)
    return figure


def _generator(theory: pd.DataFrame, runs: pd.DataFrame | None) -> Figure:
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes, limit = figure.subplots(), formulas.CONVEX_UNTIL
    axes.plot(theory["generator_profit"], color=_COLOURS[0], label="expected profit")
    draw_learned(axes, runs, "eta", "generator_profit", _COLOURS[0])
    for etas, line, label in (
        ([*theory.index[theory.index < limit], limit], "--", "Theorem 8's bound"),
        ([limit, *theory.index[theory.index > limit]], ":", "the same, without its hypothesis"),
    ):
        bounds = [formulas.profit_bound(market_at(eta).values) for eta in etas]
        axes.plot(etas, bounds, line, color="#D55E00", label=label)
    axes.axvspan(limit, 1, color="0.95", zorder=0)
    axes.set_ylim(bottom=0)
    _finish(figure, axes, "Generator's profit (¢)", runs, columns=3)
    return figure


def _finish(
    figure: Figure, axes: Axes, label: str, runs: pd.DataFrame | None, columns: int
) -> None:
    axes.set(
        xlabel="η, the ratio of each step in value to the last (no unit)", ylabel=label, xlim=(0, 1)
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
    figure.legend(loc="outside upper center", ncols=columns, frameon=False)
    if marks := learned_legend(runs):
        figure.legend(handles=marks, loc="outside lower center", ncols=2, frameon=False)


def _table(theory: pd.DataFrame, runs: pd.DataFrame | None) -> pd.DataFrame:
    rows = []
    for eta in LEARNED_ETAS:
        for buyer in BUYERS:
            row = {"η": eta, "buyer": buyer + 1, "value (¢/kWh)": market_at(eta).values[buyer]}
            row |= {label: theory.loc[eta, f"{name}_{buyer}"] for name, label, _ in _OF_BUYERS}
            if runs is not None:
                seeds = runs[runs["eta"] == eta]
                row |= {
                    "learned bid (¢/kWh)": seeds[f"bid_value_{buyer}"].mean(),
                    "learned allocation (kWh)": seeds[f"allocation_{buyer}"].mean(),
                    "seeds at equilibrium": f"{seeds['passes'].sum()} of {len(seeds)}",
                }
            rows.append(row)
    return pd.DataFrame(rows).round(2)
