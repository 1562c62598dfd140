import shlex
import sys
from types import ModuleType

import numpy as np
import pytest

from bidgym import InputError, Scenario, sweep
from bidgym.analytic import theory_of
from bidgym.envs import PAB
from bidgym.experiments.sweeps.grid import lay_out
from bidgym.experiments.sweeps.keys import parse_axis


def text(cell):
    return cell.job.files["scenario.toml"].decode()


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("1, 1.5,2e1", [1, 1.5, 20.0]),
        (".5,1.", [0.5, 1.0]),
        ("0.1:0.3:3", [0.1, 0.2, 0.3]),
        ("pure,mixed", ["pure", "mixed"]),
        ('"a,b",true', ["a,b", True]),
        (
            "{ kind = 'uniform', low = 0, high = 1 },2",
            [{"kind": "uniform", "low": 0, "high": 1}, 2],
        ),
    ],
)
def test_values_are_read(given, values):
    assert parse_axis(f"market.x={given}") == ("market.x", values)


@pytest.mark.parametrize(
    "given", ["market.x", "=1", "market.x=1:2", "market.x=[1,", "market.x=1:2:1"]
)
def test_bad_values_are_refused(given):
    with pytest.raises(InputError, match="--vary"):
        parse_axis(given)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"market.penalti": [1]}}, "did you mean 'penalty'"),
        ({"vary": {"penalty": [1]}}, "did you mean 'market.penalty'"),
        ({"vary": {"agents[2].count": [1]}}, r"\[0\] to \[1\]"),
        ({"vary": {"market.demand.std": [1]}}, "give the whole value"),
        ({"vary": {"market..x": [1]}}, "is no key"),
        ({"vary": {"market.demand": 2}}, "should be a list"),
        ({"vary": {"market.demand": [1, 1]}}, "only once"),
        ({"vary": {"market.demand": []}}, "at least one"),
        ({"vary": {"price": {1: {}}}}, "name the cases otherwise"),
        (
            {"vary": dict.fromkeys(("market.demand", "market.penalty"), range(1, 1000))},
            "100,000 cells",
        ),
        ({"mechanisms": ["pabb"]}, "did you mean 'pab'"),
        ({"learners": ["ppp"]}, "unknown learner"),
        ({"learners": ["pg"], "theory_only": True}, "trains nothing"),
        ({"vary": {"train.reward": ["realised"]}, "theory_only": True}, "has no effect"),
        ({"vary": {"agents[0].count": [1, 2], "agents[*].count": [3]}}, "would undo"),
        ({"vary": {"train.learner": ["pg"]}, "learners": ["ppo"]}, "would undo"),
        ({"seeds": 0}, "at least one seed"),
        ({"workers": 1, "scheduler": "tcp://127.0.0.1:1"}, "either workers or a scheduler"),
        ({"scheduler": ""}, "is an address"),
    ],
)
def test_bad_sweeps_are_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sweep("up", out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_every_combination_has_a_cell_and_refusals_are_kept():
    vary = {"agents[*].generation.std": np.array([0.5, 2.0]), "train.reward": ["realised"]}
    grid = lay_out(["pab"], vary, mechanisms=["pab", "rup"], learners=["pg", "hedge"], seeds=[0, 1])
    assert len(grid.cells) == 16
    refused = {
        (cell.labels["mechanism"], cell.labels["learner"]) for cell in grid.cells if cell.error
    }
    assert refused == {("rup", "hedge")}
    assert len({cell.job.name for cell in grid.cells if cell.job}) == 12
    assert text(grid.cells[0]).count("std = 0.5") == 2
    assert all('reward = "realised"' in text(cell) for cell in grid.cells if cell.job)


def test_named_cases_set_several_keys_of_a_scenario_from_python():
    cases = {n: {"market.demand": n, "agents[0].count": n - 1} for n in (2, 5)}
    grid = lay_out([Scenario("mine", PAB.example())], {"suppliers": cases})
    assert [cell.labels["suppliers"] for cell in grid.cells] == [2, 5]
    assert 'name = "supplier 5"' in text(grid.cells[1])
    assert "demand = 5.0" in text(grid.cells[1])


def test_theory_is_not_outdated_by_the_learner(scenario_file):
    names = []
    for steps in (400, 500):
        one = scenario_file("400", str(steps))
        names.append([lay_out([one], {}, seeds=seeds).cells[0].job.name for seeds in ([], [0])])
    assert names[0][0] == names[1][0]
    assert names[0][1] != names[1][1]


def test_the_recipe_is_a_command_that_gives_the_same_values():
    vary = {"agents[0].name": ["$(reboot) 'x'", "b"], "market.demand": [1.5, 2]}
    words = shlex.split(lay_out(["up"], vary, seeds=[3, 4]).recipe["command"])
    assert (
        dict(parse_axis(words[at + 1]) for at, word in enumerate(words) if word == "--vary") == vary
    )
    assert words[-6:-2] == ["--seed", "3", "--seeds", "2"]


def test_a_notebooks_class_is_outdated_by_its_globals_and_its_theory(monkeypatch):
    notebook = ModuleType("a_notebook")
    monkeypatch.setitem(sys.modules, "a_notebook", notebook)
    cell = "from bidgym.envs import UP\nclass InNotebook(UP):\n    def outside_payoffs(self): return OUT"
    exec(f"OUT = 0\n{cell}", vars(notebook))
    rule = notebook.InNotebook
    del notebook.InNotebook
    monkeypatch.setattr("bidgym.experiments.scenarios.writing.register", lambda one: one)

    def name():
        return lay_out([Scenario("mine", rule.example())], {}, seeds=[]).cells[0].job.name

    names = [name(), name()]
    notebook.OUT = 1
    names.append(name())
    theory_of(rule)(lambda market: None)
    assert (names[0] == names[1], len({*names, name()})) == (True, 3)
