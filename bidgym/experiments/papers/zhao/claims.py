"""What section 6 reads from Figures 1 and 2. A point whose scan failed meets no condition."""

import pandas as pd

from bidgym.experiments.papers.findings import Claim
from bidgym.experiments.papers.zhao.sweeps import RULES, Case, learned_note

_NOISE = 1e-6
_PROFITS = ["profit_0", "profit_1"]


def study_claims(uncertainty: Case, penalty: Case) -> list[Claim]:
    """Return the claims of sections 6.1.2 and 6.2.2."""
    return [
        _ranking("Section 6.1.2, Figure 1", uncertainty),
        *_uncertainty(uncertainty),
        _ranking("Section 6.2.2, Figure 2 (stand-in data)", penalty),
        *_penalty(penalty),
        Claim(
            "Section 6.2, Figure 2",
            "Hong Kong's solar data give the prices and profits that the figure shows.",
            "not testable",
            "The paper gives neither the data nor the plants' sizes.",
        ),
    ]


def _ranking(where: str, case: Case) -> Claim:
    up, pab, rup = (case.solved(rule)[["price", *_PROFITS]] for rule in RULES)
    short = _is_short(case)
    steps = pd.concat([up - pab, pab - rup], axis=1)
    least = steps[~short].min(axis=1, skipna=False)
    ranked = (least > 0).all() and (steps[short].abs() <= _NOISE).all(axis=None)
    at_cap = ((up["price"] - 1).abs() <= _NOISE).all()
    ties = f" At the other {short.sum()}, supply is short and the rules tie." if short.any() else ""
    return Claim.tested(
        where,
        "UP clears at the cap, and has the highest price and profits. RUP has the lowest, and "
        "they stay positive.",
        ranked and at_cap and (rup > 0).all(axis=None),
        f"UP > PAB > RUP in price and in both profits at {(least > 0).sum()} of {len(up)} points."
        f"{ties} Prices: UP {_range(up['price'])}, PAB {_range(pab['price'])}, RUP "
        f"{_range(rup['price'])}. RUP profits are at least {rup[_PROFITS].min(axis=None):.3f}.",
        " ".join(learned_note(rule, case) for rule in RULES).strip(),
    )


def _uncertainty(case: Case) -> list[Claim]:
    up, pab, rup = map(case.solved, RULES)
    first, second, paid = pab["bid_price_0"], pab["bid_price_1"], pab["price"]
    riskier = (second - first).drop(1.0) * (pab.index.drop(1.0) - 1) > 0
    return [
        Claim.tested(
            "Section 6.1.2, Figure 1(b)",
            "Under UP with an even split, supplier 2's uncertainty lowers its own profit and "
            "leaves supplier 1's as it is.",
            (_steps(up["profit_0"]).abs() <= _NOISE).all() and _falls(up["profit_1"]),
            f"{_over(up)}, {_profit_trends(up)}.",
        ),
        Claim.tested(
            "Section 6.1.2, Figure 1(a)",
            "Under PAB, as supplier 2 grows more uncertain, supplier 1 bids higher and supplier 2 "
            "lower.",
            _rises(first) and _falls(second),
            f"{_over(pab)}, supplier 1's mean bid goes {_path(first)}, and supplier 2's "
            f"{_path(second)}. The less reliable supplier bids higher at {riskier.sum()} of "
            f"{len(riskier)} unequal points.",
            _learned_bids(case),
        ),
        *(
            Claim.tested(
                "Section 6.1.2, Figure 1(b)",
                f"Under {rule.upper()}{scope}, supplier 2's uncertainty lowers its own profit and "
                "raises supplier 1's.",
                _rises(rows["profit_0"]) and _falls(rows["profit_1"]),
                f"{_over(rows)}, {_profit_trends(rows)}.",
                learned_note(rule, case),
            )
            for rule, scope, rows in (
                ("pab", "", pab),
                ("rup", "", rup),
                ("rup", ", and narrowed by us to σ₂ ≥ 0.5", rup.loc[0.5:]),
            )
        ),
        Claim.tested(
            "Section 6.1.2, Figure 1(a)",
            "The RUP price rises with supplier 2's uncertainty.",
            _rises(rup["price"]),
            f"{_over(rup)}, it goes {_path(rup['price'])}.",
            learned_note("rup", case),
        ),
        Claim.tested(
            "Abstract, section 7",
            "More uncertainty can raise the market price under PAB too.",
            (_steps(paid) > _NOISE).any(),
            f"{_over(pab)}, the mean price paid goes {_path(paid)}. It rises in "
            f"{(_steps(paid) > _NOISE).sum()} of {len(paid) - 1} steps.",
        ),
    ]


