import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test

from bidgym import verify
from bidgym.analytic.cartel import joint_maximum
from bidgym.envs import (
    PAB,
    MarketEnv,
    MarketParallelEnv,
    MarketVecEnv,
    Remembering,
    Repeated,
    to_action,
)
from tests.markets import BUILT_IN, day_ahead, solved

# Each can serve all demand, so the one-shot price is 0, and together they could earn 1.
BERTRAND = day_ahead(PAB, [1.0, 1.0], demand=1)


@Remembering
def trigger(seen, rng):
    """Bid the cap, and punish a lower price with 0 for ever."""
    cheated = (seen[:, 0] < 1) | (seen[:, 1] < 0.5)
    return np.column_stack([~cheated, np.ones(len(seen))])


def at_peace(**repeat):
    game = Repeated.of(BERTRAND, **repeat)
    half = np.full((1, 2), 0.5)
    return game.replace(histories=dict(zip(game.remembered, [np.ones(1), half, half], strict=True)))


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_market_can_be_repeated(name):
    check_env(MarketEnv(name, rounds=4, memory=2), skip_render_check=True)
    parallel_api_test(MarketParallelEnv(name, rounds=4, memory=2), num_cycles=10)
    env = MarketVecEnv(name, 3, rounds=2, memory=1)
    env.reset()
    actions = np.array([env.action_space.sample()] * 3)
    assert [env.step(actions)[2].all() for _ in range(4)] == [False, True, False, True]


def test_agents_see_the_last_prices_and_their_own_results():
    env = gymnasium.make(
        "bidgym/PAB-v0", mechanism=BERTRAND, opponents=[[0.8, 1]], rounds=9, memory=2
    )
    env.reset(seed=0)
    for bid in ([0.5, 1], [0.9, 1]):
        seen, *_ = env.step(to_action(BERTRAND, 0, bid))
    bounds = env.unwrapped.mechanism.observation_bounds
    assert bounds.from_unit(seen, 0) == pytest.approx([0.8, 0, 0, 0.5, 1, 0.5], abs=1e-6)


def test_the_joint_maximum_of_pab_is_an_even_split_at_the_cap(rng):
    assert joint_maximum(PAB.example(), solved("pab").strategies, rng) == pytest.approx(
        2 * 0.823954, abs=0.005
    )


def test_patient_collusion_has_a_one_shot_gap_but_no_responder_gains():
    verdict = verify(at_peace(rounds=30, discount=0.9), [trigger, trigger])
    assert (verdict.gap, verdict.collusion_index) == pytest.approx((0.5, 1), abs=0.01)
    assert (verdict.verdict, verdict.repeated_gap) == ("inconclusive", pytest.approx(0, abs=1e-9))
    assert "one-shot" in verdict.notes[0]
    assert str(verdict).startswith("inconclusive (gap")


def test_impatient_collusion_is_broken_by_a_responder():
    verdict = verify(at_peace(rounds=10, discount=0.2), [trigger, trigger])
    # All demand once, worth 0.8 of the future, against half of it for ever.
    assert verdict.responder_gains == pytest.approx([0.3, 0.3], abs=0.005)
    assert verdict.verdict == "not an equilibrium"


def test_a_repeated_run_is_labelled_plotted_and_reloaded(cli, scenario_file):
    path = scenario_file(
        "[train]\npure = { steps = 400 }", "[repeat]\nrounds = 6\n[train]\nsteps = 60"
    )
    path.write_text(path.read_text().replace("count = 2", ""))
    (run,) = json.loads(cli("run", path, "--json")[1])["runs"]
    assert (run["learner"], run["gap_kind"]) == ("q-learning", "one-shot")
    assert (Path(run["dir"]) / "undercut.png").exists()
    out = cli("verify", run["dir"])[1]
    assert f"one-shot gap {run['gap']:.2%}" in out and "best responder" in out
