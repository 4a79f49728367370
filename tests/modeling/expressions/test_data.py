import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import ndtri
from scipy.stats import qmc

import conicsp as cs
from conicsp.problem import drawn

A = np.arange(6.0).reshape(2, 3) - 2


def accumulated(v, M):
    total = v + 1
    total += M[0]
    return total


FORMULAS = [
    lambda v, M: 1 - 2 * v / (1 + v**2),
    lambda v, M: M * v + v[0],
    lambda v, M: np.maximum(np.exp(v) - 1.5, 0) + ndtri(v),
    lambda v, M: np.where((v > 0.3) & (v < 0.7), v, -M),
    lambda v, M: np.clip(M, 0.2, v[1] + 0.2),
    lambda v, M: -1.0 * (v > 0.5),
    lambda v, M: M @ v + A @ v + v @ A.T + v @ v,
    lambda v, M: M.T @ M + A.T @ M + M.T @ A + v[:2] @ M + A[:, 0] @ M,
    lambda v, M: np.outer(v, M) + np.outer([1, 2, 3], M),
    lambda v, M: M[[0, 1], [2, 0]] + M[..., -1] + M.reshape(3, 2)[1] + sum(M.T),
    lambda v, M: M.sum(0) + M.sum() + np.mean(M, axis=-2) + np.max(v) + np.prod(v) + np.linalg.norm(M),
    lambda v, M: sp.csr_array(A) @ v,
    accumulated,
]


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("is_sampled", [False, True])
def test_data_computes_what_numpy_does_in_each_scenario(formula, is_sampled):
    points = qmc.Sobol(9, rng=5).random(8)
    model = cs.Model()
    stage = model.stage(8, seed=5)
    if is_sampled:
        v, M = stage.sample(lambda u: u, 3), stage.sample(lambda u: u.reshape(-1, 2, 3), 6)
    else:
        v, M = stage.data(points[:, :3]), stage.data(points[:, 3:].reshape(-1, 2, 3))
    data = formula(v, M)
    stage.variable("y", data.shape, lower=data)

    expected = np.array([formula(u[:3], u[3:].reshape(2, 3)) for u in points])
    assert data.shape == expected.shape[1:]
    assert drawn(model.problem)[1].lower.dense() == pytest.approx(expected.reshape(8, -1), abs=1e-6)


def test_a_sample_gives_the_problem_of_its_listed_values():
    def build(declare):
        model = cs.Model()
        x = model.variable("x", 2, lower=0)
        stage = model.stage(2048)
        r = declare(stage)
        y = stage.variable("y", 2, upper=r.apply(lambda values: np.cumsum(values, axis=1)))
        stage.subject_to(r * (r[::-1] * x + y) + y >= cs.hstack([r[0], 1]) * y + r)
        model.minimize(r @ x + r @ y + cs.quad_form(y, np.outer(r, r)) + cs.sum_squares(x - r))
        return drawn(model.problem)[1]

    sampled = build(lambda stage: stage.sample(np.sqrt, 2))
    listed = build(lambda stage: stage.data(np.sqrt(qmc.Sobol(2, rng=0).random(2048) + 2.0**-31)))
    for field in ("c", "W", "T", "h", "Q", "upper"):
        np.testing.assert_allclose(getattr(sampled, field).dense(), getattr(listed, field).dense())


def test_later_changes_to_the_callers_arrays_do_not_reach_the_model():
    values, shift, bound = np.array([1.0, 2.0]), np.array(1.0), np.array(9.0)
    model = cs.Model()
    stage = model.stage(2)
    stage.variable("y", lower=stage.data(values) + shift, upper=bound)
    values[:] = shift[...] = bound[...] = 0
    second = drawn(model.problem)[1]
    assert second.lower.dense().tolist() == [[2], [3]]
    assert second.upper.base.tolist() == [9]
