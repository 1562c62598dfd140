"""Learners. Nothing here may import `bidgym.analytic`, so that no learner can see the answer."""

from bidgym.agents.best_reply import BestReply
from bidgym.agents.deep import A2C, DQN, PPO, SAC, TD3
from bidgym.agents.learner import Learner, Remark, Training
from bidgym.agents.no_regret import FictitiousPlay, Hedge, RegretMatching
from bidgym.agents.pg import PolicyGradient
from bidgym.agents.registry import make_learner
from bidgym.agents.scripted import truthful
from bidgym.agents.stabilised import Stabilised
from bidgym.agents.table import Table
from bidgym.agents.tabular import QLearning, RothErev
from bidgym.agents.trained import ModelStrategy
from bidgym.agents.trials import Snapshot

__all__ = [
    "A2C",
    "DQN",
    "PPO",
    "SAC",
    "TD3",
    "BestReply",
    "FictitiousPlay",
    "Hedge",
    "Learner",
    "ModelStrategy",
    "PolicyGradient",
    "QLearning",
    "RegretMatching",
    "Remark",
    "RothErev",
    "Snapshot",
    "Stabilised",
    "Table",
    "Training",
    "make_learner",
    "truthful",
]
