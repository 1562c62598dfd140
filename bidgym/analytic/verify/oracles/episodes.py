"""The oracle of a dynamic game. A deviation is a whole policy, and a payoff that of a whole episode."""

from dataclasses import replace

import numpy as np

from bidgym.analytic.dynamic.best_policy import best_policies, by_responders
from bidgym.analytic.dynamic.problem import Problem
from bidgym.analytic.progress import tracked
from bidgym.analytic.verify.oracles.question import Question, Responses

_QUICK_ROUNDS = 4e6


def best_policy_each(question: Question) -> Responses:
    """Refine each agent's best policy until it has a bound that decides. Responders are the last resort."""
    rng, found = question.rng, Responses()
    allowed = min(question.allowed, _QUICK_ROUNDS) if question.quick else question.allowed

    def is_open(agent: int) -> bool:
        in_doubt = found[agent].most > question.allowed_gains(found)[agent]
        return found[agent].bound == np.inf or (in_doubt and not question.is_refuted(found))

    problems = {
        agent: Problem(question.game, question.play.strategies, agent) for agent in question.agents
    }
    for agent in tracked(question.agents, "Finding each agent's best policy"):
        for response in best_policies(problems[agent], allowed, rng, question.quick):
            found[agent] = response
            if question.quick or not is_open(agent):
                break
    for agent, known in found.items():
        if question.responders and is_open(agent):
            candidates, note = question.responders(agent)
            trained = by_responders(problems[agent], candidates, rng)
            if trained.gain - trained.below > known.gain - known.below:
                doubt = known.doubt if known.bound < np.inf else trained.doubt
                found[agent] = replace(trained, bound=known.bound, doubt=doubt)
            notes = [note.format(question.game.agent_names[agent])] if note else []
            found[agent] = replace(found[agent], remarks=(*known.remarks, *notes))
    is_cut = not question.quick and allowed < np.inf
    return {agent: replace(response, is_cut=is_cut) for agent, response in found.items()}
