"""How often a walk visits each row of a series, where something is drawn beside it.

A year leaves few draws for each row, and a gain may need both a rare row and bad luck: a peak of
demand, and an outage. So the rows that stand out in a pilot get many more visits, each with less
weight. This is stratified sampling, with a stratum for each row.
"""

from collections.abc import Iterator

import numpy as np

from bidgym.analytic.search.information import Sample
from bidgym.analytic.search.plans import STAGE_NUMBERS
from bidgym.analytic.search.screen import TRIES_PER_FIELD, simple_gains
from bidgym.analytic.verify.oracles.question import Question
from bidgym.envs.arrays import Floats, Ints, State
from bidgym.envs.core.deviations import batches, clear
from bidgym.envs.core.strategies import draw_bids

_PILOT_ROUNDS, _PILOT_SHARE = 1 << 19, 0.1
"""The most rounds of the pilot, and its share of any budget."""
_ROWS_THAT_STAND_OUT = 64
"""Together they get as many more visits as the series has rows."""


def visits(question: Question, length: int) -> Ints:
    """Return the visits of one walk to each row."""
    game, counts = question.game, np.ones(length, dtype=np.int64)
    if (more := length // _ROWS_THAT_STAND_OUT) < 2:
        return counts
    affordable = min(STAGE_NUMBERS / game._round_size, _PILOT_SHARE * question.allowed)
    tries = TRIES_PER_FIELD * game.bid_bounds.present[list(question.agents)].sum()
    deviates = tries * length <= affordable
    walks = max(int(min(affordable / (tries if deviates else 1), _PILOT_ROUNDS) // length), 1)
    least, most = np.full((2, length, 1), np.inf) * [[[1]], [[-1]]]
    for batch in batches(game, walks * length):
        rows = np.arange(batch.start, batch.stop) % length
        state = game.state_at(rows, question.rng)
        bids = draw_bids(game, question.play.strategies, state, len(rows), question.rng)
        figures = np.column_stack(list(_figures(question, bids, state, deviates)))
        if least.shape[1] < figures.shape[1]:
            least, most = (np.tile(ends, figures.shape[1]) for ends in (least, most))
        np.minimum.at(least, rows, figures)
        np.maximum.at(most, rows, figures)
    counts[_extreme_rows(np.hstack([-least, most]))] += more
    return counts


def _figures(question: Question, bids: Floats, state: State, deviates: bool) -> Iterator[Floats]:
    """Yield what a round may stand out by: its state, bids and outcome, and gains from simple moves."""
    outcome = clear(question.game, bids, state)
    for part in (*state.values(), bids, outcome.price, outcome.profit):
        if part.dtype.kind in "biuf":
            yield np.nan_to_num(part.reshape(len(bids), -1).mean(axis=1))
    for agent in question.agents if deviates else ():
        yield simple_gains(Sample(question.game, agent, bids[:, None], state))


def _extreme_rows(figures: Floats) -> Ints:
    """Return the rows that rank highest in any column. A value that half of all rows reach has no rank."""
    ranks = np.argsort(np.argsort(-figures, axis=0, kind="stable"), axis=0).astype(np.float64)
    ranks[figures <= np.median(figures, axis=0)] = np.inf
    return np.argsort(ranks.min(axis=1), kind="stable")[:_ROWS_THAT_STAND_OUT]
