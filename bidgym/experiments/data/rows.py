"""Rows of cells, stored compactly."""

from collections.abc import Iterable, Iterator, Sequence

Row = Sequence[str]
_JOINT = "\0"  # never in a cell


def cell(row: Row, index: int) -> str:
    """Return a trimmed cell, empty if the row is too short."""
    return row[index].strip() if index < len(row) else ""


class Rows:
    """A list of rows that keeps one string a row, since one a cell takes ten times the file."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self._packed: list[str] = []
        for row in rows:
            self.append(row)

    def append(self, row: Row) -> None:
        """Add a row. A lone empty cell becomes a space, to stay distinct from an empty line."""
        self._packed.append(_JOINT.join(row) or " " * len(row))

    def __len__(self) -> int:
        return len(self._packed)

    def __getitem__(self, position: int) -> Row:
        text = self._packed[position]
        return text.split(_JOINT) if text else []

    def __iter__(self) -> Iterator[Row]:
        return (text.split(_JOINT) if text else [] for text in self._packed)

    def take(self, positions: Iterable[int]) -> "Rows":
        """Return only these rows."""
        taken = Rows()
        taken._packed = [self._packed[position] for position in positions]
        return taken

    def widths(self) -> list[int]:
        """Return the number of cells in each row."""
        return [text.count(_JOINT) + 1 if text else 0 for text in self._packed]

    def column(self, index: int) -> list[str]:
        """Return a column's trimmed cells, empty where a row is too short."""
        split = (text.split(_JOINT, index + 1) for text in self._packed)
        return [row[index].strip() if index < len(row) else "" for row in split]
