"""What a class of mechanism declares of itself, so that the verifier may save work.

    class MyRule(Mechanism, traits={"fast", "anonymous"}): ...

A subclass keeps its parent's traits only while they must still be true of it.
"""

from collections.abc import Collection, Iterator

from bidgym.errors import InputError, suggest

FAST = "fast"
"""Its rule is never timed, and so has no time budget unless the user sets one."""
ANONYMOUS = "anonymous"
"""It treats all seats alike, so agents with equal parameters and strategies gain the same."""
TESTED = "tested"
"""Tests hold its best responses and shortcuts against `clear`, so no verdict needs to."""
ALL_TRAITS = frozenset({FAST, ANONYMOUS, TESTED})

_CLEARING = ("clear", "clear_round")
_BESIDE_THE_RULE = (
    *("draw_state", "observed_fields", "observe", "redraw_unseen", "times", "state_at"),
    *("outside_payoffs", "top_price", "top_volume", "stake_floor"),
)
"""Hooks that do not change what some bids earn in a given state."""


def declared_traits(names: Collection[str]) -> frozenset[str]:
    """Return some traits, if all are known."""
    traits = frozenset([names] if isinstance(names, str) else names)
    for name in traits - ALL_TRAITS:
        raise InputError(f"unknown trait {name!r}; {suggest(str(name), sorted(ALL_TRAITS))}")
    return traits


def inherited_traits(kind: type, harmless: Collection[str]) -> frozenset[str]:
    """Return the traits of the nearest base that has any, less those that `kind` may have undone.

    To override a name among the `harmless` ones undoes nothing.
    """
    parent = next((base for base in kind.__mro__[1:] if vars(base).get("_traits")), None)
    if parent is None:
        return frozenset()
    traits: frozenset[str] = vars(parent)["_traits"]
    changed = set(_overrides(kind, parent)) - set(harmless)
    if changed.intersection(_CLEARING):
        return frozenset()
    return traits & {FAST} if changed else traits


def knows_its_rule(kind: type, method: str, harmless: Collection[str]) -> bool:
    """Whether a method was written for a class's own rule, and not for one that it has replaced."""
    for base in kind.__mro__:
        if method in vars(base) or TESTED in vars(base).get("_traits", ()):
            return True
        if any(_may_change_payoffs(base, name, harmless) for name in vars(base)):
            break
    return False


def _may_change_payoffs(kind: type, name: str, harmless: Collection[str]) -> bool:
    is_override = any(name in vars(base) for base in kind.__mro__[1:]) and not _is_machinery(name)
    return name in _CLEARING or (is_override and name not in {*harmless, *_BESIDE_THE_RULE})


def _is_machinery(name: str) -> bool:
    return name.startswith(("__", "_abc_", "model_", "_traits"))


def _overrides(kind: type, parent: type) -> Iterator[str]:
    """Yield the names that a class, or a mixin of it, defines in place of its parent's."""
    for base in set(kind.__mro__) - set(parent.__mro__):
        for name in vars(base):
            if not _is_machinery(name) and hasattr(parent, name):
                yield name
