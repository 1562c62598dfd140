"""A walk through a market's time series, on from one episode to the next."""

from math import ceil

import numpy as np

from bidgym.envs.arrays import Ints
from bidgym.envs.core.episodes import is_dynamic
from bidgym.envs.core.mechanism import Mechanism
from bidgym.envs.wrappers.repeated import stage_of
from bidgym.errors import InputError


class SeriesWalk:
    """The rows of `times` at which some copies of a market stand. They start evenly spread.

    A dynamic game moves on by whole episodes, and leaves out rows at the end that fill none.
    """

    def __init__(self, mechanism: Mechanism, copies: int) -> None:
        if (times := mechanism.times) is None:
            raise InputError(
                f'order="sequential" needs a time series, and this {mechanism.name} has none'
            )
        stage, self._rounds_a_row = stage_of(mechanism), mechanism._rounds_a_row
        self._episode = int(stage.episode[0]) if is_dynamic(stage) else 1
        self._stride = min(self._episode // self._rounds_a_row, len(times))
        starts = len(times) // self._stride
        self._length = starts * self._stride
        self._offsets = np.arange(copies) * starts // copies * self._stride

    def spread(self, start: int) -> Ints:
        """Return each copy's row when the first stands at the row `start`."""
        return start % self._length + self._offsets

    def rows(self, starts: Ints, played: int) -> Ints:
        """Return the rows after some rounds of episodes that began at the rows `starts`."""
        return (starts + played // self._rounds_a_row) % self._length

    def next_starts(self, starts: Ints, played: int) -> Ints:
        """Return the rows at which the episodes after those begin."""
        return starts + ceil(played / self._episode) * self._stride
