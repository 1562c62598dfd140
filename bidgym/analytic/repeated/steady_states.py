"""A search for the steady states of strategies whose histories cannot be listed.

Random starts almost never lead to collusion, which needs all agents to bid alike. So play is also
begun after rounds in which they did, at levels all over the range, and followed to where it stays.
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from bidgym.analytic.search.information import Sample
from bidgym.analytic.search.screen import simple_gains
from bidgym.envs.arrays import Floats, State, take_rounds
from bidgym.envs.core.budget import at_most
from bidgym.envs.core.deviations import clear
from bidgym.envs.core.episodes import episodes
from bidgym.envs.core.mechanism import Strategy
from bidgym.envs.core.stakes import stakes
from bidgym.envs.wrappers.paths import starting_from
from bidgym.envs.wrappers.repeated import Repeated

_LEVELS, _MOST_TICKS = 201, 1024
_COPIES = 8
"""The episodes from each start."""
_SETTLING, _STEADY = 48, 8
"""The rounds that play has to settle, and those that then describe where it is."""
_USUAL_STARTS = 32
"""Those of the game itself, whose play is judged anyway."""
_APART, _STANDARD_ERRORS = 0.02, 4
"""Steady states differ if a price or a profit does: by this share, and by so many standard errors."""
_MOST = 4


def other_steady_states(
    game: Repeated, strategies: Sequence[Strategy], rng: np.random.Generator, allowed: float
) -> tuple[list[Repeated], bool]:
    """Return the games that start in the most tempting steady states, and whether more were found.

    The steady state in which most play ends is left out. A game with `histories` starts only there.
    """
    starts = [game.draw_state(_USUAL_STARTS * _COPIES, rng)]
    if game.histories is None:
        bids = _common_bids(game, allowed / (_COPIES * (_SETTLING + _STEADY))).repeat(
            _COPIES, axis=0
        )
        starts.append({**game.stage.draw_state(len(bids), rng), **game._memory_of(bids, rng)})
    state = {name: np.concatenate([part[name] for part in starts]) for name in starts[0]}
    count = len(state[game.remembered[0]])
    played = episodes(game, strategies, state, count, rng)
    rounds = list(islice(played, _SETTLING, _SETTLING + _STEADY))
    outcomes = [clear(game, *each) for each in rounds]
    figures = np.mean([np.column_stack([each.profit, each.price]) for each in outcomes], axis=0)
    figures = figures.reshape(-1, _COPIES, game.n_agents + 1)
    means, errors = figures.mean(axis=1), figures.std(axis=1).mean(axis=0) / _COPIES**0.5
    usual = figures[:_USUAL_STARTS].mean(axis=(0, 1))
    volume = float(np.mean([each.volume for each in outcomes]))
    least = stakes(game, game.outside_payoffs(), usual[-1], volume)[0]

    def differs_from(other: Floats) -> np.ndarray:
        sizes = np.maximum(np.maximum(np.abs(means), np.abs(other)), np.append(least, 0.0))
        return (np.abs(means - other) > _APART * sizes + _STANDARD_ERRORS * errors).any(axis=1)

    gains = np.mean([_temptations(game, *each) for each in rounds], axis=0)
    gains = gains.reshape(-1, _COPIES, game.n_agents).mean(axis=1)
    shares = (gains / np.maximum(means[:, :-1] + gains - game.outside_payoffs(), least)).max(axis=1)
    left, found = differs_from(usual), list[Repeated]()
    while left.any() and len(found) < _MOST:
        start = int(np.where(left, shares, -np.inf).argmax())
        copies = slice(start * _COPIES, (start + 1) * _COPIES)
        found.append(starting_from(game, [take_rounds(state, copies) for _, state in rounds]))
        left &= differs_from(means[start])
    return found, bool(left.any())


def _common_bids(game: Repeated, most: float) -> Floats:
    """Return ``[starts, agents, fields]`` bids in which all take the same share of their ranges.

    Where prices go with other fields, those also stay at their highest.
    """
    bounds = game.bid_bounds
    ticks = (bounds.width / np.where(bounds.step > 0, bounds.step, np.inf)).max()
    count = round(ticks) + 1 if 0 < ticks < _MOST_TICKS and bounds.step.all() else _LEVELS
    units = np.linspace(-1, 1, at_most(count, most / 2, 3))[:, None] * np.ones(len(bounds))
    if 0 < (is_price := bounds.kinds == "price").sum() < len(bounds):
        units = np.vstack([units, np.where(is_price, units, 1.0)])
    return np.stack([bounds.from_unit(units, agent) for agent in range(game.n_agents)], axis=1)


def _temptations(game: Repeated, bids: Floats, state: State) -> Floats:
    """Return what each agent gains at once by a simple move, as ``[rounds, agents]``."""
    samples = (Sample(game, agent, bids[:, None], state) for agent in range(game.n_agents))
    return np.column_stack([simple_gains(sample) for sample in samples])
