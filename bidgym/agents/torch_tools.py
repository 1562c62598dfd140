"""What the torch learners share."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


@contextmanager
def private_torch(rng: np.random.Generator) -> Iterator[int]:
    """Seed the global generators and use one thread, then put all back as the caller had it.

    stable-baselines3 draws from the global generators. One thread keeps sums in the same order on
    every run, and is also the fastest for models this small.
    """
    seed, threads = int(rng.integers(2**31)), torch.get_num_threads()
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            torch.set_num_threads(1)
            torch.default_generator.manual_seed(seed)
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            yield seed
    finally:
        torch.set_num_threads(threads)
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
