"""The report of a sweep."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bidgym.experiments.folders import safe_name
from bidgym.experiments.reports import words
from bidgym.experiments.reports.page import Badge, Page
from bidgym.experiments.reports.saving import save_figure
from bidgym.experiments.reports.sweep_plots import against
from bidgym.experiments.scenarios.units import Units
from bidgym.experiments.sweeps.cells import Entry, StoredSweep
from bidgym.experiments.sweeps.results import ONE_OF_MANY, by_setting, sweep_table

_KINDS = {
    "pure": "an equilibrium in pure strategies",
    "mixed": "an equilibrium in mixed strategies",
    "none": "no equilibrium of the kind that it seeks",
    "unknown": "no answer",
}


def sweep_page(folder: Path) -> Page:
    """Describe a sweep from its cells' records, and write its plots in its folder."""
    sweep = StoredSweep.read(folder)
    table = sweep_table(sweep)
    records = [entry.record for entry in sweep.entries if entry.record]
    trained = [
        (one, one.record["run"]) for one in sweep.entries if one.record and one.record["run"]
    ]
    page = Page(f"bidgym sweep: {', '.join(table['scenario'].unique())[:200]}").heading("Verdicts")
    _verdicts(page, sweep, [run for _, run in trained])
    if records:
        given = {name: {one["units"][name] for one in records} for name in Units.model_fields}
        units = Units(
            **{
                name: named.pop() if len(named) == 1 else "each scenario's own units"
                for name, named in given.items()
            }
        )
        page.heading("Learned beside theory" if trained else "Theory")
        _plots(page, sweep, table, units, folder)
        page.table(
            by_setting(table, sweep.keys),
            f"Prices are in {units.price}, and profits in {units.money}. "
            + "Learned figures are means over all seeds, at equilibrium or not, with 95% intervals. "
            * bool(trained)
            + ONE_OF_MANY,
        )
        _gainers(page, trained)
    page.heading("To repeat it").code(sweep.recipe["command"])
    for name, text in sweep.recipe["scenarios"].items():
        page.text("before any key is varied:", lead=f"{name},").code(text)
    page.text("Each cell's folder holds its own scenario.toml, with a copy of its data and code.")
    page.items(dict.fromkeys(note for record in records for note in record["input_notes"]))
    return page.versions(record["versions"] for record in records)


def _verdicts(page: Page, sweep: StoredSweep, runs: Sequence[words.Record]) -> None:
    for name, sentence in words.tally(runs):
        page.text(sentence, name)
    failed = [entry for entry in sweep.entries if entry.error]
    if failed:
        page.text(f"{len(failed):,} of {len(sweep.entries):,} cells have no result.", "failed")
        page.table([{**_labels(entry), "why": entry.error} for entry in failed])
    if runs:
        for paragraph in words.about_gaps(runs):
            page.text(paragraph)
        page.items(dict.fromkeys(map(words.learns_from, runs)))
        return
    kinds = Counter(entry.record["theory"]["kind"] for entry in sweep.entries if entry.record)
    page.text(
        "Nothing was trained. Every equilibrium that theory gives here has passed a scan for better bids."
    )
    page.items(
        f"In {count:,} of {kinds.total():,} settings, theory gives {_KINDS[kind]}."
        for kind, count in kinds.items()
    )


def _gainers(page: Page, trained: Sequence[tuple[Entry, words.Record]]) -> None:
    rows = []
    for entry, run in sorted(trained, key=lambda pair: -words.deciding(pair[1], "gap")):
        agent, is_repeated = words.gap_setter(run), "gap_kind" in run
        notes = " ".join(note for note in run["notes"] if not note.startswith("Best deviation"))
        rows.append(
            _labels(entry)
            | {"verdict": Badge(words.outcome(run)), "agent": run["agents"][agent]}
            | ({"repeated gap": words.gap_text(run)} if is_repeated else {})
            | {
                f"{name}{' in one round' if is_repeated else ''}": cell
                for name, cell in words.best_deviation(run, agent).items()
            }
            | {"notes": notes}
        )
    if rows:
        page.heading("Who could gain, and by which bid")
        page.table(rows, "The agent who sets the gap in each run, from the largest gap down.")


def _plots(page: Page, sweep: StoredSweep, table: pd.DataFrame, units: Units, folder: Path) -> None:
    keys = [key for key in sweep.keys if table[key].nunique() > 1]
    for number, key in enumerate(keys or [_other_axis(table)], 1):
        name = f"plot-{number}-{safe_name(key)}"
        save_figure(against(table, key, sweep.keys, units, sweep.tolerance), folder / f"{name}.png")
        marks = (
            "A mark is one seed, and a thin bar the 95% interval of seeds that ended alike. "
            * ("gap" in table)
        )
        page.image(folder / f"{name}.png", f"By {key}. {marks}({name}.png and {name}.pdf)")


def _other_axis(table: pd.DataFrame) -> str:
    return "learner" if "learner" in table and table["learner"].nunique() > 1 else "scenario"


def _labels(entry: Entry) -> dict[str, Any]:
    shown = {name: one for name, one in entry.labels.items() if name != "mechanism"}
    return {name: f"{one:.10g}" if isinstance(one, float) else one for name, one in shown.items()}
