"""Whether play meets theory: the nearest point that theory allows, and what differs from it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bidgym.analytic.play import Play
from bidgym.analytic.solution import Equilibrium, Solution
from bidgym.envs.arrays import Floats, State
from bidgym.envs.mechanism import Mechanism
from bidgym.envs.strategies import draw_bids

RELATIVE = 0.02
"""A figure matches within this share of theory's value..."""
TIGHTEST = 0.005
"""...or within this share of its scale: the top price, the stake, the volume or a bid's range."""
_SAMPLE_BIDS = 200_000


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
    """Prices that match only because the top price is far above them."""


def compare(
    mechanism: Mechanism, play: Play, solution: Solution, stake: float, rng: np.random.Generator
) -> Comparison | None:
    """Compare with the nearest allowed point that passes a scan, if theory has any."""
    points = [solution.equilibrium] if solution.equilibrium else []
    points.extend(solution.nearby(play) if solution.nearby else ())
    found = [_against(mechanism, play, point, solution.fixes, stake, rng) for point in points]
    for comparison in sorted(found, key=lambda one: one.worst):
        if comparison.point is solution.equilibrium or comparison.point.scan(mechanism)[1]:
            return comparison
    return None


def _against(
    mechanism: Mechanism,
    play: Play,
    point: Equilibrium,
    fixes: tuple[str, ...],
    stake: float,
    rng: np.random.Generator,
) -> Comparison:
    checks, loose = [], []
    for what, value, wanted, scale in _outcomes(mechanism, play, point.play, fixes, stake):
        text = f"{what} is {value:.4g} against {wanted:.4g}"
        checks.append((_multiple(abs(value - wanted), wanted, scale), text))
        if what.endswith("price") and _multiple(abs(value - wanted), wanted, scale / 50) > 1:
            loose.append(text)
    stateful = len(mechanism.observation_bounds) > 0 and not mechanism.clears_strategies
    rounds = max(_SAMPLE_BIDS // mechanism.n_agents, 256) if point.fixed_bids or stateful else 1
    state = mechanism.draw_state(rounds, rng)
    ours, theirs = (
        draw_bids(mechanism, one.strategies, state, rounds, rng) for one in (play, point.play)
    )
    agreement = None
    if stateful and "price" in fixes:
        agreement, distance = _price_distance(mechanism, ours, theirs, state)
        text = f"state by state, the price is {distance:.3g} away"
        checks.append((_multiple(distance, point.play.price, mechanism.top_price), text))
    distances, sizes = _bid_distances(mechanism, ours, theirs, point)
    bounds, named = mechanism.bid_bounds, {}
    for name in point.fixed_bids:
        column = bounds.names.index(name)
        named[name] = distances[:, column].tolist()
        for agent, distance in enumerate(named[name]):
            text = f"the {name} bids of {mechanism.agent_names[agent]} are {distance:.3g} away"
            # A range far wider than the bids in use must not make every bid match.
            scale = min(bounds.width[agent, column], max(mechanism.top_price, mechanism.top_volume))
            checks.append((_multiple(distance, sizes[agent, column], scale), text))
    differences = tuple(text for multiple, text in checks if not multiple <= 1)
    worst = max(multiple for multiple, _ in checks)
    return Comparison(point, differences, named, agreement, worst, tuple(loose))


def _multiple(difference: float, wanted: float, scale: float) -> float:
    return difference / max(RELATIVE * abs(wanted), TIGHTEST * scale, 1e-300)


def _outcomes(
    mechanism: Mechanism, play: Play, theory: Play, fixes: tuple[str, ...], stake: float
) -> Iterator[tuple[str, float, float, float]]:
    if "price" in fixes:
        yield "the price", play.price, theory.price, mechanism.top_price
    for name in set(fixes) & set(theory.metrics):
        yield (
            f"the {name.replace('_', ' ')}",
            play.metrics[name],
            theory.metrics[name],
            mechanism.top_price,
        )
    if "volume" in fixes:
        yield "the volume", play.volume, theory.volume, mechanism.top_volume
    if "profits" in fixes:
        # The stake of price takers is a mean over all quotes, which can dwarf what the market pays.
        paid = float(np.mean(theory.profits - mechanism.outside_payoffs()))
        stake = min(stake, max(paid, mechanism.stake_floor))
        for name, profit, wanted in zip(
            mechanism.agent_names, play.profits, theory.profits, strict=True
        ):
            yield f"the profit of {name}", profit, wanted, stake


def _price_distance(
    mechanism: Mechanism, ours: Floats, theirs: Floats, state: State
) -> tuple[float, float]:
    """Return how often the prices agree, and their mean distance, since means can hide both."""
    theory = mechanism.clear(theirs, state)
    distance, volume = np.abs(mechanism.clear(ours, state).price - theory.price), theory.volume
    if not volume.any():
        return 1.0, 0.0
    agrees = distance <= np.maximum(RELATIVE * np.abs(theory.price), TIGHTEST * mechanism.top_price)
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
