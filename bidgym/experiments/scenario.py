"""Scenarios: a market and a learner, from a TOML file or by a built-in name."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from bidgym.agents.learner import Learner
from bidgym.agents.registry import make_learner
from bidgym.agents.table import Fixed, Table
from bidgym.agents.tabular import QLearning
from bidgym.envs.mechanism import Mechanism
from bidgym.envs.registry import INSTALLED, MECHANISMS, as_mechanism, mechanism_class, names_code
from bidgym.envs.repeated import Repeat, Repeated
from bidgym.envs.settings import SettingError, Settings, Whole
from bidgym.errors import InputError, suggest
from bidgym.experiments.data.decoding import decode_text, read_bytes

FORMAT = 1
"""The version of scenario files and run folders that this release writes."""

_BUILT_IN = Path(__file__).parent / "scenarios"


@dataclass(frozen=True)
class Scenario:
    """A named market, with the learner to train in it."""

    name: str
    mechanism: Mechanism
    learner: Learner = None  # type: ignore[assignment]
    """By default, the mechanism's own."""
    notes: tuple[str, ...] = ()
    """What was assumed or changed in reading the scenario and its data."""
    repeat: Repeat | None = None
    """If given, agents train in episodes of many rounds, and remember the last ones."""

    def __post_init__(self) -> None:
        if self.learner is None:
            object.__setattr__(
                self,
                "learner",
                make_learner(QLearning.name if self.repeat else self.mechanism.default_learner),
            )

    @cached_property
    def game(self) -> Mechanism:
        """What the agents train in: the mechanism, repeated if the scenario says so."""
        return (
            Repeated.of(self.mechanism, **self.repeat.parameters())
            if self.repeat
            else self.mechanism
        )

    @property
    def equilibrium_seats(self) -> list[int]:
        """The seats of a mixed table that play theory's strategy."""
        seats = self.learner.seats if isinstance(self.learner, Table) else ()
        return [
            seat
            for seat, one in enumerate(seats)
            if isinstance(one, Fixed) and one.strategy == "equilibrium"
        ]

    def check(self) -> None:
        """Raise an `InputError` if the learner does not suit the market."""
        try:
            _under(("train",), lambda: self.learner.check(self.game))
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        if self.repeat and self.learner.stop_at_gap:
            raise InputError(
                f"{self.name}: stop_at_gap uses the one-shot gap, which says little of repeated play"
            )


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class _Document(Settings):
    format: Whole = FORMAT
    description: str = ""
    mechanism: Annotated[tuple[str, ...], BeforeValidator(_listed), Field(min_length=1)]
    market: dict[str, Any] = {}  # noqa: RUF012
    agents: tuple[dict[str, Any], ...]
    repeat: Repeat | None = None
    train: dict[str, Any] = {}  # noqa: RUF012  (pydantic copies defaults)


def built_in_scenarios() -> dict[str, str]:
    """Return the name and description of each built-in scenario."""
    named = {
        name: f"The standard case of {name}."
        for name, one in MECHANISMS.items()
        if one.has_example()
    }
    for path in sorted(_BUILT_IN.glob("*.toml")):
        named[path.stem] = tomllib.loads(path.read_text(encoding="utf-8"))["description"]
    return named


def load_scenario(
    source: str | Path, learner: str | None = None, mechanism: str | None = None
) -> Scenario:
    """Load a built-in scenario by name, or a TOML file.

    `learner` overrides the one that it names. If it lists several mechanisms, `mechanism` picks one.

    >>> load_scenario("pab").mechanism.demand
    2.0
    """
    first, *more = loaded = load_scenarios(source, learner, mechanism)
    if more:
        names = ", ".join(one.mechanism.name for one in loaded)
        raise InputError(
            f"{source} has several mechanisms; pick one of {names} with the option mechanism"
        )
    return first


def load_scenarios(
    source: str | Path, learner: str | None = None, mechanism: str | None = None
) -> list[Scenario]:
    """Load a scenario for each mechanism that `source` lists, or for the one that is asked for."""
    loaded = _load(source, learner)
    names = [one.mechanism.name for one in loaded]
    if mechanism is not None and mechanism not in names:
        raise InputError(f"{source} has no mechanism {mechanism!r}; {suggest(mechanism, names)}")
    return [one for one in loaded if mechanism in (None, one.mechanism.name)]


