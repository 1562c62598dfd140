"""The learners that scenarios know by name."""

from typing import Any

from bidgym.agents.best_reply import BestReply
from bidgym.agents.learner import Learner
from bidgym.agents.pg import PolicyGradient
from bidgym.agents.ppo import PPO
from bidgym.agents.stabilised import Stabilised
from bidgym.envs.settings import SettingError
from bidgym.errors import suggest

LEARNERS: dict[str, type[Learner]] = {
    learner.name: learner for learner in (PolicyGradient, PPO, BestReply, Stabilised)
}
DEFAULT_LEARNER = PolicyGradient.name


def make_learner(learner: str = DEFAULT_LEARNER, **settings: Any) -> Learner:
    """Return the learner of a name, with some settings changed.

    >>> make_learner("ppo", steps=200).steps
    200
    """
    if not isinstance(learner, str) or learner not in LEARNERS:
        raise SettingError(
            ("learner",), f"unknown learner {learner!r}; {suggest(str(learner), LEARNERS)}"
        )
    return LEARNERS[learner](**settings)
