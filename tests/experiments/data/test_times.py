from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

from bidgym.errors import InputError
from bidgym.experiments.data.reader import read_column


def table(header, *rows):
    return f"{header};value\n" + "".join(f"{row};1\n" for row in rows)


def assert_times(column, *expected):
    assert column.time_problem is None
    assert column.values.index.tolist() == [pd.Timestamp(time) for time in expected]


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-15T13:30",
        "2024-03-15T13:30:00.000Z",
        "2024-03-15 13:30:00-05:00",
        "2024-03-15 13:30 +0100 (CET)",
        "2024/3/15 1:30 PM",
        "15.03.2024 13.30",
        "15.03.2024 - 13:30",
        "3/15/24 1:30:00\u202fp.m.",
        "15-Mar-24 13:30",
        "15MAR2024:13:30:00",
        "Fri, 15 Mar 2024 13:30:00 GMT",
        "March 15, 2024 1:30 PM",
        "15. März 2024 13:30",
        "202403151330",
        "20240315:1330",
        "20240315T133000Z",
        "1710509400",
        "15.03.2024 13:30 - 15.03.2024 13:45 (CET/CEST)",
        "2024-03-15 13:30-13:45",
        "2024-03-15T13:30Z/2024-03-15T13:45Z",
    ],
)
def test_stamps(read, stamp):
    assert_times(read(table("time", stamp)), "2024-03-15 13:30")


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-15",
        "20240315",
        "15 Mar 2024",
        "Mar 15 2024",
        "15.03.24 - 16.03.24",
        "2024-03-15 - 2024-03-16",
        "2024-03-14 24:00",
        "3/15/2024 12:00 AM",
    ],
)
def test_midnights(read, stamp):
    assert_times(read(table("date", stamp)), "2024-03-15")


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Date;Time", ["15.03.2024;23:00", "15.03.2024;24:00"]),
        ("Time;Date", ["11 PM;2024-03-15 00:00", "12 AM;2024-03-16 00:00"]),
        ("Datum;bis;von", ["15.03.2024;00:00;23:00", "16.03.2024;01:00;00:00"]),
        ("Date;Time", ["20240315;2300", "20240316;0"]),
        ("Date;Hour", ["2024-03-15;23-00", "2024-03-16;00-01"]),
        ("Date;Hour Ending", ["2024-03-15;24", "2024-03-16;1"]),
        ("Date;Settlement Period", ["2024-03-15;47", "2024-03-16;1"]),
        ("Year;Month;Day;Period", ["2024;3;15;24", "2024;3;16;1"]),
        ("YEAR;MO;DY;HR;Minute", ["2024;Mar;15;23;0", "2024;Mar;16;0;0"]),
        ("Year;DOY;Hour", ["2024;75;23", "2024;76;0"]),
        ("End;Start", ["2024-03-16T00;2024-03-15T23", "2024-03-16T01;2024-03-16T00"]),
    ],
)
def test_time_in_several_columns(read, header, rows):
    assert_times(read(table(header, *rows)), "2024-03-15 23:00", "2024-03-16")


def test_intervals_within_an_hour(read):
    column = read(table("Date;Delivery Hour;Interval", *(f"2024-03-15;24;{i}" for i in "1234")))
    assert_times(column, *pd.date_range("2024-03-15 23:00", periods=4, freq="15min"))


def test_time_column_option(read):
    text = table("a;b;c;d", "2024;3;15;0")
    assert_times(read(text, time_column=["a", "b", "c", "d"]), "2024-03-15")
    text = table("utc;local", "2024-03-15T00;2024-03-15T01", "2024-03-15T01;2024-03-15T02")
    assert "set time_column" in read(text).notes[0]
    assert_times(read(text, time_column="Local"), "2024-03-15 01:00", "2024-03-15 02:00")
    with pytest.raises(InputError, match=r"time_column 'locale'.*did you mean 'local'"):
        read(text, time_column="locale")


def test_date_order(read):
    text = table("date", "01/02/2024", "01/03/2024")
    assert 'set date_order = "day-first"' in read(text).time_problem
    assert_times(read(text, date_order="day-first"), "2024-02-01", "2024-03-01")
    assert_times(read(text, date_order="month-first"), "2024-01-02", "2024-01-03")
    assert "change date_order" in read(text, date_order="year-first").time_problem
    assert_times(read(table("date", "01/02/2024", "13/02/2024")), "2024-02-01", "2024-02-13")
    assert_times(read(table("Date (MM/DD/YYYY)", "01/02/2024")), "2024-01-02")
    assert_times(read(table("date", "24-01-02"), date_order="year-first"), "2024-01-02")
    assert "year-first" in read(table("date", "24-01-13", "24-01-14")).time_problem
    with pytest.raises(InputError, match="did you mean 'day-first'"):
        read(text, date_order="dayfirst")


def test_unbroken_times_settle_the_order(read):
    column = read(table("time", "01/02/98 23:00", "02/02/98 00:00"))
    assert_times(column, "1998-02-01 23:00", "1998-02-02")
    assert "read day-first" in column.notes[0]


def test_no_year(read):
    column = read(table("Date/Time", " 01/01  01:00:00", " 12/31  24:00:00"))
    assert_times(column, "2001-01-01 01:00", "2002-01-01")
    assert column.notes == ("The dates have no year, so 2001 was used.",)
    assert_times(read(table("Month;Day;Hour", "2;29;0")), "2004-02-29")


def test_clock_changes(read):
    stamps = ["2024-10-27T02:00+02:00", "2024-10-27T02:00+01:00"]
    column = read(table("time", *stamps))
    assert_times(column, "2024-10-27 02:00", "2024-10-27 02:00")
    assert "clock change" in column.notes[-1]
    column = read(table("Date;Hour", "2024-10-27;24", "2024-10-27;25", "2024-10-28;1"))
    assert_times(column, "2024-10-27 23:00", "2024-10-27 23:00", "2024-10-28")


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("time", ["2024-01-01", "soon", "2024-01-03"], "line 3: 'soon'"),
        ("time", ["2024-01-01", "", "2024-01-03"], "line 3: the time is missing"),
        ("time", ["2024-01-01", "2024-02-30"], "line 3: '2024-02-30'"),
        ("time", ["2024-01-01 24:30"], "line 2"),
        ("time", ["2024-01-01 13:00 PM"], "line 2"),
        ("time", ["2024-01-01 1:00 - 2:00 PM"], "line 2"),
        ("time", ["30/01/24", "31/02/24"], "line 3"),
        ("time", ["00:00", "01:00"], "has no date"),
        ("time", ["45303.5"], "plain numbers"),
        ("Month;Day;Hour", ["2;30;0"], "line 2: Month 2, Day 30"),
        ("Date;Hour", ["2024-01-01;0", "2024-01-01;31"], "line 3"),
    ],
)
def test_unreadable_times_leave_the_values(read, header, rows, message):
    column = read(table(header, *rows))
    assert isinstance(column.values.index, pd.RangeIndex)
    assert len(column.values) == len(rows)
    assert message in column.time_problem


def test_a_typical_year_keeps_file_order():
    path = Path(find_spec("pvlib").origin).parent / "data" / "723170TYA.CSV"
    column = read_column(path, "GHI (W/m^2)")
    assert (len(column.values), column.values.sum()) == (8760, 1566203)
    assert column.values.index[0] == pd.Timestamp("1988-01-01 01:00")
    assert column.values.index[-1] == pd.Timestamp("1981-01-01")
    assert "file order" in column.notes[-1]
