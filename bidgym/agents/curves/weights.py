"""The second stage: optimistic exponential weights over all paths of offers, in one case.

A path's weight is a product over its moves, so the chance of each move follows from one pass forward
and one back: see Takimoto and Warmuth, "Path Kernels and Multiplicative Updates". Recent payoffs
count more, as in Syrgkanis and others, "Fast Convergence of Regularized Learning in Games". Training
has epochs. Between them, the bins of prices move to where the published offers were. The result is
the mean lottery of the last epoch.
"""

import numpy as np

from bidgym.agents.curves.exchange import Exchange, lowest_offers
from bidgym.envs.arrays import Floats, Ints
from bidgym.envs.kernels import kernel
from bidgym.envs.power.lotteries import Lottery
from bidgym.envs.power.price_grid import densest_near
from bidgym.envs.power.residuals import Published, Tally
from bidgym.envs.power.seller import Seller

_EPOCH_ENDS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5)
"""The shares of training at which a new epoch starts."""
_MOST_SETS, _ROUNDS, _BINS = 32, 1024, 256
"""Of a firm's plants; in one step; of prices."""
_AT = 0.75
"""Where in a bin its payoff is taken. At the middle, firms would take turns from bin to bin."""
_RATE = 1.5
"""The rise of a path's logarithmic weight for a payoff as large as the firm's recent profit."""
_FORGETTING = 0.01, 0.002
"""The share of the scores that a step forgets: at first, and from halfway on."""
_OPTIMISM, _RECENCY = 20.0, 0.2
"""The further weight of recent payoffs, as a forecast of the next, and the latest step's share in those."""
_ALL_OVER, _AROUND = 0.25, 0.4
"""The shares of the bins that stay spread over all prices, and that lie around the offers that matter."""
_NEAR, _FALLING = 0.1, 3.0
"""A weight starts as this negative power of: the distance from cost, plus a share of the costs."""
_NEVER = -1e30
"""The score of a price that is not allowed."""
_STAKE_MEMORY = 0.02
"""The weight of the latest step in a firm's recent profit."""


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
        costs = np.concatenate([seller.bases for seller in self._sellers])
        self._centre = float(np.median(costs).clip(book.floor, book.cap))
        self._unit = max(abs(self._centre), _NEAR**2 * (book.cap - book.floor)) / 2
        self.edges = [self._with_costs(self._spread(_BINS))] * len(seats)
        self.scores = [np.zeros((len(self.edges[0]) - 1, len(moves))) for moves in self._moves]
        self.latest, self.sums, self.count = (
            list(self.scores),
            [0 * own.T for own in self.scores],
            0,
        )

    def _spread(self, bins: int) -> Floats:
        """Return edges that grow geometrically from the typical cost."""
        if self._markup:
            return np.geomspace(1, self._markup, bins + 1)
        low, top = min(map(np.min, self._lowest)), self._sellers[0].cap - self._sellers[0].hair / 2
        return densest_near(self._centre, self._unit, low, top, bins)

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
        masses = [
            move_chances(moves, self._prior(seat) + self.scores[seat] + self.latest[seat])
            for seat, moves in enumerate(self._moves)
        ]
        self.sums, self.count = (
            [total + own for total, own in zip(self.sums, masses, strict=True)],
            self.count + 1,
        )
        played = [self._lottery(seat, own) for seat, own in enumerate(masses)]
        book, self.profits, floors = self._exchange.play(self._case, played, _ROUNDS)
        at_stake = np.maximum(np.abs(self.profits - self._exchange.outside), floors)
        self.stakes = self.stakes + max(_STAKE_MEMORY, 1 / step) * (at_stake - self.stakes)
        points = [edges[:-1] + _AT * np.diff(edges) for edges in self.edges]
        prices = self._prices(points)
        published, (first, last) = Published.of(book, prices), _FORGETTING
        forgetting = first * (last / first) ** min(2 * step / steps, 1)
        for seat, (seller, orders) in enumerate(zip(self._sellers, self._orders, strict=True)):
            tally = Tally(book, seat, prices, _MOST_SETS, slices=0)
            tally.add(published)
            if self._markup:
                worth = seller.markup_values(orders, tally.values(), points[seat])[:, None]
            else:
                worth = seller.move_values(orders, tally.values())[1:-1]
            worth = worth / self.stakes[seat]
            self.latest[seat] = (1 - _RECENCY) * self.latest[seat] + _RECENCY * _OPTIMISM * worth
            self.scores[seat] = (1 - forgetting) * self.scores[seat] + _RATE * worth

    def _prices(self, points: list[Floats]) -> Floats:
        """Return the floor, the prices at which payoffs are taken, and the cap."""
        rule = self._sellers[0]
        if not self._markup:
            return np.concatenate([[rule.floor], points[0], [rule.cap]])
        offers = (
            np.outer(one.markup_bases, own).ravel()
            for one, own in zip(self._sellers, points, strict=True)
        )
        return np.unique(
            np.concatenate([[rule.floor, rule.cap], *offers]).clip(rule.floor, rule.cap)
        )

    def _prior(self, seat: int) -> Floats:
        """Return the logarithm of each move's weight before any payoff."""
        edges, plants = self.edges[seat][:, None], self._moves[seat][:, 2]
        costs, unit = (
            (1.0, _NEAR)
            if self._markup
            else (self._sellers[seat].bases[plants], _NEAR * self._unit)
        )
        distances = np.abs((edges[:-1] + edges[1:]) / 2 - costs) + unit
        prior = np.log(np.diff(edges, axis=0)) - _FALLING * np.log(distances)
        return np.where(edges[:-1] >= self._lowest[seat][plants], prior, _NEVER)

    def _offers_that_matter(self) -> list[Floats]:
        """Return a sample for each firm: of its mark-ups, or of all offers that were taken or came next."""
        lotteries, rng = self.lotteries, self._exchange.trials.rng
        if self._markup:
            return [own.draw(rng.random((_ROUNDS, 2))).ravel() for own in lotteries]
        book = self._exchange.play(self._case, lotteries, 4 * _ROUNDS)[0]
        order = np.argsort(book.starts, axis=1)
        offers, sizes = (
            np.take_along_axis(np.broadcast_to(part, order.shape), order, 1)
            for part in (book.starts, book.sizes)
        )
        left = (
            book.demand[:, None]
            + max(one.sizes.max() for one in self._sellers)
            - sizes.cumsum(axis=1)
        )
        return [offers[left + sizes >= 0]] * len(lotteries)

    def _move_bins(self) -> None:
        """Some go where the offers that matter are, and some around them, since those may still move."""
        spread, moved = self._spread(int(_ALL_OVER * _BINS)), []
        for offers in self._offers_that_matter():
            low, middle, high = np.quantile(offers, [0.02, 0.5, 0.98])
            reach = (high - low) / 2 + _NEAR * abs(middle) + 1e-9 * np.ptp(spread)
            around = densest_near(
                middle, reach / 4, low - reach, high + reach, int(_AROUND * _BINS)
            )
            levels = np.linspace(0, 1, _BINS - len(spread) - len(around))
            moved.append(np.append(around, np.quantile(offers, levels)))
        for seat, inside in enumerate(moved):
            old, new = (
                self.edges[seat],
                self._with_costs(np.append(spread, inside.clip(spread[0], spread[-1]))),
            )
            old_points, points = (edges[:-1] + _AT * np.diff(edges) for edges in (old, new))
            self.edges[seat] = new
            for kept in (self.scores, self.latest):
                kept[seat] = np.array(
                    [np.interp(points, old_points, own) for own in kept[seat].T]
                ).T
            self.sums[seat] = 0 * self.scores[seat].T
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
            stay, go = (
                ahead[place, moves[move, 0]],
                scores[place, move] + ahead[place, moves[move, 1]],
            )
            gap = abs(stay - go)
            ahead[place, moves[move, 0]] = max(stay, go) + (
                np.log1p(np.exp(-gap)) if gap < 30 else 0.0
            )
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
