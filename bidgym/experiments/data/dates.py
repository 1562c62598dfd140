"""Turn year, month and day numbers into dates, and settle which of them is which."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bidgym.experiments.data.stamps import ABSENT, DAY, Ints, Stamps, TimeProblem, not_a_time

DATE_ORDERS = ("day-first", "month-first", "year-first")
_COMMON_YEAR, _LEAP_YEAR = 2001, 2004
_FIRST_SHORT_YEAR = 1969
_ORDER_IN_HEADER = {
    "year-first": r"(?:yy|jj)\W?mm\W?(?:dd|tt)",
    "day-first": r"(?:dd|tt)\W?mm",
    "month-first": r"mm\W?dd",
}


@dataclass(frozen=True)
class Dates:
    """One reading of a column of dates."""

    days: Ints  # since 1970
    year: Ints
    invalid: NDArray[np.bool_]
    notes: tuple[str, ...]


def calendar_dates(year: Ints, month: Ints, day: Ints) -> Dates:
    """Combine the fields, supplying the year or the century where the file has none."""
    notes = []
    absent = year == ABSENT
    if absent.all():
        stand_in = _LEAP_YEAR if ((month == 2) & (day == 29)).any() else _COMMON_YEAR
        year = np.full_like(year, stand_in)
        notes.append(f"The dates have no year, so {stand_in} was used.")
    elif (short := ~absent & (year < 100)).any():
        year = np.where(short, _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100, year)
        notes.append(f"The years have two digits; the first was read as {year[short][0]}.")
    months = (year - 1970) * 12 + month - 1
    start, stop = _first_day(months), _first_day(months + 1)
    invalid = (month < 1) | (month > 12) | (day < 1) | (day > stop - start)
    return Dates(start + day - 1, year, invalid | (year < 1000) | (year > 9999), tuple(notes))


def stamp_dates(stamps: Stamps, order: str | None, header: str, notes: list[str]) -> Ints:
    """Return the day of each stamp. An `order` of None is settled from the data."""
    unordered = stamps.unordered[0] != ABSENT
    if not unordered.any():
        dates = _reading(stamps, "year-first")
    elif order is None:
        dates = _settle(stamps, header, notes)
    else:
        dates = _reading(stamps, order)
    if dates.invalid.any():
        position = int(dates.invalid.argmax())
        if order and unordered[position]:
            raise TimeProblem(
                f'{stamps.cells[position]!r} is not a date with date_order = "{order}"; '
                "correct the date or change date_order",
                position,
            )
        raise not_a_time(stamps.cells, position)
    notes.extend(dates.notes)
    return dates.days


def _first_day(months: Ints) -> Ints:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _reading(stamps: Stamps, order: str) -> Dates:
    a, b, c = stamps.unordered
    if order == "year-first":
        # 01/02 has no year and starts with the month; 01/02/2003 cannot be read in this order.
        yearless = (c == ABSENT) & (stamps.year == ABSENT)
        year = np.where(yearless, ABSENT, a)
        month, day = np.where(yearless, a, b), np.where(yearless, b, c)
    else:
        year = np.where(c == ABSENT, stamps.year, c)
        month, day = (b, a) if order == "day-first" else (a, b)
    known = a == ABSENT
    return calendar_dates(
        np.where(known, stamps.year, year),
        np.where(known, stamps.month, month),
        np.where(known, np.where(stamps.day == ABSENT, 1, stamps.day), day),
    )


def _settle(stamps: Stamps, header: str, notes: list[str]) -> Dates:
    """Choose the order that the calendar, the header or an unbroken run of times leaves."""
    readings = {order: _reading(stamps, order) for order in _possible_orders(stamps)}
    fewest = min(dates.invalid.sum() for dates in readings.values())
    readings = {order: dates for order, dates in readings.items() if dates.invalid.sum() == fewest}
    first = next(iter(readings.values()))
    if fewest or all(np.array_equal(first.days, dates.days) for dates in readings.values()):
        return first

    stated = next(
        (o for o, form in _ORDER_IN_HEADER.items() if re.search(form, header.lower())), ""
    )
    if stated in readings:
        return readings[stated]

    unbroken = [order for order, dates in readings.items() if _is_unbroken(dates, stamps.clock)]
    if len(unbroken) == 1:
        notes.append(
            f"The dates were read {unbroken[0]}, the only order in which the times have no gaps; "
            "set date_order to change that."
        )
        return readings[unbroken[0]]

    position = int(np.any([dates.days != first.days for dates in readings.values()], 0).argmax())
    options = " or ".join(f'date_order = "{order}"' for order in readings)
    raise TimeProblem(
        f"the order of day and month in {stamps.cells[position]!r} is ambiguous; set {options}",
        position,
    )


def _possible_orders(stamps: Stamps) -> tuple[str, ...]:
    """Place a two-digit year: of the outer fields, it is the one that changes less often."""
    a, _, c = stamps.unordered
    if (c == ABSENT).all():
        return DATE_ORDERS[:2]
    first, last = np.count_nonzero(np.diff(a)), np.count_nonzero(np.diff(c))
    # With slashes or dots, a leading two-digit year is too rare to suspect without evidence.
    dashed = re.search(r"\d-\d+-\d", stamps.cells[int((c != ABSENT).argmax())])
    if first < last or (first == last and dashed) or a.max() > 31:
        return DATE_ORDERS
    return DATE_ORDERS[:2]


def _is_unbroken(dates: Dates, clock: Ints) -> bool:
    """Whether rows less than a day apart run on without ever skipping a day."""
    steps = np.abs(np.diff(dates.days + np.maximum(clock, 0) / DAY))
    return bool(steps.size and steps.max() < 1)
