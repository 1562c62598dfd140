"""The verdict on a dynamic game."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bidgym.analytic.verify.caveats import caveats
from bidgym.analytic.verify.verdict import Verdict, fields_in_words
from bidgym.envs.numbers import readable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from bidgym.analytic.plots.layout import Labeller

_DOUBT = "A better policy for {name} is not ruled out: {why}."
_NASH_ONLY = (
    "Profits and gains are those of a whole episode, discounted, from its start. This tests Nash "
    "equilibrium, and not subgame perfection."
)


@dataclass(frozen=True, repr=False)
class DynamicVerdict(Verdict):
    """A verdict whose profits and gains are those of a whole episode, and whose deviations policies."""

    def to_dict(self) -> dict[str, Any]:
        figures, (rounds, discount) = super().to_dict(), self.mechanism.episode
        for told, found in zip(figures["deviations"], self.measured.responses, strict=True):
            assert found.deviation.trajectories is not None
            told |= {"round": found.deviation.round + 1, "method": found.method.value}
            told |= {"bids": found.deviation.trajectories[1].bids.tolist()}
        return figures | {"episode": {"rounds": int(rounds), "discount": float(discount)}}

    def to_frame(self) -> "pd.DataFrame":
        table = super().to_frame()
        return table.drop(columns=[name for name in table if name.startswith("best ")])

    def _plot_deviations(self, title: str, rng: np.random.Generator, label: "Labeller") -> "Figure":
        from bidgym.analytic.plots.episode import plot_policies

        return plot_policies(self.mechanism, self.measured.deviations, self.gaps, title, label)

    def _tell(self, agent: int) -> str:
        bid, seeing = (fields_in_words(part, 6, 4) for part in self._deviation(agent).values())
        found = self.measured.responses[agent]
        return (
            f"{self.mechanism.agent_names[agent]} gains {readable(self.gains[agent])} by a policy that "
            f"parts from its own in round {found.deviation.round + 1}, where it bids {bid}"
            + (f" on seeing {seeing}" if seeing else "")
            + (" (means over episodes)" if found.is_sampled else "")
        )

    def _caveats(self) -> Iterator[str]:
        methods = " and by ".join(dict.fromkeys(found.method for found in self.measured.responses))
        if self.method == "exact":
            yield f"The best policy is exact: {methods}."
        else:
            yield f"The best policy was found by {methods}, and valued on fresh episodes."
        yield from caveats(self.mechanism, self.play, self.measured, self.tolerance, _DOUBT)
        yield _NASH_ONLY
