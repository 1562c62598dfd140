"""The built-in mechanisms. Importing one registers it."""

# isort: off
from bidgym.envs.mechanisms.up import UP, UPPrice
from bidgym.envs.mechanisms.pab import PAB
from bidgym.envs.mechanisms.rup import RUP
from bidgym.envs.mechanisms.rup_strategic import RUPStrategic
from bidgym.envs.mechanisms.realtime import RealTime, RealTimeWithholding
from bidgym.envs.mechanisms.rental import Rental
from bidgym.envs.mechanisms.discrete_bid import DiscreteBid
from bidgym.envs.mechanisms.shortfall import Shortfall
from bidgym.envs.mechanisms.prosumer import Prosumer

__all__ = [
    "PAB",
    "RUP",
    "UP",
    "DiscreteBid",
    "Prosumer",
    "RUPStrategic",
    "RealTime",
    "RealTimeWithholding",
    "Rental",
    "Shortfall",
    "UPPrice",
]
