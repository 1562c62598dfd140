"""The mean of sampled gains, with the margins of its 95% interval."""

from bidgym.analytic.responses import Z95
from bidgym.envs.arrays import Floats

MISSED = 3
"""The rule of three: what n draws have all missed may still have a chance of 3 / n."""


def student(count: int, level: float = 0.975) -> float:
    """Return the standard errors in the margin of a mean of few values: a quantile of Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(max(count - 1, 1), level))


class Tally:
    """A running mean."""

    def __init__(self) -> None:
        self.count, self._total, self._squares = 0, 0.0, 0.0
        self.at_risk = 0.0
        """The gain that a state which no draw has met could hold, for the rule of three."""
        self.pool_error = 0.0
        """Summed over draws: the variance that comes from drawing out of a finite pool."""

    def add(self, gains: Floats) -> None:
        """Count some more independent gains."""
        self.count += len(gains)
        self._total += float(gains.sum())
        self._squares += float(gains @ gains)

    @property
    def mean(self) -> float:
        """Of all gains so far."""
        return self._total / self.count

    @property
    def is_constant(self) -> bool:
        """Whether all gains so far were the same, but for rounding."""
        return self.margins()[0] <= 1e-9 * abs(self.mean)

    def margins(self, errors: float = Z95) -> tuple[float, float]:
        """Return how far the interval of so many standard errors reaches below the mean, and above."""
        variance = max(self._squares / self.count - self.mean**2, 0.0)
        margin = errors * (variance / max(self.count - 1, 1) + self.pool_error / self.count) ** 0.5
        return margin, max(margin, MISSED * self.at_risk / self.count)
