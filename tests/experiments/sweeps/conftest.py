import json
import os
import subprocess
import sys
import time

import pytest

RULE = """\
import os, signal
from pathlib import Path

import numpy as np

from bidgym.analytic import theory_of
from bidgym.envs import Field, Mechanism, Outcome, Uncertain
from slopes import SLOPE


class Quantities(Mechanism):
    '''Cournot competition, which can be told to misbehave once it is solved.'''

    size: float
    level: Uncertain
    trap: str = ""

    def bid_fields(self):
        return [Field("quantity", 0, 20)]

    def clear(self, bids, state):
        sold = bids[:, :, 0]
        price = np.maximum(self.size * self.level.mean - SLOPE * sold.sum(axis=1), 0)
        return Outcome(price, sold, price[:, None] * sold, price[:, None] * sold)


@theory_of(Quantities)
def theory(market):
    print("noise on standard output")
    if market.size == 2 and (trap := Path(market.trap)).is_file():
        action = trap.read_text()
        if action != "always":
            trap.unlink()
        if action == "raise":
            raise ZeroDivisionError("a bug of the user's")
        os.kill(os.getppid() if action == "parent" else os.getpid(), signal.SIGKILL)
    return [[market.size * market.level.mean / 3 / SLOPE]] * 2
"""


@pytest.fixture
def study(tmp_path):
    """A scenario with a data file and a mechanism in two files, whose price is `size`."""
    folder = tmp_path / "study"
    folder.mkdir()
    (folder / "rule.py").write_text(RULE)
    (folder / "slopes.py").write_text("SLOPE = 1.0\n")
    (folder / "level.csv").write_text("x\n2\n4\n")
    (folder / "own.toml").write_text(
        'mechanism = "rule.py:Quantities"\n'
        f"[market]\nsize = 1\ntrap = {json.dumps(str(tmp_path / 'trap'))}\n"
        'level = { kind = "file", path = "level.csv", column = "x" }\n'
        '[[agents]]\ncount = 2\n[train]\nlearner = "q-learning"\nsteps = 100\n'
    )
    return folder / "own.toml"


@pytest.fixture
def cluster(tmp_path):
    """A Dask scheduler and two workers on 127.0.0.1, as processes that serve no web pages."""
    home, started = tmp_path / "cluster", []
    home.mkdir()
    quiet = {f"DASK_DISTRIBUTED__{one}__HTTP__ROUTES": "[]" for one in ("SCHEDULER", "WORKER")}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(kind, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *options, *local]
        env = {**os.environ, **quiet}
        started.append(subprocess.Popen(command, cwd=home, env=env, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        for _ in range(1200):
            time.sleep(0.1)
            if (path := home / "scheduler.json").exists() and path.read_text().endswith("}"):
                break
        address = json.loads(path.read_text())["address"]
        for _ in range(2):
            start(
                "worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", str(home)
            )
        yield address, started
    finally:
        for process in started:
            process.kill()
            process.wait()
