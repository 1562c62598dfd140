"""The process in which jobs run, one after another.

Learners swap the global generators, and a user's code may crash, so no job runs in the driver or in
a Dask worker itself. Each thread that asks has a process of its own, which ends with its parent,
and takes along the processes that a user's code has started.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from tempfile import mkdtemp
from typing import BinaryIO, Protocol

from bidgym.errors import InputError

Result = dict[str, bytes] | str
"""A cell's files, or why there are none."""

_TRIES = 3
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = (
    "import os, pickle, sys; inbox = os.fdopen(os.dup(0), 'rb'); sys.path[:] = pickle.load(inbox); "
    f"from {__name__} import serve; serve(inbox, sys.argv[1])"
)
_own = threading.local()


class Work(Protocol):
    """A job: a cell of a sweep, or a task of the numerical solver."""

    @property
    def code(self) -> str:
        """Changes with the user's code that it needs."""

    def do(self, scratch: Path) -> dict[str, bytes]:
        """Return the result as files."""


class Worker:
    """A child process, which is started when it is needed and again when it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._code, self._scratch, self._closed = "", "", False
        self._lock = threading.Lock()

    def do(self, job: Work) -> Result:
        """Return the result of a job. One that kills its process again and again has failed."""
        # Python keeps the modules that it has imported, so other code needs another process.
        if job.code != self._code:
            self._stop()
        self._code = job.code
        for _ in range(_TRIES):
            try:
                process = self._started()
            except OSError as error:
                return f"no worker process could be started: {error}"
            assert process.stdin and process.stdout
            try:
                pickle.dump(job, process.stdin)
                process.stdin.flush()
                return pickle.load(process.stdout)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                self._stop()
        return f"its process died {_TRIES} times, the last with exit code {process.returncode}"

    def close(self) -> None:
        """End the process for good, even in the middle of a job."""
        self._closed = True
        self._stop()

    def _started(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise OSError("the sweep has ended")
            if self._process is None:
                self._scratch = mkdtemp(prefix="bidgym-")
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START, self._scratch],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **ONE_THREAD},
                    start_new_session=True,
                )
                assert self._process.stdin
                pickle.dump(sys.path, self._process.stdin)
            return self._process

    def _stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
            if process is not None:
                with suppress(OSError), process:
                    _kill_group(process.pid)
                    process.kill()
                process.wait()
                shutil.rmtree(self._scratch, ignore_errors=True)


def do_in_own_process(job: Work) -> Result:
    """Do a job with this thread's worker. This is the task that Dask runs."""
    if not hasattr(_own, "worker"):
        _own.worker = Worker()
    return _own.worker.do(job)


def serve(inbox: BinaryIO, scratch: str) -> None:
    """Read jobs from a copy of standard input, and write their results to standard output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    results = os.fdopen(os.dup(1), "wb")
    # What a user's code prints must not get among the results.
    os.dup2(2, 1)
    # A thread that waits on standard input itself blocks whatever else touches it, such as a child
    # of `multiprocessing`, which closes it.
    _disconnect(0)
    if hasattr(os, "register_at_fork"):
        # A child that held the pipes open would hide this process's death from the driver.
        pipes = inbox.fileno(), results.fileno()
        os.register_at_fork(after_in_child=lambda: _disconnect(*pipes))
    jobs: SimpleQueue[Work] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(inbox))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            _kill_group(os.getpid())
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        result: Result
        try:
            result = jobs.get().do(Path(scratch))
        except Exception as error:
            result = (
                str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            )
        pickle.dump(result, results)
        results.flush()


def _disconnect(*descriptors: int) -> None:
    with Path(os.devnull).open("r+b") as nothing:
        for descriptor in descriptors:
            os.dup2(nothing.fileno(), descriptor)


def _kill_group(worker: int) -> None:
    """Kill a worker with all that it has started, where the system has groups of processes."""
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(worker, signal.SIGKILL)
