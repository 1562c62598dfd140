"""The numerical results of section 5, with Tables VI and VIII."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bidgym.analytic import algorithm_1, search_equilibria
from bidgym.analytic.theory.exchange_scan import are_equilibria, payoffs, slack
from bidgym.experiments.papers.findings import Claim, Exhibit
from bidgym.experiments.papers.supatgiat.markets import (
    DEMANDS,
    EVEN,
    KNOWN,
    MARKETS,
    SKEWED,
    Scan,
    agree,
    listed,
    scan_table,
)
from bidgym.experiments.papers.supatgiat.prices import Prices

_OPTIMAL = [(1.01, bid, 7.01, 9.01, 10.51) for bid in (9, 10.5, 10.5)]
_TABLE_VI: dict[str, list[tuple[float, ...]]] = {
    "Algorithm 1": [
        (40, 3, 2, 0, 0),
        (47.5, 9, 3.5, 1.5, 0),
        (47.5, 18, 3.5, 1.5, 0),
        (45, 10, 3, 1, 0),
    ],
    "next higher cost": [
        (30, 2, 0, 0, 0),
        (30, 4, 0, 0, 0),
        (40, 15, 2, 0, 0),
        (33.33, 7, 0.67, 0, 0),
    ],
    "at cost": [(25, 0, 0, 0, 0), (25, 0, 0, 0, 0), (30, 5, 0, 0, 0), (26.67, 1.67, 0, 0, 0)],
}
"""The printed profits at each demand, and their mean."""
_TABLE_VIII = {
    (5, 6.01, 5.01, 6.02, 15, 15.01): (25.025, 8.51, 6.765, 3.75, 0.75, 0),
    (6, 3.01, 6.01, 6.02, 15, 15.01): (24.025, 9.765, 6.76, 3.75, 0.75, 0),
    (6, 3.01, 6.01, 6.02, 12.01, 12.02): (20.2875, 7.5225, 4.5175, 1.5075, 0.0025, 0),
    (6, 10, 6.01, 10.01, 15, 15.01): (36.25, 12.5, 12.75, 3.75, 0.75, 0),
}
_FLEET = "costs (1, 6, 7, 9, 10.5), capacities (5, 5, 1, 1, 11) and a tick of 0.01"


def table_vi(prices: Prices) -> Iterator[Claim | Exhibit]:
    """Section 5.1: three ways to bid when demand is known."""
    markets = [MARKETS[name] for name in KNOWN]
    scans = {
        "Algorithm 1": [Scan.of(one, algorithm_1(one)[0][0]) for one in markets],
        "next higher cost": [Scan.of(one, [*one.costs[1:], one.top_price]) for one in markets],
        "at cost": [Scan.of(one, one.costs) for one in markets],
    }
    rows, errors, means, paid = [], [], [], []
    for name, block in scans.items():
        profits = [one.play.profits for one in block]
        means.append(np.mean(profits, axis=0))
        paid.append(np.mean([one.play.price for one in block]))
        errors.append(np.abs(np.subtract([*profits, means[-1]], _TABLE_VI[name])).max())
        for demand, scan, printed in zip(
            (*DEMANDS, "mean"), (*block, None), _TABLE_VI[name], strict=True
        ):
            rows.append(
                {
                    "bidding": name,
                    "demand": str(demand),
                    "bids": listed(scan.bids) if scan else "",
                    "price": round(scan.play.price if scan else paid[-1], 2),
                    "profits": listed((scan.play.profits if scan else means[-1]).round(2)),
                    "profits, paper": listed(printed),
                    "equilibrium": "" if scan is None else "yes" if scan.stands else "no",
                }
            )
    optimal = scans["Algorithm 1"]
    yield Claim.tested(
        "Table VI",
        "Algorithm 1 gives the printed bids, all three ways to bid give the printed profits, and "
        "the mean prices are 10, 7.67 and 6.33.",
        agree([one.bids for one in optimal], _OPTIMAL)
        and agree(errors, 0, 2)
        and agree(paid, (10, 7.67, 6.33), 2),
        f"The mean prices are {listed(paid)}. No profit is more than {max(errors):.2g} from the "
        "printed one, which has two decimals.",
    )
    highest = prices.theory.loc[list(KNOWN), "theory_price"]
    yield Claim.tested(
        "Section 5.1",
        "In these three markets Algorithm 1 finds the equilibrium with the highest price.",
        all(one.stands for one in optimal) and agree([one.play.price for one in optimal], highest),
        f"{sum(one.stands for one in optimal)} of its 3 profiles pass a scan, at the prices "
        f"{listed(one.play.price for one in optimal)}. The highest equilibria are at {listed(highest)}.",
        prices.told(*KNOWN),
    )
    sells = sum(one.play.allocation for one in optimal) > 0
    yield Claim.tested(
        "Section 5.1",
        "Every bidder who sells expects more under Algorithm 1 than under the other two ways to bid.",
        bool((means[0] > np.maximum(means[1], means[2]))[sells].all()),
        f"Mean profits are {listed(means[0])}, against {listed(means[1])} and {listed(means[2])}.",
    )
    lone = [Scan.of(one, (10, 6, 10, 10, 10)).play.profits[1] for one in markets]
    yield Claim.tested(
        "Section 5.1",
        "Bidder 2 earns 20 by bidding 6 if all others bid 10.",
        agree(lone, 20),
        f"At the three demands it earns {listed(lone)}.",
    )
    play, fair = optimal[1].play, scans["at cost"][1].play
    spent, least = play.metrics["dispatch_cost"], play.metrics["least_cost"]
    yield Claim.tested(
        "Section 5.1",
        "Equilibrium dispatch can be wasteful: at demand 9 bidder 2 sells 2 units in place of 4, "
        "and bidders 3 and 4 sell all of theirs in place of none.",
        optimal[1].stands
        and spent > least
        and agree([play.allocation[1:4], fair.allocation[1:4]], [(2, 1, 1), (4, 0, 0)]),
        f"The dispatch {listed(play.allocation)} costs {spent:g}, and the cheapest, "
        f"{listed(fair.allocation)}, costs {least:g}.",
    )
    yield Exhibit(
        "table-vi",
        f"Table VI: bids, prices and profits of five bidders who know the demand; {_FLEET}.",
        pd.DataFrame(rows),
    )


def random_demand(prices: Prices) -> Iterator[Claim | Exhibit]:
    """Section 5.2: the same bidders, with demand drawn after the bids."""
    even, skewed = MARKETS[EVEN], MARKETS[SKEWED]
    family = np.array([(first, 900, 700, 901, 1050) for first in range(701)])
    scans = {
        "even demand, one of the family": (member := Scan.of(even, (1, 9, 7, 9.01, 10.5))),
        "even demand, bids below cost": (below := Scan.of(even, (1, 7, 7.01, 7.02, 7.02))),
        "skewed demand, one of the family": (upset := Scan.of(skewed, member.bids)),
        "skewed demand, bidder 1 marginal": (
            other := Scan.of(skewed, (9, 6.01, 7.01, 9.01, 10.52))
        ),
    }
    standing = are_equilibria(even, family)
    yield Claim.tested(
        "Section 5.2",
        "With demand 7, 9 or 11 equally likely, (p, 9, 7, 9.01, 10.5) is an equilibrium for every "
        "p up to 7, with profits (40, 9, 2, 0, 0).",
        bool(standing.all()) and agree(payoffs(even, family), (40, 9, 2, 0, 0)),
        f"{standing.sum()} of the {len(family)} profiles pass a scan. At p = 1 the profits are "
        f"{listed(member.play.profits)}.",
        prices.told(EVEN),
    )
    yield Claim.tested(
        "Section 5.2",
        "There is also an equilibrium in which bidders 4 and 5 bid 7.02, below cost, and sell nothing.",
        below.stands and not below.play.allocation[3:].any(),
        f"{below} The mean dispatch is {listed(below.play.allocation)}.",
    )
    standing = are_equilibria(skewed, family)
    yield Claim.tested(
        "Section 5.2",
        "If demand is 11 half of the time, none of that family is an equilibrium, but there is one "
        "in which bidder 1 always sets the price, at 9.",
        not standing.any() and other.stands and agree(other.play.price, 9),
        f"{standing.sum()} of the {len(family)} profiles pass a scan. {other}",
        prices.told(SKEWED),
    )
    lower = np.array([(100, second, 700, 901, 1050) for second in range(900)])
    best, now = payoffs(skewed, lower)[:, 1].max(), upset.play.profits[1]
    yield Claim.tested(
        "Section 5.2",
        "That family then fails because bidder 2 gains by bidding less.",
        best > now + slack(skewed),
        f"Bidder 2 earns {now:g}, and at most {best:g} by a lower bid. {upset}",
    )
    yield Exhibit(
        "section-5-2",
        f"Section 5.2: {_FLEET}. Demand is 7, 9 or 11, drawn after the bids, with equal "
        "probabilities (even) or with 0.25, 0.25 and 0.5 (skewed).",
        scan_table(scans, [*["an equilibrium"] * 2, "no: bidder 2 bids less", "an equilibrium"]),
    )


def table_viii(prices: Prices) -> Iterator[Claim | Exhibit]:
    """Section 5.2: four equilibria of six bidders, and the closing discussion."""
    market = MARKETS["Table VIII"]
    points, printed = [Scan.of(market, bids) for bids in _TABLE_VIII], list(_TABLE_VIII.values())
    profits = [one.play.profits for one in points]
    yield Claim.tested(
        "Table VIII",
        "The four points are equilibria, with the printed profits.",
        all(one.stands for one in points) and agree(profits, printed),
        f"{sum(one.stands for one in points)} of 4 pass a scan, and no profit is more than "
        f"{np.abs(np.subtract(profits, printed)).max().round(9):g} from the printed one.",
        prices.told("Table VIII"),
    )
    searched = search_equilibria(market)
    found = [
        place
        for place, one in enumerate(points, 1)
        if any(agree(row, one.bids) for row in searched)
    ]
    yield Claim.tested(
        "Table VIII",
        "The search of section 4.2 finds point 4, but not points 1 to 3.",
        found == [4],
        f"It finds {len(searched)} equilibria. The printed points among them: {listed(found)}.",
    )
    above = searched[(searched > market.costs + market.tick / 2).all(axis=1)]
    yield Claim(
        "Table VIII",
        "Point 4 is the only equilibrium in which all bid above cost.",
        "not testable" if all(agree(row, points[3].bids) for row in above) else "fails",
        "There are too many profiles to enumerate. The search, which is not exhaustive, finds "
        f"{len(above)} of this kind: {', '.join(map(listed, above))}.",
    )
    first, second, settled = (
        Scan.of(market, (*bids, 10, 10.01, 15, 15.01))
        for bids in ((5, 5.01), (5.99, 6), (9.99, 5.01))
    )
    yield Claim.tested(
        "Section 5.2",
        "With bidder 3 at 10, bidder 1 raises its bid past bidder 2's 5.01; and if bidder 2 bids 6 "
        "and earns 15, it gains by undercutting bidder 1's 5.99.",
        first.gains[0] > 0
        and first.replies[0] > 5.01
        and second.gains[1] > 0
        and second.replies[1] < 5.99
        and agree(second.play.profits[1], 15),
        f"{first} {second}",
    )
    yield Claim(
        "Section 5.2",
        "Bidders 1 and 2 never settle while bidder 3 bids 10.",
        "not testable" if settled.gains[:2].any() else "fails",
        f"The two gain {listed(settled.gains[:2])} by their best replies at one such profile. {settled}",
    )
    yield Exhibit(
        "table-viii",
        "Table VIII: costs (3, 5, 6, 10, 12, 15), capacities (5, 3, 3, 3, 11, 8) and a tick of 0.01. "
        "Demand is 5, 10 or 15 with probabilities 0.25, 0.5 and 0.25, drawn after the bids. Each "
        "point is scanned over every tick.",
        scan_table(
            {f"point {place}": one for place, one in enumerate(points, 1)},
            [f"an equilibrium with profits {listed(one)}" for one in printed],
        ),
    )
