"""Agents with different bid fields, and bids or observations too wide for a grid."""

import numpy as np
import pytest
from stable_baselines3 import A2C as ModelA2C

from bidgym import InputError
from bidgym.agents import ModelStrategy, make_learner, truthful
from bidgym.agents.core.scripted import marked_up
from bidgym.agents.imported.ties import refuse_ties
from bidgym.agents.responders import repeated_responders
from bidgym.envs import Field, MarketEnv, Outcome, Rental, Repeated
from bidgym.envs.core.budget import Budget
from bidgym.envs.core.strategies import FixedBid, draw_bids
from tests.agents.test_family import BRIEF, DEEP
from tests.toys import Toy, Unlike

UNLIKE, NOTHING = Unlike.of(3), np.empty((400, 0))
BEST = [[0.2], [0.2, 0.4, 0.6], [1.5]]


class Truthful(Unlike):
    def truthful_bids(self, observations, agent):
        return np.tile(BEST[agent], (len(observations), 1))


class Ticked(Unlike):
    def bid_fields(self):
        return [super().bid_fields()[0], Field("wanted", 1, 2, step=0.25, agents=[2])]


class Wide(Toy):
    fields: int | tuple[int, ...] = 1
    seen: int = 0
    step: float | None = None

    def bid_fields(self):
        return [Field("offer", 0, 1, step=self.step, size=self.fields)]

    def observed_fields(self):
        return [Field("load", 0, 1, size=self.seen)] if self.seen else []

    def draw_state(self, rounds, rng):
        return {"load": rng.random((rounds, self.seen))} if self.seen else {}

    def clear(self, bids, state):
        profit = 1 - ((bids - 0.5) ** 2).mean(axis=2)
        return Outcome(np.ones(len(bids)), np.ones_like(profit), profit, profit)


def own_bids(market, strategies, rng):
    draw_bids(market, strategies, {}, 4, rng)
    bids = [one(NOTHING, rng) for one in strategies]
    assert [one.shape[1] for one in bids] == [1, 3, 1]
    return [one.mean(axis=0) for one in bids]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *BRIEF.items(),
        ("ppo", BRIEF["ppo"] | {"settled": 1e-9}),
        ("td3", DEEP | {"shared": True}),
        ("table", {"seats": ["markup", "random", {"learner": "dqn", **DEEP}]}),
        ("table", {"seats": [{"learner": "hedge", "steps": 9}, "truthful", "best-reply"]}),
    ],
)
def test_a_policy_bids_only_its_own_fields(name, settings, rng):
    market = Truthful.of(3)
    own_bids(market, make_learner(name, **settings).train(market).strategies, rng)


@pytest.mark.parametrize(
    ("name", "settings", "market"),
    [
        ("pg", {"policy": "pure", "pure": {"steps": 150, "pairs": 32, "jumps": 0}}, UNLIKE),
        ("pg", {"policy": "mixed", "mixed": {"steps": 1000, "pairs": 128}}, UNLIKE),
        ("hedge", {"steps": 60, "bins": 16}, Ticked.of(3)),
        ("q-learning", {"steps": 100, "rate": 1}, Ticked.of(3)),
        ("best-reply", {}, Ticked.of(3)),
    ],
)
def test_each_agent_learns_its_own_best_bid(name, settings, market, rng):
    bids = own_bids(market, make_learner(name, **settings).train(market).strategies, rng)
    assert np.concatenate(bids) == pytest.approx(np.concatenate(BEST), abs=0.08)


def test_a_markup_goes_by_the_kinds_of_the_agents_own_fields(rng):
    market = Truthful.of(3)
    bids = own_bids(market, [truthful(market, seat, 0.1) for seat in range(3)], rng)
    assert np.concatenate(bids) == pytest.approx([0.3, 0.3, 0.5, 0.7, 1.35])
    assert marked_up(market, 2, np.array([0, 0, 0, 1.5]), 0.1) == pytest.approx([0, 0, 0, 1.35])


def test_a_users_model_and_the_tie_check_take_own_fields(rng):
    model = ModelA2C("MlpPolicy", MarketEnv(UNLIKE, agent=1), seed=0)
    assert ModelStrategy(UNLIKE, 1, model)(NOTHING, rng).shape == (400, 3)
    with pytest.raises(InputError, match="ties its draws of wanted"):
        refuse_ties(UNLIKE, 2, lambda seen, rng: np.full((len(seen), 1), 1 + rng.random()))


@pytest.mark.parametrize(
    ("name", "market", "message"),
    [
        *(
            (name, Rental.example().replace(blocks=blocks), "grid of at most")
            for name in ("q-learning", "roth-erev", "dqn", "best-reply")
            for blocks in (12, 20)
        ),
        ("best-reply", Wide.of(fields=4, step=0.01), "104,060,401"),
        ("q-learning", Wide.of(seen=24), "24 observed feature"),
        ("pg", Wide.of(seen=24), "sees 24"),
    ],
)
def test_a_grid_that_is_too_large_is_refused_before_training(name, market, message):
    with pytest.raises(InputError, match=message):
        make_learner(name).check(market)


def test_a_table_refuses_only_for_a_learners_own_seats():
    market = Wide.of(fields=(1, 40))
    make_learner("table", seats=["q-learning", "random"]).check(market)
    with pytest.raises(InputError, match="40 bid field"):
        make_learner("table", seats=["random", "q-learning"]).check(market)


def test_pg_tries_no_best_replies_among_too_many_ticks():
    learner = make_learner("pg", policy="pure", pure={"steps": 2, "pairs": 8, "jumps": 0})
    assert set(learner.train(Wide.of(fields=12, step=0.01)).curve["stage"]) == {"pure"}


@pytest.mark.parametrize(
    ("market", "agent", "memory"),
    [(UNLIKE, 2, 1), (Wide.of(fields=(1, 40)), 1, 1), (Wide.of(), 0, 8)],
)
def test_responders_are_few_and_bid_their_own_fields(market, agent, memory, rng, monkeypatch):
    monkeypatch.setattr("bidgym.agents.responders._Q_STEPS", 10)
    game, bounds = Repeated.of(market, rounds=3, memory=memory), market.bid_bounds
    strategies = [FixedBid(bounds.of(seat).high) for seat in range(market.n_agents)]
    found = repeated_responders(game, strategies, agent, 0, Budget())[0]
    seen = game.observe(game.draw_state(4, rng), agent, 4)
    assert len(found) < 30
    assert {one(seen, rng).shape for one in found} == {(4, len(bounds.of(agent)))}
