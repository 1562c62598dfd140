"""Learners. Nothing here may import `bidgym.analytic`, so that no learner can see the answer."""

from bidgym.agents.classical.best_reply import BestReply
from bidgym.agents.classical.no_regret import FictitiousPlay, Hedge, RegretMatching
from bidgym.agents.classical.stabilised import Stabilised
from bidgym.agents.classical.tabular import QLearning, RothErev
from bidgym.agents.core.learner import Learner, Remark, Training
from bidgym.agents.core.scripted import truthful
from bidgym.agents.core.trials import Snapshot
from bidgym.agents.curves.learner import OfferCurves
from bidgym.agents.imported.functions import PolicyStrategy
from bidgym.agents.imported.models import ModelStrategy
from bidgym.agents.independent.learner import Independent
from bidgym.agents.pg.learner import PolicyGradient
from bidgym.agents.registry import make_learner
from bidgym.agents.sb3.learners import A2C, DDPG, DQN, PPO, SAC, TD3
from bidgym.agents.seats import Table

__all__ = [
    "A2C",
    "DDPG",
    "DQN",
    "PPO",
    "SAC",
    "TD3",
    "BestReply",
    "FictitiousPlay",
    "Hedge",
    "Independent",
    "Learner",
    "ModelStrategy",
    "OfferCurves",
    "PolicyGradient",
    "PolicyStrategy",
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
