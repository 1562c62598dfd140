"""Import the packages first. Otherwise a doctest file named alone is run twice, with twin classes."""

import bidgym.agents
import bidgym.analytic
import bidgym.experiments  # noqa: F401
