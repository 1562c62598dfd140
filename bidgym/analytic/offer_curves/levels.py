"""Lotteries for all that firms may see, from the equilibria of some of it.

Each information set is a game of its own. A year has too many to solve, so each is played as the
nearest solved one, its level. The solver tries a level's lotteries in a set to either side of it, and
adds levels where that loses most.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bidgym.analytic.offer_curves.auction import Auction
from bidgym.analytic.offer_curves.tasks import Level, Spread, Task
from bidgym.analytic.progress import tracked
from bidgym.envs.arrays import Floats, Ints, State
from bidgym.envs.core.even_draws import EvenDraws
from bidgym.envs.mechanisms.fleet import Fleet
from bidgym.envs.power.features import distances
from bidgym.envs.power.knowledge import Knowledge
from bidgym.envs.power.lotteries import Cases, Lottery, OfferLotteries
from bidgym.envs.power.system import IN_SERVICE

_SEEN_DRAWS, _UNSEEN_DRAWS = 1 << 14, 1 << 10
_FIRST_LEVELS, _MOST_LEVELS = 16, 512
_TARGET, _BETWEEN_LEVELS = 0.25, 0.25
"""As shares of the tolerance: the gap of a level, and what playing it in other sets may add."""
_FAR = 2 / 3
"""Each side of a level is tried at this quantile of its distances, which is where a new level would go."""
_COVERED, _LEAST_NEW = 0.8, 12
"""Each round of new levels takes on this share of the loss, and has enough to keep workers busy."""


PureEquilibria = Callable[[State, int], tuple[np.ndarray, Floats, Floats]]
"""Says which of some states have one, and gives its fields and what it earns above staying out."""


class _Side(NamedTuple):
    """The information sets to one side of a level."""

    level: int
    tried: int
    weight: float


class Levels:
    """The information sets of a market. Those with a pure equilibrium of a price setter need no solving."""

    def __init__(self, market: Fleet, find_pure: PureEquilibria) -> None:
        self._find_pure = find_pure
        self.market, self._known = (
            market,
            Knowledge.of(market, _SEEN_DRAWS, np.random.default_rng(0)),
        )
        self._scales = distances(market._system, market.observation_bounds)
        self._points = self._known.seen @ self._scales
        self._auctions: dict[int, Auction] = {}

    def __len__(self) -> int:
        return len(self._known)

    @cached_property
    def _pure(self) -> tuple[np.ndarray, Floats, Floats]:
        return self._find_pure(self._known.state, len(self))

    @cached_property
    def _open(self) -> Ints:
        """The sets to solve, from the least net demand to the most."""
        cases = np.flatnonzero(~self._pure[0])
        return cases[np.argsort(self._points[cases, 0], kind="stable")]

    def auction(self, case: int) -> Auction:
        """Return the game of one set."""
        if case not in self._auctions:
            market, system, members = self.market, self.market._system, self._known.members(case)
            is_hidden = system.has_unseen_parts and not market.demand_seen
            draws = max(_UNSEEN_DRAWS // len(members), 1) if is_hidden and system.is_drawn else 1
            members = members.repeat(draws) if is_hidden else members[:1]
            state = dict(
                self._known.draw(
                    members, EvenDraws(np.random.default_rng(0).bit_generator, len(members))
                )
            )
            count = len(members)
            bids, outside = (
                market._bids_at_cost(state, count),
                market._contract_values_in(state, count),
            )
            real = book = market._order_book(bids, state)
            if is_hidden and len(system.failing):
                state[IN_SERVICE][:, system.failing < system.firsts[-1]] = 1.0
                book = market._order_book(bids, state)
            assert real is not None and book is not None
            contracts = np.bincount(
                system.holders,
                system.contract_quantities.at(state, count).mean(axis=0),
                system.firms,
            )
            hedges = real.forward.mean(axis=0) - contracts
            book = replace(book, forward=real.forward, receipts=real.receipts)
            self._auctions[case] = Auction.of(
                book, system.outage_rates * is_hidden, outside, hedges, market._most_traded
            )
        return self._auctions[case]

    def solve(
        self, start: float, tolerance: float, spread: Spread
    ) -> tuple[list[OfferLotteries], float]:
        """Return each firm's strategy, and the solver's own estimate of the gap.

        Offers stay below a ceiling, which `start` sets as in `Auction.ceiling`.
        """
        chances, solved, tried = (
            self._known.chances,
            dict[int, Level](),
            dict[tuple[int, int], Level](),
        )
        new = self._first_levels()
        allowed = np.full(self.market.n_agents, np.finfo(float).tiny * (len(new) < len(self._open)))
        numbers, gaps = np.zeros(len(self), dtype=np.int64), np.zeros(1)
        while new:
            target = _TARGET * tolerance
            tasks = [
                Task(self.auction(case), self.auction(case).ceiling(start), target, allowed)
                for case in new
            ]
            solved |= zip(
                new,
                _done(
                    tasks, spread, f"Solving levels {len(solved) + 1} to {len(solved) + len(new)}"
                ),
                strict=True,
            )
            numbers = self._nearest(centres := np.array(list(solved)))
            sides = list(self._sides(centres, numbers))
            pairs = [side[:2] for side in sides if side[:2] not in tried]
            tasks = [
                Task(self.auction(case), try_out=tuple(solved[level].mixtures))
                for level, case in pairs
            ]
            tried |= zip(pairs, _done(tasks, spread, "Trying the levels in between"), strict=True)
            weights = np.bincount(numbers[self._open], chances[self._open], len(centres))
            gains, best, floors = (
                weights @ np.array(part) for part in list(zip(*solved.values(), strict=True))[1:]
            )
            stakes = np.maximum(best + chances @ self._pure[2], floors)
            losses = (
                np.array(
                    [
                        _FAR * weight * (tried[level, case].gains - solved[level].gains)
                        for level, case, weight in sides
                    ]
                )
                .reshape(-1, len(stakes))
                .clip(0)
                / stakes
            )
            gaps, allowed = gains / stakes + losses.sum(axis=0), target * stakes
            new = []
            if losses.sum(axis=0).max() > _BETWEEN_LEVELS * tolerance:
                new = [sides[place].tried for place in _largest(losses.max(axis=1))][
                    : _MOST_LEVELS - len(solved)
                ]
        return self._strategies(solved, numbers), float(gaps.max())

    def _first_levels(self) -> list[int]:
        """Half are spread by chance, and half evenly over net demand, which reaches its rare peaks."""
        cases = self._open
        if len(cases) <= _FIRST_LEVELS:
            return cases.tolist()
        chances, demand = self._known.chances[cases].cumsum(), self._points[cases, 0]
        shares = (np.arange(_FIRST_LEVELS // 2) + 0.5) / (_FIRST_LEVELS // 2)
        places = (
            np.searchsorted(chances, shares * chances[-1]),
            np.searchsorted(demand, demand[0] + shares * np.ptp(demand)),
        )
        return cases[np.unique(np.concatenate(places).clip(max=len(cases) - 1))].tolist()

    def _nearest(self, centres: Ints) -> Ints:
        numbers = Cases(self._known.seen[centres], self._scales).nearest(self._known.seen)
        numbers[centres] = np.arange(len(centres))
        return numbers

    def _sides(self, centres: Ints, numbers: Ints) -> Iterator[_Side]:
        for number, centre in enumerate(centres.tolist()):
            cases = self._open[(numbers[self._open] == number) & (self._open != centre)]
            offsets = self._points[cases] - self._points[centre]
            for is_above in (False, True):
                if (on_side := (offsets[:, 0] > 0) == is_above).any():
                    order = cases[on_side][
                        np.argsort(np.abs(offsets[on_side]).sum(axis=1), kind="stable")
                    ]
                    weights = self._known.chances[order].cumsum()
                    yield _Side(
                        centre,
                        int(order[np.searchsorted(weights, _FAR * weights[-1])]),
                        weights[-1],
                    )

    def _strategies(self, solved: dict[int, Level], numbers: Ints) -> list[OfferLotteries]:
        (is_pure, fields, _), bounds = self._pure, self.market.bid_bounds
        distinct, places = np.unique(fields[is_pure], axis=0, return_inverse=True)
        numbers = numbers.copy()
        numbers[is_pure] = len(solved) + places.ravel()
        cases, strategies = Cases(self._known.seen, self._scales, numbers), []
        for firm, pure in enumerate(np.hsplit(distinct, bounds.present.sum(axis=1).cumsum()[:-1])):
            mixed = [
                level.mixtures[firm].lottery(self.auction(case).sellers[firm])
                for case, level in solved.items()
            ]
            strategies.append(OfferLotteries(cases, [*mixed, *map(Lottery.pure, pure)]))
        return strategies


def _done(tasks: Sequence[Task], spread: Spread, what: str) -> list[Level]:
    found = dict(result for _, result in zip(tracked(tasks, what), spread(tasks), strict=True))
    return [found[number] for number in range(len(tasks))]


def _largest(losses: Floats) -> list[int]:
    order = np.argsort(-losses, kind="stable")
    count = np.searchsorted(losses[order].cumsum(), _COVERED * losses.sum()) + 1
    return order[: min(max(count, _LEAST_NEW), np.count_nonzero(losses))].tolist()
