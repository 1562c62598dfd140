"""The mechanisms that scenarios and Gymnasium know by name."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TypeVar

import gymnasium

from bidgym.envs.mechanism import Mechanism
from bidgym.errors import InputError, suggest

M = TypeVar("M", bound=type[Mechanism])

_REGISTERED: dict[str, type[Mechanism]] = {}
MECHANISMS: Mapping[str, type[Mechanism]] = MappingProxyType(_REGISTERED)


def register(mechanism: M) -> M:
    """Class decorator: make a mechanism known by its `name`, and as ``bidgym/<Class>-v0``."""
    if "name" not in vars(mechanism):
        raise InputError(f'{mechanism.__name__} needs a name of its own, such as name = "my-rule"')
    for known in _REGISTERED.values():
        clash = known.name == mechanism.name or known.__name__ == mechanism.__name__
        # The same class may come again, as when a notebook cell is run twice.
        if clash and known.__module__ != mechanism.__module__:
            raise InputError(
                f"{known.__module__} already has the mechanism {known.__name__} "
                f"({known.name!r}); choose another name and class name"
            )
    _REGISTERED[mechanism.name] = mechanism
    gymnasium.registry.pop(env_id(mechanism), None)
    gymnasium.register(
        env_id(mechanism),
        entry_point="bidgym.envs.gym:MarketEnv",
        vector_entry_point="bidgym.envs.gym:MarketVectorEnv",
        kwargs={"mechanism": mechanism.name},
    )
    return mechanism


def env_id(mechanism: type[Mechanism]) -> str:
    """Return a mechanism's Gymnasium id."""
    return f"bidgym/{mechanism.__name__}-v0"


def mechanism_class(name: str) -> type[Mechanism]:
    """Look a mechanism up by name."""
    if not isinstance(name, str) or name not in _REGISTERED:
        raise InputError(f"unknown mechanism {name!r}; {suggest(str(name), _REGISTERED)}")
    return _REGISTERED[name]


def as_mechanism(mechanism: Mechanism | str) -> Mechanism:
    """Return a mechanism as it is, and for a name its example market."""
    return mechanism if isinstance(mechanism, Mechanism) else mechanism_class(mechanism).example()
