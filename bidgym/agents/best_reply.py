"""Best replies in an open auction."""

from collections.abc import Iterator

import numpy as np

from bidgym.agents.grids import bid_grid
from bidgym.agents.learner import ALL_BIDS, Learner, Snapshot
from bidgym.agents.policies import TablePolicy
from bidgym.agents.trials import Trials
from bidgym.envs.arrays import Floats, take_rounds
from bidgym.envs.mechanism import Mechanism
from bidgym.envs.open_auction import OpenAuction, check_open_form
from bidgym.envs.settings import Count


class BestReply(Learner):
    """Agents see the standing bids and, in random turn, switch to a best reply if it gains.

    Among equally good replies an agent takes the one nearest to its truthful bid. Training ends
    when nobody moves. Best replies can cycle, so an auction that does not close starts afresh.
    """

    name = "best-reply"
    sees = ALL_BIDS

    rounds: Count = 4000
    """The most rounds in all. In a round, each agent has one turn."""
    patience: Count = 400
    """The rounds after which an auction starts afresh from random bids."""
    activity_rule: bool = False
    """Whether no revised bid may exceed the last clearing price."""
    points: Count = 1024
    """The size of the grid that stands in for a continuous bid space."""

    def check(self, mechanism: Mechanism) -> None:
        check_open_form(mechanism, self.activity_rule)

    def learn(self, mechanism: Mechanism, rng: np.random.Generator) -> Iterator[Snapshot]:
        yield from reply_in_turn(Trials(mechanism, self.reward, rng), self, toward_truth=True)


def reply_in_turn(trials: Trials, settings: BestReply, toward_truth: bool) -> Iterator[Snapshot]:
    """Let each agent in turn play every bid once while the others stand still, and keep the best."""
    mechanism, rng = trials.mechanism, trials.rng
    seats = range(mechanism.n_agents)
    grids = [bid_grid(mechanism, seat, settings.points) for seat in seats]
    truths = [
        mechanism.truthful_bids(np.empty((1, 0)), seat) if toward_truth else None for seat in seats
    ]
    for played in range(settings.rounds):
        if played % settings.patience == 0:
            opening = np.array([rng.choice(grid) for grid in grids])
            auction = OpenAuction(mechanism, opening, trials.draw_state(1), settings.activity_rule)
        moves = [
            _take_turn(trials, auction, seat, grids[seat], truths[seat])
            for seat in rng.permutation(seats)
        ]
        over = not any(moves) or played + 1 == settings.rounds
        if over or played % max(played // 4, 1) == 0:
            actions = [
                mechanism.bid_bounds.to_unit(auction.bids[seat, None], seat) for seat in seats
            ]
            policies = tuple(
                TablePolicy(mechanism, seat, {"actions": actions[seat]}) for seat in seats
            )
            done = 1.0 if over else played / settings.rounds
            yield Snapshot(trials.rounds, "replies", done, auction.outcome.profit[0], policies)
        if over:
            return


def _take_turn(
    trials: Trials, auction: OpenAuction, seat: int, grid: Floats, truth: Floats | None
) -> bool:
    tries = np.vstack([auction.bids[seat], grid[auction.allows(seat, grid)]])
    bids = np.tile(auction.bids, (len(tries), 1, 1))
    bids[:, seat] = tries
    earned = trials.play(bids, take_rounds(auction.state, np.zeros(len(tries), dtype=int)))[:, seat]
    best = earned >= earned.max() - 1e-9 * trials.mechanism.stake_floor
    if best[0]:
        return False
    distance = trials.rng.random(len(tries)) if truth is None else np.abs(tries - truth).sum(axis=1)
    return auction.revise(seat, tries[np.where(best, distance, np.inf).argmin()])
