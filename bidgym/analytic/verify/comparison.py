"""Whether play meets theory: the nearest point that theory allows, and what differs from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bidgym.analytic.verify.play import Play, affordable_rounds, episode_starts
from bidgym.analytic.verify.solution import Equilibrium, Solution
from bidgym.envs.arrays import Floats, State, take_rounds
from bidgym.envs.core.budget import PLAY, Budget, at_most
from bidgym.envs.core.deviations import batches
from bidgym.envs.core.episodes import is_dynamic, listed_starts
from bidgym.envs.core.mechanism import Mechanism, Strategy
from bidgym.envs.core.stakes import stakes as stakes_at
from bidgym.envs.core.strategies import draw_bids
from bidgym.envs.numbers import readable

RELATIVE = 0.02
"""A figure matches within this share of theory's value, and a profit within this share of the stake."""
NEAR_ZERO = 0.005
"""Where theory's value is 0: within this share of the top price, the top volume or a bid's range."""
_SAMPLE_BIDS = 200_000
_WALKED_ROUNDS = 8192
"""A shorter series is walked several times, for what is drawn beside it."""

_Checks = tuple[list[tuple[float, str]], dict[str, list[float]], float | None]
"""Differences as multiples of their tolerance, with their words; then two fields of `Comparison`."""


@dataclass(frozen=True)
class Comparison:
    """Play beside the nearest point that theory allows."""

    point: Equilibrium
    differences: tuple[str, ...]
    """What lies outside the tolerance. Theory is met if there is nothing."""
    bid_distances: dict[str, list[float]]
    """For each field that theory fixes, each agent's Wasserstein distance from theory."""
    price_agreement: float | None
    """Where the state varies: the share of rounds with trade whose price is within tolerance."""
    worst: float
    """The largest difference, as a multiple of its tolerance."""
    loose: tuple[str, ...]
    """Prices that match only within a tick, or because theory's price is 0."""


def compare(
    mechanism: Mechanism,
    play: Play,
    solution: Solution,
    stakes: Floats,
    rng: np.random.Generator,
    budget: Budget | None = None,
) -> Comparison | None:
    """Compare with the nearest allowed point that passes a scan, if theory has any."""
    points = [solution.equilibrium] if solution.equilibrium else []
    points.extend(solution.nearby(play) if solution.nearby else ())
    allowed = (budget or Budget.of(mechanism)).rounds(PLAY)
    found = [
        _against(mechanism, play, point, solution.fixes, stakes, rng, allowed) for point in points
    ]
    for comparison in sorted(found, key=lambda one: one.worst):
        if comparison.point is solution.equilibrium or comparison.point._scan(mechanism, budget)[1]:
            return comparison
    return None


def _against(
    mechanism: Mechanism,
    play: Play,
    point: Equilibrium,
    fixes: tuple[str, ...],
    stakes: Floats,
    rng: np.random.Generator,
    rounds: float,
) -> Comparison:
    checks, loose = [], []
    for what, value, wanted, allowed, margin in _outcomes(
        mechanism, play, point.play, fixes, stakes
    ):
        text, off = f"{what} is {readable(value)} against {readable(wanted)}", abs(value - wanted)
        doubt = f", give or take {margin:.2g} in so small a sample" if margin else ""
        checks.append(((off + margin) / allowed, text + doubt))
        if what.endswith("price") and off > max(RELATIVE * abs(wanted), RELATIVE * allowed):
            loose.append(f"{text}, within the {allowed:.4g} that a tick or a price of 0 allows")
    compared = _round_by_round if is_dynamic(mechanism) else _state_by_state
    more, named, agreement = compared(mechanism, play, point, fixes, rng, rounds)
    differences = tuple(text for multiple, text in checks + more if not multiple <= 1)
    worst = max(multiple for multiple, _ in checks + more)
    return Comparison(point, differences, named, agreement, worst, tuple(loose))


