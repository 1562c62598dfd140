"""The paper's two case studies, each under the three pricing rules."""

from dataclasses import dataclass

import pandas as pd

from bidgym.experiments.papers.lab import Lab

RULES = ("up", "pab", "rup")
STDS = (0.1, 0.2, 0.3, 0.5, 0.7, 1.0, 1.2, 1.5, 2.0)
PENALTIES = (1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 10.0, 11.0, 14.0)
LEARNED_STDS = (0.2, 0.5, 1.0, 2.0)
LEARNED_PENALTIES = (2.0, 6.0, 11.0)

_SUN = {
    "kind": "file",
    "package": "pvlib",
    "path": "data/723170TYA.CSV",
    "column": "GHI (W/m^2)",
    "months": [7],
    "hours": [16],
    "scale": 0.003,
}


@dataclass(frozen=True)
class Case:
    """One case study: theory and learned play over the column `x`."""

    x: str
    theory: pd.DataFrame
    learned: pd.DataFrame | None

    def solved(self, rule: str) -> pd.DataFrame:
        """Return a rule's equilibria by `x`. Where the scan failed, every figure is missing."""
        rows = self.theory[self.theory["mechanism"] == rule].set_index(self.x)
        figures = rows.select_dtypes("number").rename(
            columns=lambda one: one.removeprefix("theory_")
        )
        return figures.where(rows["theory_kind"].isin(["pure", "mixed"]), axis=0)

    def trained(self, rule: str) -> pd.DataFrame | None:
        """Return a rule's runs, if there are any."""
        return None if self.learned is None else self.learned[self.learned["mechanism"] == rule]


def uncertainty_case(lab: Lab) -> Case:
    """Section 6.1: vary the second supplier's standard deviation."""

    def vary(stds: tuple[float, ...]) -> dict[str, dict]:
        return {"std": {one: {"agents[1].generation.std": one} for one in stds}}

    return Case(
        "std",
        lab.theory("uncertainty", "up", vary(STDS), mechanisms=RULES),
        lab.learned("uncertainty-learned", "up", vary(LEARNED_STDS), mechanisms=RULES),
    )


def penalty_case(lab: Lab) -> Case:
    """Section 6.2: vary the penalty, for two equal solar plants at 4 pm in July."""

    def vary(penalties: tuple[float, ...]) -> dict[str, dict]:
        agents = [{"count": 2, "generation": _SUN}]
        return {"penalty": {one: {"market.penalty": one, "agents": agents} for one in penalties}}

    return Case(
        "penalty",
        lab.theory("penalty", "up", vary(PENALTIES), mechanisms=RULES),
        lab.learned("penalty-learned", "up", vary(LEARNED_PENALTIES), mechanisms=RULES),
    )


def learned_note(rule: str, *cases: Case) -> str:
    """Say how many of a rule's runs are equilibria, and how near to theory their prices are."""
    if not (tables := [rows for case in cases if (rows := case.trained(rule)) is not None]):
        return ""
    runs = pd.concat(tables)
    error = (runs["price"] / runs["theory_price"] - 1).abs().max()
    return (
        f"{rule.upper()}: {runs['passes'].sum()} of {len(runs)} runs are equilibria, and all "
        f"prices are within {error:.1%} of theory's."
    )
