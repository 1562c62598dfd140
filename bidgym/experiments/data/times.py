"""Build the index of wall-clock times from the time columns."""

import re

import numpy as np
import pandas as pd

from bidgym.experiments.data.dates import calendar_dates, stamp_dates
from bidgym.experiments.data.header import fold
from bidgym.experiments.data.numbers import CELL_POINT, is_number
from bidgym.experiments.data.stamps import (
    ABSENT,
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    Ints,
    TimeProblem,
    month_number,
    not_a_time,
    split_stamps,
)
from bidgym.experiments.data.table import Table
from bidgym.experiments.data.time_columns import (
    Roles,
    half_of_day,
    holds_serials,
    is_epoch,
    is_serial,
)

_WHOLE = re.compile(r"(?:he ?|h)?(\d{1,4})(?:[.,]0+|\s*[-–]\s*\d{1,2})?", re.IGNORECASE | re.ASCII)
_SERIAL_OF_1970 = 25569
_PERIODS_PER_DAY = (24, 48, 96, 144, 288, 1440)


def read_times(table: Table, roles: Roles, order: str | None, notes: list[str]) -> pd.DatetimeIndex:
    """Return the time of every row, in file order, or raise `TimeProblem`."""
    if not roles:
        raise TimeProblem(
            "no time column was found; set time_column to its header, or to a list such as "
            '["Date", "Hour"]'
        )
    if "stamp" in roles:
        days, clock = _from_stamps(table, roles, order, notes)
    else:
        days, clock = _from_parts(table, roles, notes), np.zeros(len(table.rows), dtype=np.int64)
    if roles.keys() & {"clock", "hour", "period"}:
        clock = _time_of_day(table, roles, days, notes)
    if "half" in roles:
        clock = _with_halves(table, roles["half"], clock)

    # Microseconds reach any year; nanoseconds are kept only for files that have them.
    fine = (clock % 1000).any() and np.abs(days).max() < 100_000
    unit, tick = ("ns", 1) if fine else ("us", 1000)
    index = pd.DatetimeIndex((days * (DAY // tick) + clock // tick).astype(f"datetime64[{unit}]"))
    _note_sequence(table, index, notes)
    return index


def _from_stamps(
    table: Table, roles: Roles, order: str | None, notes: list[str]
) -> tuple[Ints, Ints]:
    header, cells = table.header[roles["stamp"]], table.cells(roles["stamp"])
    if all(map(is_epoch, cells)):
        notes.append(f"{header!r} was read as Unix time, so the times are in UTC.")
        numbers = np.array(cells, dtype=np.int64)
        return np.divmod(np.where(numbers < 10**10, numbers * 1000, numbers) * 10**6, DAY)
    if holds_serials(table, roles["stamp"]) and all(map(is_serial, cells)):
        notes.append(f"{header!r} was read as a spreadsheet's day numbers, 45292 being 2024-01-01.")
        serials = np.array([float(t.replace(",", ".").replace(CELL_POINT, ".")) for t in cells])
        seconds = np.rint((serials - _SERIAL_OF_1970) * (DAY // SECOND)).astype(np.int64)
        return np.divmod(seconds * SECOND, DAY)
    if is_number(cells[0]) and not re.fullmatch(r"(?:19|2[01])\d{6,12}", cells[0]):
        raise TimeProblem(
            f"{header!r} holds plain numbers such as {cells[0][:50]}, not dates; write dates "
            "like 2024-01-31 13:00, or set time_column to the columns that have them",
            0,
        )
    stamps = split_stamps(cells)
    if (dateless := (stamps.month == ABSENT) & (stamps.unordered[0] == ABSENT)).any():
        position = int(dateless.argmax())
        raise TimeProblem(
            f"{cells[position]!r} has no date; add one, or list the date and the time, "
            'as in time_column = ["Date", "Time"]',
            position,
        )
    if "year" in roles and (stamps.year == ABSENT).all() and (stamps.unordered[2] == ABSENT).all():
        stamps.year[:] = _whole_numbers(table, roles["year"])
    if stamps.zoned:
        notes.append("Time zones and offsets were dropped; the times are as the file writes them.")
    if stamps.ranged:
        notes.append("The times are ranges, and the start of each was used.")
    return stamp_dates(stamps, order, header, notes), np.maximum(stamps.clock, 0)


def _from_parts(table: Table, roles: Roles, notes: list[str]) -> Ints:
    def part(role: str, default: int) -> Ints:
        if role not in roles:
            return np.full(len(table.rows), default, dtype=np.int64)
        return _whole_numbers(table, roles[role], months=role == "month")

    year = part("year", ABSENT)
    if roles.keys() >= {"month", "day"} or "day_of_year" not in roles:
        dates = calendar_dates(year, part("month", 1), part("day", 1))
        days, invalid = dates.days, dates.invalid
    else:
        number, ones = part("day_of_year", 1), np.ones_like(year)
        # Count from the end of February, which makes a stand-in year leap if day 366 occurs.
        last = 29 if "year" not in roles and number.max() == 366 else 28
        dates = calendar_dates(year, 2 * ones, last * ones)
        days = dates.days - 31 - last + number
        new_year = calendar_dates(dates.year + 1, ones, ones).days
        invalid = dates.invalid | (number < 1) | (days >= new_year)
    if invalid.any():
        position = int(invalid.argmax())
        parts = [f"{table.header[i]} {table.cells(i)[position]}" for i in roles.values()]
        raise TimeProblem(f"{', '.join(parts)} is not a valid date; correct it", position)
    notes.extend(dates.notes)
    return days


def _whole_numbers(table: Table, index: int, *, months: bool = False, most: int = 9999) -> Ints:
    """Read a column of counts. Of a range such as 3-4, the start counts."""
    cells = table.cells(index)
    lookup = {}
    for text in dict.fromkeys(cells):
        match = _WHOLE.fullmatch(text)
        number = int(match[1]) if match else month_number(text) if months else None
        if number is None or number > most:
            raise TimeProblem(
                f"{text[:50]!r} is not a valid {table.header[index]!r}; "
                "correct it, or set time_column to other columns",
                cells.index(text),
            )
        lookup[text] = number
    return np.array([lookup[text] for text in cells], dtype=np.int64)


def _time_of_day(table: Table, roles: Roles, days: Ints, notes: list[str]) -> Ints:
    index = roles.get("clock", roles.get("hour"))
    if index is None:
        numbers = _whole_numbers(table, roles["period"], most=1500)
        per_day = _periods_per_day(numbers, days)
        if "settlement" in fold(table.header[roles["period"]]) and numbers.max() < 23:
            per_day = 48  # Part of a day does not show the count, and these are half-hours.
        return _period_starts(numbers, per_day, table.header[roles["period"]], notes)

    cells = table.cells(index)
    if _WHOLE.fullmatch(cells[0]):
        clock = _hours(table, index, [] if "half" in roles else notes)
    else:
        clock = _clocks(cells, notes)
    if "minute" in roles:
        clock = clock + _whole_numbers(table, roles["minute"], most=60) * MINUTE
    elif "period" in roles:
        # Intervals within the hour, unless the column just counts the periods of the day.
        numbers = _whole_numbers(table, roles["period"])
        if numbers.min() == 1 and numbers.max() in (2, 4, 6, 12) and _repeats(days, clock):
            clock = clock + (numbers - 1) * (HOUR // numbers.max())
        elif _repeats(days, clock):
            return _time_of_day(table, {"period": roles["period"]}, days, notes)
    if "second" in roles:
        clock = clock + _whole_numbers(table, roles["second"], most=59) * SECOND
    return clock


def _with_halves(table: Table, index: int, clock: Ints) -> Ints:
    """Apply a column of AM and PM."""
    cells = table.cells(index)
    lookup = {text: half_of_day(text) for text in set(cells)}
    halves = np.array([lookup[text] for text in cells])
    noon = 12 * HOUR
    if (invalid := (halves == "") | ((halves == "a") & (clock >= noon + HOUR))).any():
        position = int(invalid.argmax())
        raise TimeProblem(
            f"{cells[position][:50]!r} in {table.header[index]!r} does not fit the time; "
            "write AM or PM, with hours from 1 to 12",
            position,
        )
    return np.where(clock >= noon + HOUR, clock, clock % noon + noon * (halves == "p"))


def _repeats(days: Ints, clock: Ints) -> bool:
    """Whether at least half of the rows have the same time as the next."""
    same = (np.diff(days) == 0) & (np.diff(clock) == 0)
    return 2 * int(same.sum()) >= len(same) > 0


def _clocks(cells: list[str], notes: list[str]) -> Ints:
    stamps = split_stamps(cells)
    if (absent := stamps.clock == ABSENT).any():
        raise not_a_time(cells, int(absent.argmax()))
    if stamps.ranged:
        notes.append("The times are ranges, and the start of each was used.")
    return stamps.clock


def _hours(table: Table, index: int, notes: list[str]) -> Ints:
    """Read hours counted from 0 or from 1, or times such as 1330."""
    header, cells = table.header[index], table.cells(index)
    numbers = _whole_numbers(table, index, most=2400)
    if numbers.max() >= 100:
        if (invalid := numbers % 100 > 59).any():
            raise not_a_time(cells, int(invalid.argmax()))
        return numbers // 100 * HOUR + numbers % 100 * MINUTE
    ending = re.search(r"end|^he$", fold(header)) or cells[0].lower().startswith("he")
    from_one = numbers.min() >= 1 and (ending or numbers.max() >= 24)
    if (invalid := numbers > (25 if from_one else 24)).any():
        raise not_a_time(cells, int(invalid.argmax()))
    if from_one:
        return _period_starts(numbers, 24, header, notes)
    if numbers.min() >= 1:
        notes.append(f"{header!r} has neither 0 nor 24, and was read as the hour on the clock.")
    return numbers * HOUR


def _periods_per_day(numbers: Ints, days: Ints) -> int:
    """Return the usual count of a day's periods, or the fewest that fit an incomplete day."""
    counts = pd.Series(numbers + (numbers.min() == 0)).groupby(days).max()
    usual = int(counts.mode().max())
    if (counts == usual).sum() > 1 and counts.max() == usual and 1440 % usual == 0:
        return usual
    return next((n for n in _PERIODS_PER_DAY if counts.max() <= n + n // 24), 1440)


def _period_starts(numbers: Ints, per_day: int, header: str, notes: list[str]) -> Ints:
    first = min(int(numbers.min()), 1)
    notes.append(
        f"{header!r} was read as {per_day} periods a day, number {first} starting at 00:00."
    )
    clock = (numbers - first) * (DAY // per_day)
    if (extra := clock >= DAY).any():
        notes.append("The extra periods of a clock-change day were put in its last hour.")
    return np.where(extra, clock - HOUR, clock)


def _note_sequence(table: Table, index: pd.DatetimeIndex, notes: list[str]) -> None:
    repeated = index.duplicated()
    if repeated.sum() > max(len(index) / 4, 12):
        notes.append(
            f"{repeated.sum():,} of {len(index):,} rows repeat an earlier time, the first on line "
            f"{table.lines[repeated.argmax()]}, and all were kept. If the file stacks several "
            "series, such as regions, keep one; if another column has the hour, list it in "
            "time_column."
        )
    elif repeated.any():
        notes.append(
            f"Rows that repeat an earlier time, as at a clock change, were kept ({repeated.sum()}, "
            f"the first on line {table.lines[repeated.argmax()]})."
        )
    backward = (index[1:] < index[:-1]) & ~repeated[1:]
    if backward.any():
        notes.append(
            f"The times go back on line {table.lines[backward.argmax() + 1]}, as in a typical year "
            "or an unsorted file; the rows were kept in file order."
        )
