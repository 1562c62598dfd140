"""Progress of long work, through the logger ``bidgym.progress``. By default it goes to standard error."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

_LOGGER = logging.getLogger("bidgym.progress")
QUIET_SECONDS = 5.0
"""Before the first report, and between two."""


class _Work(threading.local):
    """The loops that are under way, as the part of the outermost that the present step takes."""

    what, first, width, depth, reported = "", 0.0, 1.0, 0, 0.0


_WORK = _Work()


def tracked(steps: Sequence[T], what: str) -> Iterator[T]:
    """Yield some steps, and now and then report the share that is done.

    A loop inside another only makes the outer one's reports finer.
    """
    work = _WORK
    if not work.depth:
        work.what, work.first, work.width, work.reported = what, 0.0, 1.0, monotonic()
    first, width = work.first, work.width
    work.depth += 1
    try:
        for done, step in enumerate(steps):
            work.first, work.width = first + width * done / len(steps), width / len(steps)
            if monotonic() - work.reported >= QUIET_SECONDS:
                _LOGGER.warning("%s: %.0f%%", work.what, 100 * work.first)
                work.reported = monotonic()
            yield step
    finally:
        work.first, work.width, work.depth = first, width, work.depth - 1


@contextmanager
def reporting_to(show: Callable[[str, float], None]) -> Iterator[None]:
    """Hand each report to a function, as what is under way and the share of it that is done."""

    def divert(record: logging.LogRecord) -> bool:
        show(_WORK.what, _WORK.first)
        return False

    _LOGGER.addFilter(divert)
    try:
        yield
    finally:
        _LOGGER.removeFilter(divert)
