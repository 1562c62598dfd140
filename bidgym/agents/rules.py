"""The learning rules, each of which can take a seat at a table. A new learner is listed here."""

from collections.abc import Mapping

from bidgym.agents.classical.best_reply import BestReply
from bidgym.agents.classical.no_regret import FictitiousPlay, Hedge, RegretMatching
from bidgym.agents.classical.stabilised import Stabilised
from bidgym.agents.classical.tabular import QLearning, RothErev
from bidgym.agents.core.learner import Learner
from bidgym.agents.curves.learner import OfferCurves
from bidgym.agents.independent.learner import Independent
from bidgym.agents.pg.learner import PolicyGradient
from bidgym.agents.sb3.learners import A2C, DDPG, DQN, PPO, SAC, TD3
from bidgym.envs.core.settings import SettingError
from bidgym.errors import suggest

RULES: dict[str, type[Learner]] = {
    learner.name: learner
    for learner in (
        *(PolicyGradient, Independent, PPO, A2C, DDPG, SAC, TD3, DQN, QLearning, RothErev),
        *(RegretMatching, Hedge, FictitiousPlay, BestReply, Stabilised, OfferCurves),
    )
}


def learner_class(name: object, known: Mapping[str, type[Learner]]) -> type[Learner]:
    """Return the learner of a name, or suggest the nearest name."""
    if not isinstance(name, str) or name not in known:
        raise SettingError(("learner",), f"unknown learner {name!r}; {suggest(str(name), known)}")
    return known[name]
