"""The numerical solver's tasks, spread over a sweep's workers and kept in a folder as they end."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bidgym.analytic.offer_curves.tasks import Level, Task, in_turn
from bidgym.analytic.verify.solution import UNASKED, Effort, Solution, solve
from bidgym.envs.core.budget import Budget
from bidgym.envs.core.mechanism import Mechanism
from bidgym.errors import InputError
from bidgym.experiments.runs.store import versions
from bidgym.experiments.sweeps.engines import Engine, check_engine, cores, open_engine

LEVELS = "levels"
_UNFINISHED = Path("runs", ".checkpoints", LEVELS)
_FEW = 3
"""So many tasks are done sooner than workers are started."""


@dataclass(frozen=True)
class _LevelJob:
    number: int
    task: Task
    release: str | None
    code: str = ""

    def do(self, scratch: Path) -> dict[str, bytes]:
        if (release := versions()["bidgym"]) != self.release:
            raise InputError(f"the worker has bidgym {release}; install {self.release} there")
        return {LEVELS: self.task.do().to_bytes()}


class LevelWorkers(ExitStack):
    """A `Spread`. Its workers start when there is enough to do, and end with its context.

    Results are kept in a folder `out`. Without one, work that `resumes` keeps them until it is done.
    """

    def __init__(
        self,
        workers: int | None,
        scheduler: str | None,
        out: str | Path | None,
        resumes: bool = False,
    ) -> None:
        super().__init__()
        check_engine(workers, scheduler)
        self._options, self._folder = (
            (workers, scheduler),
            None if out is None else Path(out) / LEVELS,
        )
        self._engine: Engine | None = None
        self._kept, self._resumes = list[Path](), resumes and out is None
        if self._resumes:
            self.push(self._tidy)

    def __enter__(self) -> Self:
        return self

    def _tidy(self, error: object, *_: object) -> None:
        if error is None:
            for path in self._kept:
                path.unlink(missing_ok=True)
            for folder in (_UNFINISHED, *_UNFINISHED.parents[:-1]) if self._kept else ():
                with suppress(OSError):
                    folder.rmdir()

    def __call__(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Level]]:
        if self._resumes and len(tasks) > _FEW:
            self._folder = _UNFINISHED
        waiting = []
        for number, task in enumerate(tasks):
            if (level := self._read(task)) is None:
                waiting.append(number)
            else:
                yield number, level
        for place, level in self._done([tasks[number] for number in waiting]):
            self._write(tasks[waiting[place]], level)
            yield waiting[place], level

    def _done(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Level]]:
        workers, scheduler = self._options
        if (
            scheduler is None
            and self._engine is None
            and (len(tasks) <= _FEW or (workers or cores()) == 1)
        ):
            yield from in_turn(tasks)
            return
        self._engine = self._engine or self.enter_context(open_engine(workers, scheduler))
        jobs = [_LevelJob(number, task, versions()["bidgym"]) for number, task in enumerate(tasks)]
        for job, result in self._engine.results(jobs):
            if isinstance(result, str):
                raise InputError(f"a worker could not solve a level of demand: {result}")
            yield job.number, Level.from_bytes(result[LEVELS])

    def _read(self, task: Task) -> Level | None:
        """A file that is missing or damaged is made again."""
        if self._folder is not None:
            with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                level = Level.from_bytes((path := self._folder / f"{task.name}.npz").read_bytes())
                self._kept.append(path)
                return level
        return None

    def _write(self, task: Task, level: Level) -> None:
        if self._folder is None:
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            (path := self._folder / f"{task.name}.npz").write_bytes(level.to_bytes())
        except OSError as error:
            if self._resumes:
                return
            raise InputError(f"cannot write in {self._folder} ({error.strerror})") from None
        self._kept.append(path)


class _NotStored(Exception):
    """A level would have to be solved."""


class _StoredLevels(LevelWorkers):
    def _done(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Level]]:
        if tasks:
            raise _NotStored
        return iter(())


def solve_unasked(market: Mechanism, budget: Budget, tolerance: float, out: Path) -> Solution:
    """Solve a market if that takes only seconds, or if all its levels are stored in a folder."""
    if (out / LEVELS).is_dir():
        with suppress(_NotStored):
            return solve(
                market, budget, Effort(tolerance=tolerance, spread=_StoredLevels(1, None, out))
            )
    return solve(market, budget, UNASKED)