def _load(source: str | Path, learner: str | None) -> list[Scenario]:
    path, known = Path(source), built_in_scenarios()
    if learner is not None:
        make_learner(learner)
    if isinstance(source, str) and (source in known or source in INSTALLED or names_code(source)):
        path = _BUILT_IN / f"{source}.toml"
        if source not in known or not path.exists():
            example = as_mechanism(source)
            return [
                Scenario(example.name, example, make_learner(learner or example.default_learner))
            ]
    if not path.is_file():
        if path.is_dir():
            raise InputError(
                f"{source} is a folder; give a scenario's TOML file or a built-in name"
            )
        hint = "check the path" if path.suffix or len(path.parts) > 1 else suggest(path.name, known)
        raise InputError(f"{source} is neither a file nor a built-in scenario; {hint}")
    try:
        return parse_scenarios(_read_toml(path), path.stem, path.parent, learner)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def parse_scenarios(
    table: Mapping[str, Any], name: str, folder: Path, learner: str | None = None
) -> list[Scenario]:
    """Build scenarios from the tables of a scenario file, whose paths are relative to `folder`."""
    if isinstance(version := table.get("format"), int) and version > FORMAT:
        raise InputError(f"format {version} is newer than this bidgym's {FORMAT}; upgrade bidgym")
    document = _Document(**table)
    notes: list[str] = []
    market = _with_files(document.market, ("market",), folder, notes)
    agents, written_at = [], []
    for index, entry in enumerate(document.agents):
        entry = _with_files(entry, ("agents", index), folder, notes)
        rows = _under(("agents", index), partial(_agents, entry, folder, notes))
        agents += rows
        written_at += [
            (index, f"row {row.get('name', place)!r} of the table: " * ("table" in entry))
            for place, row in enumerate(rows, 1)
        ]
    rules = _under(
        ("mechanism",), lambda: [mechanism_class(one, folder) for one in document.mechanism]
    )
    if "agents" in market:
        raise SettingError(("market", "agents"), "unknown key; list agents in [[agents]] tables")
    scenarios = []
    for rule in rules:
        # A key that only some of the listed mechanisms know is theirs alone.
        theirs = {key for other in rules for key in other.model_fields} - set(rule.model_fields)
        try:
            mechanism = rule(
                **{key: one for key, one in market.items() if key not in theirs}, agents=agents
            )
        except SettingError as error:
            if error.path[:1] != ("agents",):
                raise error.under("market") from None
            if len(error.path) == 1:
                raise
            index, row = written_at[int(error.path[1])]
            raise SettingError(("agents", index, *error.path[2:]), row + error.problem) from None
        except TypeError as error:
            raise SettingError(("mechanism",), str(error)) from None
        default = QLearning.name if document.repeat else rule.default_learner
        train = partial(_learner, dict(document.train), learner, default, notes)
        trainer = _under(("train",), train)
        told = tuple(dict.fromkeys([*notes, *mechanism.input_notes()]))
        scenarios.append(
            Scenario(
                name if len(rules) == 1 else f"{name}/{rule.name}",
                mechanism,
                trainer,
                told,
                document.repeat,
            )
        )
    return scenarios


def _agents(entry: dict[str, Any], folder: Path, notes: list[str]) -> list[dict[str, Any]]:
    if "table" not in entry:
        return [entry]
    from bidgym.experiments.agent_table import agents_from_table

    rows, told = agents_from_table(entry, folder)
    notes.extend(told)
    return rows


def _learner(
    train: dict[str, Any], override: str | None, default: str, notes: list[str]
) -> Learner:
    named = train.pop("learner", Table.name if "seats" in train else override or default)
    written = make_learner(named, **train)
    if override in (None, named):
        return written
    shared = {key: value for key, value in train.items() if key in Learner.model_fields}
    if len(shared) < len(train):
        notes.append(f"The [train] settings are for {named}, so {override} uses its own defaults.")
    return make_learner(str(override), **shared)


def code_named(path: Path) -> list[str]:
    """Return the classes whose code would run if a scenario file were loaded."""
    try:
        return [name for name in _listed(_read_toml(path).get("mechanism")) if names_code(name)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        text = decode_text(path, read_bytes(path), None, "", [])
    except InputError:
        raise InputError("the file is empty, unreadable or not text; a scenario is TOML") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        escape = any(word in str(error) for word in ("Unescaped", "hex value", "Unicode scalar"))
        hint = "; write paths with / or in 'single quotes'" if escape else ""
        raise InputError(f"not valid TOML: {error}{hint}") from None


def _with_files(value: Any, keys: tuple[str | int, ...], folder: Path, notes: list[str]) -> Any:
    """Return a copy of nested tables in which each file is read, and each synthetic load made."""
    if isinstance(value, list):
        return [_with_files(one, (*keys, index), folder, notes) for index, one in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if value.get("kind") not in ("file", "synthetic-load"):
        return {key: _with_files(one, (*keys, key), folder, notes) for key, one in value.items()}
    from bidgym.experiments.sources import FileSource
    from bidgym.experiments.synthetic import SyntheticLoad

    source = FileSource if value["kind"] == "file" else SyntheticLoad
    distribution = _under(keys, lambda: source(**value).load(folder))
    notes.extend(distribution.notes)
    return distribution


def _under(keys: tuple[str | int, ...], build: Callable[[], Any]) -> Any:
    try:
        return build()
    except SettingError as error:
        raise error.under(*keys) from None
    except InputError as error:
        raise SettingError(keys, str(error)) from None