def _round_by_round(
    game: Mechanism,
    play: Play,
    point: Equilibrium,
    fixes: tuple[str, ...],
    rng: np.random.Generator,
    allowed: float,
) -> _Checks:
    """Compare episodes on the same draws. Allocations stand for bids, many of which trade alike."""
    seed, length = int(rng.integers(2**63)), game.episode[0]
    count = at_most(_SAMPLE_BIDS // (game.n_agents * length), allowed / length, 16)
    if game.times is not None and listed_starts(game) * length <= allowed:
        count = max(count, listed_starts(game))

    def outcomes(strategies: Sequence[Strategy]) -> list[Floats]:
        state, rows = episode_starts(game, max(count, 16), np.random.default_rng([seed, 0]))
        parts = []
        for number in range(length):
            bids = draw_bids(
                game, strategies, state, rows, np.random.default_rng([seed, 1, number])
            )
            outcome = game.clear(bids, state)
            parts.append((outcome.price, outcome.volume, outcome.allocation))
            state = game.next_state(bids, state, np.random.default_rng([seed, 2, number]))
        return [np.concatenate(one) for one in zip(*parts, strict=True)]

    (prices, _, traded), (wanted, volume, due) = (
        outcomes(play.strategies),
        outcomes(point.play.strategies),
    )
    checks, agreement = [], None
    if "price" in fixes:
        agreement, distance = _price_distance(game, prices, wanted, volume)
        text = f"round by round, the price is {distance:.3g} away"
        checks.append((distance / _allowed_price(game, point.play.price), text))
    distances, sizes = np.abs(traded - due).mean(axis=0), np.abs(due).mean(axis=0)
    for name, distance, size in zip(game.agent_names, distances, sizes, strict=True):
        if point.fixed_bids:
            text = f"round by round, the allocation of {name} is {distance:.3g} away"
            checks.append((distance / _allowed(size, game.top_volume), text))
    return checks, {}, agreement


def _state_by_state(
    mechanism: Mechanism,
    play: Play,
    point: Equilibrium,
    fixes: tuple[str, ...],
    rng: np.random.Generator,
    allowed: float,
) -> _Checks:
    checks = []
    stateful = len(mechanism.observation_bounds) > 0 and not mechanism.clears_strategies
    rounds = max(_SAMPLE_BIDS // mechanism.n_agents, 256) if point.fixed_bids or stateful else 1
    profiles, prices, bid_parts = (play.strategies, point.play.strategies), [], []
    cleared = rounds if stateful and "price" in fixes else 0
    walks = stateful and mechanism.times is not None and len(mechanism.times) <= allowed
    if cleared and not walks:
        cleared = min(affordable_rounds(mechanism, own, rounds, allowed) for own in profiles)
    for state, count in _states(
        mechanism, int(min(rounds, allowed)) if walks else rounds, walks, rng
    ):
        # With the same draws, equal lotteries give equal bids.
        seed = int(rng.integers(2**63))
        ours, theirs = (
            draw_bids(mechanism, own, state, count, np.random.default_rng(seed)) for own in profiles
        )
        bid_parts.append((count, np.array(_bid_distances(mechanism, ours, theirs, point))))
        if cleared:
            some = slice(count if walks else cleared)
            played, theory = (
                mechanism.clear(bids[some], take_rounds(state, some)) for bids in (ours, theirs)
            )
            prices.append([played.price, theory.price, theory.volume])
    agreement = None
    if prices:
        agreement, distance = _price_distance(mechanism, *np.concatenate(prices, axis=1))
        text = f"state by state, the price is {distance:.3g} away"
        checks.append((distance / _allowed_price(mechanism, point.play.price), text))
    total = sum(count for count, _ in bid_parts)
    distances, sizes = np.sum([count / total * part for count, part in bid_parts], axis=0)
    bounds, named = mechanism.bid_bounds, {}
    for name in point.fixed_bids:
        column = bounds.names.index(name)
        named[name] = distances[:, column].tolist()
        for agent, distance in enumerate(named[name]):
            text = f"the {name} bids of {mechanism.agent_names[agent]} are {distance:.3g} away"
            # In a schedule, an hour with next to no trade is held to the size of the others.
            if not bounds.present[agent, column]:
                continue
            alike = bounds.present[agent] & (bounds.groups == bounds.groups[column])
            size = max(sizes[agent, column], sizes[agent, alike].mean())
            # A range far wider than the bids in use must not make every bid match.
            scale = min(bounds.width[agent, column], max(mechanism.top_price, mechanism.top_volume))
            checks.append((distance / _allowed(size, scale, bounds.step[column]), text))
    return checks, named, agreement


def _states(
    mechanism: Mechanism, rounds: int, walks: bool, rng: np.random.Generator
) -> Iterator[tuple[State, int]]:
    """Yield states with their number: batches of whole `walks` through a series, or else one sample."""
    if not walks or mechanism.times is None:
        yield mechanism.draw_state(rounds, rng), rounds
        return
    length = len(mechanism.times)
    for batch in batches(mechanism, length * max(min(rounds, _WALKED_ROUNDS) // length, 1)):
        rows = np.arange(batch.start, batch.stop) % length
        yield mechanism.state_at(rows, rng), len(rows)


def _allowed(wanted: ArrayLike, scale: ArrayLike, tick: float = 0.0) -> Any:
    """Return how far a figure may lie from theory's. Its `scale` counts only where theory's is 0."""
    size = np.abs(wanted)
    share = np.where(
        size > 1e-9 * np.asarray(scale), RELATIVE * size, NEAR_ZERO * np.asarray(scale)
    )
    return np.maximum(share, max(tick * (1 + 1e-9), 1e-300))


def _allowed_price(mechanism: Mechanism, wanted: ArrayLike) -> Any:
    bounds = mechanism.bid_bounds
    tick = bounds.step[bounds.kinds == "price"].max(initial=0.0)
    return _allowed(wanted, mechanism.top_price, tick)


def _outcomes(
    mechanism: Mechanism, play: Play, theory: Play, fixes: tuple[str, ...], stakes: Floats
) -> Iterator[tuple[str, float, float, float, float]]:
    """Yield each figure that theory fixes: its name, its value, theory's, and the distance allowed.

    Last comes the margin of error of their difference, where a budget has cut the samples.
    """

    def margin(name: str) -> Any:
        return np.hypot(play.margins.get(name, 0.0), theory.margins.get(name, 0.0))

    if "price" in fixes:
        allowed = _allowed_price(mechanism, theory.price)
        yield "the price", play.price, theory.price, allowed, margin("price")
        for place, prices in theory.prices.items():
            for number, (value, wanted) in enumerate(
                zip(play.prices[place], prices, strict=True), 1
            ):
                yield (
                    f"at {place} {number}, the price",
                    value,
                    wanted,
                    _allowed_price(mechanism, wanted),
                    margin("price"),
                )
    for name in set(fixes) & set(theory.metrics):
        value, wanted = play.metrics[name], theory.metrics[name]
        allowed = _allowed_price(mechanism, wanted)
        yield f"the {name.replace('_', ' ')}", value, wanted, allowed, margin("price")
    if "volume" in fixes:
        yield (
            "the volume",
            play.volume,
            theory.volume,
            _allowed(theory.volume, mechanism.top_volume),
            margin("volume"),
        )
    if "profits" in fixes:
        # The stake of price takers is a mean over all quotes, which can dwarf what the market pays.
        if mechanism.clears_strategies:
            stakes = stakes_at(mechanism, theory.profits, theory.price, theory.volume)[0]
        margins = np.broadcast_to(margin("profit"), mechanism.n_agents)
        for name, profit, wanted, stake, error in zip(
            mechanism.agent_names, play.profits, theory.profits, stakes, margins, strict=True
        ):
            yield f"the profit of {name}", profit, wanted, RELATIVE * stake, error


def _price_distance(
    mechanism: Mechanism, prices: Floats, wanted: Floats, volume: Floats
) -> tuple[float, float]:
    """Return how often the prices agree, and their mean distance, since means can hide both."""
    distance = np.abs(prices - wanted)
    if not volume.any():
        return 1.0, 0.0
    agrees = distance <= _allowed_price(mechanism, wanted)
    return float(agrees[volume > 0].mean()), float(distance @ volume / volume.sum())


def _bid_distances(
    mechanism: Mechanism, ours: Floats, theirs: Floats, point: Equilibrium
) -> tuple[Floats, Floats]:
    """Return ``[agents, fields]`` distances between the bids, and the mean size of theory's."""
    if point.essential:
        ours, theirs = point.essential(ours), point.essential(theirs)
    # Bids that answer an observation are compared state by state. Otherwise, pairing them by rank
    # gives the Wasserstein distance.
    if len(mechanism.observation_bounds) == 0:
        ours, theirs = np.sort(ours, axis=0), np.sort(theirs, axis=0)
    return np.abs(ours - theirs).mean(axis=0), np.abs(theirs).mean(axis=0)
