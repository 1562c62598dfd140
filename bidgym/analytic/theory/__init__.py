"""The theory of each built-in mechanism. Importing one registers it."""

from bidgym.analytic.theory import pab, realtime, rental, rup, rup_strategic, up  # noqa: F401
