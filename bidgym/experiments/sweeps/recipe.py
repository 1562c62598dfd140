"""How to repeat a sweep, as text for its report."""

import json
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from bidgym.experiments.scenarios.template import Template


def recipe(
    sources: Sequence[object],
    templates: Sequence[Template],
    vary: Mapping[str, Any],
    **options: Any,
) -> dict[str, Any]:
    """Return the command, or the call where no command could say it, and the scenarios as TOML."""
    return {
        "command": _command(sources, vary, **options) or _call(sources, vary, **options),
        "scenarios": {one.name: _as_toml(one) for one in templates},
    }


def _command(
    sources: Sequence[object],
    vary: Mapping[str, Any],
    mechanisms: Sequence[str],
    learners: Sequence[str],
    seeds: list[int],
    tolerance: float,
) -> str | None:
    simple = all(isinstance(values, list) and "{" not in repr(values) for values in vary.values())
    in_a_row = seeds == [seeds[0] + step for step in range(len(seeds))]
    if not (simple and in_a_row and all(isinstance(one, str | Path) for one in sources)):
        return None
    words = ["bidgym", "sweep", *map(str, sources)]
    for key, values in vary.items():
        words += [
            "--vary",
            f"{key}={json.dumps(values, ensure_ascii=False, separators=(',', ':'))[1:-1]}",
        ]
    for flag, names in (("--mechanism", mechanisms), ("--learner", learners)):
        words += [word for name in names for word in (flag, name)]
    if not seeds:
        return shlex.join([*words, "--theory-only"])
    return shlex.join(
        [*words, "--seed", str(seeds[0]), "--seeds", str(len(seeds)), "--tolerance", str(tolerance)]
    )


def _call(sources: Sequence[object], vary: Mapping[str, Any], **options: Any) -> str:
    named = [repr(str(one)) if isinstance(one, str | Path) else "scenario" for one in sources]
    if not options["seeds"]:
        options = {"mechanisms": options["mechanisms"], "theory_only": True}
    rest = "".join(f", {name}={value!r}" for name, value in options.items() if value)
    return f"bidgym.sweep([{', '.join(named)}], {vary!r:.20000}{rest})"


def _as_toml(template: Template) -> str:
    tables = {
        "mechanism": [rule.name for rule in template.others or template.rules],
        **template.tables,
    }
    return tomli_w.dumps(json.loads(json.dumps(tables, default=repr)))
