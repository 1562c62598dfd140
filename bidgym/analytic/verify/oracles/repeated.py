"""The oracle of repeated play. A deviation is a strategy that remembers, and rivals may react to it.

Play must hold from every start that matters: that of an episode, those late on the path, and each
steady state that the strategies would keep. An agent's response is that of its worst start.

Where histories can be listed, the response is exact. Elsewhere responders give a lower bound. The
upper bound is then the most that an agent could gain in one round, on the path or after a history
that it can bring about.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bidgym.analytic.progress import tracked
from bidgym.analytic.repeated.histories import Histories, NotEnumerable, enumerate_histories
from bidgym.analytic.repeated.phases import ANY, LATE, START, WHOLE, late_rounds, steady_state_name
from bidgym.analytic.repeated.policy_iteration import cycles, exact_values, visits
from bidgym.analytic.repeated.responders import best_responder
from bidgym.analytic.repeated.rewards import most_rewarding_history
from bidgym.analytic.repeated.steady_states import other_steady_states
from bidgym.analytic.responses import Baseline, Deviation, Method, Response
from bidgym.analytic.verify.oracles.question import Oracle, Phase, Question, Responses
from bidgym.analytic.verify.play import simulate
from bidgym.envs.core.budget import PLAY
from bidgym.envs.core.stakes import stakes
from bidgym.envs.wrappers.repeated import Repeated

_TEMPTING_CYCLES = 16
"""The steady states whose stakes are worked out: those with the largest gains beside their payoffs."""


def best_strategy_each(ask: Oracle, question: Question) -> Responses:
    """Return exact responses if possible, and else those of a search. `ask` answers for one round."""
    try:
        return {agent: _exact(question, agent) for agent in question.agents}
    except NotEnumerable as reason:
        remark = f"The responders come from a search. No exact one was found, since {reason}."
    found, notes = _searched(ask, question)
    return {agent: replace(each, remarks=(remark, *notes)) for agent, each in found.items()}


def _worst(question: Question, agent: int, responses: Sequence[Response]) -> Response:
    """Return the response with the largest gap that is sure to fail, or else with the largest doubt."""
    at_stake = np.array([question.stakes({agent: each})[0][agent] for each in responses])
    low, high = np.array([(each.low, each.high) for each in responses]).T / at_stake
    fails = question.tolerance is not None and low.max() > question.tolerance
    return responses[int((low if fails else high).argmax())]


def _from(
    start: str, gain: float, method: Method, baseline: Baseline, margin: float = 0.0
) -> Response:
    deviation = Deviation(np.empty(0), np.empty(0), start)
    return Response(
        deviation, gain, method, margin, margin, is_sampled=margin > 0, baseline=baseline
    )


# Exact responses


def _exact(question: Question, agent: int) -> Response:
    """Solve an agent's decision process from every start, or raise `NotEnumerable`."""
    game, play, responses, is_hidden = question.game, question.play, [], False
    assert isinstance(game, Repeated)
    rounds = np.arange(game.repeat.rounds)
    begun = {START: 1.0 * (rounds == 0), LATE: late_rounds(game), ANY: np.ones(len(rounds))}
    named = {name: phase for name, phase in question.phases.items() if phase.is_named}
    for name, phase in [(START, Phase(game, play, {})), *named.items()]:
        histories = enumerate_histories(phase.game, play.strategies, agent, question.allowed)
        values = exact_values(histories, game.repeat.discount)
        weights = {name: begun[START]} if phase.is_named else begun
        means = values @ visits(histories, list(weights.values())).T
        for start, (played, best) in zip(weights, means.T, strict=True):
            baseline = Baseline(played, phase.play.price, phase.play.volume)
            responses.append(_from(start, best - played, Method.POLICY_ITERATION, baseline))
        responses += _from_steady_states(game, agent, histories, values)
        is_hidden |= histories.partly_hidden
    worst = _worst(question, agent, responses)
    # To know what is hidden can only help. So a small gain stands, but a large one may be unreal.
    if is_hidden and question.is_refuted({agent: worst}):
        raise NotEnumerable("rivals act on results that an agent does not see")
    remarks = [
        "The best responses are exact: dynamic programming over every history that an agent can "
        "bring about, with no last round."
    ]
    if is_hidden:
        remarks.append("They were also shown the rivals' own results, so a gain may be overstated.")
    return replace(worst, remarks=tuple(remarks))


def _from_steady_states(
    game: Repeated, agent: int, histories: Histories, values: np.ndarray
) -> list[Response]:
    """Return the responses from the most tempting cycles of play, each begun in any of its rounds."""
    kept, numbers = cycles(histories)
    parts = *values, histories.prices * histories.volumes, histories.volumes
    played, best, turnover, volumes = (
        np.bincount(numbers, part[kept]) / np.bincount(numbers) for part in parts
    )
    prices = turnover / np.where(volumes > 0, volumes, 1.0)
    # The least stake of the mean steady state stands in for each one's own.
    idle = game.outside_payoffs()
    least = stakes(game, idle, float(np.abs(prices).mean()), float(volumes.mean()))[0][agent]
    shares = (best - played) / np.maximum(best - idle[agent], least)
    return [
        _from(
            steady_state_name(prices[cycle]),
            best[cycle] - played[cycle],
            Method.POLICY_ITERATION,
            Baseline(played[cycle], prices[cycle], volumes[cycle]),
        )
        for cycle in np.argsort(-shares, kind="stable")[:_TEMPTING_CYCLES]
    ]


# Responses from a search


