import sys

import pytest

from bidgym.experiments.cli import main


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command line in an empty folder, and return its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bidgym", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def scenario_file(tmp_path):
    """Write a scenario and its data in a folder of their own, with some text replaced."""
    folder = tmp_path / "study"
    folder.mkdir()
    rows = [
        f"{month:02}/{day}/06 {hour}:{minute},{10 * month + day + hour % 2}"
        for month in (6, 7)
        for day in range(13, 29)
        for hour in (15, 16)
        for minute in ("00", "55")
    ]
    (folder / "pv.csv").write_text("\n".join(["LocalTime,Power(MW)", *rows]))

    def write(old="", new="", name="case.toml", encoding="utf-8"):
        assert old in SCENARIO
        (folder / name).write_text(SCENARIO.replace(old, new, 1), encoding=encoding)
        return folder / name

    return write


SCENARIO = """\
mechanism = "up"

[market]
demand = 2.0
price_cap = 1.0
penalty = 1.5

[[agents]]
name = "wind"
generation = { kind = "truncnormal", mean = 1.5, std = 1.0, low = 0.0, high = 3.0 }

[[agents]]
count = 2
generation = { kind = "file", path = "pv.csv", column = "Power(MW)", months = [7], hours = [16], scale = 0.01 }

[train]
pure = { steps = 400 }
"""  # noqa: E501
