"""The second stage: optimistic exponential weights over all paths of offers, in one case.

A path's weight is a product over its moves, so the chance of each move follows from one pass forward
and one back: see Takimoto and Warmuth, "Path Kernels and Multiplicative Updates". The latest payoffs
count twice, as in Syrgkanis and others, "Fast Convergence of Regularized Learning in Games". Training
has epochs. Between them, the bins of prices move to where the published offers were. The result is
the mean lottery of the last epoch.
"""

import os

import numpy as np

from bidgym.agents.curves.exchange import Exchange, lowest_offers
from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import kernel
from bidgym.envs.power.lotteries import Lottery
from bidgym.envs.power.residuals import Published, Tally
from bidgym.envs.power.seller import Seller

def E(k,d): return float(os.environ.get(k,d))
_EPOCH_ENDS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5)
"""The shares of training at which a new epoch starts."""
_MOST_SETS, _ROUNDS = 32, int(E("N",1024))
_BINS = int(E("B",256))
_AT = E("AT",0.75)
"""Where in a bin its payoff is taken."""
_RATE = E("RATE",1.5)
_FORGETTING = E("F0",0.02), E("F1",0.003)
_ALL_OVER = E("AO",0.25)
"""The share of the bins that stay spread over all prices."""
_NEVER = -1e30
_STAKE_MEMORY = 0.02


class ExponentialWeights:
    """Every firm's weights. With mark-ups, a path is one move, and the bins are of factors."""

    kept = ("edges", "scores", "latest", "sums", "count", "stakes", "profits")

    def __init__(self, exchange: Exchange, case: int) -> None:
        self._exchange, self._case, bounds = exchange, case, exchange.game.bid_bounds
        seats = range(exchange.game.n_agents)
        lowest = [Lottery.pure(bounds.of(seat).narrow(bounds.low[seat])) for seat in seats]
        book, self.profits, self.stakes = exchange.play(case, lowest, _ROUNDS)
        self._sellers = [Seller.of(book, seat) for seat in seats]
        self._orders = [seller.orders(_MOST_SETS)[0] for seller in self._sellers]
        self._markup = book.max_markup
        self._moves = [np.array([[0, 1, 0]]) if self._markup else own.moves for own in self._orders]
        self._lowest = [
            np.ones(1) if self._markup else lowest_offers(seller, bool(book.sells_forward[seat]))
            for seat, seller in enumerate(self._sellers)
        ]
        self.edges = [self._with_costs(self._spread(_BINS))] * len(seats)
        self.scores = [np.zeros((len(self.edges[0]) - 1, len(moves))) for moves in self._moves]
        self.latest, self.sums, self.count = list(self.scores), [0 * own.T for own in self.scores], 0

    def _spread(self, bins: int) -> Floats:
        """Return edges that grow geometrically from the typical cost."""
        if self._markup:
            return np.geomspace(1, self._markup, bins + 1)
        seller, costs = self._sellers[0], np.concatenate([one.bases for one in self._sellers])
        low, top = min(map(np.min, self._lowest)), seller.cap - seller.hair
        centre = float(np.median(costs).clip(low, top))
        unit = max(abs(centre), 1e-2 * (top - low)) / 2
        ends = np.arcsinh((np.array([low, top]) - centre) / unit)
        return (centre + unit * np.sinh(np.linspace(*ends, bins + 1))).clip(low, top)

    def _with_costs(self, edges: Floats) -> Floats:
        return np.union1d(edges, np.concatenate(self._lowest))

    def _lottery(self, seat: int, masses: Floats) -> Lottery:
        made, edges = np.zeros((len(masses), masses.shape[1] + 1)), self.edges[seat]
        np.cumsum(masses, axis=1, out=made[:, 1:])
        return Lottery(self._moves[seat], edges, made, np.full(len(self._lowest[seat]), edges[-1]))

    @property
    def lotteries(self) -> list[Lottery]:
        """The means of this epoch."""
        return [self._lottery(seat, own / self.count) for seat, own in enumerate(self.sums)]

    def step(self, step: int, steps: int) -> None:
        """Play some rounds, and add what every move would have earned to its score."""
        if self.count and step - 1 in [round(share * steps) for share in _EPOCH_ENDS]:
            self._move_bins()
        masses = []
        for seat, moves in enumerate(self._moves):
            is_open = self.edges[seat][:-1, None] >= self._lowest[seat][moves[:, 2]]
            masses.append(move_chances(moves, np.where(is_open, self.scores[seat] + E("OPT",1) * self.latest[seat], _NEVER)))
        self.sums, self.count = [total + own for total, own in zip(self.sums, masses, strict=True)], self.count + 1
        played = [self._lottery(seat, own) for seat, own in enumerate(masses)]
        book, self.profits, floors = self._exchange.play(self._case, played, _ROUNDS)
        at_stake = np.maximum(np.abs(self.profits - self._exchange.outside), floors)
        self.stakes = self.stakes + max(_STAKE_MEMORY, 1 / step) * (at_stake - self.stakes)
        points = [edges[:-1] + _AT * np.diff(edges) for edges in self.edges]
        prices = self._prices(points)
        published, (first, last) = Published.of(book, prices), _FORGETTING
        forgetting = first * (last / first) ** min(2 * step / steps, 1)
        rate = _RATE * (forgetting / first) ** E("RD",0)
        for seat, (seller, orders) in enumerate(zip(self._sellers, self._orders, strict=True)):
            tally = Tally(book, seat, prices, _MOST_SETS, slices=0)
            tally.add(published)
            if self._markup:
                worth = seller.markup_values(orders, tally.values(), points[seat])[:, None]
            else:
                worth = seller.move_values(orders, tally.values())[1:-1]
            self.latest[seat] = rate / self.stakes[seat] * worth
            self.scores[seat] = (1 - forgetting) * self.scores[seat] + self.latest[seat]

    def _prices(self, points: list[Floats]) -> Floats:
        """Return the floor, the prices at which payoffs are taken, and the cap."""
        rule = self._sellers[0]
        if not self._markup:
            return np.concatenate([[rule.floor], points[0], [rule.cap]])
        offers = (np.outer(one.markup_bases, own).ravel() for one, own in zip(self._sellers, points, strict=True))
        return np.unique(np.concatenate([[rule.floor, rule.cap], *offers]).clip(rule.floor, rule.cap))

    def _move_bins(self) -> None:
        """Offers draw bins as far as they are ever taken, which the published prices show."""
        lotteries, spread = self.lotteries, self._spread(int(_ALL_OVER * _BINS))
        levels = np.linspace(0, 1, _BINS - len(spread) + 2)[1:-1]
        if self._markup:
            moved = [np.interp(levels, own.made[0], own.edges) for own in lotteries]
        else:
            book = self._exchange.play(self._case, lotteries, 16 * _ROUNDS)[0]
            order = np.argsort(book.starts, axis=1)
            offers, sizes = (np.take_along_axis(np.broadcast_to(part, order.shape), order, 1) for part in (book.starts, book.sizes))
            left = book.demand[:, None] - sizes.cumsum(axis=1)
            largest = max(one.sizes.max() for one in self._sellers) * E("W",1)
            matters = (left < largest) & (left + sizes > -largest)
            moved = [np.quantile(offers[matters if matters.any() else slice(None)], levels)] * len(lotteries)
        for seat, inside in enumerate(moved):
            old, new = self.edges[seat], self._with_costs(np.append(spread, inside.clip(spread[0], spread[-1])))
            old_points, points = (edges[:-1] + _AT * np.diff(edges) for edges in (old, new))
            self.edges[seat] = new
            self.scores[seat] = np.array([np.interp(points, old_points, own) for own in self.scores[seat].T]).T
            self.latest[seat], self.sums[seat] = 0 * self.scores[seat], 0 * self.scores[seat].T
        self.count = 0


