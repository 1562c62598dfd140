"""Train bidders in electricity markets, and verify whether they reached an equilibrium."""

from typing import TYPE_CHECKING

from bidgym import envs  # Registers the Gymnasium environments.
from bidgym._lazy import lazy_names
from bidgym.errors import InputError

if TYPE_CHECKING:
    from bidgym.analytic import solve, verify
    from bidgym.experiments.runs import Run, run, summarise
    from bidgym.experiments.scenario import Scenario, load_scenario
    from bidgym.experiments.store import load_run

__getattr__ = lazy_names(
    __name__,
    {
        "bidgym.analytic": ("solve", "verify"),
        "bidgym.experiments.runs": ("Run", "run", "summarise"),
        "bidgym.experiments.scenario": ("Scenario", "load_scenario"),
        "bidgym.experiments.store": ("load_run",),
    },
)

__all__ = [
    "InputError",
    "Run",
    "Scenario",
    "envs",
    "load_run",
    "load_scenario",
    "run",
    "solve",
    "summarise",
    "verify",
]
