"""`start=`: a solve goes on from a result."""

from dataclasses import replace

import numpy as np
import pytest

import conicsp as cs
import problems
from tests.methods.primal.examples import mixed, newsboy
from tests.optimality import assert_optimal
from tests.solver.test_solver import changed


def inventory(seed=0, limit=400.0):
    """Three stages, and a limit on the expected sales."""
    rng = np.random.default_rng(seed)
    model = cs.Model()
    stock = model.variable("stock", 4, lower=0)
    profit, sales = -(rng.uniform(1, 2, 4) @ stock), 0
    for branches, nodes in (12, 12), (5, 60):
        stage = model.stage(branches)
        sold = stage.variable("sold", 4, lower=0)
        stage.subject_to(sold <= stage.data(rng.uniform(20, 100, (nodes, 4))), sold <= stock)
        stock, profit, sales = stock - sold, profit + rng.uniform(2, 4, 4) @ sold, sales + sold.sum()
    model.subject_to(cs.expectation(sales) <= limit)
    model.maximize(profit)
    return model


FAMILIES = {
    "markowitz": lambda: problems.markowitz(assets=10, scenarios=50, tau=0.05),
    "linking rows on a tree": lambda: inventory().problem,
    "mixed cones": lambda: mixed(20),
}


@pytest.mark.parametrize("make", FAMILIES.values(), ids=FAMILIES)
def test_a_solve_that_was_stopped_and_saved_goes_on(make, tmp_path):
    problem = make()
    cold = cs.solve(problem)
    stopped = cs.solve(problem, callback=lambda record: record.iteration >= 2 * cold.iterations / 3)
    assert stopped.status == "interrupted"
    cs.save(stopped, tmp_path / "stopped.npz")
    finished = cs.solve(problem, start=cs.load(tmp_path / "stopped.npz"))
    assert_optimal(problem, finished)
    assert [attempt.start for attempt in finished.attempts] == ["warm"]
    assert finished.iterations <= cold.iterations / 2


@pytest.mark.parametrize("method", ["homogeneous", "primal"])
def test_an_optimum_starts_a_similar_problem_and_is_left_as_it_was(method):
    problem = FAMILIES["markowitz"]()
    first = cs.solve(problem, method=method)
    before = [part.copy() for part in (*first.y, *first.duals, *first.reduced_costs)]
    similar = changed(problem, "c", size=1e-3)
    cold, warm = (cs.solve(similar, method=method, start=start) for start in (None, first))
    assert warm.status == "optimal"
    assert warm.objective == pytest.approx(cold.objective, rel=1e-7)
    assert warm.iterations < cold.iterations
    assert all(map(np.array_equal, before, (*first.y, *first.duals, *first.reduced_costs)))


@pytest.mark.parametrize("source", ["homogeneous", "primal", "lshaped"])
@pytest.mark.parametrize("method", ["homogeneous", "primal", "lshaped"])
def test_any_method_takes_the_stopped_result_of_any(source, method):
    problem = newsboy()
    stopped = cs.solve(problem, method=source, callback=lambda record: record.iteration == 2)
    result = cs.solve(problem, method=method, start=stopped)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cs.solve(problem).objective, rel=1e-7)


def test_a_poor_start_changes_no_answer():
    model = inventory(seed=1)
    other = inventory(seed=2).solve(callback=lambda record: record.iteration == 7)
    far_away = replace(cs.solve(model.problem), y=tuple(1e9 * np.ones_like(y) for y in other.y))
    for start in other, far_away:
        assert_optimal(model.problem, model.solve(start=start))


def test_a_result_without_a_point_gives_a_cold_start():
    infeasible = inventory(limit=-1.0).solve()
    assert infeasible.status == "infeasible"
    result = inventory().solve(start=infeasible)
    assert result.status == "optimal"
    assert [attempt.start for attempt in result.attempts] == ["cold"]


def test_a_start_that_does_not_fit_is_refused():
    result = cs.solve(newsboy())
    with pytest.raises(cs.ProblemError, match=r"start\.y has the shapes"):
        inventory().solve(start=result)
    with pytest.raises((TypeError, ValueError), match="start"):
        cs.solve(newsboy(), start=result.x)
    share = replace(result, partial=True, scenarios=result.scenarios + 1)
    with pytest.raises(cs.ProblemError, match="one rank's share"):
        cs.solve(newsboy(), start=share)
