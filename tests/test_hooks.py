"""docs/hooks.md gives every hook's signature as the code has it, and an example that runs."""

import ast
import re
from copy import deepcopy
from importlib import import_module

import gymnasium
import pytest

from bidgym.agents import Learner
from bidgym.envs import Agent, Mechanism
from bidgym.envs.plugins import registry
from docs.site.declarations import declared, exported, lineage, member
from docs.site.hooks import PAGE, blocks, hooks
from docs.site.reference import PACKAGES, reference_pages

PROVIDED = {
    Mechanism: {"n_agents", "agent_names", "bid_bounds", "observation_bounds", "clears_strategies"},
    Agent: set(),
    Learner: {"train"},
}
"""The public members that users call, and do not write. Any other one is a hook."""
ELSEWHERE = {
    *("theory_of", "Theory", "Solution.nearby", "Equilibrium.essential", "register"),
    *("Mechanism.agents", "Fleet.side_payments", "Nodal.network", "Storage.course"),
    *("Strategy", "Remembering.remembers", "PolicyStrategy.policy", "Watcher"),
    *(f"Learner.{name}" for name in ("_learn", "_has_memory", "_learns_returns", "_uses_torch")),
}
HOMES = (*PACKAGES, "bidgym.analytic.verify.solution", "bidgym.agents.core.learner")


def in_code(hook):
    first, _, last = hook.partition(".")
    home = next(home for home in map(import_module, HOMES) if hasattr(home, first))
    return (member(getattr(home, first), last) if last else exported(home, first)).node


def stub(node):
    node = deepcopy(node)
    if isinstance(node, ast.FunctionDef):
        node.body = [ast.Pass()]
        node.decorator_list = [
            one for one in node.decorator_list if ast.unparse(one) != "abstractmethod"
        ]
    return re.sub("['\"]", "", ast.unparse(node))


def test_every_hook_is_on_the_page_once():
    members = {
        f"{kind.__name__}.{name}"
        for kind, provided in PROVIDED.items()
        for base in lineage(kind)[:-1]  # The last is `Settings`, which has none.
        for name in declared(base)
        if not name.startswith("_") and name not in {*provided, *kind.model_fields}
    }
    assert sorted(one.name for one in hooks()) == sorted(members | ELSEWHERE)


def test_the_reference_links_a_hook_to_its_example():
    entry = reference_pages()["envs"].split("} next_state(")[1].split(":::")[0]
    assert "(../hooks.md#episode-next_state)" in entry


@pytest.mark.parametrize("hook", list(hooks()), ids=lambda hook: hook.name)
def test_a_hook_has_its_true_signature_and_an_example(hook):
    assert stub(hook.signature) == stub(in_code(hook.name))
    written = set()
    for node in ast.walk(hook.example):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            written.add(node.name)
            written.update(ast.unparse(one).partition("(")[0] for one in node.decorator_list)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            written.add(node.id)
    assert hook.name.rpartition(".")[2].lower() in written
    assert any(isinstance(node, ast.Assert) for node in hook.example.body)


@pytest.fixture
def registries():
    """Forget what the examples register."""
    before = [(one, dict(one)) for one in (registry._REGISTERED, gymnasium.registry)]
    yield
    for one, content in before:
        one.clear()
        one.update(content)


@pytest.mark.usefixtures("registries")
def test_the_examples_run_and_each_function_in_them_is_called():
    program, uncalled = ast.parse(blocks("python", PAGE.read_text(encoding="utf-8"))), set()
    for node in ast.walk(program):
        if isinstance(node, ast.FunctionDef):
            uncalled.add(key := (node.name, node.lineno))
            node.body[:0] = ast.parse(f"uncalled.discard({key})").body
    exec(ast.unparse(program), {"__name__": "__main__", "uncalled": uncalled})
    assert uncalled == set()
