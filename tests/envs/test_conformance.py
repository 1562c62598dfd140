import numpy as np
import pytest

from bidgym import MechanismFault, check
from bidgym.envs import PAB, Field, Mechanism, Outcome
from tests.markets import BUILT_IN, normals
from tests.toys import FirstPrice


class Sound(Mechanism):
    """The cheapest seller wins. Subclasses each spoil one step."""

    def bid_fields(self):
        return [Field("price", 0, 1)]

    def shares(self, prices, state):
        cheapest = prices == prices.min(axis=1, keepdims=True)
        return cheapest / cheapest.sum(axis=1, keepdims=True)

    def clear(self, bids, state):
        sold = self.shares(bids[:, :, 0], state)
        return Outcome(bids.min(axis=(1, 2)), sold, sold * bids[:, :, 0], sold * bids[:, :, 0])


class FlatProfit(Sound):
    def clear(self, bids, state):
        sound = super().clear(bids, state)
        return Outcome(sound.price, sound.allocation, sound.payments, sound.profit.sum(axis=1))


class ShortState(Sound):
    def draw_state(self, rounds, rng):
        return {"demand": rng.random()}


class DividesByZero(Sound):
    def shares(self, prices, state):
        return (1 - prices) / (1 - prices).sum(axis=1, keepdims=True)


class EditsBids(Sound):
    def clear(self, bids, state):
        bids *= 0.5
        return super().clear(bids, state)


class EditsState(Sound):
    def draw_state(self, rounds, rng):
        return {"demand": rng.random(rounds)}

    def shares(self, prices, state):
        state["demand"] -= 1
        return super().shares(prices, state)


class RollsOwnDice(Sound):
    def shares(self, prices, state):
        return super().shares(prices + 1e-9 * np.random.default_rng().random(prices.shape), state)


class IgnoresTheGenerator(Sound):
    def draw_state(self, rounds, rng):
        return {"demand": np.random.default_rng().random(rounds)}


class MixesRounds(Sound):
    def shares(self, prices, state):
        return super().shares(prices, state) * (1 + prices.mean())


class FavoursTheFirst(Sound):
    def shares(self, prices, state):
        return np.eye(self.n_agents)[prices.argmin(axis=1)]


class FavoursTheFirstAmidChance(FavoursTheFirst):
    def draw_state(self, rounds, rng):
        return {"weather": rng.random(rounds)}


class SeesTooMuch(FavoursTheFirstAmidChance):
    shares = Sound.shares

    def observed_fields(self):
        return [Field("weather", 0, 0.5)]


class TossesACoin(FavoursTheFirstAmidChance):
    def shares(self, prices, state):
        cheapest = prices == prices.min(axis=1, keepdims=True)
        place = np.floor(state["weather"] * cheapest.sum(axis=1))[:, None] + 1
        return cheapest * (cheapest.cumsum(axis=1) == place) * 1.0


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_passes(name):
    assert check(name) is None


@pytest.mark.parametrize("rule", [Sound, TossesACoin])
def test_sound_rules_pass(rule):
    assert check(rule(agents=[{"count": 3}])) is None


def test_lotteries_and_private_states_pass():
    assert check(normals(PAB, *np.linspace(0.5, 2, 12))) is check(FirstPrice.of(3)) is None


@pytest.mark.parametrize(
    ("rule", "kind", "message"),
    [
        (FlatProfit, "shapes", "profit should have the shape"),
        (ShortState, "shapes", "'demand' needs the shape"),
        (DividesByZero, "edges", r"NaN or infinite for the bids \[\[1.0\], \[1.0\], \[1.0\]\]"),
        (EditsBids, "mutation", "changed the bids"),
        (EditsState, "mutation", "changed the state"),
        (RollsOwnDice, "randomness", "same bids twice"),
        (IgnoresTheGenerator, "randomness", "differs for the same seed"),
        (MixesRounds, "batching", "between a batch and a single round"),
        (FavoursTheFirst, "order", "agent 1 earns"),
        (FavoursTheFirstAmidChance, "order", "agent 1 earns"),
        (SeesTooMuch, "observations", "outside its declared bounds"),
    ],
)
def test_each_fault_is_caught_and_no_other(rule, kind, message):
    with pytest.raises(MechanismFault, match=message) as caught:
        check(rule(agents=[{"count": 3}]))
    assert list(caught.value.faults) == [kind]
