"""Where whole strategies are cleared, a bid also counts in the one state at which they clear."""

from dataclasses import replace

from bidgym.analytic.responses import AT_CLEARING, Baseline, Deviation, Response
from bidgym.analytic.search.best_response import best_bids
from bidgym.analytic.search.information import InformationSets
from bidgym.analytic.search.plans import KNOWN
from bidgym.analytic.verify.oracles.question import Oracle, Question, Responses


def also_where_cleared(oracle: Oracle, question: Question) -> Responses:
    """Return for each agent the worse of two responses: the oracle's, and that in the state that pays.

    A mean over all states would give that one next to no weight.
    """
    game, play, found = question.game, question.play, oracle(question)
    outcome = game.market_outcome(play.strategies, question.rng)
    if outcome is None or outcome.state is None:
        return found
    there = {}
    for agent, usual in found.items():
        info = InformationSets(game, play.strategies, agent, 1, question.rng, outcome.state)
        bids, paid = best_bids(info, KNOWN).bids, float(outcome.profit[0, agent])
        there[agent] = Response(
            Deviation(bids[0], info.observations()[0], AT_CLEARING),
            float(info.sample(1).payoff_draws(bids)[0, 0]) - paid,
            usual.method,
            is_sampled=usual.is_sampled,
            is_cut=usual.is_cut,
            baseline=Baseline(paid, play.price, play.volume),
        )
    stakes, usual_stakes = question.stakes(there)[0], question.stakes(found)[0]
    for agent, usual in found.items():
        gap = there[agent].gain / stakes[agent]
        if gap > usual.high / usual_stakes[agent]:
            bound = usual.bound * stakes[agent] / usual_stakes[agent]
            found[agent] = replace(there[agent], bound=bound, doubt=usual.doubt)
    return found
