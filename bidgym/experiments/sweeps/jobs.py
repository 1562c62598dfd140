"""The work of one cell. A job holds all that it needs, and its result is a folder's files."""

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import cloudpickle

from bidgym.analytic.verify.solution import UNASKED, Solution, known_theory, solve, theory_of
from bidgym.envs.core.mechanism import Mechanism
from bidgym.envs.plugins.own_code import code_of, is_built_in, on_path, with_neighbours
from bidgym.envs.plugins.registry import register
from bidgym.errors import InputError
from bidgym.experiments.folders import safe_name, write_files
from bidgym.experiments.runs.store import versions, write_run
from bidgym.experiments.runs.training import train
from bidgym.experiments.scenarios.scenario import FORMAT, Scenario
from bidgym.experiments.scenarios.template import Template
from bidgym.experiments.scenarios.writing import SCENARIO, checksums, fingerprint, scenario_files

RECORD = "cell.json"
_last_solved: dict[str, Solution] = {}


@dataclass(frozen=True)
class Job:
    """A scenario as files, to be solved, and trained if there is a seed."""

    scenario: str
    learner: str
    files: Mapping[str, bytes]
    notes: tuple[str, ...]
    tolerance: float
    release: str | None
    """The version of bidgym that asks."""
    code: str
    """Changes with the code of the user's mechanism."""
    pickled: bytes | None
    """A class from a script or a notebook, with its theory."""
    seed: int | None = None

    @classmethod
    def of(cls, scenario: Scenario, tolerance: float, trains: bool) -> Self:
        """Pack a scenario. Theory depends on the market alone."""
        rule = type(scenario.mechanism)
        kept = scenario if trains else replace(scenario, learner=None, repeat=None)  # type: ignore[arg-type]
        code, files, pickled = code_of(rule), scenario_files(kept, portable=True), None
        if not code and not is_built_in(rule):
            pickled, code = _from_script(rule)
            files |= dict(list(code.items())[1:])
        return cls(
            scenario=scenario.name,
            learner=kept.learner.name,
            files=files,
            notes=scenario.notes,
            tolerance=tolerance,
            release=versions()["bidgym"],
            code=fingerprint(code),
            pickled=pickled,
        )

    @cached_property
    def name(self) -> str:
        """The name of the result's folder. It changes with anything that would change the result."""
        what = "theory" if self.seed is None else f"{self.learner}-seed{self.seed}"
        tolerance = None if self.seed is None else self.tolerance
        key = fingerprint(self.files, self.scenario, tolerance, self.release, self.code)
        return f"{safe_name(self.scenario)}-{what}-{key}"

    def do(self, scratch: Path) -> dict[str, bytes]:
        """Solve and train, and return the files of the cell's folder."""
        if (release := versions()["bidgym"]) != self.release:
            raise InputError(f"the worker has bidgym {release}; install {self.release} there")
        scenario = self._unpack(scratch / self.code)
        # The seeds of a setting follow each other, and share its theory.
        effort = None if self.seed is None else UNASKED
        if (setting := fingerprint(self.files, self.code, effort is None)) not in _last_solved:
            _last_solved.clear()
            _last_solved[setting] = solve(scenario.mechanism, effort=effort)
        solution = _last_solved[setting]
        record: dict[str, Any] = {
            "format": FORMAT,
            "agents": scenario.mechanism.agent_names,
            "fields": scenario.mechanism.bid_bounds.names,
            "units": scenario.units.parameters(),
            "input_notes": self.notes,
            "theory": solution.to_dict(),
            "run": None,
            "versions": versions(),
        }
        files = dict(self.files)
        if self.seed is not None:
            result = train(scenario, self.seed, tolerance=self.tolerance, solution=solution)
            with TemporaryDirectory(dir=scratch) as folder:
                write_run(result, Path(folder))
                paths = (path for path in Path(folder).rglob("*") if path.is_file())
                files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
            record["run"] = result.to_dict()
        record["files"] = checksums(files)
        sealed = {**record, "checksum": fingerprint({}, record)}
        return {**files, RECORD: json.dumps(sealed, indent=2, allow_nan=False).encode()}

    def _unpack(self, folder: Path) -> Scenario:
        write_files(self.files, folder)
        if self.pickled:
            with on_path(folder):
                _adopt(self.pickled)
        (scenario,) = Template.read(folder / SCENARIO).scenarios()
        if not set(code_of(type(scenario.mechanism)).values()) <= set(self.files.values()):
            raise InputError(
                f"the worker has other code for {scenario.mechanism.name} installed; update it there"
            )
        return replace(scenario, name=self.scenario, notes=self.notes)


def _from_script(rule: type[Mechanism]) -> tuple[bytes, dict[str, bytes]]:
    """Return a class and its theory by value, and their script with the modules that it imports."""
    try:
        pickled = cloudpickle.dumps((rule, known_theory(rule)))
    except Exception as error:
        raise InputError(
            f"{rule.__name__} cannot be sent to a worker ({error}); move it to a file of its own"
        ) from None
    script = Path(getattr(sys.modules.get(rule.__module__), "__file__", None) or "")
    if script.is_file():
        return pickled, with_neighbours({script.name: script.read_bytes()}, script.parent)
    # No two processes pickle a class alike, so a notebook's cells are never taken as finished.
    return pickled, {"notebook": pickled}


@lru_cache(maxsize=1)
def _adopt(pickled: bytes) -> None:
    rule, theory = cloudpickle.loads(pickled)
    # pydantic 2.11 gives a class that arrives this way the validator of its base.
    rule.model_rebuild(force=True)
    register(rule)
    if theory is not None:
        theory_of(rule)(theory)
