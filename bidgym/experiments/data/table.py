"""Split text into a header and rows: find the separator and the header line."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bidgym.errors import InputError, suggest
from bidgym.experiments.data.numbers import is_number

# In order of trust: a comma also occurs inside numbers and names.
_SEPARATORS = "\t;|,"
_ONE_COLUMN = "\x00"  # never in the text, so each line stays whole
_HEADER_SEARCH_LINES = 1000
_SAMPLE_ROWS = 50

Row = Sequence[str]


@dataclass(frozen=True)
class Table:
    """The header of a file and the rows below it, each with its line number."""

    path: Path
    separator: str | None  # None in a file of one column
    header: list[str]
    header_line: int
    rows: list[Row]
    lines: list[int]

    def cells(self, index: int) -> list[str]:
        """Return a column's trimmed cells, empty where a row is too short."""
        return [cell(row, index) for row in self.rows]

    def keep(self, positions: Sequence[int]) -> "Table":
        """Return the table with only these rows."""
        rows, lines = [self.rows[i] for i in positions], [self.lines[i] for i in positions]
        return replace(self, rows=rows, lines=lines)

    def sample(self) -> "Table":
        """Return a few rows from all over the table."""
        count = len(self.rows)
        # The golden ratio keeps the picks from falling on the same hour of every day.
        picks = {int(i * 0.6180339887 % 1 * count) for i in range(_SAMPLE_ROWS)}
        return self.keep(sorted(picks) if count > _SAMPLE_ROWS else range(count))

    def where(self, position: int) -> str:
        """Name the file and the line of a row, to start a message."""
        return f"{self.path}, line {self.lines[position]}"

    def find(self, name: str, key: str) -> int:
        """Return the index of the column that the option `key` names."""
        found = _matches(self.header, name)
        if not found:
            raise InputError(f"{self.path}: {_not_found(key, name, self.header)}")
        if len(found) > 1:
            places = " and ".join(str(i + 1) for i in found)
            raise InputError(
                f"{self.path}, line {self.header_line}: the header {name!r} appears more than "
                f"once, in columns {places}; give each column its own name"
            )
        return found[0]


def cell(row: Row, index: int) -> str:
    """Return a trimmed cell, empty if the row is too short."""
    return row[index].strip() if index < len(row) else ""


def fold(name: str) -> str:
    """Reduce a header to what is left when case and spacing are ignored."""
    return re.sub(r"[\s_\u200b]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#")


def split_table(path: Path, text: str, column: str, notes: list[str]) -> Table:
    """Return the table whose header has `column`."""
    lines = [line if line.strip() else "\n" for line in re.findall(r".*\n|.+", text)]
    head = lines[:_HEADER_SEARCH_LINES]
    for separator in _SEPARATORS + _ONE_COLUMN:
        records = _head_records(head, separator)
        position = _header_position([row for _, row in records], column, separator)
        if position is not None:
            break
    else:
        raise InputError(f"{path}: {_explain_missing(head, column)}")

    header_line = records[position][0]
    if position:
        notes.append(f"The header is on line {header_line}; the lines above it were skipped.")
    numbers, rows = _body(path, lines, header_line, separator)
    header = [name.strip() for name in rows[0]]
    used = None if separator == _ONE_COLUMN else separator
    return Table(path, used, header, header_line, rows[1:], numbers[1:])


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, Row]]:
    """Yield each row with the number of lines that have been read at its end."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, tuple(row)


def _head_records(head: list[str], separator: str) -> list[tuple[int, Row]]:
    """Return the rows that hold anything, each with the line on which it starts."""
    records, start = [], 1
    try:
        for end, row in _records(head, separator):
            if any(text.strip() for text in row):
                records.append((start, row))
            start = end + 1
    except csv.Error:
        pass  # Reported by `_body`, if this is the right separator.
    return records


def _body(path: Path, lines: list[str], start: int, separator: str) -> tuple[list[int], list[Row]]:
    """Return the line numbers and the rows from line `start` on."""
    numbers: list[int] = []
    rows: list[Row] = []
    line = start
    try:
        for read, row in _records(lines[start - 1 :], separator):
            end = start + read - 1
            if rows and end > line and _hides_rows(lines[line:end], separator, len(rows[0])):
                raise csv.Error
            numbers.append(line)
            rows.append(row)
            line = end + 1
    except csv.Error:
        raise InputError(
            f'{path}, line {line}: a cell runs on past its row; close or remove its quote (")'
        ) from None
    return numbers, rows


def _hides_rows(continuation: list[str], separator: str, width: int) -> bool:
    """Tell rows that a stray quote swallowed from a remark of several lines."""
    full = [line for line in continuation if line.count(separator) >= width - 1]
    return len(full) > 1 or any(re.search(r"\d", line.split(separator)[0]) for line in full)


def _matches(header: Row, name: str) -> list[int]:
    exact = [i for i, text in enumerate(header) if text.strip() == name.strip()]
    folded = fold(name)
    return exact or [i for i, text in enumerate(header) if fold(text) == folded]


def _header_position(rows: list[Row], column: str, separator: str) -> int | None:
    """Find the header. A title or a metadata row may name the column too, but no data follow."""
    found, index = None, 0
    for position, row in enumerate(rows):
        has_value = found is not None and is_number(cell(row, index))
        if has_value and _starts_like_data(row):
            break
        if has_value or (position and _starts_like_data(row)):
            continue  # A data cell that equals the name does not make a header.
        if matches := _matches(row, column):
            below = rows[position + 1 : position + 1 + _SAMPLE_ROWS]
            repeat = found is not None and row == rows[found]
            if not repeat and _separates(separator, row, below):
                found, index = position, matches[0]
    return found


def _starts_like_data(row: Row) -> bool:
    return bool(re.match(r"\W*\d[^a-zA-Z]*(?:T\d|$)", cell(row, 0)))


def _separates(separator: str, header: Row, below: list[Row]) -> bool:
    """Check that a separator splits the header and the data, and that no likelier one does."""
    if separator == _ONE_COLUMN:
        return True
    if len(header) < 2 or (below and all(len(row) < 2 for row in below)):
        return False
    if separator == "\t" and all(text.rstrip().endswith((",", ";")) for text in header[:-1]):
        return False  # The tabs only line up the columns.
    return not any(
        below and all(any(other in text.strip() for text in row) for row in (header, *below[:3]))
        for other in _SEPARATORS[: _SEPARATORS.index(separator)]
    )


def _explain_missing(head: list[str], column: str) -> str:
    """Guess which row is the header, to say what the file has instead of `column`."""
    for separator in _SEPARATORS + _ONE_COLUMN:
        rows = [[t.strip() for t in row if t.strip()] for _, row in _head_records(head, separator)]
        if not rows:
            return "the file holds no table; it needs a header row with numbers below it"
        width = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0]
        if width > 1:
            break
    worded = [row for row in rows if not _starts_like_data(row) and not is_number(row[0])]
    if not worded:
        return f"the file has no header row; add one above the data that names {column!r}"
    header = min(worded, key=lambda row: (abs(len(row) - width), sum(map(is_number, row))))
    message = _not_found("column", column, header)
    if width == 1 and fold(column) in fold(header[0]):
        message += " (columns must be separated by commas, semicolons, tabs or bars)"
    return message


def _not_found(key: str, name: str, header: Row) -> str:
    names = [text for text in header if text]
    # A header that starts with the name usually just adds a unit.
    longer = [text for text in names if fold(text).startswith(fold(name))]
    hint = f"did you mean {longer[0]!r}?" if len(longer) == 1 else suggest(name, longer or names)
    return f"{key} {name!r} is not in the header; {hint}"