@kernel
def move_chances(moves: Ints, scores: Floats) -> Floats:
    """Return the ``[moves, bins]`` chances of a path whose weight is the exponential of its scores' sum."""
    bins, sets = len(scores), moves[-1, 1] + 1
    ahead = np.full((bins + 1, sets), _NEVER)
    ahead[:, -1] = 0.0
    for place in range(bins - 1, -1, -1):
        ahead[place] = ahead[place + 1]
        for move in range(len(moves) - 1, -1, -1):
            stay, go = ahead[place, moves[move, 0]], scores[place, move] + ahead[place, moves[move, 1]]
            gap = abs(stay - go)
            ahead[place, moves[move, 0]] = max(stay, go) + (np.log1p(np.exp(-gap)) if gap < 30 else 0.0)
    chances, held = np.zeros((len(moves), bins)), np.zeros(sets)
    held[0] = 1.0
    for place in range(bins):
        source, start = -1, 0.0
        for move in range(len(moves)):
            before, after = moves[move, 0], moves[move, 1]
            if before != source:
                source, start = before, held[before]
            exponent = scores[place, move] + ahead[place, after] - ahead[place, before]
            if exponent > -30 and scores[place, move] > _NEVER:
                chances[move, place] = mass = min(start * np.exp(exponent), held[before])
                held[before], held[after] = held[before] - mass, held[after] + mass
    return chances