def _searched(ask: Oracle, question: Question) -> tuple[Responses, list[str]]:
    """Value the best of each agent's responders from each start. Return notes on that too."""
    game, play, phases, rng = question.game, question.play, dict(question.phases), question.rng
    assert isinstance(game, Repeated) and question.responders is not None
    trained = {
        agent: question.responders(agent)
        for agent in tracked(question.agents, "Training responders")
    }
    tried: dict[int, list[Response]] = defaultdict(list)

    def respond_from(start: str, begun: Repeated, phase: Phase) -> Responses:
        for agent, (candidates, _) in trained.items():
            gain, margin, payoff = best_responder(begun, play.strategies, agent, candidates, rng)
            baseline = Baseline(payoff, phase.play.price, phase.play.volume)
            tried[agent].append(_from(start, gain, Method.RESPONDERS, baseline, margin))
        return {agent: _worst(question, agent, tried[agent]) for agent in trained}

    remembers, notes = START in phases, _notes_on(game, {a: c.note for a, c in trained.items()})
    # Where nobody remembers, it is all the same where an episode begins.
    found = respond_from(START, game, phases[START if remembers else LATE])
    if not remembers:
        return _with_bounds(question, _or_one_shot(question, found, phases[LATE]), phases), notes
    for name, phase in phases.items():
        if name == LATE or phase.is_named:
            found = respond_from(name, phase.game, phase)
    if question.is_refuted(found):
        return _with_bounds(question, found, phases), notes
    rng = rng.spawn(1)[0]
    steady, left = other_steady_states(game, play.strategies, rng, question.budget.rounds(PLAY))
    notes.append(
        "Steady states were sought from bids that all make alike. Name any other as the start."
    )
    if left:
        notes.append("Of the steady states that were found, only the most tempting were tested.")
    for begun in tracked(steady, "Testing steady states"):
        phase = one_shot_phase(ask, replace(question, rng=rng), begun)
        name = steady_state_name(phase.play.price)
        phases[name + " " * (name in phases) * len(phases)] = phase
        found = respond_from(name, begun, phase)
    found = _with_bounds(question, found, phases)
    if all(each.most <= question.allowed_gains(found)[agent] for agent, each in found.items()):
        found = _with_rewards(ask, replace(question, rng=rng), found, phases)
    return found, notes


def one_shot_phase(ask: Oracle, question: Question, begun: Repeated) -> Phase:
    """Play the first round of a game that starts after some histories, and ask for its best bids."""
    play = simulate(begun, question.play.strategies, question.rng, budget=question.budget)
    return Phase(begun, play, ask(replace(question, game=begun, play=play, phases={})))


def _notes_on(game: Repeated, notes: Mapping[int, str]) -> list[str]:
    """Give each note on the responders once, with the agents whom it concerns."""
    told = []
    for note in dict.fromkeys(filter(None, notes.values())):
        names = [game.agent_names[agent] for agent in notes if notes[agent] == note]
        told.append(note.format("every agent" if len(names) == game.n_agents else ", ".join(names)))
    return told


def _or_one_shot(question: Question, found: Responses, phase: Phase) -> Responses:
    """Where nobody remembers, the best bid of one round gains as much in every round."""
    if question.is_refuted(found) or not question.is_refuted(phase.responses):
        return found
    return {
        agent: replace(each, deviation=replace(each.deviation, where=START))
        for agent, each in phase.responses.items()
    }


def _with_bounds(question: Question, found: Responses, phases: Mapping[str, Phase]) -> Responses:
    """Bound each gain by the agent's largest one-shot gap."""
    at_stake, bounded = question.stakes(found)[0], dict(found)
    for name, phase in phases.items():
        once = replace(question, game=phase.game, play=phase.play).stakes(phase.responses)[0]
        for agent, response in bounded.items():
            bound = phase.responses[agent].most / once[agent] * at_stake[agent]
            if bound > response.bound:
                doubt = (
                    f"{name.strip()}, a single round could hold a gap of {{}}. Punishment may hold "
                    "play up, or the responders may be too weak"
                )
                bounded[agent] = replace(response, bound=bound, doubt=doubt)
    return bounded


def _with_rewards(
    ask: Oracle, question: Question, found: Responses, phases: Mapping[str, Phase]
) -> Responses:
    """Raise each bound to what the agent's best round off the path lies above its payoff on it."""
    game, at_stake, bounded = question.game, question.stakes(found)[0], dict(found)
    assert isinstance(game, Repeated)
    doubt = (
        "rivals may reward a deviation. After some histories, it could earn more in a round than on "
        "the path, by {} of its stake. No responder gained by it"
    )
    for agent, response in found.items():
        for name, phase in phases.items():
            if name in (LATE, WHOLE):
                continue
            starts = game if name == START else phase.game
            after = most_rewarding_history(starts, question.play.strategies, agent, question.rng)
            if after is None:
                continue
            there = one_shot_phase(ask, replace(question, agents=[agent], tolerance=None), after)
            best = there.play.payoffs[agent] + there.responses[agent].low
            for path in [
                phases[own] for own in ((START, LATE, WHOLE) if name == START else [name])
            ]:
                paid = Baseline(path.play.payoffs[agent], path.play.price, path.play.volume)
                reward = _from(name, best - paid.payoff, Method.RESPONDERS, paid)
                bound = reward.gain / question.stakes({agent: reward})[0][agent] * at_stake[agent]
                if bound > bounded[agent].bound:
                    bounded[agent] = replace(response, bound=bound, doubt=doubt)
    return bounded
