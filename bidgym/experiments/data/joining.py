"""Further columns for a table, from another that shares one column with it."""

from dataclasses import replace

from bidgym.errors import InputError
from bidgym.experiments.data.header import fold, matches
from bidgym.experiments.data.rows import Rows, cell
from bidgym.experiments.data.table import Table


def joined_on(table: Table, other: Table, key: str) -> tuple[Table, list[str]]:
    """Return `table` with those columns of `other` that it lacks, and the keys that have no match.

    Their rows get empty cells. Keys match as headers do, whatever their case and spacing.
    """
    own, theirs = table.find(key, "join.on"), other.find(key, "join.on")
    added = [
        place for place, name in enumerate(other.header) if name and not matches(table.header, name)
    ]
    places: dict[str, int] = {}
    for position, text in enumerate(other.cells(theirs)):
        if text and places.setdefault(fold(text), position) != position:
            first = other.lines[places[fold(text)]]
            raise InputError(
                f"{other.where(position)}: {key} {text!r} is on line {first} too; keep one"
            )
    rows, unmatched = Rows(), []
    for row, text in zip(table.rows, table.cells(own), strict=True):
        match = other.rows[places[fold(text)]] if fold(text) in places else ()
        unmatched += [] if match else [text]
        rows.append(
            [
                *(cell(row, at) for at in range(len(table.header))),
                *(cell(match, at) for at in added),
            ]
        )
    header = [*table.header, *(other.header[place] for place in added)]
    return replace(table, header=header, rows=rows), list(dict.fromkeys(unmatched))
