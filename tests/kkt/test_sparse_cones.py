"""Sparse nodes reach full accuracy when a cone's slack and multiplier both end on its boundary."""

import numpy as np
import pytest
import scipy.sparse as sp

import conicsp as cs
import problems
from conicsp.kkt.sparse import SparseBackend
from experiments.random_problems import plant_optimum
from tests.kkt.test_backends import backends_of
from tests.optimality import assert_optimal


@pytest.fixture(autouse=True)
def only_the_sparse_back_end(monkeypatch):
    monkeypatch.setattr("conicsp.kkt.choice.choose_backend", SparseBackend)


def sparse_stage(rng, nodes, variables, cone, full_rows, parent_variables=0):
    cones = [cs.Nonnegative(variables // 3), cs.Zero(variables // 10)]
    cones += [cone] * max(1, variables // 2 // cone.rows)
    rows = sum(each.rows for each in cones)

    def scattered(columns, density):
        values = rng.normal(size=(rows, columns)) + 0.2 * rng.normal(size=(nodes, rows, columns))
        return (rng.random((rows, columns)) < density) * values

    W = scattered(variables, 1.5 / variables) + np.eye(rows, variables)
    W[:, rows - full_rows :] += rng.normal(size=(full_rows, variables)) / np.sqrt(variables)
    upper = np.tile(np.where(rng.random(variables) < 0.4, 2, np.inf), (nodes, 1))
    stage = {"cones": cones, "W": W, "lower": np.full(upper.shape, -1.0), "upper": upper}
    stage["Q"] = np.tile(1e-4 * np.eye(variables), (nodes, 1, 1))  # just enough for a unique optimum
    if parent_variables:
        stage["T"] = scattered(parent_variables, 0.02)
        stage["parent"], stage["probability"] = np.zeros(nodes, dtype=int), np.full(nodes, 1 / nodes)
    return stage


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("full_rows", [0, 2])
@pytest.mark.parametrize(
    "cone", [cs.SecondOrder(3), cs.SecondOrder(8), cs.SecondOrder(20), cs.PSD(2), cs.PSD(3)], ids=repr
)
def test_a_planted_optimum_is_reached(cone, full_rows, seed):
    rng = np.random.default_rng(seed)
    stages = [sparse_stage(rng, 1, 40, cone, full_rows), sparse_stage(rng, 20, 120, cone, full_rows, 40)]
    objective = plant_optimum(rng, stages)[0]
    problem = cs.Problem([cs.Stage(**stage) for stage in stages])
    result = cs.solve(problem, method="homogeneous")
    assert_optimal(problem, result)
    assert result.objective == pytest.approx(objective, rel=1e-7)


def test_the_primal_method_reaches_the_optimum_too():
    problem = problems.markowitz(10, 30)
    assert_optimal(problem, cs.solve(problem, method="primal"))


@pytest.mark.parametrize("size", [3, 12])
def test_free_variables_in_cones_fill_in_little_beyond_their_full_equalities(size):
    rng, n, equalities = np.random.default_rng(0), 1200, 30
    W = sp.vstack([rng.normal(size=(equalities, n)), -sp.eye_array(n)])
    cones = [cs.Zero(equalities), *[cs.SecondOrder(size)] * (n // size)]
    (backend,) = backends_of(cs.Stage(np.ones(n), W, np.zeros(equalities + n), cones))
    assert backend.factor_numbers < 1.7 * n * equalities


@pytest.mark.parametrize(("cones", "entries"), [(1, 150), (10, 100), (60, 30)])
def test_psd_cones_with_long_rows_do_not_fill_in_a_large_node(cones, entries):
    n, rows = 3000, 3 * cones
    W = sp.random_array((rows, n), density=entries / n, rng=np.random.default_rng(0))
    (backend,) = backends_of(cs.Stage(np.ones(n), W, np.ones(rows), [cs.PSD(2)] * cones, lower=-1, upper=1))
    assert backend.factor_numbers < n + 3 * W.nnz + rows**2
