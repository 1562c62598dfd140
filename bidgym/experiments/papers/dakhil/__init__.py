"""Dakhil and Gupta: an auction of random generation, with a penalty for shortfall."""

from bidgym.experiments.papers.dakhil.claims import study_claims
from bidgym.experiments.papers.dakhil.exhibits import exhibits
from bidgym.experiments.papers.dakhil.sweeps import solved, trained
from bidgym.experiments.papers.dakhil.theorems import theorem_claims
from bidgym.experiments.papers.findings import Findings
from bidgym.experiments.papers.lab import Lab

CITATION = (
    'Dakhil and Gupta, "Auctioning Electricity under Deep Renewable Integration using a Penalty '
    'for Shortfall", arXiv, 2018.'
)
STAND_INS = (
    "The paper gives only the ratio 10/12 of the first value to the first penalty, and no currency. "
    "We take 10 and 12 ¢/kWh, and one hour of delivery. Other amounts would scale all money alike.",
    "The paper allows any η between 0 and 1. We take 0.05 to 0.95.",
    "Figure 6 shows the generator's exact expected profit, where the authors average over draws.",
)


def study(lab: Lab) -> Findings:
    """Rebuild Figures 1 to 6."""
    theory, runs = solved(lab), trained(lab)
    claims = [*theorem_claims(theory, runs), *study_claims(theory, runs)]
    return Findings(CITATION, claims, exhibits(theory, runs), STAND_INS)
