import codecs

import pytest

from bidgym.errors import InputError
from bidgym.experiments.data.reader import read_column

TEXT = "time,Süd\n2024-01-01 00:00,1.5\n2024-01-01 01:00,2\n"


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"],
)
def test_encodings(read, encoding):
    column = read(TEXT.encode(encoding), "Süd")
    assert (column.name, column.values.tolist(), column.time_problem) == ("Süd", [1.5, 2], None)


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_line_ends(read, end):
    assert read(TEXT.replace("\n", end) + "\x1a", "Süd").values.tolist() == [1.5, 2]


def test_a_guessed_code_page_is_noted(read):
    assert "cp1251" in read("Нагрузка\n1\n".encode("cp1251"), "Нагрузка").notes[0]


def test_encoding_option(read):
    assert read("Φορτίο\n1\n".encode("cp1253"), "Φορτίο", encoding="cp1253").notes == ()


def test_a_stray_byte_does_not_spoil_utf8(read):
    column = read("Süd,ö\n1,äöü\n2,".encode() + b"\xeb\n", "Süd")
    assert column.values.tolist() == [1, 2]
    assert "not valid" in column.notes[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "is empty"),
        (codecs.BOM_UTF8 + b" \n", {}, "is empty"),
        (b"PK\x03\x04abc", {}, "spreadsheet.*save it as xlsx or CSV"),
        (b"\xd0\xcf\x11\xe0abc", {}, "spreadsheet.*save it as xlsx or CSV"),
        (bytes(range(256)), {}, "binary data"),
        (b"<!DOCTYPE html><p>Log in</p>", {}, "HTML"),
        (b"value\n1\n\xff\n", {"encoding": "utf-8"}, "line 3: the text is not valid utf-8"),
        (b"value\n1\n", {"encoding": "utf-9"}, 'encoding = "utf-9" is unknown'),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        read(content, **options)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="is a directory"):
        read_column(tmp_path, "value")
    with pytest.raises(InputError, match=r"gone\.csv does not exist"):
        read_column(tmp_path / "gone.csv", "value")
