"""What section V reads from Figures 1 to 6. A point whose scan failed meets no condition."""

import numpy as np
import pandas as pd

from bidgym.experiments.papers.dakhil import formulas
from bidgym.experiments.papers.dakhil.sweeps import market_at, of_buyers
from bidgym.experiments.papers.findings import Claim


def study_claims(theory: pd.DataFrame, runs: pd.DataFrame | None) -> list[Claim]:
    """Return the claims about the buyers, and then those about the generator."""
    mean = market_at(0.5).generation.mean
    wind = Claim.tested(
        "Section V",
        "A Weibull distribution of shape 2 and scale 1509 kW has a mean of 1337 kW.",
        round(mean) == 1337,
        f"The mean is {mean:.1f} kW.",
    )
    return [wind, *_buyers(theory, runs), *_generator(theory, runs)]


def _buyers(theory: pd.DataFrame, runs: pd.DataFrame | None) -> list[Claim]:
    sold, prices, discounts, utilities = (
        of_buyers(theory, one) for one in ("allocation", "unit_price", "discount", "profit")
    )
    first, last, dearest = sold["allocation_0"], sold["allocation_4"], discounts["discount_4"]
    shares, ratio = first / sold.sum(axis=1), prices["unit_price_4"] / prices["unit_price_0"]
    span = f"From η = {theory.index[0]:g} to {theory.index[-1]:g}"
    return [
        Claim.tested(
            "Figure 1",
            "At low η buyer 1 gets most of what is sold. As η rises, it gets less and buyer 5 more.",
            shares.iloc[0] > 0.5 and (np.diff(first) < 0).all() and (np.diff(last) > 0).all(),
            f"{span}, buyer 1's share goes from {shares.iloc[0]:.0%} to {shares.iloc[-1]:.0%}, and "
            f"buyer 5's allocation from {last.iloc[0]:.1f} to {last.iloc[-1]:.1f} kWh.",
            _learned_allocations(runs),
        ),
        Claim.tested(
            "Figure 3",
            "Buyer 5 pays more for a unit than buyer 1, and the more so as η rises.",
            (ratio > 1).all() and (np.diff(ratio) > 0).all(),
            f"{span}, the ratio of their prices goes from {ratio.iloc[0]:.2f} to {ratio.iloc[-1]:.2f}.",
        ),
        Claim.tested(
            "Lemma 6, Theorem 7, Figures 4 and 5",
            "Every buyer pays less than its value, and so has a positive utility.",
            (utilities > 0).all(axis=None),
            f"{span}, utilities lie between {utilities.min(axis=None):.2g} and "
            f"{utilities.max(axis=None):,.0f} ¢.",
            ""
            if runs is None
            else f"All five utilities are positive in "
            f"{(of_buyers(runs, 'profit') > 0).all(axis=1).sum()} of {len(runs)} runs.",
        ),
        Claim(
            "Figure 4, section VI",
            "The discounts are sizeable, even for the dearest buyer.",
            "not testable",
            f"The paper names no size. Buyer 5's discount is {dearest[0.2]:.2f}% at η = 0.2, "
            f"{dearest[0.5]:.1f}% at 0.5 and {dearest[0.8]:.1f}% at 0.8. Some buyer gets less than "
            f"1% at {(discounts.min(axis=1) < 1).sum()} of {len(theory)} values of η.",
        ),
    ]


def _learned_allocations(runs: pd.DataFrame | None) -> str:
    if runs is None:
        return ""
    true = of_buyers(runs, "theory_allocation").to_numpy()
    errors = (of_buyers(runs, "allocation") - true).abs().max(axis=1)
    return (
        f"A run's worst allocation is off by {errors.median():.1f} kWh in the median, and by "
        f"{errors.max():.1f} at most, at η = {runs.loc[errors.idxmax(), 'eta']:g}."
    )


def _generator(theory: pd.DataFrame, runs: pd.DataFrame | None) -> list[Claim]:
    profit, covered = theory["generator_profit"], theory["profit_bound"].notna()
    margin = profit - [formulas.profit_bound(market_at(eta).values) for eta in theory.index]
    return [
        Claim.tested(
            "Lemma 10, Figure 6",
            "The generator's expected profit is positive.",
            (profit > 0).all(),
            f"It lies between {profit.min():,.0f} and {profit.max():,.0f} ¢.",
            ""
            if runs is None
            else f"It is positive in {(runs['generator_profit'] > 0).sum()} of {len(runs)} runs.",
        ),
        Claim.tested(
            "Theorem 8",
            "If the CDF is convex up to the last allocation, the bound lies below the generator's "
            "expected profit.",
            covered.any() and (margin[covered] >= 0).all() and profit.notna().all(),
            f"At the {covered.sum()} values of η that meet the hypothesis, profit exceeds the bound "
            f"by at least {margin[covered].min():,.0f} ¢.",
        ),
        Claim.tested(
            "Section V, Figure 6 (implied)",
            "Theorem 8 applies to the simulated markets, whatever η is.",
            covered.all(),
            f"Its hypothesis is met at {covered.sum()} of {len(theory)} values of η: only up to "
            f"{formulas.CONVEX_UNTIL:.3f}, a limit that the paper does not mention. Beyond that the "
            f"expression is unproven, though it lies below the profit at "
            f"{(margin[~covered] >= 0).sum()} of {(~covered).sum()} values.",
        ),
    ]
