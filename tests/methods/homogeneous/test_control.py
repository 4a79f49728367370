"""Limits, the callback and threads."""

import numpy as np
import pytest

import conicsp as cs
import problems
from tests.optimality import optimality_errors


@pytest.fixture(scope="module")
def tree():
    return problems.conic_tree((3, 3))


def test_the_iteration_limit_leaves_an_iterate_and_its_residuals(tree):
    result = cs.solve(tree, options=cs.HomogeneousOptions(max_iterations=3))
    assert (result.status, result.method, result.iterations) == ("iteration_limit", "homogeneous", 3)
    assert optimality_errors(tree, result).objective < 1e-12
    assert 1e-8 < max(result.residuals.primal, result.residuals.dual, result.residuals.gap) < np.inf


def test_no_time_at_all(tree):
    result = cs.solve(tree, method="homogeneous", time_limit=0)
    assert result.status == "time_limit"
    assert result.iterations <= 1


def test_the_callback_sees_the_history(tree):
    seen = []
    result = cs.solve(tree, method="homogeneous", callback=seen.append)
    assert result.status == "optimal"
    assert tuple(seen) == result.history
    assert [record.iteration for record in seen] == list(range(1, result.iterations + 1))


def test_the_callback_stops_the_solve(tree):
    result = cs.solve(tree, method="homogeneous", callback=lambda record: record.iteration == 2)
    assert (result.status, result.iterations) == ("interrupted", 2)
    assert np.isfinite(result.x).all()


def test_ctrl_c_leaves_an_iterate(tree):
    def interrupt(record):
        raise KeyboardInterrupt

    result = cs.solve(tree, method="homogeneous", callback=interrupt)
    assert result.status == "interrupted"
    assert np.isfinite(result.x).all()


def test_a_loose_tolerance_takes_fewer_iterations(tree):
    loose, tight = (cs.solve(tree, method="homogeneous", tol=tol) for tol in (1e-3, 1e-8))
    assert loose.status == tight.status == "optimal"
    assert loose.iterations < tight.iterations


@pytest.mark.parametrize(
    "build",
    [lambda: problems.random_conic("MCR1", 1500), lambda: problems.conic_tree((37, 41))],
    ids=["two stages", "tree"],
)
def test_the_same_bits_for_any_number_of_threads(build):
    one, two = (cs.solve(build(), method="homogeneous", threads=threads) for threads in (1, 2))
    assert one.status == "optimal"
    assert (one.objective, one.iterations) == (two.objective, two.iterations)
    for name in "y", "duals", "reduced_costs":
        assert [part.tobytes() for part in getattr(one, name)] == [
            part.tobytes() for part in getattr(two, name)
        ]
