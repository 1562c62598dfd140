"""Zhao, Botterud and Ilic: uniform, pay-as-bid and regulated uniform pricing of renewables."""

from bidgym.experiments.papers.findings import Findings
from bidgym.experiments.papers.lab import Lab
from bidgym.experiments.papers.zhao.claims import study_claims
from bidgym.experiments.papers.zhao.exhibits import exhibits
from bidgym.experiments.papers.zhao.propositions import proposition_claims
from bidgym.experiments.papers.zhao.sweeps import penalty_case, uncertainty_case

CITATION = (
    'Zhao, Botterud and Ilic, "Uniform Pricing vs Pay as Bid in 100%-Renewables Electricity '
    'Markets: A Game-theoretical Analysis", ACM e-Energy, 2023.'
)
STAND_INS = (
    "The authors' 20 years of Hong Kong solar data are replaced by the 31 July days of NREL's "
    "typical year for Greensboro, North Carolina, as pvlib ships it: irradiance in the hour that "
    "ends at 16:00, for plants of 3 MW at 1,000 W/m². Unlike the paper's model, this output never "
    "falls to 0. Only the trends of Figure 2 can be compared.",
    "The ranges of the standard deviation and of the penalty are our own, and may be wider than "
    "the authors'.",
    "PAB is solved in the continuum of prices, where the authors use a grid.",
)


def study(lab: Lab) -> Findings:
    """Rebuild Figures 1 and 2."""
    uncertainty, penalty = uncertainty_case(lab), penalty_case(lab)
    claims = [*proposition_claims(uncertainty, penalty), *study_claims(uncertainty, penalty)]
    return Findings(CITATION, claims, exhibits(uncertainty, penalty), STAND_INS)
