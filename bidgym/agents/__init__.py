"""Learners. Nothing here may import `bidgym.analytic`, so that no learner can see the answer."""

from bidgym.agents.best_reply import BestReply
from bidgym.agents.learner import Learner, Snapshot, Training
from bidgym.agents.pg import PolicyGradient
from bidgym.agents.ppo import PPO
from bidgym.agents.registry import make_learner
from bidgym.agents.stabilised import Stabilised
from bidgym.agents.trained import ModelStrategy

__all__ = [
    "PPO",
    "BestReply",
    "Learner",
    "ModelStrategy",
    "PolicyGradient",
    "Snapshot",
    "Stabilised",
    "Training",
    "make_learner",
]
