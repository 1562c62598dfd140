"""Market rules, and the Gymnasium, PettingZoo and stable-baselines3 views of them."""

from typing import TYPE_CHECKING

from bidgym._lazy import lazy_names
from bidgym.envs.actions import to_action, to_bid
from bidgym.envs.arrays import State
from bidgym.envs.distribution import Distribution
from bidgym.envs.fields import Field
from bidgym.envs.gym import MarketEnv, MarketVectorEnv
from bidgym.envs.mechanism import Agent, Mechanism, Offers, Outcome, Strategy
from bidgym.envs.mechanisms import (
    PAB,
    RUP,
    UP,
    DiscreteBid,
    Prosumer,
    RealTime,
    RealTimeWithholding,
    Rental,
    RUPStrategic,
    Shortfall,
    UPPrice,
)
from bidgym.envs.registry import find_installed, register
from bidgym.envs.repeated import Remembering, Repeated
from bidgym.envs.settings import NonNegative, Positive
from bidgym.envs.strategies import FixedBid, RandomBid
from bidgym.envs.uncertain import Uncertain

if TYPE_CHECKING:
    from bidgym.envs.aec import OpenAuctionEnv
    from bidgym.envs.parallel import MarketParallelEnv
    from bidgym.envs.sb3 import MarketVecEnv

find_installed()

__getattr__ = lazy_names(
    __name__,
    {
        "bidgym.envs.aec": ("OpenAuctionEnv",),
        "bidgym.envs.parallel": ("MarketParallelEnv",),
        "bidgym.envs.sb3": ("MarketVecEnv",),
    },
)

__all__ = [
    "PAB",
    "RUP",
    "UP",
    "Agent",
    "DiscreteBid",
    "Distribution",
    "Field",
    "FixedBid",
    "MarketEnv",
    "MarketParallelEnv",
    "MarketVecEnv",
    "MarketVectorEnv",
    "Mechanism",
    "NonNegative",
    "Offers",
    "OpenAuctionEnv",
    "Outcome",
    "Positive",
    "Prosumer",
    "RUPStrategic",
    "RandomBid",
    "RealTime",
    "RealTimeWithholding",
    "Remembering",
    "Rental",
    "Repeated",
    "Shortfall",
    "State",
    "Strategy",
    "UPPrice",
    "Uncertain",
    "register",
    "to_action",
    "to_bid",
]
