"""Validate your own solver against certified optima."""

from pmc_cvx.testing.checks import assert_optimal, check_solver
from pmc_cvx.testing.suite import reference_problems

__all__ = ["assert_optimal", "check_solver", "reference_problems"]
