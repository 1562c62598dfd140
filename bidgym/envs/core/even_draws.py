"""Random numbers that cover their range more evenly than independent ones do.

Each round's draws are still uniform and independent of each other, so means stay unbiased. Across
rounds they follow a Sobol' sequence with a random digital shift. See L'Ecuyer, "Randomized
Quasi-Monte Carlo: An Introduction for Practitioners".
"""

from functools import cache
from typing import Any

import numpy as np

_BITS, _DIMENSIONS = 16, 64
MOST_ROUNDS = 1 << _BITS


class EvenDraws(np.random.Generator):
    """A generator for one batch. Only uniform draws with a row for each of its `rounds` are even."""

    def __init__(self, bits: np.random.BitGenerator, rounds: int = 0) -> None:
        super().__init__(bits)
        self._rounds, self._used = rounds, 0

    def random(self, size: Any = None, *more: Any, **options: Any) -> Any:
        """As NumPy's own."""
        draws = super().random(size, *more, **options)
        if (
            more
            or options
            or not self._rounds
            or np.shape(draws)[:1] != (self._rounds,)
            or self._rounds > MOST_ROUNDS
        ):
            return draws
        for column in draws.reshape(self._rounds, -1).T[: _DIMENSIONS - self._used]:
            column += _points()[self._used, : self._rounds] ^ self.integers(
                MOST_ROUNDS, dtype=np.uint16
            )
            column /= MOST_ROUNDS
            self._used += 1
        return np.minimum(draws, np.nextafter(1.0, 0.0), out=draws)


class ExtremeDraws(np.random.Generator):
    """A generator whose uniform draws all lie at one end of their range or the other."""

    def random(self, *size: Any, **options: Any) -> Any:
        """As NumPy's own."""
        return np.rint(super().random(*size, **options)) * np.nextafter(1.0, 0.0)


@cache
def _points() -> np.ndarray:
    from scipy.stats.qmc import Sobol

    points = Sobol(_DIMENSIONS, scramble=False).random_base2(_BITS)
    return np.ascontiguousarray((points * MOST_ROUNDS).astype(np.uint16).T)
