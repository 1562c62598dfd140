"""Verdicts in plain words. A record is what `Run.to_dict` gives."""

from collections.abc import Mapping, Sequence
from typing import Any

from bidgym.analytic.verdict import EQUILIBRIUM, INCONCLUSIVE, MATCHES, NOT_EQUILIBRIUM

Record = Mapping[str, Any]

GAP = (
    "The gap is the most that one agent could gain by bidding otherwise, as a share of the stake, which "
    "is the agents' mean payoff from their best bids. The search for better bids is numerical, so it can "
    "miss one: “not an equilibrium” comes with a bid that you can check, while “equilibrium” means that "
    "none was found."
)
NO_TRADE = "no trade"
MEANINGS = {
    MATCHES: "at an equilibrium that theory predicts",
    EQUILIBRIUM: "at an equilibrium that theory does not name",
    NO_TRADE: "at an equilibrium in which nothing is traded",
    INCONCLUSIVE: "where the test cannot decide",
    NOT_EQUILIBRIUM: "where someone gains by bidding otherwise",
}


def outcome(record: Record) -> str:
    """Return the verdict, but never let a market without trade pass for a success."""
    idle = record["verdict"] in (MATCHES, EQUILIBRIUM) and not record["passes"]
    return NO_TRADE if idle else record["verdict"]


def in_plain_words(record: Record) -> str:
    """Say in a sentence or two how a run ended."""
    gap = f"The {'one-shot ' * ('gap_kind' in record)}gap is {record['gap']:.2%}"
    return (
        f"The bidders ended {MEANINGS[outcome(record)]}. "
        f"{gap}, against a tolerance of {100 * record['tolerance']:g}%."
    )


def tally(records: Sequence[Record]) -> list[tuple[str, str]]:
    """Return each outcome that occurs, with a sentence on how many runs had it."""
    found = [outcome(record) for record in records]
    return [
        (name, f"{found.count(name):,} of {len(found):,} runs ended {meaning}.")
        for name, meaning in MEANINGS.items()
        if name in found
    ]


def best_deviation(record: Record, agent: int) -> dict[str, str]:
    """Return the columns that tell what an agent could gain, and by which bid."""
    gain, found = record["gains"][agent], record["deviations"][agent]
    bid, seeing = (
        ", ".join(f"{name.replace('_', ' ')} {value:.9g}" for name, value in found[part].items())
        for part in ("bid", "seeing")
    )
    gains = gain > 1e-9 * record["stake"]
    return {
        "could gain": f"{gain:.4g} ({gain / record['stake']:.2%})" if gains else "nothing found",
        "by bidding": (f"{bid}, on seeing {seeing}" if seeing else bid) if gains else "",
    }
