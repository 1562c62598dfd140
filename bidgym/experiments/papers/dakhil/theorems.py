"""The paper's theory, tried on the markets of its study. A point whose scan failed meets no condition."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from bidgym.envs.arrays import Floats
from bidgym.experiments.papers.dakhil import formulas
from bidgym.experiments.papers.dakhil.sweeps import BUYERS, market_at, of_buyers
from bidgym.experiments.papers.findings import Claim

_ACCURACY = 1e-4
"""As a share of the market's total. Clearing uses a table of the Weibull distribution."""


def theorem_claims(theory: pd.DataFrame, runs: pd.DataFrame | None) -> list[Claim]:
    """Return the claims of sections II to IV."""
    values = np.array([market_at(eta).values for eta in theory.index])
    return [
        _assumption(values),
        _outside_assumption(),
        _efficiency(theory, values),
        *_incentives(theory, values, runs),
        _weibull(),
    ]


def _assumption(values: Floats) -> Claim:
    before, after = np.pad(values[:, :-1], ((0, 0), (1, 0))), values[:, 1:]
    above = values > np.column_stack([(before[:, :-1] + after) / 2, before[:, -1]])
    corrected = before + formulas.STEP
    printed = np.column_stack([after - formulas.STEP, corrected[:, -1]])
    met, mended = ((above & (values < limit)).all(axis=1) for limit in (printed, corrected))
    return Claim.tested(
        "Assumption 1, section V",
        "The simulated buyers meet Assumption 1, with β as printed.",
        bool(met.all()),
        f"They do at {met.sum()} of {len(values)} values of η: β₁ is at most {printed[:, 0].max():g}, "
        f"and c₁ is 10. With β_i = c_(i−1) + π_i − π_(i−1), they do at {mended.sum()}. This is a "
        "misprint, and the other claims use the corrected β.",
    )


def _outside_assumption() -> Claim:
    market = market_at(0.5)
    high, low = market.values.copy(), market.values.copy()
    high[2], low[0] = 18.5, 2.0
    sold = market.clear(low[None, :, None], {}).allocation[0, 1]
    return Claim.tested(
        "Section III, after Assumption 1",
        "A buyer whose bid breaks Assumption 1 is allocated either nothing or an infinite amount.",
        not 0 < sold < np.inf,
        f"At η = 0.5, if buyer 1 bids 2, buyer 2's bid of 15 exceeds β₂, printed or corrected, and its "
        f"efficient allocation is {sold:.1f} kWh. Nor can (5) be used outside the assumption: if "
        f"buyer 3 bids 18.5, it gives buyer 4 {formulas.allocations(high)[3]:.1f} kWh. bidgym "
        "clears by a concave envelope, which covers all bids.",
    )


def _efficiency(theory: pd.DataFrame, values: Floats) -> Claim:
    error = _error(of_buyers(theory, "allocation"), [formulas.allocations(one) for one in values])
    tried = (0.2, 0.5, 0.8)
    excess = np.array([_best_welfare(eta) / theory.loc[eta, "welfare"] - 1 for eta in tried])
    return Claim.tested(
        "Theorem 1, Lemma 3",
        "Allocations (5) and (6) maximise expected welfare, and serve every buyer.",
        error < _ACCURACY
        and float(excess.max()) < 1e-6
        and (of_buyers(theory, "allocation") > 0).all(axis=None),
        f"The formulas differ from the cleared allocations by at most {error:.1e} of the total, and "
        f"the smallest is {of_buyers(theory, 'allocation').min(axis=None):.1f} kWh. At η in {tried}, "
        f"a numerical optimiser finds the same welfare to within {np.abs(excess).max():.1e} of it.",
    )


def _best_welfare(eta: float) -> float:
    market = market_at(eta)

    def loss(sold: Floats) -> float:
        return float(market.expected_shortfalls(sold) @ market.penalties - sold @ market.values)

    start, bounds = np.full(5, 300.0), [(0, None)] * 5
    return -float(minimize(loss, start, bounds=bounds, tol=1e-13).fun)


def _incentives(theory: pd.DataFrame, values: Floats, runs: pd.DataFrame | None) -> list[Claim]:
    error = _error(of_buyers(theory, "payment"), [formulas.payments(one) for one in values])
    gain, drop, profiles = _against_any_bids()
    return [
        Claim.tested(
            "Lemma 4",
            "A buyer's allocation never falls as its bid rises.",
            drop < 1e-6,
            f"At η = 0.5, over 201 bids of each buyer against {profiles} sets of rival bids, the "
            f"largest fall is {drop:.2g} kWh.",
        ),
        Claim.tested(
            "Theorem 5",
            "With payments (14) and (15), bidding the true value is dominant.",
            error < _ACCURACY and gain < 1e-6,
            f"The formulas differ from the cleared payments by at most {error:.1e} of the total. True "
            f"bids pass their scan at {theory['gap'].count()} of {len(theory)} values of η. At η = 0.5, "
            f"against {profiles} sets of rival bids, inside Assumption 1 and outside it under "
            f"bidgym's rule, the best lie gains {gain:.2g} ¢.",
            "" if runs is None else _learned_bids(runs),
        ),
    ]


def _against_any_bids() -> tuple[float, float, int]:
    """Return the largest gain by a lie, the largest fall in allocation, and the profiles tried."""
    market, rng = market_at(0.5), np.random.default_rng(0)
    inside = np.sort(rng.uniform(0, 0.99 * formulas.STEP, (100, 5)))[:, ::-1].cumsum(axis=1)
    profiles = np.vstack([inside, rng.uniform(0, 0.99 * market.penalties, (100, 5))])
    gain = drop = 0.0
    for buyer in BUYERS:
        own = np.append(np.linspace(0, 0.99 * market.penalties[buyer], 201), market.values[buyer])
        bids = np.repeat(profiles[:, None], len(own), axis=1)
        bids[:, :, buyer] = own
        outcome = market.clear(bids.reshape(-1, 5, 1), {})
        profit, sold = (
            one[:, buyer].reshape(-1, len(own)) for one in (outcome.profit, outcome.allocation)
        )
        gain = max(gain, (profit - profit[:, -1:]).max())
        drop = max(drop, -np.diff(sold[:, :-1]).min())
    return gain, drop, len(profiles)


def _learned_bids(runs: pd.DataFrame) -> str:
    true = of_buyers(runs, "theory_bid_value").to_numpy()
    errors = (of_buyers(runs, "bid_value") / true - 1).abs().max(axis=1)
    return (
        f"{runs['passes'].sum()} of {len(runs)} runs are equilibria. A run's worst bid is off its "
        f"value by {errors.median():.2%} in the median, and by {errors.max():.2%} at most, at "
        f"η = {runs.loc[errors.idxmax(), 'eta']:g}."
    )


def _weibull() -> Claim:
    law, level = market_at(0.5).generation, 0.5
    amount = law.quantile(level)
    true = float(level * amount - law.shortfall(amount))
    printed = float(formulas.partial_mean(level, as_printed=True))
    return Claim.tested(
        "Section V",
        "For the Weibull distribution, G(F⁻¹(u)) = λγ(3/2, 1 / (1 − u)).",
        abs(printed / true - 1) < _ACCURACY,
        f"At u = {level} this gives {printed:.1f} kW, and the integral is {true:.1f}. With "
        f"ln(1 / (1 − u)), which the other claims use, it gives {formulas.partial_mean(level):.1f}.",
    )


def _error(cleared: pd.DataFrame, printed: list[Floats]) -> float:
    figures = cleared.to_numpy()
    return float((np.abs(figures - printed) / figures.sum(axis=1, keepdims=True)).max())
