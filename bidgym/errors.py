"""The one exception that bad input raises."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and the fix, and is fit to show to a user."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a hint for a name that was not found: the nearest known one, or all of them."""
    names = list(known)
    close = get_close_matches(word, names, n=1) or get_close_matches(word.lower(), names, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}"


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the name of a file or a scenario before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
