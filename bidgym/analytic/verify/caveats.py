"""What limits a measured gap, in the words of a verdict's notes."""

from collections.abc import Iterator

import numpy as np

from bidgym.analytic.verify.gap import Gap
from bidgym.analytic.verify.play import Play
from bidgym.envs.core.mechanism import Mechanism
from bidgym.envs.core.stakes import FLOOR_SHARE, LEAST_PRICE, is_traded, least_price
from bidgym.envs.numbers import readable

_MORE_TIME = "Give it more with --budget or budget_seconds."


def caveats(game: Mechanism, play: Play, gap: Gap, tolerance: float, doubt: str) -> Iterator[str]:
    """Say how far the methods can be trusted, and what set the stakes.

    `doubt` words an upper bound that is too high, with ``{name}`` for the agent and ``{why}``.
    """
    yield from dict.fromkeys(remark for response in gap.responses for remark in response.remarks)
    if any(each.is_cut and each.bound == np.inf and not each.doubt for each in gap.responses):
        yield (
            "The work was cut to fit the time budget, so far that the search can find a gain "
            f"but not rule one out. {_MORE_TIME}"
        )
    elif gap.is_cut or play.margins:
        yield (
            "The work was cut to fit the time budget: with fewer bids and draws, a narrow peak "
            f"or a rare event is more easily missed. {_MORE_TIME}"
        )
    if game.times is not None and gap.is_sampled and gap.bound <= tolerance:
        yield (
            "What is drawn beside the series was sampled, so a gain that needs both a rare row and a "
            "rare draw can be missed."
        )
    bounds = np.array([each.bound if each.doubt else 0.0 for each in gap.responses]) / gap.stakes
    if gap.interval[0] <= tolerance < bounds[agent := int(bounds.argmax())]:
        why = gap.responses[agent].doubt.format(f"{bounds[agent]:.2%}")
        yield doubt.format(name=game.agent_names[agent], why=why)
    yield from _about_stakes(game, play, gap)


def _about_stakes(game: Mechanism, play: Play, gap: Gap) -> Iterator[str]:
    if not is_traded(game, play.volume):
        yield "Nothing is traded."
        if gap.floored.any() and not play.price:
            yield (
                f"With no price, a stake is at least {readable(game.stake_floor)}, which is "
                f"{FLOOR_SHARE:.0%} of the turnover per agent at the top price."
            )
    elif gap.floored.any() and abs(play.price) < least_price(game):
        yield (
            f"With a price this near to 0, the floor of a stake rests on the cap: it counts the price "
            f"as {readable(least_price(game))}, which is {LEAST_PRICE:.2%} of the top price."
        )
