"""The independent check of results. It lives with the experiments, whose sweep needs it too."""

from experiments.optimality import assert_infeasible, assert_optimal, assert_unbounded, optimality_errors

__all__ = ["assert_infeasible", "assert_optimal", "assert_unbounded", "optimality_errors"]
