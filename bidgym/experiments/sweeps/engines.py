"""Where jobs run: in local processes, or on a Dask cluster."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from itertools import islice
from queue import LifoQueue
from typing import Any, TypeVar

from bidgym.errors import InputError
from bidgym.experiments.sweeps.worker import Result, Work, Worker, do_in_own_process

_IN_FLIGHT = 2000
Job = TypeVar("Job", bound=Work)


class Engine(ABC):
    """Does jobs in any order."""

    @abstractmethod
    def results(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Result]]:
        """Yield each job with its result, as it ends."""

    @abstractmethod
    def close(self) -> None:
        """Give up what is still running."""


@contextmanager
def open_engine(workers: int | None = None, scheduler: str | None = None) -> Iterator[Engine]:
    """Start local workers, by default one for each core, or connect to a Dask scheduler."""
    check_engine(workers, scheduler)
    engine = _Local(workers or cores()) if scheduler is None else _Dask(scheduler)
    with closing(engine):
        yield engine


def check_engine(workers: int | None, scheduler: str | None) -> None:
    """Refuse options that name no engine."""
    if workers is not None and scheduler is not None:
        raise InputError("a Dask cluster has its own workers; give either workers or a scheduler")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"the number of workers should be at least 1, got {workers!r}")


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Local(Engine):
    def __init__(self, count: int) -> None:
        self._workers, self._threads = [Worker() for _ in range(count)], ThreadPoolExecutor(count)
        self._idle: LifoQueue[Worker] = LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def results(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Result]]:
        waiting, running = iter(jobs), dict[Future[Result], Job]()
        while True:
            for job in islice(waiting, 2 * len(self._workers) - len(running)):
                running[self._threads.submit(self._do, job)] = job
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._threads.shutdown(cancel_futures=True)

    def _do(self, job: Work) -> Result:
        worker = self._idle.get()
        try:
            return worker.do(job)
        finally:
            self._idle.put(worker)


class _Dask(Engine):
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "a scheduler needs Dask; install bidgym with its extra, [dask]"
            ) from None
        if not isinstance(address, str) or not address.strip():
            # With no address, Dask would start a cluster of its own.
            raise InputError(f"a scheduler is an address such as tcp://host:8786, got {address!r}")
        try:
            self._client: Any = Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    def results(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Result]]:
        from distributed import as_completed

        waiting, running, finished = (
            iter(jobs),
            dict[str, Job](),
            as_completed(loop=self._client.loop),
        )
        while True:
            for job in islice(waiting, _IN_FLIGHT - len(running)):
                future = self._client.submit(do_in_own_process, job, pure=False)
                running[future.key] = job
                finished.add(future)
            if not running:
                return
            future = next(finished)
            try:
                result = future.result()
            except Exception as error:
                if future.cancelled() or self._client.status != "running":
                    raise InputError(
                        "the Dask scheduler is gone; the same command goes on from the finished cells"
                    ) from None
                result = f"{type(error).__name__}: {error}"
            yield running.pop(future.key), result

    def close(self) -> None:
        self._client.close()
