import numpy as np
import pytest

from bidgym.errors import InputError

A, B = "2024-01-01 00:00", "2024-01-01 01:00"


@pytest.mark.parametrize(
    "text",
    [
        f"time;value\n{A};1,5\n{B};2\n",
        f"time\tvalue\tsite, town\n{A}\t1,5\ta\n{B}\t2\tb\n",
        f"time|value\n{A}|1.5\n{B}|2",
        f"time,\tvalue\n{A},\t1.5\n{B},\t2\n",
        f'"time", " VALUE "\n"{A}", "1.5"\n"{B}", "2"\n',
        f"time,value,\n{A},1.5,\n\n,,\n{B},2,,\n",
        f"# time,value\n{A},1.5\n# a gap\n{B},2\n",
        f"sep=;\nValue\nSite;7\n\ntime;value\n{A};1,5\n{B};2\n",
        f"key,value\nlatitude,41.6\n\ntime,value\n{A},1.5\n{B},2\n",
        f"time,value\nUTC,MW\ncapacity,80\n{A},1.5\n{B},2\n",
        f"time,value\n{A},1.5\n{B},2\nTotal,3.5\n2024 Example Grid\n",
        f"time,value\n{A},1.5\n{B},2\n,3.5\n",
        f"time,value\n{A},1.5\nSubtotal,1.5\ntime,value\n{B},2\n",
        f'time,value,remark\n{A},1.5,"two\nlines"\n{B},2,a;b\n',
        f"kind,time,value\nvalue,{A},1.5\nvalue,{B},2\n",
    ],
)
def test_layouts(read, text):
    values = read(text).values
    assert values.tolist() == [1.5, 2]
    assert values.index.strftime("%Y-%m-%d %H:%M").tolist() == [A, B]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("value\n1,5\n2\n \n", [1.5, 2]),
        ("Title\n\nvalue\nMW\n1\n2\nSource: a survey\n", [1, 2]),
        ("value\n1\n\n2\n\n", [1, np.nan, 2]),
        ("value\n\n1\n\n2\n\n3\n", [1, 2, 3]),
        ('value\n""\n#N/A\n2\n""\n', [np.nan, np.nan, 2, np.nan]),
        ("other,value\nNA,1\n,2\n3,\n", [1, 2, np.nan]),
        ("name,value\na,1\nb,2\nTotal,3\n", [1, 2]),
        ("name,value\na,1\nb,2\nEND\n", [1, 2]),
    ],
)
def test_files_without_times(read, text, expected):
    column = read(text)
    np.testing.assert_array_equal(column.values, expected)
    assert column.values.index.tolist() == list(range(len(expected)))
    assert "set time_column" in column.time_problem


def test_what_is_skipped_is_noted(read):
    assert read(f"Title\ntime,value\n,MW\n{A},1\nTotal,1\nSource: us\n").notes == (
        "The header is on line 2; the lines above it were skipped.",
        "Line 5 ('Total 1') was skipped as a comment, total or repeated header.",
        "Line 3 ('MW') was skipped below the header.",
        "Line 6 ('Source: us') was skipped as a footer.",
    )


def test_short_rows_are_missing_values(read):
    column = read(f"time,value\n{A}\n{B},2\n")
    np.testing.assert_array_equal(column.values, [np.nan, 2])
    assert "line 2" in column.notes[0]


def test_header_matching(read):
    assert read("a, Wind  Power \n1,2\n", "wind_power").name == "Wind  Power"
    assert read("Load,load\n1,2\n", "load").values.tolist() == [2]
    assert read("Title\nbus,101,102\n102,1,2\n", "102").values.tolist() == [2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"Title\ntime;valeu\n{A};1,5\n", "did you mean 'valeu'"),
        (f"time,Value of lost load (EUR)\n{A},1\n", "did you mean 'Value of lost load"),
        (f"time;load,value\n{A};1,5\n", "not in the header"),
        ("time value\n1 2\n", "separated by commas"),
        (f"{A},1\n{B},2\n", "no header row"),
        ("value,value\n1,2\n", "columns 1 and 2"),
        ("time,value\n", "no data rows"),
        (f"time,value\n{A},1\n{B},1,5\n", "line 3: the row has 3 cells"),
        (f'time,value,remark\n{A},1,"oops\n{B},2,x\n', "line 2: .* quote"),
        (f"time,value\n{A},oops\n{B},2\n", "line 2, column 'value': 'oops'"),
        (f"time,value\n{A},1\n{B},oops\n", "line 3, column 'value': 'oops'"),
        ("value\n1\noops\n", "line 3"),
        ("name,value\nUnit A,1\nUnit B,oops\n", "line 3"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        read(text)
