"""Run one case, and print the peak memory of this process in MB."""

import resource
import sys
from pathlib import Path

import numpy as np

import bidgym
from benchmarks.markets import crowded
from bidgym.agents import PPO, PolicyGradient
from bidgym.analytic.search.best_response import best_bids
from bidgym.analytic.search.information import InformationSets
from bidgym.analytic.search.plans import make_plan, uncertainty_of
from bidgym.analytic.verify.play import simulate
from bidgym.envs import PAB, DiscreteBid, MarketEnv, RandomBid


def usual() -> None:
    """Training `up` for the usual 1,500 steps."""
    PolicyGradient().train("up")


def long() -> None:
    """The same for 30,000."""
    PolicyGradient(pure={"steps": 30_000}).train("up")  # type: ignore[arg-type]


def deep() -> None:
    """Training with `ppo` for ten times its usual steps."""
    PPO(steps=4000).train("up")


def sample() -> None:
    """Verifying at a tolerance that sampling cannot decide, then playing 50 million rounds."""
    theory = bidgym.solve("pab")
    bidgym.verify("pab", theory.strategies, solution=theory, tolerance=1e-5)
    simulate(PAB.example(), theory.strategies, np.random.default_rng(0), 50_000_000)


def crowd() -> None:
    """Searching for the best bid against 299 rivals who bid at random."""
    market, rng = crowded(PAB.example(), 300), np.random.default_rng(0)
    strategies = [RandomBid(market, seat) for seat in range(market.n_agents)]
    chance = uncertainty_of(market, strategies, 0, np.ones(market.n_agents, dtype=bool), rng)
    best_bids(InformationSets(market, strategies, 0, 1, rng), make_plan(market, 0, chance))


def model() -> None:
    """Verifying a stable-baselines3 DQN in each seat of `discrete-bid`."""
    from stable_baselines3 import DQN

    market = DiscreteBid.example()
    envs = [MarketEnv(market, agent=seat) for seat in range(market.n_agents)]
    models = [DQN("MlpPolicy", env, seed=0).learn(500) for env in envs]
    bidgym.verify(market, models)


CASES = {case.__name__: case for case in (usual, long, deep, sample, crowd, model)}


def peak_megabytes() -> float:
    """Return the most memory that this process has used."""
    # On Linux, getrusage would count the peak of the process that started this one.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2


if __name__ == "__main__":
    CASES[sys.argv[1]]()
    print(peak_megabytes())
