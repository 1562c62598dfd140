"""The learners that scenarios know by name."""

from typing import Any

from bidgym.agents.best_reply import BestReply
from bidgym.agents.deep import A2C, DQN, PPO, SAC, TD3
from bidgym.agents.learner import Learner
from bidgym.agents.no_regret import FictitiousPlay, Hedge, RegretMatching
from bidgym.agents.pg import PolicyGradient
from bidgym.agents.stabilised import Stabilised
from bidgym.agents.table import Table
from bidgym.agents.tabular import QLearning, RothErev
from bidgym.envs.settings import SettingError
from bidgym.errors import suggest

LEARNERS: dict[str, type[Learner]] = {
    learner.name: learner
    for learner in (
        *(PolicyGradient, PPO, A2C, SAC, TD3, DQN, QLearning, RothErev),
        *(RegretMatching, Hedge, FictitiousPlay, BestReply, Stabilised, Table),
    )
}


def make_learner(learner: str = "pg", **settings: Any) -> Learner:
    """Return the learner of a name, with some settings changed.

    >>> make_learner("ppo", steps=200).steps
    200
    """
    if not isinstance(learner, str) or learner not in LEARNERS:
        raise SettingError(
            ("learner",), f"unknown learner {learner!r}; {suggest(str(learner), LEARNERS)}"
        )
    return LEARNERS[learner](**settings)
