"""Supatgiat, Zhang and Birge: Examples 1 to 3, and Tables IV, VI and VIII."""

from bidgym.experiments.papers.findings import Claim, Exhibit, Findings
from bidgym.experiments.papers.lab import Lab
from bidgym.experiments.papers.supatgiat import examples, propositions, results
from bidgym.experiments.papers.supatgiat.markets import CASES
from bidgym.experiments.papers.supatgiat.prices import LEARNERS, Prices


def study(lab: Lab) -> Findings:
    """Scan every profile that the paper prints, and train bidders in each of its markets."""
    prices = Prices(
        lab.theory("markets", "discrete-bid", {"case": CASES}).set_index("case"),
        lab.learned("markets-learned", "discrete-bid", {"case": CASES}, learners=LEARNERS),
    )
    parts = (
        examples.example_1,
        examples.example_2,
        examples.example_3,
        results.table_vi,
        results.random_demand,
        results.table_viii,
        propositions.known_demand,
        propositions.bounds,
    )
    found = [item for part in parts for item in part(prices)]
    return Findings(
        'Supatgiat, Zhang and Birge, "Equilibrium Values in a Competitive Power Exchange Market"',
        [one for one in found if isinstance(one, Claim)],
        [*(one for one in found if isinstance(one, Exhibit)), *prices.exhibits()],
        (
            "The markets are the paper's own. It names no highest bid, so the cap is 20; and no "
            "units, so prices are in money per unit of energy.",
            "Where the paper gives no bid for a bidder, or has it bid at cost, the bid is the first "
            "tick above cost. Only the last block of Table VI uses the costs themselves.",
            "The propositions on known demand are tested on small markets of our own, with a tick "
            "of 1 and a cap of 13. That can refute them, but not prove them.",
        ),
    )
