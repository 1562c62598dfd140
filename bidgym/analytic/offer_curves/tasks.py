"""The pieces of the solver's work, which are plain arrays and so can be done in any process."""

import hashlib
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bidgym.analytic.offer_curves.auction import Auction
from bidgym.analytic.offer_curves.central_path import cells_for, follow
from bidgym.analytic.offer_curves.gains import Mixture, measure
from bidgym.envs.arrays import Floats
from bidgym.envs.power.orders import Orders


class Level(NamedTuple):
    """Lotteries for one information set, and what the solver's own payoffs say of them there."""

    mixtures: list[Mixture]
    gains: Floats
    best: Floats
    floors: Floats
    """These three are as in `Gains`."""

    def to_bytes(self) -> bytes:
        """Return an npz file."""
        arrays: dict[str, Any] = dict(zip(self._fields[1:], self[1:], strict=True))
        for firm, (orders, edges, made) in enumerate(self.mixtures):
            arrays |= {f"sets_{firm}": orders.members, f"edges_{firm}": edges, f"made_{firm}": made}
        np.savez(file := io.BytesIO(), **arrays)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Level":
        """Undo `to_bytes`."""
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            mixtures = [
                Mixture(
                    Orders.of(arrays[f"sets_{firm}"]),
                    arrays[f"edges_{firm}"],
                    arrays[f"made_{firm}"],
                )
                for firm in range(sum(name.startswith("sets_") for name in arrays.files))
            ]
            return cls(mixtures, arrays["gains"], arrays["best"], arrays["floors"])


@dataclass(frozen=True)
class Task:
    """An auction to solve with offers below a ceiling, or else lotteries to `try_out` in it."""

    auction: Auction
    ceiling: float = 0.0
    target: float = 0.0
    allowed: Floats | float = 0.0
    """A gain that is small enough, whatever the target."""
    try_out: tuple[Mixture, ...] = ()

    def do(self) -> Level:
        """Matrices are small here, so more threads would only wait for each other."""
        mixtures: list[Mixture]
        with threadpool_limits(1):
            if self.try_out:
                mixtures, found = [], measure(self.auction, self.try_out, cells_for(self.auction))
            else:
                mixtures, found = follow(self.auction, self.ceiling, self.target, self.allowed)
        return Level(mixtures, found.gains, found.best, found.floors)

    @cached_property
    def name(self) -> str:
        """It changes with anything that would change the result."""
        digest = hashlib.sha256()
        for part in _leaves(astuple(self)):
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return digest.hexdigest()[:32]


def _leaves(parts: object) -> Iterator[object]:
    if isinstance(parts, tuple):
        for part in parts:
            yield from _leaves(part)
    else:
        yield parts


Spread = Callable[[Sequence[Task]], Iterator[tuple[int, Level]]]
"""Does some tasks, and yields each one's number with its result, in any order."""


def in_turn(tasks: Sequence[Task]) -> Iterator[tuple[int, Level]]:
    """Do them in this process."""
    return enumerate(map(Task.do, tasks))
