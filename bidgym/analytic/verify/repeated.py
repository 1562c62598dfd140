"""The verdict on strategies that remember, in a market that is played again and again."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bidgym.analytic.verify.assessment import finite_or_none
from bidgym.analytic.verify.caveats import caveats
from bidgym.analytic.verify.gap import Gap
from bidgym.analytic.verify.verdict import EQUILIBRIUM, Verdict, gap_in_words
from bidgym.envs.arrays import Floats
from bidgym.envs.numbers import readable

_DOUBT = "A better strategy for {name} is not ruled out: {why}."
_NASH_ONLY = (
    "This tests Nash equilibrium and not subgame perfection: nothing shows that a threat would be "
    "carried out."
)


@dataclass(frozen=True, repr=False)
class RepeatedVerdict(Verdict):
    """A verdict that `repeated_gap` decides. Its `gap` is one-shot, and ignores how rivals react.

    The price and profits are those late in an episode, and each gap is that of its worst start.
    """

    repeated: Gap
    """Each agent's discounted gain per round, from the best strategy found."""
    gap_phase: str
    """Where the one-shot gap is largest."""
    collusion_index: float | None
    """Total profit, from 0 at the one-shot equilibrium to 1 at the joint maximum."""
    joint_maximum: float
    index_note: str
    """What the collusion index rests on."""

    @property
    def repeated_gap(self) -> float:
        """The largest gain of a responder, over that agent's own stake."""
        return self.repeated.value

    @property
    def responder_gains(self) -> Floats:
        """Each agent's discounted gain per round from the best responder found."""
        return self.repeated.gains

    @property
    def responder_stakes(self) -> Floats:
        """Each agent's payoff with that responder above that of staying out, or else its floor."""
        return self.repeated.stakes

    @property
    def responders_are_exact(self) -> bool:
        """Whether no better responders exist. Otherwise their gains are lower bounds."""
        return self.repeated.exact

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "gap_kind": "one-shot",
            "repeated_gap": self.repeated_gap,
            "repeated_interval": list(self.repeated.interval),
            "repeated_bound": finite_or_none(self.repeated.bound),
            "repeated_method": "exact" if self.responders_are_exact else "search",
            "responder_gains": self.responder_gains.tolist(),
            "responder_stakes": self.responder_stakes.tolist(),
            "collusion_index": self.collusion_index,
            "joint_maximum": self.joint_maximum,
        }

    @property
    def _deciding(self) -> Gap:
        return self.repeated

    @property
    def _meets_theory(self) -> bool:
        """Theory is that of one round, so a match also needs a small one-shot gap."""
        return super()._meets_theory and self.measured.bound <= self.tolerance

    @property
    def _headline(self) -> str:
        decided = gap_in_words(self.repeated_gap, self.repeated.bound, self.verdict)
        return f"{self.verdict} (repeated gap {decided}; one-shot gap {self.gap:.2%})"

    def _theory_notes(self) -> Iterator[str]:
        if self.verdict == EQUILIBRIUM and self.comparison and not self.comparison.differences:
            yield "Late play is near theory's, but the one-shot gap is too large for a match."
        else:
            yield from super()._theory_notes()

    def _gain_notes(self) -> Iterator[str]:
        agent = int(self.repeated.gaps.argmax())
        yield (
            f"The gap of {self.gap:.2%}, {self.gap_phase}, is one-shot: it ignores how rivals "
            "answer in later rounds."
        )
        least = "" if self.responders_are_exact else "at least "
        yield (
            f"In the repeated game, {self.repeated.deviations[agent].where}, a best responder in the "
            f"seat of {self.mechanism.agent_names[agent]} gains {least}"
            f"{readable(self.responder_gains[agent])} a round ({self.repeated_gap:.2%} of its stake)."
        )
        yield from caveats(self.mechanism, self.play, self.repeated, self.tolerance, _DOUBT)
        yield from (_NASH_ONLY, self.index_note)
