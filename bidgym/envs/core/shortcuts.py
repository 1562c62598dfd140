"""What a built-in rule may know of itself, to spare the verifier a search or much clearing."""

from bidgym.envs.arrays import Floats, State
from bidgym.envs.core.book import OrderBook
from bidgym.envs.core.roster import Roster


class Shortcuts(Roster):
    """Optional parts of a `Mechanism`. Each returns None where it does not apply.

    That includes a class without the trait ``tested``, such as a subclass that changes the rule.
    """

    def _profits_of_tries(
        self, played: Floats, state: State, agent: int, tries: Floats
    ) -> Floats | None:
        """Return what `clear` would pay `agent` for each try in each round, as ``[tries, rounds]``.

        An entry of NaN is left to `clear`.
        """
        return None

    def _best_responses(self, bids: Floats, state: State) -> Floats | None:
        """Return every agent's `best_response` at once, in the shape of `bids`.

        The entries of an agent that has none mean nothing.
        """
        return None

    def _profit_bounds(self, bids: Floats, state: State) -> Floats | None:
        """Return ``[rounds, agents]`` profits that no agent can exceed by changing its own bid."""
        return None

    def _order_book(self, bids: Floats, state: State) -> OrderBook | None:
        """Return some rounds as a one-zone auction among plants with flat costs, if they are one."""
        return None

    def _best_plans(self, bids: Floats, start: State, agent: int) -> Floats | None:
        """Return the ``[rounds, episodes, fields]`` bids that earn `agent` most over whole episodes.

        `bids` are ``[rounds, episodes, agents, fields]``. This suits only a game in which no agent
        sees anything that another's bids change, so that the rivals would bid the same again.
        """
        return None
