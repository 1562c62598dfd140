"""Examples 1 to 3, with Table IV."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bidgym.experiments.papers.findings import Claim, Exhibit
from bidgym.experiments.papers.supatgiat.markets import MARKETS, Scan, agree, listed, scan_table
from bidgym.experiments.papers.supatgiat.prices import Prices

_TABLE_IV = {
    (1, 10): (36, 315, 147.6),
    (1, 8): (56, 280, 145.6),
    (2, 10): (8.4, 10.5, 9.24),
    (2, 8): (0.8, 21, 8.88),
}
"""By bidder and bid: the profit at demand 8, at demand 40, and on average."""


def example_1(prices: Prices) -> Iterator[Claim | Exhibit]:
    """An equilibrium below the highest."""
    market = MARKETS["Example 1"]
    scan = Scan.of(market, (5, 5.01, 7.01))
    yield Claim.tested(
        "Example 1",
        "Bids of 5 and 5.01 are an equilibrium at the price 5, which is no bidder's cost.",
        scan.stands and agree(scan.play.price, 5) and 5 not in market.costs,
        f"{scan} The price is {scan.play.price:g}.",
        prices.told("Example 1"),
    )
    highest = prices.theory.loc["Example 1"].filter(regex="^theory_bid_price_").dropna()
    yield Exhibit(
        "example-1",
        "Example 1: costs (1, 6, 7), capacities (5, 5, 1), demand 5 and a tick of 0.01. The "
        "printed equilibrium and the highest one, each scanned over every tick.",
        scan_table(
            {"printed": scan, "highest": Scan.of(market, highest)},
            ["an equilibrium at 5", "not given"],
        ),
    )


def example_2(prices: Prices) -> Iterator[Claim | Exhibit]:
    """A tie above cost under random demand."""
    market, rows = MARKETS["Example 2"], []
    for (bidder, bid), printed in _TABLE_IV.items():
        bids = (bid, 10, 14) if bidder == 1 else (10, bid, 14)
        row: dict[str, float] = {"bidder": bidder, "bid": bid}
        cases = {f"profit at demand {one}": market.replace(demand=one) for one in (8, 40)}
        cases["expected profit"] = market
        for (name, case), paper in zip(cases.items(), printed, strict=True):
            ours = Scan.of(case, bids).play.profits[bidder - 1]
            row |= {name: round(ours, 6), f"{name}, paper": paper}
        rows.append(row)
    table = pd.DataFrame(rows)
    yield Claim.tested(
        "Table IV",
        "Bidders 1 and 2 earn the twelve printed profits by bidding 8 or 10 against 10.",
        agree(table.iloc[:, 2::2], table.iloc[:, 3::2]),
        f"The expected profits are {listed(table['expected profit'])}.",
    )
    thirds = {bid: Scan.of(market, (10, 10, bid)) for bid in range(0, 21, 2)}
    dearer = Scan.of(market, (12, 12, 14))
    yield Claim.tested(
        "Example 2",
        "Bidders 1 and 2 are in equilibrium if both bid 10, a tick above bidder 2's cost rounded up.",
        thirds[14].stands,
        f"{thirds[14]} The paper leaves out the third bid, which matters: it must be one of "
        f"{listed(bid for bid, scan in thirds.items() if scan.stands)}. {thirds[16]}",
        prices.told("Example 2"),
    )
    yield Claim.tested(
        "Example 2",
        "If both bid 12, each gains by bidding less.",
        bool((dearer.gains[:2] > 0).all()) and max(dearer.replies[:2]) < 12,
        str(dearer),
    )
    setting = (
        "costs (1, 7.9, 13), capacities (40, 10, 100), a tick of 2, and demand 8 or 40 with "
        "probabilities 0.6 and 0.4"
    )
    scans = {f"both at 10, the third at {bid}": thirds[bid] for bid in (12, 14, 16)}
    yield Exhibit(
        "example-2",
        f"Example 2: {setting}. Each profile is scanned over every tick.",
        scan_table(
            scans | {"both at 12": dearer},
            [*["an equilibrium; no third bid is given"] * 3, "no equilibrium"],
        ),
    )
    yield Exhibit(
        "table-iv",
        f"Table IV: profits of bidders 1 and 2 when the other bids 10 and bidder 3 bids 14; {setting}.",
        table,
    )


def example_3(prices: Prices) -> Iterator[Claim | Exhibit]:
    """Two equilibria at different prices."""
    market = MARKETS["Example 3"]
    first, second = (
        Scan.of(market, bids)
        for bids in ((1.01, 10.5, 7.01, 9.01, 10.51), (9, 6.01, 7.01, 9.01, 10.51))
    )
    profits = np.array([first.play.profits[:2], second.play.profits[:2]])
    yield Claim.tested(
        "Example 3",
        "There are equilibria at 10.5 and at 9, where bidders 1 and 2 earn (47.5, 13.5) and "
        "(32, 15): each prefers that the other sets the price.",
        first.stands
        and second.stands
        and agree([first.play.price, second.play.price], [10.5, 9])
        and agree(profits, [[47.5, 13.5], [32, 15]]),
        f"{first} {second} They earn {listed(profits[0])} and {listed(profits[1])}. The others "
        f"must bid a tick above cost. {Scan.of(market, (1, 10.5, 7, 9, 10.5))}",
        prices.told("Example 3"),
    )
    yield Claim(
        "Section 4",
        "Under California's activity rule, whoever bids first gets the equilibrium that it prefers.",
        "not testable",
        "The paper gives no model of how bidders open and revise their bids.",
    )
    yield Exhibit(
        "example-3",
        "Example 3: costs (1, 6, 7, 9, 10.5), capacities (5, 5, 1, 1, 11), demand 10 and a tick of "
        "0.01. Each profile is scanned over every tick.",
        scan_table(
            {"bidder 2 sets the price": first, "bidder 1 sets the price": second},
            [f"an equilibrium; bidders 1 and 2 earn {one}" for one in ("(47.5, 13.5)", "(32, 15)")],
        ),
    )
