"""A scenario as files again, with every default filled in."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from bidgym.agents.learner import Learner
from bidgym.envs.distribution import Distribution
from bidgym.envs.mechanism import Mechanism
from bidgym.envs.own_code import is_importable, source_of
from bidgym.envs.registry import INSTALLED, register
from bidgym.envs.settings import Settings
from bidgym.errors import InputError
from bidgym.experiments.scenario import FORMAT, Scenario

_CODE = "mechanism.py"


def write_scenario(scenario: Scenario, folder: Path) -> None:
    """Write `scenario.toml` with copies of its data and of a mechanism's own file."""
    tables, files = scenario_tables(scenario)
    (folder / "scenario.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    if _reference(type(scenario.mechanism)).startswith(_CODE):
        (folder / _CODE).write_bytes(source_of(type(scenario.mechanism)) or b"")
    for path, distribution in files.items():
        samples = pd.Series(distribution.samples, name="value")
        timed = isinstance(samples.index, pd.DatetimeIndex)
        if timed:
            samples.index = samples.index.tz_localize(None).rename("time")
        (folder / path).parent.mkdir(exist_ok=True)
        samples.to_csv(folder / path, index=timed)


def scenario_tables(scenario: Scenario) -> tuple[dict[str, Any], dict[str, Distribution]]:
    """Return a scenario as the tables of a file, and the samples that it names by relative path."""
    files: dict[int, tuple[str, Distribution]] = {}

    def written(value: Any) -> Any:
        if isinstance(value, Settings):
            named = {"learner": value.name} if isinstance(value, Learner) else {}
            return named | {
                key: written(one) for key, one in value.parameters().items() if one is not None
            }
        if isinstance(value, Mapping):
            return {key: written(one) for key, one in value.items()}
        if isinstance(value, tuple | list):
            return [written(one) for one in value]
        if callable(value):
            raise InputError(
                "a market that holds a Python function cannot be stored; keep its code instead"
            )
        if not isinstance(value, Distribution):
            return value
        if value.samples is not None:
            path, _ = files.setdefault(id(value), (f"data/{len(files) + 1}.csv", value))
            source = {"kind": "file", "path": path, "column": "value", "stamps": "start"}
            return source | {key: one for key in ("high", "step") if (one := getattr(value, key))}
        if value.spec is not None:
            return written(value.spec)
        return {"kind": "table", "values": value.values.tolist(), "levels": value.levels.tolist()}

    market = written(scenario.mechanism)
    agents = [
        {key: one for key, one in agent.items() if key != "count"} for agent in market.pop("agents")
    ]
    tables = {
        "format": FORMAT,
        "mechanism": _reference(type(scenario.mechanism)),
        "market": market,
        "agents": agents,
        "train": written(scenario.learner),
    } | ({"repeat": written(scenario.repeat)} if scenario.repeat else {})
    return tables, dict(files.values())


def _reference(mechanism: type[Mechanism]) -> str:
    """Return the name by which a stored scenario finds a mechanism's class."""
    entry = INSTALLED.get(mechanism.name)
    if mechanism.__module__.startswith("bidgym.") or (
        entry and entry.attr == mechanism.__name__ and entry.module == mechanism.__module__
    ):
        return mechanism.name
    if source_of(mechanism) is not None:
        return f"{_CODE}:{mechanism.__name__}"
    if is_importable(mechanism):
        return f"{mechanism.__module__}:{mechanism.__name__}"
    # A class from a script or a notebook can be found only by a process that has registered it.
    return register(mechanism).name