def _penalty(case: Case) -> list[Claim]:
    pab, rup, short = case.solved("pab"), case.solved("rup"), _is_short(case)
    bids, price = pab["bid_price_0"], rup["price"]
    learned = " ".join(learned_note(rule, case) for rule in ("pab", "rup")).strip()
    return [
        Claim.tested(
            "Section 6.2.2, Figure 2(a) (stand-in data)",
            "A higher penalty raises the PAB bids and the RUP price, up to the cap.",
            all(
                _rises(one[~short]) and ((one[short] - 1).abs() <= _NOISE).all()
                for one in (bids, price)
            ),
            f"{_over(pab)}, the mean PAB bid goes {_path(bids)}, and the RUP price {_path(price)}.",
            learned,
        ),
        Claim.tested(
            "Section 6.2.2, Figure 2(b) (stand-in data)",
            "Under PAB and RUP, profits first rise with the penalty, and then fall.",
            _peaks(pab["profit_0"]) and _peaks(rup["profit_0"]),
            f"{_over(pab)}, PAB profit goes {_path(pab['profit_0'])}, and RUP profit "
            f"{_path(rup['profit_0'])}.",
            learned,
        ),
    ]


def _learned_bids(case: Case) -> str:
    if (runs := case.trained("pab")) is None:
        return ""
    runs = runs[runs["std"] != 1]
    higher = (runs["bid_price_1"] - runs["bid_price_0"]) * (runs["std"] - 1) > 0
    return (
        f"The less reliable supplier bids higher in {higher.sum()} of {len(runs)} runs with "
        f"unequal suppliers; {runs['passes'].sum()} of those {len(runs)} are equilibria."
    )


def _is_short(case: Case) -> pd.Series:
    return case.solved("up").filter(like="best_commitments_at_cap").sum(axis=1, skipna=False) <= 2


def _steps(values: pd.Series) -> pd.Series:
    return values.diff().iloc[1:]


def _rises(values: pd.Series) -> bool:
    return len(values) > 1 and bool((_steps(values) > _NOISE).all())


def _falls(values: pd.Series) -> bool:
    return _rises(-values)


def _peaks(values: pd.Series) -> bool:
    return _rises(values.loc[: values.idxmax()]) and _falls(values.loc[values.idxmax() :])


def _over(rows: pd.DataFrame) -> str:
    name = "σ₂" if rows.index.name == "std" else "the penalty"
    return f"As {name} goes from {rows.index[0]:g} to {rows.index[-1]:g}"


def _path(values: pd.Series) -> str:
    """Tell the ends of a curve, and any peak or trough between them."""
    first, last = values.iloc[0], values.iloc[-1]
    turns = [
        f" through {name} of {values[at]:.3f} at {at:g}"
        for name, at in (("a peak", values.idxmax()), ("a trough", values.idxmin()))
        if min(abs(values[at] - first), abs(values[at] - last)) > _NOISE
    ]
    return f"from {first:.3f}{' and'.join(turns)} to {last:.3f}"


def _profit_trends(rows: pd.DataFrame) -> str:
    return f"profit 1 goes {_path(rows['profit_0'])}, and profit 2 {_path(rows['profit_1'])}"


def _range(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys([f"{values.min():.3f}", f"{values.max():.3f}"]))
