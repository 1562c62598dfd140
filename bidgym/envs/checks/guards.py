"""What the verifier refuses, so that it never judges a simpler game in silence."""

from collections.abc import Iterator
from weakref import WeakValueDictionary

import numpy as np

from bidgym.envs.checks.dynamics import dynamics_faults
from bidgym.envs.checks.unseen import redraw_faults
from bidgym.envs.checks.walks import observation_faults
from bidgym.envs.core.episodes import is_dynamic
from bidgym.envs.core.mechanism import Mechanism
from bidgym.envs.wrappers.repeated import require_known_dynamics
from bidgym.envs.wrappers.subgame import Subgame
from bidgym.envs.wrappers.wrapper import innermost
from bidgym.errors import InputError

# By identity, since a market is immutable but its parameters need not be hashable.
_SOUND: WeakValueDictionary[int, Mechanism] = WeakValueDictionary()


def require_judgeable(market: Mechanism) -> None:
    """Raise an `InputError` with the reason if a gap measured in `market` would be wrong."""
    require_known_dynamics(market)
    if isinstance(market, Subgame) and market.episode[0] > 1:
        raise InputError(
            "some seats of a game of several rounds cannot be judged alone; give the whole market, "
            "with a strategy for each seat"
        )
    rules = innermost(market)
    if id(rules) not in _SOUND:
        with np.errstate(all="ignore"):
            fault = next(_faults(rules), None)
        if fault is not None:
            raise InputError(f"{type(rules).__name__} cannot be judged: {fault}")
        _SOUND[id(rules)] = rules


def _faults(market: Mechanism) -> Iterator[str]:
    if is_dynamic(market):
        yield from dynamics_faults(market)
        yield from observation_faults(market)
    yield from redraw_faults(market)
