"""The index over runs, the response to an undercut, and how far runs are from equilibrium."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator, PercentFormatter

from bidgym.analytic.verify.gap import TOLERANCE
from bidgym.experiments.papers.calvano import market
from bidgym.experiments.papers.calvano.claims import REPORTED_INDEX
from bidgym.experiments.papers.calvano.runs import GAPS, ROUNDS_SHOWN, Results
from bidgym.experiments.papers.findings import Exhibit

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#222222")
_BIN = 0.025
_LEAST_GAP_SHOWN = 1e-4
_TESTS = (
    "A gap is a firm's gain in discounted profit, over its profit with the deviation, for the firm "
    "that gains more. On the path, play begins in a random state of the cycle in which the run "
    "ended. A random start is any pair of last prices alike. In all states, the worst one counts. "
    "Except in the first test, the firm may switch to any other strategy."
)


def market_exhibit() -> Exhibit:
    """Return the table of the grid."""
    profits = market.profit_table()
    table = {
        "price": market.GRID,
        "profit if both charge it": profits.diagonal(),
        "collusion index": [market.index_of(one) for one in profits.diagonal()],
        "best one-shot reply": market.GRID[profits.argmax(axis=0)],
    }
    return Exhibit("prices", "The prices that a firm may charge.", pd.DataFrame(table).round(4))


def learning_exhibits(results: Results) -> list[Exhibit]:
    """Return three figures, and the table of equilibria."""
    runs = len(results.table)
    return [
        Exhibit(
            "figure-index",
            f"The collusion index of {runs} runs, on the cycle in which each ended. It is 0 at the "
            "Nash price and 1 at the monopoly price. Each run has a row in runs.csv.",
            _index(results.table["collusion_index"]),
        ),
        Exhibit(
            "figure-undercut",
            "In round 0, one firm is made to cut to the price that earns most at once. Lines are "
            "means over both firms, all states of the path and all runs. Bands hold the middle half "
            "of the runs.",
            _undercut(results),
        ),
        Exhibit("figure-gaps", f"The share of runs within each gap. {_TESTS}", _gaps(results)),
        Exhibit("equilibria", f"The runs that pass each test. {_TESTS}", _equilibria(results)),
    ]


def _index(index: pd.Series) -> Figure:
    figure, axes = _blank()
    edges = _BIN * np.arange(min(index.min(), 0) // _BIN, 1 / _BIN + 1)
    axes.hist(index, edges.tolist(), color=_COLOURS[0], edgecolor="white")
    axes.axvline(index.mean(), color=_COLOURS[3], label=f"mean: {index.mean():.3f}")
    axes.axvline(REPORTED_INDEX, color=_COLOURS[1], ls="--", label=f"reported: {REPORTED_INDEX}")
    axes.set(xlabel="Collusion index (0 is Nash, 1 is monopoly)", ylabel="Runs")
    axes.legend(frameon=False, loc="upper left")
    return figure


def _undercut(results: Results) -> Figure:
    figure, axes = _blank()
    rounds, (forced, usual) = np.arange(-1, ROUNDS_SHOWN + 1), results.responses.swapaxes(0, 1)
    for seat, label in enumerate(("the firm that undercuts", "its rival")):
        low, high = np.quantile(forced[:, seat], [0.25, 0.75], axis=0)
        axes.fill_between(rounds, low, high, color=_COLOURS[seat], alpha=0.13, linewidth=0)
        axes.plot(rounds, forced[:, seat].mean(axis=0), ".-", color=_COLOURS[seat], label=label)
    axes.plot(rounds, usual.mean(axis=(0, 1)), "--", color="0.4", label="with no undercut")
    for price, name in ((market.NASH_PRICE, "Nash"), (market.MONOPOLY_PRICE, "monopoly")):
        axes.axhline(price, color="0.4", linestyle=":")
        axes.annotate(name, (ROUNDS_SHOWN, price), (0, 3), textcoords="offset points", ha="right")
    axes.set(xlabel="Rounds since the undercut", ylabel="Price", ylim=market.GRID[[0, -1]])
    axes.xaxis.set_major_locator(MultipleLocator(2))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _gaps(results: Results) -> Figure:
    figure, axes = _blank()
    limits = np.geomspace(_LEAST_GAP_SHOWN, 1, 400)
    for (gap, label), colour in zip(GAPS.items(), _COLOURS, strict=True):
        axes.plot(limits, [results.share(gap, one) for one in limits], color=colour, label=label)
    axes.axvline(TOLERANCE, color="0.4", linestyle=":")
    axes.set(xscale="log", xlim=limits[[0, -1]], xlabel="Gap", ylabel="Runs with at most this gap")
    axes.xaxis.set_major_formatter(lambda gap, _: f"{100 * gap:g}%")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _equilibria(results: Results) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "test": label,
            "exactly": f"{results.share(gap):.1%}",
            f"within {TOLERANCE:.0%}": f"{results.share(gap, TOLERANCE):.1%}",
            "median gap": f"{results.table[gap].median():.2%}",
        }
        for gap, label in GAPS.items()
    )


def _blank() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
    return figure, axes
